"""A real Prometheus scrapes the demo, and answers every query of the dashboard."""

import json
import math

from tests.deploy.tools import DEPLOY, eventually, passes
from tests.support.commands import COMMAND

DASHBOARD = json.loads((DEPLOY / "grafana/dashboards/indexwire.json").read_text())
PANELS = [panel for panel in DASHBOARD["panels"] if panel["type"] != "row"]


def test_panels_have_queries_and_places_of_their_own():
    cells = [
        (at["x"] + x, at["y"] + y)
        for at in (panel["gridPos"] for panel in DASHBOARD["panels"])
        for x in range(at["w"])
        for y in range(at["h"])
    ]
    assert len(set(cells)) == len(cells)
    assert max(x for x, _ in cells) == 23
    assert len({panel["id"] for panel in DASHBOARD["panels"]}) == len(DASHBOARD["panels"])
    assert all(panel["targets"] and panel["datasource"]["uid"] == "${datasource}" for panel in PANELS)


async def test_every_query_returns_data_from_the_demo(host, tmp_path):
    host.listen_as_the_image("demo")
    host.listen("prometheus", 9090)
    await host.start("demo", COMMAND, ["demo"], **host.image_variables("demo", {}))
    (tmp_path / "targets.yml").write_text('[{labels: {deployment: demo}, targets: ["demo:8080"]}]')
    host.mount("prometheus", tmp_path / "targets.yml", "/etc/targets.yml")
    for name in ("prometheus.yml", "alerts.yml"):
        host.mount("prometheus", DEPLOY / "prometheus" / name, f"/etc/{name}")
    options = ["--config.file=/etc/prometheus.yml", "--storage.tsdb.path=/prometheus"]
    await host.start_prometheus("prometheus", [*options, "--web.listen-address=0.0.0.0:9090"])
    await host.until_it_answers("demo", 8080, "/readyz")
    await host.until_it_answers("prometheus", 9090, "/-/ready")

    queries = [
        target["expr"].replace("$deployment", "demo").replace("$__rate_interval", "1m")
        for panel in PANELS
        for target in panel["targets"]
    ]

    async def unanswered():
        for query in list(queries):
            if any(math.isfinite(float(each["value"][1])) for each in await host.query("prometheus", query)):
                queries.remove(query)
        return queries

    await eventually(unanswered)

    api = f"http://{host.address('prometheus', 9090)}/api/v1"
    _, variable = DASHBOARD["templating"]["list"]
    series, _, label = variable["query"].removeprefix("label_values(").removesuffix(")").rpartition(", ")
    assert (await host.http.get(f"{api}/label/{label}/values", params={"match[]": series})).json()["data"] == ["demo"]
    groups = (await host.http.get(f"{api}/rules")).json()["data"]["groups"]
    assert {rule["health"] for group in groups for rule in group["rules"]} == {"ok"}
    exposed = (await host.http.get(f"http://{host.address('demo', 8080)}/metrics")).text
    assert passes("promtool", "check", "metrics", input=exposed) == ""
    assert 'indexwire_calculator_dropped_total{reason="late_trade"} 0.0' in exposed  # So that the first is an increase.
    await host.stop_cleanly(["demo"])
