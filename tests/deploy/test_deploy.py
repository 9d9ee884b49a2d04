"""Each shipped file, checked by the tool that will read it."""

import json
import re
import subprocess
import sys
import urllib.parse
from pathlib import Path

import jsonschema
import pytest
import yaml

from aoi_adapters import schemas
from aoi_adapters.config import load_config
from aoi_adapters.mqtt.embedded import end, free_port, nats_server, spawn
from tests.players import Tap, playing
from tests.processes import Daemon, get, until

ROOT = Path(__file__).parents[2]
DEPLOY = ROOT / "deploy"
DASHBOARD = json.loads((DEPLOY / "grafana/dashboards/aoi.json").read_text())
ALERTS = yaml.safe_load((DEPLOY / "prometheus/alerts.yml").read_text())["groups"][0]["rules"]
CONFIGS = [DEPLOY / "cell.yaml", DEPLOY / "compose/cell.yaml", ROOT / "adapters/aoi_adapters/config/starter.yaml"]


def run(*command, **options):
    result = subprocess.run(command, capture_output=True, text=True, timeout=100, **options)
    assert result.returncode == 0, result.stdout + result.stderr


def test_the_unit_is_valid_and_hardened(need, tmp_path):
    unit = tmp_path / "aoictl@plant-a.service"
    unit.write_text((DEPLOY / "systemd/aoictl@.service").read_text())
    run(need("systemd-analyze"), "verify", "--recursive-errors=no", unit)
    run("systemd-analyze", "security", "--offline=true", "--threshold=25", unit)


def test_every_alert_fires_and_holds_its_fire(need):
    run(need("promtool"), "check", "config", "prometheus.yml", cwd=DEPLOY / "prometheus")
    run("promtool", "test", "rules", "alerts.test.yml", cwd=DEPLOY / "prometheus")
    tested = yaml.safe_load((DEPLOY / "prometheus/alerts.test.yml").read_text())["tests"]
    assert [test["name"] for test in tested] == [rule["alert"] for rule in ALERTS]


def test_prometheus_scrapes_a_demo_and_answers_every_dashboard_query(need, tmp_path):
    target, address = f"127.0.0.1:{free_port()}", f"127.0.0.1:{free_port()}"
    scrape = (DEPLOY / "prometheus/prometheus.yml").read_text().replace("127.0.0.1:9650", target)
    scrape = scrape.replace("scrape_interval: 5s", "scrape_interval: 500ms").replace(
        "alerts.yml", str(DEPLOY / "prometheus/alerts.yml")
    )
    (tmp_path / "prometheus.yml").write_text(scrape)
    options = [
        f"--config.file={tmp_path}/prometheus.yml",
        f"--storage.tsdb.path={tmp_path}/data",
        f"--web.listen-address={address}",
    ]

    def answers(query):
        for name, value in {"$cell": "plant-a", "$sensor": ".*", "$__rate_interval": "20s", "$__range": "5m"}.items():
            query = query.replace(name, value)
        status, body = get(f"http://{address}/api/v1/query?{urllib.parse.urlencode({'query': query})}")
        return json.loads(body)["data"]["result"] if status == 200 else []

    prometheus = spawn([need("prometheus"), *options], tmp_path / "prometheus.log")
    demo = spawn(
        [sys.executable, "-m", "aoi_simulator", "demo", "--slots=3000", "--seconds=90", f"--listen={target}"],
        tmp_path / "demo.log",
    )
    try:
        until(lambda: answers("increase(aoi_slots_total[20s]) > 30"), 60)
        queries = [one["expr"] for panel in DASHBOARD["panels"] for one in panel.get("targets", [])]
        variables = DASHBOARD["templating"]["list"][1:]
        queries += [re.sub(r"label_values\((.*), (\w+)\)", r"count by (\2) (\1)", one["query"]) for one in variables]
        assert [query for query in queries if not answers(query)] == []
        page = get(f"http://{target}/metrics")[1]
    finally:
        end(demo)
        end(prometheus)
    run(need("promtool"), "check", "metrics", input=page)
    exported = set(re.findall(r"# TYPE (\w+)", page))
    assert {name for rule in ALERTS for name in re.findall(r"aoi_\w+", rule["expr"])} <= exported
    documented = (ROOT / "docs/monitoring.md").read_text()
    assert [name for name in exported if name not in documented and not name.startswith("aoi_process_")] == []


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


def test_the_cluster_config_is_valid(tmp_path):
    values = dict(re.findall(r"(\w+)=(\S+)", (DEPLOY / "nats/node.conf").read_text()))
    run(nats_server(), "-t", "-c", DEPLOY / "nats/node.conf", env=values)


def test_the_compose_file_mounts_files_that_exist():
    services = yaml.safe_load((DEPLOY / "compose/compose.yaml").read_text())["services"]
    mounts = [volume.partition(":")[0] for one in services.values() for volume in one["volumes"] if volume[0] == "."]
    assert mounts
    assert all((DEPLOY / "compose" / mount).exists() for mount in mounts)


@pytest.mark.parametrize("name", schemas.TYPES)
def test_the_shipped_schemas_are_current(name):
    assert (DEPLOY / f"schemas/{name}.json").read_text() == schemas.schema_text(name), "run `make schemas`"


@pytest.mark.parametrize("path", CONFIGS, ids=lambda path: path.parent.name)
def test_the_shipped_configs_load_and_fit_the_schema(path):
    assert load_config(path).warnings == []
    as_yaml_1_2 = re.sub(r"\b(\d+)e(\d)", r"\1.0e+\2", path.read_text())
    jsonschema.validate(yaml.safe_load(as_yaml_1_2), json.loads(schemas.schema_text("config-file")))


def test_live_messages_fit_their_schemas(broker, tmp_path):
    daemon = Daemon(tmp_path, broker.url)
    topics = {
        "slot": "slot",
        "csi": "csi/s1",
        "csi-batch": "csi",
        "cmd": "cmd/s1",
        "schedule": "schedule",
        "update": "update/s1",
        "config": "config",
    }
    with Tap(broker.port) as tap, daemon, playing(daemon, only=["s1"]), playing(daemon, only=["s2"], batched=True):
        until(lambda: all(map(tap.raw, topics.values())))
    for name, topic in topics.items():
        jsonschema.validate(tap.heard(topic)[-1], json.loads(schemas.schema_text(name)))


def test_every_config_key_is_documented():
    definitions = json.loads(schemas.schema_text("config-file"))["$defs"].values()
    page = (ROOT / "docs/configuration.md").read_text()
    assert [key for one in definitions for key in one["properties"] if not re.search(rf"[`.]{key}[`.\[]", page)] == []
