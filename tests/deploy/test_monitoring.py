"""The alerts and the dashboard, checked by Prometheus and by Grafana's schema."""

import json
import operator
import re
from pathlib import Path

import yaml

from tests.deploy.dashboard import DASHBOARD, PANELS, UNFOLDED, as_grafana_sends
from tests.deploy.servers import ask, prometheus
from tests.players import playing
from tests.processes import DEPLOY, Daemon, run, until

RULES = yaml.safe_load((DEPLOY / "prometheus/alerts.yml").read_text())["groups"][0]["rules"]
GRAPHS = {title: panel["fieldConfig"]["defaults"] for title, panel in PANELS.items() if panel["type"] == "timeseries"}
LORAWAN_ONLY = {f"aoi_sensor_{name}" for name in ("battery_ratio", "battery_volts", "battery_low", "interval_seconds")}
ODD_ID = "q\"'\\.(温"


def test_every_alert_fires_for_a_bad_cell_and_for_no_other(need):
    run(need("promtool"), "check", "config", "prometheus.yml", cwd=DEPLOY / "prometheus")
    run("promtool", "test", "rules", "alerts.test.yml", cwd=DEPLOY / "prometheus")
    tested = yaml.safe_load((DEPLOY / "prometheus/alerts.test.yml").read_text())["tests"]
    assert {test["name"] for test in tested} == {rule["alert"] for rule in RULES if "alert" in rule}


def test_alertmanager_takes_the_route_with_its_example_of_mail(need, tmp_path):
    shipped = (DEPLOY / "prometheus/alertmanager.yml").read_text()
    head, mail = shipped.split("    # email_configs:")
    (tmp_path / "with-mail.yml").write_text(head + "    email_configs:" + mail.replace("    # ", "    "))
    run(need("amtool"), "check-config", DEPLOY / "prometheus/alertmanager.yml", tmp_path / "with-mail.yml")
    assert set(re.findall(r"Aoi\w+", shipped)) <= {rule.get("alert") for rule in RULES}


def test_every_panel_has_data_for_an_id_with_quotes_and_none_is_empty_for_the_papers_cell(need, mosquitto, tmp_path):
    sensors = [{"id": ODD_ID, "name": ODD_ID, "max_mean_age_slots": 4}]
    daemon, papers = (
        Daemon(tmp_path / cell, mosquitto.url, sensors, cell=cell, slot={"duration_s": 0.1})
        for cell in ("kit", "paper")
    )
    daemon.settings["radio"] = {"profile": "nrf52840", "packet_bytes": 20, "battery_mah": 230}
    daemon.configure()

    def unanswered(queries, cell):
        chosen = {"cell": cell, "sensor": ODD_ID, "name": ODD_ID}
        return [query for query in queries if not ask(server, as_grafana_sends(query, **chosen))]

    def queries_of(panels):
        queries = [target["expr"] for panel in panels.values() for target in panel["targets"]]
        return [query for query in queries if LORAWAN_ONLY.isdisjoint(re.findall(r"\w+", query))]

    menus = [menu["query"] for menu in DASHBOARD["templating"]["list"][1:]]
    menus = [re.sub(r"label_values\((.*), (\w+)\)", r"count by (\2) (\1)", menu) for menu in menus]
    in_guide = re.findall(r"```promql\n(.*?)```", (DEPLOY.parent / "docs/guides/monitoring.md").read_text(), re.DOTALL)
    in_guide = [query.replace(":1m]", ":1s]").replace("7d", "5m") for query in in_guide]
    with (
        daemon,
        papers,
        playing(daemon),
        playing(papers),
        prometheus(need("prometheus"), tmp_path / "prometheus", [daemon, papers], hurried=True) as server,
    ):
        until(lambda: ask(server, "count_over_time(aoi_sensor_battery_left_seconds[5m]) > 2"))
        until(lambda: unanswered([*queries_of(PANELS), *menus, *in_guide], "kit"), holds=operator.not_)
        until(lambda: unanswered(queries_of(UNFOLDED), "paper"), holds=operator.not_)
        page = daemon.get("/metrics")[1]
    assert len(queries_of(UNFOLDED)) == sum(len(panel["targets"]) for panel in UNFOLDED.values())
    run(need("promtool"), "check", "metrics", input=page)
    exported = set(re.findall(r"# TYPE (\w+)", page))
    assert {name for rule in RULES for name in re.findall(r"aoi_\w+", rule["expr"])} - exported <= LORAWAN_ONLY
    documented = (DEPLOY.parent / "docs/reference/status.md").read_text()
    assert [name for name in exported if name not in documented and not name.startswith("aoi_process_")] == []


def test_the_manual_lists_every_alert_and_moves_alertmanager_to_where_prometheus_sends():
    manual = (DEPLOY.parent / "docs/reference/status.md").read_text()
    assert set(re.findall(r"Aoi\w+", manual)) == {rule["alert"] for rule in RULES if "alert" in rule}
    [alertmanager] = yaml.safe_load((DEPLOY / "prometheus/prometheus.yml").read_text())["alerting"]["alertmanagers"]
    guide = (DEPLOY.parent / "docs/guides/monitoring.md").read_text()
    assert re.findall(r"--web.listen-address=(\S+)", guide) == alertmanager["static_configs"][0]["targets"]


def test_the_steps_move_debians_prometheus_to_loopback():
    [source] = yaml.safe_load((DEPLOY / "grafana/provisioning/datasources/aoi.yaml").read_text())["datasources"]
    steps = (DEPLOY.parent / "docs/deployment.md").read_text()
    assert "http://" + re.search(r"--web.listen-address=(127[\d.:]+)", steps)[1] == source["url"]


def test_a_graph_of_zeros_has_a_sensible_axis_and_rates_are_not_frequencies():
    """With nothing to go by, Grafana draws up to 100, which as a share is 10000 %."""
    shares = [title for title, graph in GRAPHS.items() if graph["unit"] == "percentunit"]
    for title in {*shares, "Link margin", "Missing and late reports", "Rejected messages"}:
        assert 0 < GRAPHS[title]["custom"]["axisSoftMax"] <= 3, title
    assert [title for title, graph in GRAPHS.items() if graph["unit"] == "hertz"] == []


def test_the_dashboard_fits_grafanas_schema(need, tmp_path):
    modules = Path(__file__).with_name("grafana") / "node_modules"
    need("@grafana/schema (npm install, in tests/deploy/grafana)", modules.exists())
    (tmp_path / "node_modules").symlink_to(modules)
    # The schema's enums are nominal types, and JSON has only their values.
    (tmp_path / "check.ts").write_text(f"""
        import type {{ Dashboard }} from "@grafana/schema";
        type Json<T> = T extends string ? `${{T}}` : T extends object ? {{ [K in keyof T]: Json<T[K]> }} : T;
        export const dashboard: Json<Dashboard> = {json.dumps(DASHBOARD, indent=1)};
    """)
    run(modules / ".bin/tsc", "--noEmit", "--strict", "--skipLibCheck", "check.ts", cwd=tmp_path)
