"""Each profile of the Compose file, with its own commands, settings, broker properties and Prometheus."""

import asyncio
import re
from pathlib import Path

import pytest
import yaml

from indexwire_feeds.settings import VENUE_NAMES
from indexwire_feeds.simulated import SimulatedVenues
from tests.deploy import dockerfile
from tests.deploy.containers import LOOPBACK, Host, assert_every_venue_is_on_loopback, venue_variables
from tests.deploy.tools import DEPLOY, eventually, passes
from tests.support.commands import COMMAND, indexwire_aside, json_lines, receive_until, subscribed
from tests.support.kafka import Broker
from tests.support.kafka_jars import POM

COMPOSE = yaml.safe_load((DEPLOY / "compose.yaml").read_text())
SERVICES = COMPOSE["services"]
HTTP = dockerfile.PORTS[0]


def test_the_file_fits_the_compose_schema():
    assert "ok" in passes("check-jsonschema", "--builtin-schema", "vendor.compose-spec", DEPLOY / "compose.yaml")


@pytest.mark.parametrize("name", SERVICES)
def test_a_service_is_pinned_bounded_and_published_on_loopback_only(name):
    service = SERVICES[name]
    assert re.fullmatch(r"([a-z]+/)?[a-z]+:v?\d+\.\d+\.\d+", service["image"])
    assert service["mem_limit"]
    assert all(port.startswith(f"{LOOPBACK}:") for port in service.get("ports", []))
    assert all(source in COMPOSE["volumes"] or (DEPLOY / source).exists() for source, _ in mounts(service))
    assert all(set(service["profiles"]) <= set(SERVICES[each]["profiles"]) for each in service.get("depends_on", []))


def test_the_profiles_share_no_store_but_the_broker_which_is_the_tested_release():
    live, simulated = (
        {source for service in profile(name).values() for source, _ in mounts(service)} & set(COMPOSE["volumes"])
        for name in ("live", "simulated")
    )
    assert live & simulated == {"kafka"}
    assert f"<version>{SERVICES['kafka']['image'].partition(':')[2]}</version>" in POM.read_text()


def test_grafana_is_pointed_at_the_mounted_dashboard():
    grafana = SERVICES["grafana"]
    mounted = {path: DEPLOY / source for source, path in mounts(grafana)}
    providers = yaml.safe_load((mounted["/etc/grafana/provisioning"] / "dashboards/indexwire.yml").read_text())
    home = Path(grafana["environment"]["GF_DASHBOARDS_DEFAULT_HOME_DASHBOARD_PATH"])
    assert providers["providers"][0]["options"]["path"] == str(home.parent)
    assert (mounted[str(home.parent)] / home.name).exists()


def profile(name):
    return {key: service for key, service in SERVICES.items() if name in service["profiles"]}


def mounts(service):
    return [volume.split(":")[:2] for volume in service.get("volumes", [])]


class ComposedBroker(Broker):
    """Has the Compose file's properties and none of the test broker's, which would hide one that is missing."""

    def _all_properties(self):
        return self._properties


@pytest.fixture(scope="module")
def broker_ports(kafka_installed, tmp_path_factory):
    host, variables = Host(tmp_path_factory.mktemp("compose")), SERVICES["kafka"]["environment"]
    for port in re.findall(r":(\d+)", variables["KAFKA_LISTENERS"]):
        host.listen("kafka", int(port))
    properties = {
        name.removeprefix("KAFKA_").lower().replace("_", "."): host.local("kafka", value)
        for name, value in variables.items()
        if name.startswith("KAFKA_")
    }
    broker = ComposedBroker(host.folder / "broker", properties=properties)
    broker.cluster_id = variables["CLUSTER_ID"]
    with broker:
        yield host.ports
    asyncio.run(host.aclose())


async def bring_up(host, name, more_variables):
    """Gives the names of the engine's services, and of Prometheus."""
    services = profile(name)
    (prometheus,) = (key for key, service in services.items() if "prometheus" in service["image"])
    ours = [key for key, service in services.items() if service["image"].startswith("indexwire:")]
    roles = [key for key in ours if services[key]["command"][0] == "run"]
    host.listen(prometheus, 9090)
    for alias in services[prometheus]["networks"]["default"]["aliases"]:
        host.ports[alias, 9090] = host.ports[prometheus, 9090]
    for key in ours:
        host.listen_as_the_image(key)

    for key in sorted(ours, key=roles.__contains__):  # The venues first: the others' settings name their ports.
        service, command = services[key], list(services[key]["command"])
        variables = host.image_variables(key, service.get("environment", {})) | more_variables
        if key in roles:
            settings = Path(service["environment"]["INDEXWIRE_CONFIG"])
            (folder,) = (source for source, path in mounts(service) if path == str(settings.parent))
            host.mount(key, DEPLOY / folder / settings.name, str(settings))
            if not more_variables:
                assert_every_venue_is_on_loopback(Path(variables["INDEXWIRE_CONFIG"]))
        else:
            at = command.index("--port") + 1
            host.listen(key, int(command[at]), len(VENUE_NAMES))
            command[at] = str(host.ports[key, int(command[at])])
        await host.start(key, COMMAND, command, **variables)

    for source, path in mounts(services[prometheus]):
        if (DEPLOY / source).is_file():
            host.mount(prometheus, DEPLOY / source, path)
        elif source not in COMPOSE["volumes"]:
            for file in (DEPLOY / source).iterdir():
                host.mount(prometheus, file, f"{path}/{file.name}")
    await host.start_prometheus(prometheus, services[prometheus]["command"])
    return roles, prometheus


async def first_tick_of_a_healthy_stack(host, name, more_variables):
    roles, prometheus = await bring_up(host, name, more_variables)
    for role in roles:
        await host.until_it_answers(role, HTTP, "/readyz")
    (publisher,) = (role for role in roles if "ports" in SERVICES[role])
    http, stream = (host.address(publisher, port.rpartition(":")[2]) for port in SERVICES[publisher]["ports"])
    # Asked for by another name, it answers only if it would also listen beyond loopback.
    assert (await host.http.get(f"http://{http}/v1/indices", headers={"Host": publisher})).status_code == 200
    async with subscribed(f"ws://{stream}/v1/stream", "NCI") as socket:
        (tick,) = await receive_until(socket, lambda _: True)

    sources = yaml.safe_load((DEPLOY / "grafana/provisioning/datasources/prometheus.yml").read_text())
    assert host.local("grafana", sources["datasources"][0]["url"]) == f"http://{host.address(prometheus, 9090)}"
    await host.until_it_answers(prometheus, 9090, "/-/ready")
    label = f'deployment="{name}"'
    facts = [
        f'sum(up{{job="indexwire", {label}}}) == {len(roles)}',
        f"count(indexwire_shards{{{label}}} > 0) == 2",
        "sum(indexwire_shards_owned) == max(indexwire_shards)",
        "count(count by (venue) (indexwire_feed_connected == 1)) == 5",
        'absent(ALERTS{severity="critical"})',  # Not even pending. A busy machine may rightly cause warnings.
    ]

    async def untrue():
        return [fact for fact in facts if not await host.query(prometheus, fact)]

    await eventually(untrue)
    rules = await host.http.get(f"http://{host.address(prometheus, 9090)}/api/v1/rules")
    assert "IndexwireNoTicks" in rules.text
    await host.stop_cleanly(roles)
    # Their root is read-only, and only the publisher has a volume.
    assert [role for role in roles if (host.folder / role / "var").exists()] == [publisher]
    return tick


async def test_the_simulated_profile_publishes_labelled_prices(host, broker_ports):
    host.ports |= broker_ports
    tick = await first_tick_of_a_healthy_stack(host, "simulated", {})
    assert (tick["simulated"], tick["status"]) == (True, "ok")


async def test_the_live_profile_publishes_and_its_log_refuses_the_simulated_settings(host, broker_ports):
    host.ports |= broker_ports
    async with SimulatedVenues() as stand_ins:
        tick = await first_tick_of_a_healthy_stack(host, "live", venue_variables(stand_ins.urls))
    assert "simulated" not in tick

    host.listen_as_the_image("stray")
    host.listen("simulated-venues", 9001, len(VENUE_NAMES))
    host.mount("stray", DEPLOY / "compose/simulated.toml", "/etc/stray.toml")
    assert_every_venue_is_on_loopback(host.folder / "stray/etc/stray.toml")
    variables = host.image_variables(
        "stray", {"INDEXWIRE_CONFIG": "/etc/stray.toml", "INDEXWIRE_KAFKA__PREFIX": "indexwire"}
    )
    refusal = await indexwire_aside(*SERVICES["simulated-feeds"]["command"], status=2, **variables)
    assert "this log holds real prices" in json_lines(refusal.stderr)[-1]["message"]
