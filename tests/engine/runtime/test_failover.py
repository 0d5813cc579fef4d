"""Shard keepers on real logs: standbys, fencing, checkpoints, stray records and metrics."""

import asyncio
import random

import orjson
import pytest
from aiokafka import AIOKafkaProducer
from prometheus_client import REGISTRY

from indexwire_engine.audit.verify import verify
from indexwire_engine.calculation.calculator import Calculator
from indexwire_engine.calculation.offline import define
from indexwire_engine.calculation.shards import Shard
from indexwire_engine.common.metrics import MAX_LABELLED_INDICES
from indexwire_engine.formats.cuts import encode_cut
from indexwire_engine.formats.records import Entry, Partition, Topic
from indexwire_engine.runtime.checkpoints import last_checkpoint, restore, shards_of
from tests.support.driven import Driven, DrivenClock, kafka_log, sqlite_log
from tests.support.kept import Kept
from tests.support.log_reading import eventually, scanned
from tests.support.scenario import NOON, catalogue_of, quotes
from tests.support.strays import RUBBISH, spoiled

T = NOON
ASSETS = ("BTC", "ETH", "SOL", "XRP", "ADA")


def metric(name, **labels):
    return REGISTRY.get_sample_value(f"indexwire_{name}", labels)


@pytest.fixture(params=["sqlite", "kafka"])
def engine(request, tmp_path, topic_prefix):
    clock = DrivenClock(T)
    if request.param == "sqlite":
        return Kept(sqlite_log(tmp_path, clock), clock, snapshot_seconds=5)
    return Kept(kafka_log(request.getfixturevalue("kafka"), topic_prefix, shards=3), clock, snapshot_seconds=5)


async def begin(engine):
    await engine.define(*(f"NQ{asset}" for asset in ASSETS))
    await engine.add(*(each for asset in ASSETS for each in quotes(T, asset, coinbase=100, kraken=102)))
    await engine.run_to(T)


async def assert_unbroken(engine, last):
    for asset in ASSETS:
        found = await scanned(engine.log, Partition(Topic.TICKS))
        ticks = [orjson.loads(record.value) for record in found if record.key == f"NQ{asset}"]
        assert [(tick["seq"], float(tick["level"])) for tick in ticks] == [(n + 1, 101) for n in range(last - T + 1)]


async def test_a_standby_is_ready_and_fills_the_seconds_that_the_owner_missed(engine):
    async with engine:
        await begin(engine)
        standby = engine.start()
        await eventually(lambda: standby.ready)
        await engine.run_to(T + 7)
        await engine.kill(first_only=True)
        await engine.run_to(T + 20)
        await assert_unbroken(engine, T + 20)
        assert (await verify(engine.log)).differences == []


@pytest.mark.slow
async def test_a_fenced_calculator_stays_and_takes_back_what_is_still_its_own(engine):
    fenced = metric("shard_stops_total", cause="fenced")
    async with engine:
        await begin(engine)
        await engine.log.writer("calculator-0")
        await engine.run_to(T + 3)
        await assert_unbroken(engine, T + 3)
    assert metric("shard_stops_total", cause="fenced") == fenced + 1


async def test_a_dead_calculators_open_transaction_is_ended_by_the_next(kafka, topic_prefix):
    async with Kept(kafka_log(kafka, topic_prefix), DrivenClock(T)) as engine:
        await begin(engine)
        await engine.kill()
        name = f"{topic_prefix}.calculator-0"
        async with AIOKafkaProducer(
            bootstrap_servers=kafka, transactional_id=name, transaction_timeout_ms=900_000
        ) as dead:
            await dead.begin_transaction()
            for topic in ("ticks", "checkpoints"):
                await dead.send_and_wait(f"{topic_prefix}.{topic}", b"never committed", b"NQBTC")
            engine.start()
            await engine.run_to(T + 2)
            await assert_unbroken(engine, T + 2)


async def test_no_stray_record_on_any_topic_stops_a_restart_or_changes_a_tick(engine):
    chance = random.Random(1)
    async with engine:
        await begin(engine)
        for second in range(T + 4, T + 25, 4):
            await engine.run_to(second)
            await engine.kill()
            for partition in (each for topic in Topic for each in engine.log.partitions(topic)):
                topic, number = partition
                strays = [(value, chance.choice(("progress", "snapshot/0", "stray"))) for value in RUBBISH]
                if topic is Topic.CHECKPOINTS:
                    old = await scanned(engine.log, partition)
                    ahead = orjson.dumps({"type": "progress", "v": 1, "second": second + 3, "snapshot": str(second)})
                    strays += [(old[0].value, old[0].key), (old[1].value, old[1].key), (ahead, "progress")]
                    strays += [(spoiled(old[0].value, chance)[0], "progress")]
                await engine.log.append([Entry(topic, value, key, number) for value, key in strays])
            engine.start()
        await engine.run_to(T + 28)
        await assert_unbroken(engine, T + 28)


async def test_a_shard_that_fails_is_tried_again_and_its_neighbours_tick_on(kafka, topic_prefix, monkeypatch, caplog):
    def failing_step(calculator):
        return 1 / 0 if calculator.shard.number == 1 else step(calculator)

    async def reached():
        return [(await last_checkpoint(engine.log, shard)).published - T for shard in shards_of(engine.log)]

    async def only_the_others_go_on():
        return await reached() == [3, 0, 3] and metric("shard_failures_total", shard="1") > failures

    step = Calculator.begin_step
    async with Kept(kafka_log(kafka, topic_prefix, shards=3), DrivenClock(T)) as engine:
        await begin(engine)
        failures = metric("shard_failures_total", shard="1")
        with monkeypatch.context() as patch:
            patch.setattr(Calculator, "begin_step", failing_step)
            await engine.cut(T + 3)
            await eventually(only_the_others_go_on)
        await engine.run_to(T + 4)
        await assert_unbroken(engine, T + 4)
    assert "shard 1 has failed, and is tried again in 0.8 s: ZeroDivisionError" in caplog.text


@pytest.mark.slow
async def test_a_restart_reads_no_more_of_an_old_log_than_of_a_young_one(tmp_path):
    async def records_read():
        counted, scan = [], engine.log.scan

        async def counting(*span):
            async for records in scan(*span):
                counted.extend(records)
                yield records

        engine.log.scan = counting
        calculator = restore(engine.log, Shard(), (await last_checkpoint(engine.log, Shard())).snapshot)
        engine.log.scan = scan
        return len(counted), [len(await scanned(engine.log, *start)) for start in calculator.offsets().items()]

    clock = DrivenClock(T)
    async with Driven(sqlite_log(tmp_path, clock), clock) as engine:
        await begin(engine)
        amounts = []
        for second in range(T + 1, T + 631):
            await engine.run_to(second)
            if second in (T + 330, T + 630):
                amounts.append(await records_read())
    assert amounts[0] == amounts[1]


async def test_a_message_too_large_for_the_log_is_counted_and_the_rest_go_on(engine):
    members = ",".join(f'{{symbol = "S{n:023}", currency = "USD"}}' for n in range(20_000))
    toml = f'[index.HUGE]\nkind = "basket"\nbase = {{ date = 2026-03-02, level = 1 }}\nmembers = [{members}]'
    before = metric("calculator_dropped_total", reason="too_large")
    async with engine:
        await begin(engine)
        await engine.define("HUGE", toml=toml, partial=True)
        await engine.run_to(T + 2)
        await assert_unbroken(engine, T + 2)
    assert metric("calculator_dropped_total", reason="too_large") > before


async def test_a_shards_metrics_are_reported_by_its_owner_alone(engine):
    async with engine:
        await begin(engine)
        count = len(shards_of(engine.log))
        await eventually(lambda: metric("shards_owned") == metric("shards") == count)
        for shard in map(str, range(count)):
            await eventually(lambda shard=shard: metric("calculated_timestamp_seconds", shard=shard) == T)
            assert metric("restore_seconds", shard=shard) > 0
        await engine.log.append([Entry(Topic.MARKET, b"{}")] * 3)
        await eventually(lambda: metric("calculator_lag_records", shard="0", topic="market") == 0)
    assert (metric("shards_owned"), metric("calculated_timestamp_seconds", shard="0")) == (0, None)


@pytest.mark.slow
async def test_lag_counts_the_records_that_a_shard_has_not_read(tmp_path):
    clock = DrivenClock(T)
    async with Driven(sqlite_log(tmp_path, clock), clock) as engine:
        await engine.run_to(T)
        clock.second += 100
        # With no cuts on the control topic, reading stops once it is far enough ahead on the market topic.
        await engine.log.append([Entry(Topic.MARKET, encode_cut(T + n)) for n in range(1, 101)])
        await asyncio.sleep(0.1)
        await engine.log.append([Entry(Topic.MARKET, b"{}")] * 5000)
        await eventually(lambda: 4100 <= (metric("calculator_lag_records", shard="0", topic="market") or 0) <= 5000)


@pytest.mark.slow
async def test_ten_thousand_indices_make_few_series(tmp_path):
    def series():
        return sum(len(family.samples) for family in REGISTRY.collect() if family.name.startswith("indexwire_"))

    lone = catalogue_of("NQBTC")["NQBTC"].model_copy(update={"settlement": None})
    before, clock = series(), DrivenClock(T)
    async with Driven(sqlite_log(tmp_path, clock), clock) as engine:
        await engine.command(define({f"I{n}": lone for n in range(10_000)}))
        await engine.run_to(T)
        assert metric("indices_waiting", shard="0") == 10_000
        assert series() - before <= MAX_LABELLED_INDICES + 20
