"""When each alert ends, by promtool on the shipped rules. Run it with `make alerts`.

deploy/prometheus/alerts.test.yml has when each begins.
"""

import yaml

from tests.processes import DEPLOY, run

RULE_FILE = DEPLOY / "prometheus/alerts.yml"
ALERTS = {rule["alert"] for rule in yaml.safe_load(RULE_FILE.read_text())["groups"][0]["rules"] if "alert" in rule}
DAY_S = 86400

# A moment is a scrape: each series' value, or its step a minute as text. None leaves a series out.
WELL = {
    "up": 1,
    "aoi_process_start_time_seconds": 1,
    "aoi_broker_connected": 1,
    "aoi_loop_stopped": 0,
    "aoi_gateway_silent": 0,
    "aoi_nothing_heard": 0,
    "aoi_slots_total": "+60",
    "aoi_slot_overruns_total": "+0",
    "aoi_slot_overdue_seconds": 0,
    "aoi_checkpoint_age_seconds": 30,
    "aoi_checkpoint_failures_total": "+0",
    "aoi_config_last_reload_successful": 1,
    "aoi_sensor_info": "Cellar",
    "aoi_sensor_state": "fresh",
    "aoi_sensor_online": 1,
    "aoi_sensor_stale": 0,
    "aoi_sensor_over_limit": 0,
    "aoi_sensor_mean_current_amperes": 1e-5,
    "aoi_sensor_battery_life_seconds": 900 * DAY_S,
    "aoi_sensor_battery_left_seconds": 800 * DAY_S,
}
DOWN = dict.fromkeys(WELL) | {"up": 0}
NO_SENSOR = {series: None for series in WELL if series.startswith("aoi_sensor_")}
NO_FORECAST = {series: None for series in WELL if "battery" in series or "current" in series}
SILENT = {"aoi_sensor_state": "silent", "aoi_sensor_online": 0, "aoi_sensor_battery_left_seconds": None}
BREAK = {"aoi_broker_connected": 0, "aoi_sensor_state": "unknown"}
# After a crash the daemon may have forgotten what it had found.
RESTARTED = NO_FORECAST | {"aoi_process_start_time_seconds": 2, "aoi_sensor_state": "not_heard"}
STALE = {"aoi_sensor_stale": 1, "aoi_sensor_state": "stale"}

# Each alert's cause, and then moments in which the cause does not show, although nothing says that it has gone.
STORIES = {
    "AoiControllerDown": [DOWN],
    "AoiLoopStopped": [{"aoi_loop_stopped": 1}],
    "AoiBrokerDown": [BREAK],
    "AoiSlotsStopped": [{"aoi_gateway_silent": 1, "aoi_slot_overdue_seconds": 60}, RESTARTED | {"aoi_slots_total": 0}],
    "AoiSecondController": [{"aoi_second_controller": 1}, BREAK],
    "AoiSecondGateway": [{"aoi_second_gateway": 1}, BREAK, {"aoi_loop_stopped": 1}],
    "AoiNothingHeard": [SILENT | {"aoi_nothing_heard": 1}, BREAK, RESTARTED],
    "AoiSensorSilent": [SILENT, BREAK, RESTARTED, STALE, SILENT | {"aoi_nothing_heard": 1}],
    "AoiSensorStale": [STALE, BREAK, RESTARTED, STALE | {"aoi_sensor_info": "Renamed"}],
    "AoiAgeLimitViolated": [
        {"aoi_sensor_over_limit": 1, "aoi_sensor_state": "over_limit"},
        BREAK,
        SILENT,
        {"aoi_sensor_state": "settling"},
    ],
    "AoiBatteryLow": [{"aoi_sensor_battery_left_seconds": 20 * DAY_S}, SILENT, SILENT | BREAK, RESTARTED],
    "AoiBatteryLifeShort": [{"aoi_sensor_battery_life_seconds": 200 * DAY_S}, RESTARTED],
    "AoiReportsLate": [{"aoi_cell_reports_late": 1}, BREAK, SILENT | {"aoi_nothing_heard": 1}],
    "AoiGrantsLost": [{"aoi_cell_grants_lost": 1}, BREAK, SILENT | {"aoi_nothing_heard": 1}],
    "AoiCellOverloaded": [{"aoi_cell_overloaded": 1}, BREAK, SILENT | {"aoi_nothing_heard": 1}],
    "AoiSlotOverruns": [{"aoi_slot_overruns_total": "+30"}, BREAK, {"aoi_gateway_silent": 1}],
    "AoiStateNotSaved": [{"aoi_checkpoint_failures_total": "+1"}, {"aoi_checkpoint_age_seconds": 3000}, RESTARTED],
    "AoiPolicyFailed": [{"aoi_policy_failed": 1}, BREAK, {"aoi_loop_stopped": 1}],
    "AoiReloadRefused": [{"aoi_config_last_reload_successful": 0}],
}
LABEL_OF = {"aoi_sensor_info": "name", "aoi_sensor_state": "state"}


def input_series(scrapes):
    """One scrape a minute, as promtool takes them."""
    values, totals = {}, {}
    for minute, scrape in enumerate(scrapes):
        for name, value in scrape.items():
            labels = 'job="aoi",instance="gateway",cell="a"' + ',sensor="s1"' * name.startswith("aoi_sensor_")
            if value is None:
                continue
            if name in LABEL_OF:
                labels, value = f'{labels},{LABEL_OF[name]}="{value}"', 1
            elif isinstance(value, str):
                value = totals[name] = totals.get(name, 0) + int(value)
            values.setdefault(f"{name}{{{labels}}}", ["stale"] * len(scrapes))[minute] = str(value)
    return [{"series": series, "values": " ".join(texts)} for series, texts in values.items()]


def story(alert, cause_and_doubts, ending):
    """The alert fires, goes on as one alert through each doubt, and has ended after the `ending`."""
    cause, *doubts = cause_and_doubts
    cause_minutes = 62 if "Battery" in alert else 13
    moments = [cause] * cause_minutes + [one for one in doubts for _ in range(8)]
    scrapes = [WELL | moment for moment in [*moments, *[ending] * 18]]
    firing = f'ALERTS{{alertname="{alert}",alertstate="firing"}}'
    held = len(moments) - cause_minutes + 1
    checks = [
        (f"sum(count_over_time({firing}[{held * 60 - 1}s]))", len(moments) - 1, held),
        (f"count(count_over_time({firing}[1d]))", len(moments) - 1, 1),
        (f"count({firing}) or vector(0)", len(scrapes) - 1, 0),
    ]
    return {
        "name": alert,
        "interval": "1m",
        "input_series": input_series(scrapes),
        "promql_expr_test": [
            {"expr": query, "eval_time": f"{minute}m", "exp_samples": [{"labels": "{}", "value": value}]}
            for query, minute, value in checks
        ],
    }


def check(need, folder, tests):
    (folder / "test.yml").write_text(yaml.safe_dump({"rule_files": [str(RULE_FILE)], "tests": tests}))
    run(need("promtool"), "test", "rules", folder / "test.yml")


def test_every_alert_outlasts_a_daemon_that_is_down_or_cannot_tell_and_ends_with_its_cause(need, tmp_path):
    assert set(STORIES) == ALERTS
    stories = [story(alert, [*moments, DOWN], WELL) for alert, moments in STORIES.items()]
    check(need, tmp_path, stories)


def test_no_reload_or_restart_ends_the_alert_of_a_policy_that_then_fails_again(need, tmp_path):
    failed, tried_again = {"aoi_policy_failed": 1}, {"aoi_policy_failed": 0}
    check(need, tmp_path, [story("AoiPolicyFailed", [failed, tried_again, failed, RESTARTED, failed], tried_again)])


def test_a_battery_that_is_reported_low_stays_low_when_its_device_dies(need, tmp_path):
    low = NO_FORECAST | {"aoi_sensor_battery_low": 1}
    replaced = NO_FORECAST | {"aoi_sensor_battery_low": 0}
    check(need, tmp_path, [story("AoiBatteryLow", [low, low | SILENT, DOWN, RESTARTED], replaced)])


def test_an_alert_ends_when_its_sensor_or_its_target_is_taken_out_of_the_config(need, tmp_path):
    no_target = dict.fromkeys(WELL)
    check(
        need,
        tmp_path,
        [story("AoiSensorSilent", [SILENT, DOWN], NO_SENSOR), story("AoiBrokerDown", [BREAK, DOWN], no_target)],
    )
