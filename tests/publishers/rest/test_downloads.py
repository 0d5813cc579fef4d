"""A calculator's real output, served to a desk: evidence, files that reconcile, and what a key may not see."""

import asyncio
import json
import re
from decimal import Decimal
from functools import cache

import pytest
from msgspec.structs import replace

from indexwire import Client, RequestError
from indexwire_engine.common.signing import new_signing_key, sealed
from indexwire_engine.formats.records import Topic
from indexwire_publishers.serving.access import new_key
from tests.publishers.rig import listing, rows, until
from tests.support.commands import indexwire_aside
from tests.support.daily import FRI, MON, THU, TUE, WED, WEEK, Live, action, at, basket, folder, table

MEMBERS = [{"symbol": "A", "country": "US"}, {"symbol": "J", "currency": "JPY", "country": "JP"}]
BASE = {"date": MON, "level": 100}
DEFINITIONS = (
    basket(MEMBERS, return_="gross", action_method="non_market_cap")
    + table("D", "decrement", underlying="X", rate=0.05, base=BASE)
    + table("C", "capped", underlying="X", cap_rate=0.02, tranches=3, base=BASE)
    + table("L", "leveraged", underlying="X", leverage=2, base=BASE)
    + table("E", "converted", underlying="X", currency="JPY", base=BASE)
)
DAY = TUE + 3 * WEEK
ALL, NARROW = new_key(), new_key()


def data(last_of_a):
    actions = [action(DAY, "A", "split", ratio=2), action(DAY, "J", "dividend", 30)]
    actions.append(action(FRI + 3 * WEEK, "A", "takeover"))
    return folder(MON, {"USDJPY": [150] * 16 + [160]}, actions, A=[100] * 16 + [last_of_a], J=[3000] * 17)


@cache
def output():
    """The close of DAY goes out twice. A is 55 after its split, and J is flat in yen, pays 1%, and its yen falls."""
    live = Live(DEFINITIONS, data(54), at(DAY), "X D C L E").step_to(at(DAY) + 6).run_to(at(DAY, "23:59:59"))
    return live.load(data(55)).entries


@pytest.fixture
async def publisher(rig):
    await rig.write(*output())
    (rig.folder / "signing.pem").write_bytes(new_signing_key())
    keys = {"all": {"hash": ALL.hash, "indices": ["*"]}, "narrow": {"hash": NARROW.hash, "indices": ["D", "C"]}}
    publisher = await rig.start(signing_key=rig.folder / "signing.pem", keys=keys, tick_retention_hours=10**6)
    publisher.http.headers["Authorization"] = f"Bearer {ALL.key}"
    return publisher


@pytest.mark.slow
async def test_verify_recalculates_a_download_and_notices_each_change(publisher, tmp_path):
    async def verify(content, *options, status=1):
        (tmp_path / "file.json").write_text(json.dumps(content, indent=1))
        return (await indexwire_aside("verify", tmp_path / "file.json", *options, status=status)).stdout

    (public := tmp_path / "public.pem").write_text(await publisher.get("/v1/public-key"))
    evidence = await publisher.get("/v1/indices/X/evidence", date=DAY)
    inputs = evidence["inputs"]
    assert inputs["previous"]["close"]["level"] == "1000.00"
    assert inputs["prices"]["A"] == {str(MON + 3 * WEEK): 100, str(DAY): 55}
    assert [each["kind"] for each in inputs["actions"]] == ["split", "dividend"]  # Nothing of the takeover to come.
    # 500 x 1.1 + 500 x 150 / 160, and the dividend of 5 at the cum-day's rate.
    assert "revision 2, published as 1023.75 (ok): no differences" in await verify(
        evidence, "--public-key", public, status=0
    )
    assert "not checked" in await verify(await publisher.get("/v1/indices/X/evidence", revision=1), status=0)

    unsigned = {name: value for name, value in evidence.items() if name != "signature"}
    no_split = sealed(unsigned | {"inputs": inputs | {"actions": inputs["actions"][1:]}}, None)
    assert "level was published as 1023.75 and recalculates as 748.75" in await verify(no_split)
    retimed = evidence | {"message": evidence["message"] | {"time": "2026-01-01T00:00:00Z"}}
    assert "digest" in await verify(retimed)
    assert "not this key's signature" in await verify(sealed(retimed, None), "--public-key", public)
    assert "not signed" in await verify(unsigned, "--public-key", public)
    await verify({"type": "error", "message": "an API key is needed"}, status=2)

    file = tmp_path / f"state/end-of-day/X/{DAY}.csv"
    await until(lambda: file.exists() and "1023.75" in file.read_text())
    await indexwire_aside("verify", file, "--public-key", public)
    assert (await publisher.http.get("/v1/indices/X/end-of-day")).content == file.read_bytes()
    assert (await publisher.http.get("/v1/indices/X/end-of-day.sig")).content == file.with_suffix(
        ".csv.sig"
    ).read_bytes()
    file.write_bytes(file.read_bytes().replace(b"1023.75", b"1023.76"))
    await indexwire_aside("verify", file, "--public-key", public, status=1)

    shown = (await indexwire_aside("explain", "X", "--at", DAY, "--state", tmp_path)).stdout
    assert re.search(rf"X  {DAY}  close, revision 2  1023.75.*1000.00.*split.*JPY.*= 1023.75.*1013.75", shown, re.S)


@pytest.mark.slow
async def test_the_python_client_saves_evidence_and_a_refusal_leaves_the_file(publisher, tmp_path):
    path = tmp_path / "evidence.json"
    with Client(publisher.service.http_url, key=ALL.key) as client:
        await asyncio.to_thread(client.save_evidence, "X", path, DAY, revision=1)
        assert "revision 1, published as 1013.75" in (await indexwire_aside("verify", path)).stdout
        await asyncio.to_thread(client.save_evidence, "X", str(path))
        with pytest.raises(RequestError, match="it has 1, 2"):
            await asyncio.to_thread(client.save_evidence, "X", path, revision=3)
        assert "revision 2, published as 1023.75" in (await indexwire_aside("verify", path)).stdout


async def test_every_file_reconciles_by_itself(publisher):
    for route in ("end-of-day", f"constituents?format=csv&date={DAY}"):
        members = rows(await publisher.get(f"/v1/indices/X/{route}"))
        value = sum(Decimal(row["shares"]) * Decimal(row["price"]) * Decimal(row["rate"]) for row in members)
        reinvested, dividends, divisor = (Decimal(members[0][name]) for name in ("reinvested", "dividends", "divisor"))
        assert round(reinvested * (value + dividends) / divisor, 2) == Decimal(members[0]["level"])
        assert [row["currency"] for row in members] == ["USD", "JPY"]
    for ticker in "DCLE":
        (row,) = rows(await publisher.get(f"/v1/indices/{ticker}/end-of-day"))
        arithmetic = row["formula"].replace("x", "*").replace("%", " / 100")
        assert float(row["level"]) > 101
        assert eval(arithmetic, {}) == pytest.approx(float(row["level"]), abs=0.005)


async def test_a_key_for_an_overlay_reads_nothing_of_its_underlying(publisher, rig):
    async def everything(key):
        headers = {"Authorization": f"Bearer {key}"}
        routes = [f"/v1/indices/{t}{part}" for t in "DC" for part in ("", "/constituents", "/settlements", "/evidence")]
        routes += ["/v1/indices/D/end-of-day", f"/v1/indices/D/constituents?date={DAY}&format=csv"]
        routes += ["/v1/indices?q=D", "/v1/settlements?limit=all", "/v1/constituents"]
        client = await publisher.client(additional_headers=headers)
        await client.subscribe("D", since_close={"D": 0})
        replayed = await until_close(client, 3)
        last = next(each for each in reversed(output()) if (each.topic, each.key) == (Topic.SETTLEMENTS, "D"))
        return client, last, [replayed, *[(await publisher.http.get(each, headers=headers)).text for each in routes]]

    async def until_close(client, close_seq):
        while f'"close_seq":{close_seq},' not in (text := (await client.take(1))[0]):
            pass
        return text

    wide, _, texts = await everything(ALL.key)
    narrow, last, withheld = await everything(NARROW.key)
    await rig.write(replace(last, value=last.value.replace(b'"close_seq":3', b'"close_seq":4')))
    shown = [text for text in (*texts, await until_close(wide, 4)) if "1023.75" in text]
    assert len(shown) >= 10  # The others hold only ticks.
    assert "formula" in texts[2]
    assert "formula" not in withheld[2]
    assert not [text for text in (*withheld, await until_close(narrow, 4)) if re.search(r"10[0-4]\d\.\d", text)]
    assert json.loads(withheld[0])["level"] == json.loads(texts[0])["level"]
    assert "holds the levels of X" in withheld[4]


async def test_history_is_back_tested_up_to_the_first_published_close(publisher):
    days = (await publisher.get("/v1/indices/X/history"))["levels"]
    assert [each["date"] for each in days[:4]] == list(map(str, (MON, TUE, WED, THU)))
    assert [(each["level"], "backtested" in each) for each in days] == [
        *[("1000.00", True)] * 15,
        ("1000.00", False),
        ("1023.75", False),
    ]


async def test_a_close_with_no_evidence_says_why(rig):
    await rig.write(*(each for each in output() if each.topic is not Topic.EVIDENCE))
    await rig.write(listing("NCI", definition={"kind": "reference", "settlement": "NCIS"}))
    publisher = await rig.start()
    for path, cause in (
        ("X/evidence", "release 0.1.0 kept none of a close"),
        ("X/evidence?revision=3", "it has 1, 2"),
        ("X/evidence?date=2020-01-01", "no final settlement or close of 2020-01-01"),
        ("X/end-of-day.sig", "no signing_key"),
        ("NCI/evidence", "ask for NCIS"),
    ):
        refused = await publisher.http.get(f"/v1/indices/{path}")
        assert (refused.status_code, cause in refused.json()["message"]) == (404, True), refused.text
