import asyncio
import json
import random
import sqlite3
from contextlib import closing

import pytest

from indexwire_engine.log.sqlite.log import SqliteLog
from tests.publishers.rig import START, close, listing, settlement, texts, tick, ticks


@pytest.mark.slow
async def test_resuming_while_ticks_pour_in_has_no_gap_and_no_repeat(rig):
    await rig.write(listing("A"), listing("B"), *ticks("A", 1, 1500), *ticks("B", 1, 1500))
    publisher = await rig.start()
    chance, written, last = random.Random(6), 1500, 2500

    async def pour():
        nonlocal written
        while written < last:
            upto = min(last, written + chance.choice([1, 1, 3, 25]))
            await rig.write(*ticks("A", written + 1, upto), *ticks("B", written + 1, upto))
            written = upto
            await asyncio.sleep(0.002)

    async def resume(start_at, behind):
        client = await publisher.client()
        while written < start_at:  # noqa: ASYNC110
            await asyncio.sleep(0.005)
        since = {"A": max(0, written - behind), "B": written - 2}
        assert (await client.subscribe("A", "B", since=since))["type"] == "subscribed"
        got = await client.take(2 * last - sum(since.values()))
        for index, seq in since.items():
            assert [text for text in got if f'"{index}"' in text] == texts(ticks(index, seq + 1, last))
        assert await client.has_nothing_more()

    distances = [0, 1, 9, 10, 11, 12, 300, 9999] * 2
    await asyncio.gather(pour(), *(resume(1500 + 55 * turn, behind) for turn, behind in enumerate(distances)))


async def test_a_restarted_publisher_and_a_new_replica_go_on_where_the_client_was(rig):
    await rig.write(listing("A"), *ticks("A", 1, 40))
    first = await rig.start()
    await first.has("A", 40)
    await first.stop()
    await rig.write(*ticks("A", 41, 45))
    clients = [await (await rig.start(state)).client() for state in ("state", "replica")]
    for client in clients:
        await client.subscribe("A", since={"A": 7})
    await rig.write(tick("A", 46))
    for client in clients:
        assert await client.take(39) == texts(ticks("A", 8, 46))


class LaggingLog(SqliteLog):
    """Its readers hold back until released, as a distant replica's do."""

    async def reader(self, offsets):
        reader = await super().reader(offsets)
        poll = reader.poll

        async def late_poll(*arguments):
            await self.released.wait()
            return await poll(*arguments)

        reader.poll = late_poll
        return reader


async def test_a_client_ahead_of_a_lagging_replica_waits_and_gets_no_repeat(rig):
    await rig.write(listing("A"), *ticks("A", 1, 5))
    lagging = LaggingLog(rig.folder / "log.sqlite")
    lagging.released = asyncio.Event()
    await lagging.open()
    publisher = await rig.start(log=lagging, heartbeat_seconds=0.1)
    await rig.write(*ticks("A", 6, 30), listing("NEW"))
    client = await publisher.client()
    await client.send(op="subscribe", indices=["A", "NEW"], since={"A": 28})
    for _ in range(2):
        assert json.loads(await client.connection.recv())["type"] == "heartbeat"
    lagging.released.set()
    assert (await client.next())["type"] == "subscribed"
    assert await client.take(2) == texts(ticks("A", 29, 30))
    await publisher.stop()
    await lagging.close()


async def test_whatever_history_lacks_is_announced_in_its_place(rig):
    await rig.write(listing("A"), *ticks("A", 50, 70), *ticks("A", 80, 100))
    client = await (await rig.start()).client()
    await client.subscribe("A", since={"A": 10})
    for lost, kept in (((11, 49), (50, 70)), ((71, 79), (80, 100)), ((101, 104), (105, 105))):
        if kept == (105, 105):
            await rig.write(tick("A", 105))
        error = await client.next()
        assert (error["type"], error["code"], error["index"]) == ("error", "gap", "A")
        assert (error["first"], error["last"]) == lost
        assert await client.take(kept[1] - kept[0] + 1) == texts(ticks("A", *kept))


async def test_missed_settlements_and_restatements_come_though_indicative_ones_expired(rig):
    missed = [settlement("S", 601, "2026-03-09", "provisional"), settlement("S", 602, "2026-03-09", "final")]
    missed += [settlement("S", 603, "2026-03-06", "restated")]
    missed += [settlement("S", seq, "2026-03-10", "indicative") for seq in range(604, 630)]
    await rig.write(settlement("S", 1, "2026-03-06", "final"), *missed)
    client = await (await rig.start()).client()
    await client.subscribe("S", since={"S": 1})
    assert await client.take(len(missed)) == texts(missed)


async def test_missed_closes_come_by_their_own_number_or_by_the_last_tick(rig):
    closes = [close("A", day, f"2026-03-{day:02}", tick_seq=day) for day in range(1, 21)]
    only = [close("FUND", 1, "2025-12-31"), close("FUND", 2, "2026-03-31")]
    await rig.write(*ticks("A", 1, 22), *closes, *only)
    publisher = await rig.start()
    for index, request, expected in [
        ("A", {}, [tick("A", 22), closes[-1]]),
        ("A", {"since": {"A": 21}}, [tick("A", 22)]),
        ("A", {"since": {"A": 20}}, [*ticks("A", 21, 22), closes[-1]]),
        ("A", {"since": {"A": 4}}, [*ticks("A", 5, 22), *closes[3:]]),
        ("A", {"since": {"A": 22}, "since_close": {"A": 2}}, closes[2:]),
        ("FUND", {}, only[1:]),
        ("FUND", {"since": {"FUND": 0}}, only),
        ("FUND", {"since_close": {"*": 0}}, only),
        ("FUND", {"since_close": {"FUND": 2}}, []),
    ]:
        client = await publisher.client()
        await client.subscribe(index, **request)
        got = await client.take(len(expected))
        assert sorted(got, key=lambda text: '"close"' in text) == texts(expected), request
        assert await client.has_nothing_more()


async def test_among_many_indices_a_close_that_ticks_may_have_overtaken_is_not_missed(rig):
    closes = [close("A", 1, "2026-03-01", tick_seq=9), close("A", 2, "2026-03-02", tick_seq=10)]
    await rig.write(*(tick(f"X{number}", 1) for number in range(500)), *ticks("A", 1, 40), *closes)
    client = await (await rig.start()).client()
    await client.subscribe("A", since={"A": 40})
    assert await client.take(1) == texts(closes[1:])
    assert await client.has_nothing_more()


@pytest.mark.slow
async def test_a_replay_far_larger_than_the_buffer_goes_at_the_clients_pace(rig):
    await rig.write(*ticks("A", 1, 3000))
    client = await (await rig.start(client_buffer_bytes=8192)).client()
    client.connection.transport.pause_reading()
    await client.send(op="subscribe", indices=["A"], since={"A": 0})
    await asyncio.sleep(0.3)
    client.connection.transport.resume_reading()
    assert (await client.take(3001))[1:] == texts(ticks("A", 1, 3000))


@pytest.mark.slow
async def test_live_ticks_flow_while_history_cannot_be_written_and_nothing_is_lost(rig):
    await rig.write(listing("A"), tick("A", 1, START))
    publisher = await rig.start(history_wait_seconds=0.3)
    live, resuming = await publisher.client(), await publisher.client()
    await live.subscribe("A", since={"A": 1})
    with closing(sqlite3.connect(rig.folder / "state/history.sqlite", isolation_level=None)) as lock:
        lock.execute("BEGIN IMMEDIATE")
        await rig.write(*ticks("A", 2, 50))
        assert await live.take(49) == texts(ticks("A", 2, 50))
        assert (await publisher.http.get("/v1/indices/A/ticks")).status_code == 503  # Rather than a short answer.
        await resuming.subscribe("A", since={"A": 1})
        assert (await resuming.next())["code"] == "unavailable"
    await publisher.has("A", 50)
    assert [each["seq"] for each in (await publisher.get("/v1/indices/A/ticks"))["ticks"]] == list(range(1, 51))
