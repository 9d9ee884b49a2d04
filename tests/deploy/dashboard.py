"""The shipped dashboard, and its queries as Grafana sends them."""

import json
import re

from tests.processes import DEPLOY

DASHBOARD = json.loads((DEPLOY / "grafana/dashboards/aoi.json").read_text())
UNFOLDED = {panel["title"]: panel for panel in DASHBOARD["panels"] if panel["type"] != "row"}
PANELS = UNFOLDED | {panel["title"]: panel for row in DASHBOARD["panels"] for panel in row.get("panels", [])}


def as_grafana_sends(query, range_s=300, step_s=1, **chosen):
    """A menu with nothing `chosen` is at All. The scrape interval is taken to be a second."""
    for menu in ("cell", "name", "sensor"):
        pattern = re.sub(r"[\\^$*+?.()|[\]{}/]", r"\\\g<0>", chosen[menu]) if menu in chosen else ".*"
        query = query.replace(f"${{{menu}:regex}}", pattern)
    query = query.replace("$__range_s", str(range_s))
    for name, seconds in (("range", range_s), ("interval", step_s), ("rate_interval", max(step_s + 1, 4))):
        query = query.replace(f"$__{name}", f"{round(1000 * seconds)}ms")
    return query
