"""The dashboard's table and timeline on a real Prometheus, beside the fleet's count. Run it with `make alerts`."""

import bisect
import contextlib
import itertools
import time
from unittest import mock

import pytest

from aoi_simulator.scenario import Scenario
from aoi_simulator.world.faults import Faults
from tests.deploy.dashboard import PANELS, as_grafana_sends
from tests.deploy.servers import ask, prometheus
from tests.players import playing
from tests.processes import Daemon, until

SLOT_S = 0.02
OUTAGE_S = 6  # a restart rounds the ages up to a slot, which must be a small share of this
CALM_S = 6
DEAD_SLOTS = (700, 1100)
SENSORS = [
    {"id": "steady", "name": "Cold room 1", "max_mean_age_slots": 25},
    {"id": "dies", "name": "Cold room 2", "max_mean_age_slots": 25},
    # With a sleeper in the cell, the slots' numbers count the downtime, and so the fleet does too.
    {"id": "sleeps", "max_mean_age_slots": 25, "wakes": "to_report", "report_energy_j": 1e-6},
]


def table(server, start_s, end_s):
    """Each sensor's row, by id."""
    panel, rows = PANELS["Each sensor over this range"], {}
    titles = panel["transformations"][-1]["options"]["renameByName"]
    for target in panel["targets"]:
        for series in ask(server, as_grafana_sends(target["expr"], end_s - start_s), time=end_s):
            row = rows.setdefault(series["metric"]["sensor"], {"Name": series["metric"].get("name")})
            row[titles[f"Value #{target['refId']}"]] = float(series["value"][1])
    return rows


def timeline(server, start_s, end_s, step_s, name):
    """The states that are drawn for the sensor of that name, in their order."""
    panel = PANELS["When each sensor was not fresh"]
    query = as_grafana_sends(panel["targets"][0]["expr"], end_s - start_s, step_s, name=name)
    [series] = ask(server, query, "query_range", start=start_s, end=end_s, step=step_s)
    words = panel["fieldConfig"]["defaults"]["mappings"][0]["options"]
    return [words[value]["text"] for value, _ in itertools.groupby(value for _, value in series["values"])]


def keep_history(fleet):
    """A list that gains the time and the fleet's count in each slot."""
    history, begin = [], fleet.begin

    def begin_and_note(*arguments):
        events = begin(*arguments)
        history.append((time.time(), fleet.result()))
        return events

    fleet.begin = begin_and_note
    return history


def interrupt(process, daemon, fleet):
    # The fleet would count a packet that is on its way at the stop as delivered, so let there be none.
    with mock.patch.object(fleet, "obey", return_value=None):
        daemon.run_for(15)
        process.stop()
        time.sleep(OUTAGE_S)
        process.start()
    until(lambda: daemon.status()["sensors"]["steady"]["state"] in ("fresh", "settling"))


def test_the_table_is_within_a_percent_of_the_fleet_across_a_death_a_break_and_a_restart(need, mosquitto, tmp_path):
    daemon = Daemon(tmp_path, mosquitto.url, SENSORS, slot={"duration_s": SLOT_S}, radio={"airtime_s": 0.01})
    with contextlib.ExitStack() as stack:
        server = stack.enter_context(prometheus(need("prometheus"), tmp_path / "prometheus", [daemon], hurried=True))
        until(lambda: ask(server, "up"))
        stack.enter_context(daemon)
        fleet = stack.enter_context(playing(daemon, Scenario(faults=Faults(dead=(("dies", *DEAD_SLOTS),))))).fleet
        history = keep_history(fleet)

        def calm_scrape():
            """The time of a scrape. A range that ends between two is extrapolated, which shows in one so short."""
            query = f'timestamp(up) and on () min(min_over_time(aoi_sensor_state{{state="fresh"}}[{CALM_S}s])) == 1'
            query += f" and on () min(count_over_time(aoi_sensor_state[{CALM_S}s])) >= {CALM_S - 1}"
            return float(until(lambda: ask(server, query))[0]["value"][1])

        start_s = calm_scrape()
        assert fleet.slots < DEAD_SLOTS[0]
        until(lambda: fleet.slots > DEAD_SLOTS[1] + CALM_S / SLOT_S)
        interrupt(mosquitto, daemon, fleet)
        interrupt(daemon, daemon, fleet)
        end_s = calm_scrape()
        rows = table(server, start_s - 0.002, end_s + 0.001)
        drawn = {name: timeline(server, start_s, end_s, 1, name) for name in ("Cold room 1", "Cold room 2")}
        drawn_in_one_step = timeline(server, start_s, end_s, round(end_s - start_s - 0.5), "Cold room 2")

    first, last = (history[bisect.bisect(history, at, key=lambda one: one[0]) - 1][1] for at in (start_s, end_s))
    slots = last.slots - first.slots
    print(f"{slots * SLOT_S:.2f} s by the fleet, {end_s - start_s:.2f} s by the clock")
    for sensor in SENSORS:
        row, before, after = rows[sensor["id"]], first.sensors[sensor["id"]], last.sensors[sensor["id"]]
        counted = {
            "Within deadline": 1 - (after.stale_slots - before.stale_slots) / slots,
            "Mean age": SLOT_S * (after.mean_age_slots * last.slots - before.mean_age_slots * first.slots) / slots,
            "Worst age": SLOT_S * after.peak_age_slots,
            "Range recorded": 1,
        }
        print(sensor["id"], *(f"{title} {row[title]:.4f} for {value:.4f};" for title, value in counted.items()))
        assert {title: row[title] for title in counted} == pytest.approx(counted, rel=0.01)
        assert row["Name"] == sensor.get("name")
        assert row["Within deadline"] < 0.9
    for states in drawn.values():
        assert states[0] == states[-1] == "Fresh"
        assert {"Past the deadline", "Daemon down"} <= set(states)
    assert "Offline" in set(drawn["Cold room 2"]) - set(drawn["Cold room 1"])
    assert drawn_in_one_step[-1] == "Daemon down"
