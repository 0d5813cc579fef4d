"""The calculator on real logs: restarts continue the same series."""

import asyncio
import random
import time
from decimal import Decimal

import orjson
import pytest
from prometheus_client import REGISTRY

from indexwire_engine.audit.verify import verify
from indexwire_engine.calculation.shards import Shard
from indexwire_engine.common.times import format_second, parse_time
from indexwire_engine.formats.records import MAX_RECORD_BYTES, Entry, Topic
from indexwire_engine.runtime.checkpoints import last_checkpoint, restore
from indexwire_engine.runtime.clock import run_clock
from indexwire_engine.runtime.runner import Runner
from tests.support import settlement_model
from tests.support.driven import Driven, DrivenClock, kafka_log, sqlite_log
from tests.support.log_reading import eventually
from tests.support.scenario import FINAL, NOON, WINDOW_END, WINDOW_START, quotes, regular_volumes, trade

T, W = NOON, WINDOW_START
VOLUMES = {"coinbase": 500, "gemini": 100, "kraken": 300}


@pytest.fixture(params=["sqlite", "kafka"])
def make_engine(request, tmp_path):
    def make(name="one", start=T):
        clock = DrivenClock(start)
        if request.param == "sqlite":
            return Driven(sqlite_log(tmp_path / name, clock), clock)
        prefix = f"{request.getfixturevalue('topic_prefix')}-{name}"
        return Driven(kafka_log(request.getfixturevalue("kafka"), prefix), clock)

    if request.param == "kafka":
        request.getfixturevalue("kafka")
    return make


def window_trades():
    chance = random.Random(7)
    return [
        trade(second + 0.25, venue, chance.randint(9_950, 10_050) / 100, chance.randint(1, 999) / 1000)
        for second in range(W - 20, WINDOW_END + 20, 4)
        for venue in VOLUMES
    ]


async def run_window(engine, killed_at=None):
    await engine.define("NQBTC")
    await engine.command(regular_volumes(**VOLUMES))
    await engine.run_to(W - 100)
    trades = window_trades()
    for second in range(W - 80, FINAL + 1, 20):
        batch = [each for each in trades if second - 20 < each.time_ns / 10**9 <= second]
        await engine.add(*quotes(second - 1, coinbase=100 + second % 7, kraken=101), *batch)
        if killed_at and killed_at <= second < killed_at + 120:
            await engine.kill()  # The feeds go on, but there is no calculator and so no clock.
            continue
        if engine.task is None:
            engine.start()
        await engine.run_to(second)
    return [await engine.messages(topic) for topic in (Topic.TICKS, Topic.SETTLEMENTS)]


@pytest.mark.slow
async def test_a_calculator_killed_at_1555_publishes_exactly_what_an_undisturbed_one_does(make_engine):
    async with make_engine("calm", W - 100) as calm, make_engine("killed", W - 100) as killed:
        (ticks, settlements), disturbed = await asyncio.gather(run_window(calm), run_window(killed, killed_at=W + 300))
        verdict = await verify(killed.log)
    assert disturbed == [ticks, settlements]
    assert [tick["seq"] for tick in ticks] == list(range(1, FINAL - (W - 81) + 2))
    exact = [
        (t.venue, t.id, Decimal(t.time_ns) / 10**9, Decimal(str(t.price)), Decimal(str(t.size)))
        for t in window_trades()
    ]
    price, _ = settlement_model.settle(exact, VOLUMES, W, WINDOW_END)
    assert (settlements[-1]["stage"], settlements[-1]["level"]) == ("final", f"{price:.2f}")
    assert (verdict.differences, verdict.messages, verdict.settlements) == ([], len(ticks) + len(settlements), 1)


async def test_plain_json_from_a_users_producer_counts_and_rubbish_is_counted_and_skipped(make_engine):
    def dropped():
        return REGISTRY.get_sample_value("indexwire_calculator_dropped_total", {"reason": "malformed"}) or 0

    before = dropped()
    async with make_engine() as engine:
        await engine.define("NQBTC")
        event = {"type": "quote", "time": format_second(T), "symbol": "BTC", "bid": "99.5", "ask": 100.5}
        values = [
            orjson.dumps(event | {"venue": "kraken"}),
            b"rubbish",
            orjson.dumps(event | {"venue": "gemini", "ask": 101.3}),
        ]
        await engine.log.append([Entry(Topic.MARKET, value) for value in values])
        await engine.run_to(T)
        assert await engine.messages(Topic.TICKS) == [
            {
                "type": "tick",
                "index": "NQBTC",
                "time": format_second(T),
                "seq": 1,
                "level": "100.20",
                "status": "ok",
                "v": 1,
            }
        ]
    assert dropped() == before + 1


async def test_a_second_calculator_fences_the_first_and_repeats_nothing(make_engine):
    async with make_engine() as engine:
        await engine.define("NQBTC")
        await engine.add(*quotes(T, coinbase=100, kraken=100))
        await engine.run_to(T)
        await engine.run_to(T + 3)
        first, first_task = engine.runner, engine.task
        engine.start()
        await eventually(lambda: engine.runner.leads)
        await engine.run_to(T + 5)
        await eventually(lambda: first.published == T + 5 and not first.leads)
        first_task.cancel()
        assert [tick["seq"] for tick in await engine.messages(Topic.TICKS)] == [1, 2, 3, 4, 5, 6]


@pytest.mark.slow
async def test_a_snapshot_larger_than_a_record_is_restored(make_engine):
    chance = random.Random(1)
    async with make_engine(start=W - 1) as engine:
        await engine.define("NQBTCS", max_fill_seconds=1)
        await engine.run_to(W - 1)
        for second in range(W, W + 8):
            fills = [trade(second, "kraken", 100, chance.random(), number=chance.getrandbits(60)) for _ in range(6000)]
            await engine.add(*fills)
        await engine.run_to(W + 100)
        await engine.run_to(W + 101)
        await engine.kill()
        checkpoint = await last_checkpoint(engine.log, Shard())
        assert len(checkpoint.snapshot) > MAX_RECORD_BYTES
        assert restore(engine.log, Shard(), checkpoint.snapshot).second == W + 100
        engine.start()
        await engine.run_to(FINAL)
        shown = [
            each["prices"]["BTC"]["venues"]["kraken"]["volume"] for each in await engine.messages(Topic.SETTLEMENTS)
        ]
        assert len(shown) == 4
        assert len(set(shown)) == 1


async def test_a_waiting_index_is_named_in_the_log_and_a_metric(tmp_path, caplog):
    caplog.set_level("INFO")
    clock = DrivenClock(T)
    async with Driven(sqlite_log(tmp_path, clock), clock) as engine:
        await engine.define("NQETH")
        await engine.run_to(T)
        labels = {"index": "NQETH", "input": "quotes from 2 venues for ETH"}
        assert REGISTRY.get_sample_value("indexwire_index_waiting", labels) == 1
        assert "NQETH is waiting for quotes from 2 venues for ETH" in caplog.text
        await engine.add(*quotes(T + 1, "ETH", coinbase=1, kraken=1))
        await engine.run_to(T + 1)
        assert REGISTRY.get_sample_value("indexwire_index_waiting", labels) is None


async def test_a_runner_is_ready_only_while_it_keeps_up(tmp_path):
    clock = DrivenClock(T)
    async with Driven(sqlite_log(tmp_path, clock), clock) as engine:
        assert not Runner(engine.log, Shard()).ready
        await engine.run_to(T)
        assert engine.runner.ready
        clock.second += 11
        assert not engine.runner.ready


async def test_the_clock_cuts_every_input_partition_and_never_early(tmp_path):
    log = sqlite_log(tmp_path, time.time_ns, market_partitions=2)
    await log.open()
    inputs = [*log.partitions(Topic.MARKET), *log.partitions(Topic.CONTROL)]
    reader = await log.reader(dict.fromkeys(inputs, 0))
    clock = asyncio.create_task(run_clock(log, 0.05))
    cuts = {partition: [] for partition in inputs}
    while min(map(len, cuts.values())) < 2:
        for partition, records in (await reader.poll(5)).items():
            cuts[partition] += [(parse_time(orjson.loads(each.value)["time"]), each.appended_ns) for each in records]
    clock.cancel()
    await reader.close()
    await log.close()
    for (first, _), (second, appended_ns), *_ in cuts.values():
        assert first < second <= appended_ns - 50_000_000
        assert second % 10**9 == 0
