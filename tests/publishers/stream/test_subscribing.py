import asyncio
import json

import pytest
import websockets
from msgspec.structs import replace

from indexwire_engine.formats.records import Entry, Topic
from tests.publishers.rig import counted, listing, settlement, texts, tick, ticks, until


async def test_the_latest_tick_comes_first_then_live_ones_as_the_same_bytes(rig):
    await rig.write(listing("NCI"), listing("NQBTC"), *ticks("NCI", 1, 3), tick("NQBTC", 1))
    client = await (await rig.start()).client()
    reply = await client.subscribe("NCI")
    assert (reply["type"], reply["indices"], reply["since"]) == ("subscribed", ["NCI"], {"NCI": 2})
    await rig.write(tick("NQBTC", 2), tick("NCI", 4))
    assert await client.take(2) == texts(ticks("NCI", 3, 4))
    assert "Sec-WebSocket-Extensions" not in client.connection.response.headers


async def test_subscribing_twice_repeats_nothing_and_unsubscribing_stops_one_index(rig):
    await rig.write(listing("A"), listing("B"), tick("A", 1), tick("B", 1))
    client = await (await rig.start()).client()
    await client.subscribe("A", "B")
    assert await client.take(2) == texts([tick("A", 1), tick("B", 1)])
    assert (await client.subscribe("A"))["type"] == "subscribed"
    await client.send(op="unsubscribe", indices=["B"])
    assert await client.next() == {"type": "unsubscribed", "indices": ["B"]}
    await rig.write(tick("B", 2), tick("A", 2))
    assert await client.take(1) == texts([tick("A", 2)])


async def test_a_star_covers_later_indices_but_not_the_last_level_of_a_removed_one(rig):
    await rig.write(listing("A"), tick("A", 1), listing("GONE"), tick("GONE", 1), listing("GONE", definition=None))
    client = await (await rig.start()).client()
    await client.send(op="subscribe", indices="*")
    assert (await client.next())["indices"] == ["A"]
    assert await client.take(1) == texts([tick("A", 1)])
    later = [tick("NEW", 1), tick("UNLISTED", 1), tick("GONE", 2)]
    await rig.write(listing("NEW"), *later)
    assert await client.take(3) == texts(later)

    await client.send(op="unsubscribe", indices=["*"])
    await client.next()
    await rig.write(tick("NEWER", 1), tick("A", 2))
    assert (await client.subscribe("NEWER"))["type"] == "subscribed"
    assert await client.take(1) == texts([tick("NEWER", 1)])
    assert await client.has_nothing_more()


async def test_before_any_listing_names_are_taken_on_trust_and_checked_later(rig):
    publisher = await rig.start(run=False)
    client = await publisher.client()
    await client.send(op="subscribe", indices=["NCI", "TYPO"])
    publisher.run()
    assert (await client.next())["type"] == "subscribed"
    await rig.write(listing("NCI"))
    error = await client.next()
    assert (error["code"], error["indices"]) == ("unknown_index", ["TYPO"])
    await rig.write(*ticks("NCI", 1, 2))
    assert await client.take(2) == texts(ticks("NCI", 1, 2))


async def test_a_restated_earlier_day_does_not_pass_for_the_latest_settlement(rig):
    written = [
        settlement("S", 1, "2026-03-06", "final"),
        settlement("S", 2, "2026-03-09", "final"),
        settlement("S", 3, "2026-03-06", "restated"),
    ]
    await rig.write(*written)
    for _ in ("from the log", "from the history file"):
        publisher = await rig.start()
        client = await publisher.client()
        await client.subscribe("S")
        assert await client.take(2) == texts(written[1:])
        assert (await publisher.get("/v1/indices/S"))["latest"]["date"] == "2026-03-09"
        await publisher.stop()


MISTAKES = [
    ("{", "bad_request", "JSON"),
    (b"\xff", "bad_request", "JSON"),
    ("[" * 5000, "bad_request", "JSON"),
    ("[" * 250 + "]" * 250, "bad_request", "recursion"),
    ("[]", "bad_request", "object"),
    ('{"op":"buy","indices":["NCI"]}', "bad_request", "op"),
    ('{"op":"subscribe"}', "bad_request", "indices"),
    ('{"op":"subscribe","indices":[]}', "bad_request", "indices"),
    ('{"op":"subscribe","indices":[["NCI"]]}', "bad_request", "indices"),
    ('{"op":"subscribe","indices":["NCI"],"sinse":{"NCI":1}}', "bad_request", "sinse"),
    ('{"op":"subscribe","indices":["NCI"],"since":{"NCI":true}}', "bad_request", "since.NCI"),
    ('{"op":"subscribe","indices":["NCI"],"since":{"NCI":-1}}', "bad_request", "since.NCI"),
    ('{"op":"subscribe","indices":["NCI"],"since":{"NCI":99999999999999999999}}', "bad_request", "since.NCI"),
    ('{"op":"subscribe","indices":["NCI"],"since":{"NQBTC":1}}', "bad_request", "NQBTC"),
    ('{"op":"subscribe","indices":["*"],"since":{"*":1}}', "bad_request", "*"),
    ('{"op":"subscribe","indices":["NCI","NOPE"]}', "unknown_index", "NOPE"),
    ('{"op":"subscribe","indices":["NCI"],"since":{"NCI":2}}', "since_ahead", "NCI"),
    ('{"op":"subscribe","indices":["NCI"],"since_close":{"NCI":1}}', "since_ahead", "NCI"),
]


async def test_a_mistake_is_named_changes_nothing_and_leaves_the_connection_open(rig):
    await rig.write(listing("NCI"), tick("NCI", 1))
    client = await (await rig.start()).client()
    for request, code, named in MISTAKES:
        await client.connection.send(request)
        error = await client.next()
        assert (error["type"], error["code"]) == ("error", code), request
        assert named in error["message"], request
    await client.subscribe("NCI")
    assert await client.take(1) == texts([tick("NCI", 1)])


async def test_malformed_and_repeated_records_are_counted_and_skipped(rig):
    def skipped(reason):
        return counted("indexwire_publisher_skipped_total", topic="ticks", reason=reason)

    await rig.write(listing("NCI"), tick("NCI", 1))
    publisher = await rig.start()
    client = await publisher.client()
    await client.subscribe("*")
    before = skipped("malformed"), skipped("repeated")
    bad = [Entry(Topic.TICKS, value, "NCI") for value in (b"", b"\xff", b"[]", b'{"type":[]}', b'{"type":"tick"}')]
    bad += [tick("NCI", 2, level=level) for level in ("NaN", "=1+1", 5, None)]
    bad += [tick("NCI", 2, time=time) for time in ("0001-01-01T00:00:00+10:00", "2026-03-09T10:00:00")]
    bad += [tick("../NCI", 1), tick("NCI", 0), tick("NCI", 2**63, second=2 * 10**9)]
    bad += [replace(tick("NCI", 2), value=tick("NCI", 2).value.replace(b'"v": 1', b'"v": 2'))]
    others = [Entry(topic, b"{}", "NCI") for topic in (Topic.SETTLEMENTS, Topic.CATALOGUE, Topic.CONSTITUENTS)]
    await rig.write(*others, *bad, tick("NCI", 1, level="9"), tick("NCI", 2))
    assert await client.take(2) == texts(ticks("NCI", 1, 2))
    assert (skipped("malformed"), skipped("repeated")) == (before[0] + len(bad), before[1] + 1)
    assert [each["level"] for each in (await publisher.get("/v1/indices/NCI/ticks"))["ticks"]] == ["1001.50", "1002.50"]


async def test_a_quiet_connection_gets_heartbeats_that_say_the_data_is_simulated(rig):
    await rig.write(listing("NCI", simulated=True))
    client = await (await rig.start(heartbeat_seconds=0.05)).client()
    for _ in range(2):
        beat = json.loads(await client.connection.recv())
        assert (beat["type"], beat["simulated"]) == ("heartbeat", True)


async def test_the_limit_on_connections_refuses_and_frees_up(rig):
    publisher = await rig.start(max_clients=2)
    first, _ = await publisher.client(), await publisher.client()
    with pytest.raises(websockets.InvalidStatus) as refused:
        await publisher.client()
    assert refused.value.response.status_code == 503
    assert json.loads(refused.value.response.body)["code"] == "too_many_clients"
    await first.connection.close()
    await until(lambda: counted("indexwire_stream_clients") == 1)
    assert await (await publisher.client()).has_nothing_more()


async def test_the_limits_on_subscriptions_rate_and_size(rig):
    await rig.write(*map(listing, "ABC"))
    publisher = await rig.start(max_subscriptions=2, stream_requests_per_second=1, max_request_bytes=300)
    client = await publisher.client()
    assert (await client.subscribe("*"))["code"] == "too_many_subscriptions"
    assert (await client.subscribe("A", "B"))["type"] == "subscribed"
    assert (await client.subscribe("C"))["code"] == "too_many_subscriptions"
    assert "rate_limited" in [(await client.subscribe("A")).get("code") for _ in range(40)]
    with pytest.raises(websockets.ConnectionClosed, match=r"1009.*300 bytes"):
        await client.subscribe("A" * 300)


@pytest.mark.slow
async def test_stopping_does_not_wait_for_a_client_that_is_deaf_or_silent(rig):
    publisher = await rig.start(slow_client_seconds=600)
    deaf, hearing = await publisher.client(), await publisher.client()
    deaf.connection.transport.pause_reading()
    _, silent = await asyncio.open_connection(*deaf.connection.remote_address)
    async with asyncio.timeout(60):
        await publisher.service.__aexit__()
    await hearing.connection.wait_closed()
    assert hearing.connection.close_code == 1001
    silent.close()


async def test_the_overview_tells_of_an_index_that_is_set_aside(rig):
    await rig.write(listing("A"), tick("A", 1))
    publisher = await rig.start()
    failure = {"index": "B", "time": "2026-03-09T19:50:00Z", "why": "KeyError: 1"}
    await rig.write(listing("A", set_aside=failure), tick("A", 2, status="halted"))
    await publisher.has("A", 2)
    (entry,) = (await publisher.get("/v1/indices"))["indices"]
    assert (entry["status"], entry["set_aside"]) == ("halted", failure)
