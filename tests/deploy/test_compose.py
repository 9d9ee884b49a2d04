"""With no Docker to run it, what the compose file and its parts say of each other."""

import re
import tomllib

import yaml

from aoi_adapters.config import load_config
from aoi_adapters.mqtt.embedded_broker import end
from tests.forks import Fork
from tests.processes import DEPLOY, Daemon, until


def load(name):
    return yaml.safe_load((DEPLOY / name).read_text())


SERVICES = load("compose/compose.yaml")["services"]
MOUNTS = {  # from the path in a container to ours
    volume.split(":")[1]: (DEPLOY / "compose" / volume.split(":")[0]).resolve()
    for service in SERVICES.values()
    for volume in service["volumes"]
    if volume.startswith(".")
}


def test_it_mounts_files_that_exist():
    assert MOUNTS
    assert all(path.exists() for path in MOUNTS.values())


def test_the_image_gets_all_that_the_wheel_is_built_from():
    project = tomllib.loads((DEPLOY.parent / "pyproject.toml").read_text())
    needed = {"pyproject.toml", project["project"]["readme"], *project["project"]["license-files"]}
    wheel = project["tool"]["hatch"]["build"]["targets"]["wheel"]
    needed |= {path.partition("/")[0] for path in [*wheel["packages"], *wheel["force-include"]]}
    copied = re.findall(r"^COPY (.*) \S+$", (DEPLOY / "compose/Dockerfile").read_text(), re.MULTILINE)
    assert set(" ".join(copied).split()) == needed


def test_grafana_finds_the_dashboard_and_prometheus_finds_the_cells():
    folder = load("grafana/provisioning/dashboards/aoi.yaml")["providers"][0]["options"]["path"]
    assert (MOUNTS[folder] / "aoi.json").exists()
    assert SERVICES["grafana"]["environment"]["GF_DASHBOARDS_DEFAULT_HOME_DASHBOARD_PATH"] == f"{folder}/aoi.json"
    prometheus, [source] = (
        load("prometheus/prometheus.yml"),
        load("grafana/provisioning/datasources/aoi.yaml")["datasources"],
    )
    assert source["jsonData"]["timeInterval"] == prometheus["global"]["scrape_interval"]
    [scraped] = prometheus["scrape_configs"][0]["static_configs"]
    for config in map(load_config, (DEPLOY / "cell.yaml", DEPLOY / "compose/cell.yaml")):
        assert scraped == {"targets": ["{}:{}".format(*config.listen)], "labels": {"cell": config.cell}}


def test_its_fleet_keeps_its_cell_fresh(mosquitto, tmp_path):
    assert SERVICES["controller"]["command"][:2] == ["aoictl", "run"]
    inside = SERVICES["controller"]["command"][2]
    shipped = yaml.safe_load(MOUNTS[inside].read_text())
    daemon = Daemon(tmp_path, mosquitto.url)
    daemon.settings |= {section: shipped[section] for section in shipped.keys() - {"mqtt", "slot"}}
    daemon.configure()
    arguments = [daemon.config if word == inside else word for word in SERVICES["fleet"]["command"][1:]]
    fleet = Fork("aoi_simulator", arguments, tmp_path / "fleet.log")
    try:
        with daemon:
            until(lambda: fleet.poll() or all(one["updates"] for one in daemon.status()["sensors"].values()))
        assert fleet.poll() is None, (tmp_path / "fleet.log").read_text()
    finally:
        end(fleet)
