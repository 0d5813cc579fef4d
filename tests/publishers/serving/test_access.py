import json
import logging
import re
import shutil
import ssl
import subprocess
from urllib.parse import urlsplit

import httpx
import pytest
import websockets
from pydantic import ValidationError

from indexwire.client import StreamError, connect
from indexwire_engine.common import metrics as calculator_metrics
from indexwire_engine.common.errors import InputError
from indexwire_publishers.service import PublisherService
from indexwire_publishers.serving.access import new_key
from indexwire_publishers.settings import PublisherSettings
from tests.publishers.rig import close, constituents, listing, notice, settlement, texts, tick, ticks
from tests.support.commands import watched_until

DESK, ADMIN = new_key(), new_key()
KEYS = {"desk": {"hash": DESK.hash, "indices": ["MINE", "LATER"]}, "admin": {"hash": ADMIN.hash, "indices": ["*"]}}
SECRET = re.compile(r"HIDDEN|777777")


def bearing(key):
    return {"Authorization": f"Bearer {key}"}


@pytest.fixture
async def guarded(rig):
    for index, level in (("MINE", "1"), ("HIDDEN", "777777")):
        listed = listing(index, definition={"kind": "reference", "venues": ["kraken"]}, assets=[f"{index} COIN"])
        await rig.write(listed, *ticks(index, 1, 30, level=level), constituents(index, divisor=level))
        await rig.write(close(index, 1, "2026-03-09", level=level), notice(index, 1, text=level))
    await rig.write(settlement("HIDDENS", 1, "2026-03-09", "final", level="777777"))
    calculator_metrics.WAITING.labels("HIDDEN", "prices").set(1)
    yield await rig.start(keys=KEYS)
    calculator_metrics.WAITING.remove("HIDDEN", "prices")


async def refusal_of(publisher, **options):
    with pytest.raises(websockets.InvalidStatus) as refused:
        await publisher.client(**options)
    return refused.value.response.status_code, json.loads(refused.value.response.body)["code"]


@pytest.mark.slow
async def test_no_http_route_shows_an_index_outside_the_entitlement(guarded):
    documented = (await guarded.get("/openapi.json"))["paths"]
    queries = ["", "format=csv", "index=HIDDEN", "q=hid", "date=2026-03-09", "after=A", "after=A,0,close,0", "limit=1"]
    for route in {*documented, "/settlements", "/constituents"} - {"/healthz", "/readyz"}:
        admin_saw = False
        for index in ("HIDDEN", "HIDDENS", "hidden", "*", "MINE", "MINE,HIDDEN", "MINE%2F..%2FHIDDEN"):
            for query in queries if index in ("HIDDEN", "MINE") and "{" in route else [""] if "{" in route else queries:
                path = f"{route.replace('{index}', index)}?{query}"
                for headers in (bearing(DESK.key), {}):
                    response = await guarded.http.get(path, headers=headers)
                    if response.status_code == 403 and headers:  # It names what was asked for, and no more.
                        assert set(response.json()) == {"type", "code", "message", "indices"}
                    else:
                        assert not SECRET.search(response.text + str(response.headers)), path
                    assert headers or route == "/metrics" or response.status_code in (401, 404), path
                admin_saw |= bool(SECRET.search((await guarded.http.get(path, headers=bearing(ADMIN.key))).text))
            if "{" not in route:
                break
        if route == "/v1/public-key":  # It is about no index.
            continue
        assert admin_saw, route
        assert "MINE" in (await guarded.http.get(route.replace("{index}", "MINE"), headers=bearing(DESK.key))).text

    for index in ("HIDDEN", "ABSENT"):
        assert (await guarded.http.get(f"/v1/indices/{index}", headers=bearing(DESK.key))).status_code == 403
    assert (await guarded.http.get("/v1/indices", headers=bearing(DESK.key))).json()["total"] == 1
    assert "indexwire_stream_clients" in await guarded.get("/metrics")
    assert (await guarded.http.get("/metrics", headers=bearing("wrong"))).status_code == 401


async def test_no_subscription_reaches_an_index_outside_the_entitlement(rig, guarded):
    client = await guarded.client(additional_headers=bearing(DESK.key))
    for indices, more in [
        (["HIDDEN"], {}),
        (["ABSENT"], {}),
        (["*", "HIDDEN"], {}),
        (["*"], {"since": {"HIDDEN": 0}}),
        (["MINE"], {"since": {"HIDDEN": 999}}),
        (["*"], {"since_close": {"HIDDEN": 0}}),
        (["*"], {"since_notice": {"HIDDEN": 0}}),
    ]:
        assert (await client.subscribe(*indices, **more))["code"] == "forbidden"
    reply = await client.subscribe("*", since={"*": 0}, since_close={"*": 0})
    assert not SECRET.search(json.dumps(reply))
    assert {json.loads(text)["index"] for text in await client.take(32)} == {"MINE"}
    await rig.write(tick("HIDDEN", 31), listing("HIDDEN2"), tick("HIDDEN2", 1), tick("LATER", 1))
    assert await client.take(1) == texts([tick("LATER", 1)])
    assert await client.has_nothing_more()


async def test_a_key_is_needed_may_come_as_a_subprotocol_and_is_never_logged(guarded, caplog):
    caplog.set_level(logging.DEBUG)
    for headers in ({}, bearing("wrong"), bearing(DESK.hash)):
        assert await refusal_of(guarded, additional_headers=headers) == (401, "unauthorized")
        assert (await guarded.http.get("/v1/indices", headers=headers)).status_code == 401
    quiet = logging.Logger("the test's own client", logging.ERROR)
    client = await guarded.client(subprotocols=["indexwire", f"key.{DESK.key}"], logger=quiet)
    assert client.connection.subprotocol == "indexwire"
    assert (await client.subscribe("*"))["indices"] == ["MINE"]
    async with connect(guarded.url, ["MINE"], key=DESK.key) as stream:
        assert (await anext(stream)).seq == 30
    await guarded.http.get("/v1/indices", headers=bearing(DESK.key))
    assert DESK.key not in caplog.text


async def test_only_our_own_page_and_listed_origins_may_call(rig):
    publisher = await rig.start(allowed_origins=["https://Desk.example:443"])
    for origin in (publisher.service.http_url, "https://desk.example"):
        assert await (await publisher.client(origin=origin)).has_nothing_more()
        assert (await publisher.http.get("/v1/indices", headers={"Origin": origin})).status_code == 200
    for origin in ("https://desk.example.other.example", "http://127.0.0.1:1", "null", "http://["):
        assert await refusal_of(publisher, origin=origin) == (403, "origin_refused")
        assert (await publisher.http.get("/v1/indices", headers={"Origin": origin})).status_code == 403
    preflight = {"Access-Control-Request-Method": "GET", "Access-Control-Request-Headers": "authorization"}
    response = await publisher.http.options("/v1/indices", headers={"Origin": "https://desk.example", **preflight})
    assert (response.status_code, response.headers["Access-Control-Allow-Origin"]) == (200, "https://desk.example")


@pytest.mark.parametrize(("open_access", "status"), [(False, 403), (True, 200)])
async def test_an_open_server_answers_under_another_name_only_if_told_to(rig, open_access, status):
    publisher = await rig.start(allow_open_access=open_access)
    assert (await publisher.http.get("/v1/indices", headers={"Host": "other.example"})).status_code == status


@pytest.mark.parametrize("host", ["0.0.0.0", "::", "", "192.0.2.1"])
async def test_listening_beyond_loopback_without_keys_is_refused(rig, host):
    service = PublisherService(rig.log, PublisherSettings(), rig.folder, host, -1, -1, dict)  # It could bind nothing.
    with pytest.raises(InputError, match="allow_open_access"):
        await service.__aenter__()


@pytest.mark.slow
async def test_tls_covers_both_ports_and_a_bad_certificate_is_named(rig):
    if not shutil.which("openssl"):
        pytest.skip("install openssl, to make a certificate")
    certificate, private_key = rig.folder / "certificate.pem", rig.folder / "key.pem"
    make = "openssl req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -subj /CN=test -days 2"
    make += " -addext subjectAltName=IP:127.0.0.1"
    subprocess.run([*make.split(), "-out", certificate, "-keyout", private_key], check=True, capture_output=True)  # noqa: ASYNC221
    await rig.write(*ticks("A", 1, 30))
    publisher = await rig.start(tls={"certificate": certificate, "private_key": private_key})
    trusting = ssl.create_default_context(cafile=certificate)
    async with httpx.AsyncClient(verify=trusting, trust_env=False) as http:
        assert publisher.service.http_url.startswith("https://")
        assert (await http.get(f"{publisher.service.http_url}/v1/indices")).json()["total"] == 1
    async with connect(publisher.url, ["A"], since={"A": 0}, ssl=trusting) as stream:
        assert [(await anext(stream)).seq for _ in range(30)] == list(range(1, 31))
    with pytest.raises(StreamError, match="not trusted"):
        await anext(connect(publisher.url, ["A"]))
    with pytest.raises(StreamError, match="speaks only TLS; use wss://"):
        await anext(connect(publisher.url.replace("wss:", "ws:"), ["A"]))
    with pytest.raises(StreamError, match="does not speak TLS; use ws://"):
        await anext(connect((await rig.start("plain")).url.replace("ws:", "wss:"), ["A"]))
    (settings := rig.folder / "settings.toml").write_text(
        '[publisher]\ntls = { certificate = "certificate.pem", private_key = "key.pem" }'
    )
    place = "--host", "localhost", "--stream-port", urlsplit(publisher.url).port  # Not the certificate's name.
    assert "A 1030.50" in await watched_until(" tick ", "--config", settings, *place)
    for wrong, cause in ((rig.folder / "absent.pem", "No such file"), (certificate, "PEM")):
        with pytest.raises(InputError, match=f"{wrong.name}.*{cause}"):
            await rig.start(tls={"certificate": certificate, "private_key": wrong})


def test_settings_refuse_a_key_in_place_of_its_hash_without_showing_it():
    with pytest.raises(ValidationError, match=r"keys\.desk\.hash") as refused:
        PublisherSettings(keys={"desk": {"hash": DESK.key, "indices": ["*"]}})
    assert DESK.key[:12] not in str(refused.value)
    with pytest.raises(ValidationError, match="same hash"):
        PublisherSettings(keys={"a": KEYS["desk"], "b": KEYS["desk"]})
