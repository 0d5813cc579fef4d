import asyncio
import json
import random
import time
from datetime import datetime
from decimal import Decimal
from itertools import groupby
from zoneinfo import ZoneInfo

import pytest
from msgspec.structs import replace

from indexwire_engine.definitions.crypto import SettlementDefinition
from indexwire_publishers.history import summaries
from indexwire_publishers.serving.access import new_key
from tests.publishers.rig import (
    START,
    bodies,
    close,
    constituents,
    listing,
    rows,
    samples,
    settlement,
    stamp,
    tick,
    ticks,
)


async def pages(publisher, path, name, **parameters):
    page = await publisher.get(path, **parameters)
    found = page[name]
    while page["next"]:
        page = await publisher.get(page["next"])
        found += page[name]
    return found


def uneven_ticks():
    """With skipped seconds, lost seqs, and levels whose order as text is not their order as numbers."""
    chance, second, seq, made = random.Random(2), START - 200, 0, []
    for _ in range(700):
        second += chance.choice([1] * 30 + [7, 190])
        seq += chance.choice([1] * 50 + [40])
        status = chance.choice(["ok", "ok", "stale"])
        made.append(tick("A", seq, second, level=f"{chance.uniform(-20, 1200):.2f}", status=status))
    return made


def second_of(message):
    return int(datetime.fromisoformat(message["time"]).timestamp())


@pytest.mark.slow
async def test_ticks_by_time_in_pages_either_way(rig):
    await rig.write(*(written := uneven_ticks()), *ticks("B", 1, 50))
    publisher, chance, path = await rig.start(), random.Random(3), "/v1/indices/A/ticks"
    await publisher.has("B", 50)
    assert written[0].value in (await publisher.http.get(path)).content
    for _ in range(25):
        start, end = sorted(chance.randrange(START - 400, second_of(bodies(written)[-1]) + 200) for _ in "ab")
        expected = [each for each in bodies(written) if start <= second_of(each) < end]
        span = {"from": stamp(start), "to": stamp(end), "limit": 150}
        assert await pages(publisher, path, "ticks", **span) == expected
        assert await pages(publisher, path, "ticks", **span, order="desc") == expected[::-1]
    day = stamp(START)[:10]
    after_midnight = [each for each in bodies(written) if second_of(each) >= START]
    for spelling in (day, f"{day}T02:00:00+02:00"):
        assert (await publisher.get(f"{path}?from={spelling}"))["ticks"] == after_midnight

    response = await publisher.http.get(path, params={"limit": 2}, headers={"Accept": "text/csv"})
    assert [row["level"] for row in rows(response.text)] == [each["level"] for each in bodies(written[:2])]
    assert (await publisher.get(response.links["next"]["url"]))["ticks"] == bodies(written[2:4])


async def test_bars_are_whole_and_exact_however_they_are_paged(rig, monkeypatch):
    monkeypatch.setattr(summaries, "_TICKS_PER_PAGE", 500)
    await rig.write(*(written := uneven_ticks()))
    publisher = await rig.start()
    for interval, seconds, limit in (("1", 1, 90), ("1m", 60, 3), ("1m", 60, 1000), ("5m", 300, 1)):
        expected = []
        for bar, members in groupby(bodies(written), lambda each: second_of(each) // seconds):  # noqa: B023
            levels, statuses = zip(*((each["level"], each["status"]) for each in members), strict=True)
            high, low = max(levels, key=Decimal), min(levels, key=Decimal)
            expected.append(
                {"index": "A", "time": stamp(bar * seconds), "open": levels[0], "high": high, "low": low}
                | {"close": levels[-1], "ticks": len(levels), "ticks_not_ok": statuses.count("stale")}
            )
        assert await pages(publisher, "/v1/indices/A/bars", "bars", interval=interval, limit=limit) == expected
    span = {"from": stamp(START + 310), "to": stamp(START + 610)}
    overlapping = [bar for bar in expected if bar["time"] in (stamp(START + 300), stamp(START + 600))]
    assert len(overlapping) == 2
    assert await pages(publisher, "/v1/indices/A/bars", "bars", interval="5m", **span) == overlapping


async def test_settlements_and_closes_with_all_revisions_by_every_spelling(rig):
    stages = [("06", "final"), ("09", "indicative"), ("09", "provisional"), ("09", "final"), ("06", "restated")]
    written = [settlement("S", seq, f"2026-03-{day}", stage) for seq, (day, stage) in enumerate(stages, 1)]
    closes = [close("C", 1, "2026-03-09"), close("C", 2, "2026-03-09", revision=2)]
    await rig.write(*written, *closes)
    publisher = await rig.start()
    by_day = bodies([written[position] for position in (0, 4, 2, 3)])
    by_day[0]["superseded"] = True
    assert await pages(publisher, "/v1/indices/S/settlements", "settlements", limit=1) == by_day
    for path in ("/settlements", "/v1/settlements"):
        assert await pages(publisher, path, "settlements", limit=2) == [
            bodies(closes)[0] | {"superseded": True},
            *bodies(closes[1:]),
            *by_day,
        ]
        assert await pages(publisher, path, "settlements", index="S", order="desc", limit=3) == by_day[::-1]
    for parameters, expected in [
        ({"date": "2026-03-06"}, by_day[:2]),
        ({"from": "2026-03-07", "to": "2026-03-09"}, by_day[2:]),
        ({"stage": "indicative"}, bodies(written[1:2])),
    ]:
        assert (await publisher.get("/v1/indices/S/settlements", **parameters))["settlements"] == expected


async def test_constituents_are_the_latest_or_a_days_and_names_stay_text(rig):
    members = [{"symbol": '=HYPERLINK("x"),y', "shares": "2", "price": "-5.5", "weight": "1"}]
    latest = constituents("A", START + 5, divisor="2")
    await rig.write(
        constituents("A"), latest, tick("A", 1), listing("EMPTY"), settlement("S", 1, "2026-03-09", "final")
    )
    await rig.write(close("C", 1, "2026-03-06", constituents=members), close("C", 2, "2026-03-09", constituents=[]))
    publisher = await rig.start()
    for path in ("/v1/indices/A/constituents", "/constituents?index=A"):
        assert (await publisher.http.get(path)).content == latest.value
    weights = (await publisher.get("/v1/indices/S/constituents"))["constituents"]
    assert [(each["symbol"], Decimal(each["weight"])) for each in weights] == [("BTC", 0.75), ("ETH", 0.25)]
    (row,) = rows(await publisher.get("/v1/indices/C/constituents", date="2026-03-06", format="csv"))
    assert (row["symbol"], row["price"], row["level"]) == ('\'=HYPERLINK("x"),y', "-5.5", "501.25")
    assert [each["index"] for each in await pages(publisher, "/constituents", "constituents", limit=1)] == list("ACS")
    assert (await publisher.http.get("/v1/indices/EMPTY/constituents")).status_code == 404


async def test_the_overview_has_what_a_page_needs_in_one_call(rig):
    fixing = SettlementDefinition(kind="settlement", twin="NCI").model_dump(mode="json")
    real_time = {"kind": "reference", "name": "Crypto", "currency": "USD", "settlement": "NCIS"}
    await rig.write(
        listing("NCI", definition=real_time),
        listing("NCIS", definition=fixing),
        listing("SLOW", waiting_for=["prices of KKR"]),
        listing("GONE", definition=None),
        *(tick("NCI", seq, START - 11 + seq) for seq in range(1, 60)),
        *(settlement("NCIS", 1, "2026-03-06", "final"), settlement("NCIS", 2, "2026-03-06", "restated")),
        settlement("NCIS", 3, "2026-03-09", "indicative"),
        *(*ticks("EQ", 1, 3), close("EQ", 1, "2026-03-06", tick_seq=2)),
    )
    publisher = await rig.start()
    answer = await publisher.get("/v1/indices")
    assert f":{answer['stream']['port']}{answer['stream']['path']}" in publisher.url
    equity, nci, ncis, slow = answer["indices"]
    assert (nci["name"], nci["kind"], nci["currency"], nci["latest"]["seq"]) == ("Crypto", "reference", "USD", 59)
    assert nci["reference"] == {"basis": "tick", "time": stamp(START), "level": "1011.50"}
    assert nci["sparkline"] == [f"{1000 + seq}.50" for seq in range(1, 60, 2)]
    assert ncis["reference"] == {"basis": "settlement", "date": "2026-03-06", "level": "4002.07"}
    assert ncis["sparkline"] == ["4002.07"]
    assert (equity["latest"]["seq"], equity["reference"]["level"]) == (3, "501.25")
    assert (slow["status"], slow["waiting_for"], slow["latest"]) == ("waiting", ["prices of KKR"], None)
    for each in (nci, ncis):
        end = datetime.fromisoformat(each["next_settlement"]["end"]).astimezone(ZoneInfo("America/New_York"))
        assert (end.hour, end.minute) == (16, 0)
        assert -400 < end.timestamp() - time.time() < 25 * 3600
    assert [each["index"] for each in (await publisher.get("/v1/indices", q="cRYp"))["indices"]] == ["NCI"]
    assert [each["index"] for each in (await publisher.get("/v1/indices", kind="settlement"))["indices"]] == ["NCIS"]
    assert [each["index"] for each in await pages(publisher, "/v1/indices", "indices", limit=1)] == [
        *("EQ", "NCI", "NCIS", "SLOW")
    ]


async def test_levels_are_the_latest_revision_of_each_day(rig):
    stages = [("06", "provisional"), ("06", "final"), ("09", "final"), ("06", "restated"), ("10", "provisional")]
    await rig.write(*(settlement("S", seq, f"2026-03-{day}", stage) for seq, (day, stage) in enumerate(stages, 1)))
    await rig.write(listing("A", definition={"kind": "reference", "settlement": "S"}))
    publisher = await rig.start()
    first = await publisher.get("/v1/indices/S/levels", order="desc", limit=1)
    found = first["levels"] + (await publisher.get(first["next"]))["levels"]
    assert [(each["date"], each["level"], each["revision"]) for each in found] == [
        ("2026-03-09", "4003.07", 1),
        ("2026-03-06", "4004.07", 2),
    ]
    for route in ("levels", "settlements"):
        assert await publisher.get(f"/v1/indices/A/{route}") == {route: [], "settled_by": "S", "next": None}


async def test_venues_are_judged_by_the_indices_that_use_them(rig):
    def real_time(index, *assets):
        return listing(index, definition={"kind": "reference", "venues": ["gemini", "kraken"]}, assets=assets)

    def member(symbol, age):
        return {"symbol": symbol, "venues": {"kraken": {"age_seconds": age}, "gemini": {"left_out": "it is crossed"}}}

    await rig.write(real_time("B", "BTC", "ETH"), real_time("C", "SOL"))
    await rig.write(tick("B", 1), constituents("B", constituents=[member("BTC", "9.5"), member("ETH", "10.5")]))
    gemini, kraken = (await (await rig.start()).get("/v1/venues"))["venues"]
    assert (kraken["counted"], kraken["oldest_age_seconds"], kraken["time"]) == (["BTC", "ETH"], "10.5", stamp(START))
    assert "C is waiting" in kraken["left_out"]["SOL"]
    assert (gemini["counted"], gemini["left_out"]["ETH"]) == ([], "it is crossed")


async def test_a_venue_that_is_held_still_counts_and_is_named(rig):
    quotes = {"BTC": {"age_seconds": "1", "held_at": "100.25"}, "ETH": {"age_seconds": "1"}}
    members = [{"symbol": symbol, "venues": {"kraken": quote}} for symbol, quote in quotes.items()]
    await rig.write(listing("A", definition={"kind": "reference", "venues": ["kraken"]}, assets=list(quotes)))
    await rig.write(tick("A", 1), constituents("A", constituents=members))
    (kraken,) = (await (await rig.start()).get("/v1/venues"))["venues"]
    assert (kraken["counted"], kraken["held"], kraken["left_out"]) == (["BTC", "ETH"], ["BTC"], {})


async def test_the_simulated_label_survives_into_every_answer(rig):
    label = {"simulated": True}
    await rig.write(listing("A", **label), tick("A", 1, **label), constituents("A", **label))
    await rig.write(close("A", 1, "2026-03-09", **label), settlement("S", 1, "2026-03-09", "final", **label))
    publisher = await rig.start()
    paths = [f"/v1/indices/A/{name}" for name in ("ticks", "bars", "settlements", "constituents")]
    for path in ("/v1/indices", "/settlements", "/constituents", "/v1/indices/S/constituents", *paths):
        assert (await publisher.get(path))["simulated"] is True, path
        assert {row["simulated"] for row in rows(await publisher.get(path, format="csv"))} == {"true"}, path
    assert (await publisher.get("/v1/indices/A"))["simulated"] is True


async def test_a_bad_request_names_its_cause(rig):
    await rig.write(tick("A", 1))
    publisher = await rig.start()
    for path, status, code, named in [
        ("/v1/indices/NOPE/ticks", 404, "unknown_index", "NOPE"),
        ("/settlements?index=NOPE", 404, "unknown_index", "NOPE"),
        ("/v1/indices/A/ticks?form=2026-03-09", 400, "bad_request", "form"),
        ("/v1/indices/A/ticks?from=yesterday", 400, "bad_request", "from"),
        ("/v1/indices/A/ticks?from=", 400, "bad_request", "from"),
        ("/v1/indices/A/ticks?from=2026-03-09T10:00:00", 400, "bad_request", "time zone"),
        ("/v1/indices/A/ticks?from=2026-03-09&to=2026-03-08", 400, "bad_request", "later"),
        ("/v1/indices/A/ticks?limit=10001", 400, "bad_request", "limit"),
        ("/v1/indices/A/ticks?after=99999999999999999999", 400, "bad_request", "after"),
        ("/v1/indices/A/bars?interval=7m", 400, "bad_request", "interval"),
        ("/settlements?after=x", 400, "bad_request", "after"),
        ("/settlements?date=2026-02-30", 400, "bad_request", "date"),
        ("/settlements?date=2026-03-09&date=2026-03-10", 400, "bad_request", "twice"),
        ("/v1/indices/A?date=2026-03-09", 400, "bad_request", "date"),
        ("/settlements?date=0", 400, "bad_request", "date"),
        ("/nowhere", 404, "not_found", "openapi"),
    ]:
        response = await publisher.http.get(path)
        assert (response.status_code, response.json()["code"]) == (status, code), path
        assert named in response.json()["message"], path
    assert (await publisher.http.post("/v1/indices")).json()["code"] == "read_only"
    assert len((await publisher.get("/v1/indices/A/bars?from=0001-01-01&to=9999-12-31"))["bars"]) == 1


async def test_too_many_requests_are_refused_but_probes_never_are(rig):
    publisher = await rig.start(http_requests_per_second=0.5)
    responses = [await publisher.http.get("/v1/indices") for _ in range(12)]
    refused = next(each for each in responses if each.status_code != 200)
    assert (refused.status_code, refused.json()["code"], refused.headers["Retry-After"]) == (429, "rate_limited", "1")
    assert await publisher.is_ready()


async def test_queries_do_not_queue_without_limit(rig):
    publisher = await rig.start(run=False, max_waiting_queries=1, history_wait_seconds=60)
    asking = [asyncio.create_task(publisher.http.get("/v1/indices")) for _ in range(2)]
    await asyncio.wait(asking, return_when=asyncio.FIRST_COMPLETED)
    publisher.run()
    assert sorted(each.status_code for each in await asyncio.gather(*asking)) == [200, 503]


async def test_openapi_describes_the_routes(rig):
    publisher = await rig.start()
    route = (await publisher.get("/openapi.json"))["paths"]["/v1/indices/{index}/ticks"]["get"]
    assert {each["name"] for each in route["parameters"]} == {
        "index",
        "from",
        "to",
        "after",
        "limit",
        "order",
        "format",
    }
    assert "Ticks" in json.dumps(route["responses"]["200"])
    assert "security" not in route


async def test_openapi_says_that_a_key_is_needed_and_gives_both_shapes_of_constituents(rig):
    publisher = await rig.start(keys={"desk": {"hash": new_key().hash, "indices": ["*"]}})
    route = (await publisher.get("/openapi.json"))["paths"]["/v1/constituents"]["get"]
    assert route["security"] == [{"HTTPBearer": []}]
    shapes = route["responses"]["200"]["content"]["application/json"]["schema"]["anyOf"]
    assert {each["$ref"].rpartition("/")[2] for each in shapes} == {"AllConstituents", "Constituents"}


async def test_a_halt_does_not_age_the_venues_or_replace_the_constituents(rig):
    def members(age):
        return [{"symbol": "BTC", "venues": {"kraken": {"age_seconds": age}}}]

    definition = {"kind": "reference", "venues": ["kraken"], "currency": "EUR"}
    await rig.write(listing("A", definition=definition, assets=["BTC/EUR"], halt={"why": "a test"}))
    await rig.write(listing("B", definition=definition, assets=["ETH/EUR"], set_aside={"why": "a test"}))
    later = constituents("A", second=START + 600, constituents=members("0.5"))
    later = replace(later, value=later.value.replace(b'"constituents"', b'"venues"', 1), key="A/venues")
    await rig.write(tick("A", 1), constituents("A", constituents=members("29.0")), later)
    publisher = await rig.start()
    (kraken,) = (await publisher.get("/v1/venues"))["venues"]
    assert (kraken["time"], kraken["counted"], kraken["left_out"]) == (stamp(START + 600), ["BTC/EUR"], {})
    assert (await publisher.get("/v1/indices/A/constituents"))["constituents"] == members("29.0")


async def test_the_next_review_its_pro_forma_weights_and_what_is_lacking(rig):
    review = {"effective": "2026-03-02", "stage": "announced", "lacks": [], "overdue": "2025-12-01"}
    outlook = {"next_review": review, "proforma": {"=B": "0.75", "C": "0.25"}, "missing": {"rates": ["EURUSD"]}}
    await rig.write(listing("A", **outlook), listing("B"), listing("IDLE", **outlook), tick("A", 1), constituents("A"))
    publisher = await rig.start()
    listed = (await publisher.get("/v1/indices"))["indices"]
    assert [(each["next_review"], each["missing"]) for each in listed[:2]] == [(review, outlook["missing"]), (None, {})]
    found = await publisher.get("/v1/indices/A/constituents", proforma="true")
    assert (found["effective"], found["constituents"][0]) == ("2026-03-02", {"symbol": "=B", "weight": "0.75"})
    table = rows(await publisher.get("/v1/indices/A/constituents", proforma="true", format="csv"))
    assert [(row["symbol"], row["weight"]) for row in table] == [("'=B", "0.75"), ("C", "0.25")]
    for path, status in (("B/constituents?proforma=true", 404), ("A/constituents?proforma=true&date=2026-03-02", 400)):
        assert (await publisher.http.get(f"/v1/indices/{path}")).status_code == status
    counts = samples(await publisher.get("/metrics"))
    inputs = ("closes", "rates", "review_data", "review")
    assert [counts["indexwire_indices_lacking", each] for each in inputs] == [0, 1, 0, 1]
