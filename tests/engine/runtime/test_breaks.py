"""Market data that is gone before it was calculated, a market topic that is made anew, and added partitions."""

import asyncio
import sqlite3
from contextlib import closing

import msgspec
import pytest
from aiokafka import AIOKafkaProducer, TopicPartition
from aiokafka.admin import NewPartitions, RecordsToDelete
from prometheus_client import REGISTRY

from indexwire_engine.audit.verify import verify
from indexwire_engine.calculation.calculator import Calculator
from indexwire_engine.calculation.commands import Halt, Resume
from indexwire_engine.calculation.shards import Shard
from indexwire_engine.common.times import format_second
from indexwire_engine.formats.packed import pack
from indexwire_engine.formats.records import Entry, Partition, Topic
from indexwire_engine.model.events import Price
from indexwire_engine.runtime import replica
from indexwire_engine.runtime.breaks import logged_breaks
from indexwire_engine.runtime.clock import cut_entries
from indexwire_engine.sequencing.sequencer import Sequencer
from tests.support.daily import MON, folder, load
from tests.support.driven import Driven, DrivenClock, kafka_log, sqlite_log
from tests.support.kafka_clients import admin, replace_topic
from tests.support.log_reading import eventually
from tests.support.scenario import NOON, ns, quotes, regular_volumes, trade

T = NOON
MARKET = Partition(Topic.MARKET)
VENUES = ("coinbase", "kraken")
# A window of 20 s that begins 10 s after T.
START, END, FINAL = T + 10, T + 30, T + 32
TOML = f"""
[index.NQBTCS]
zone = "UTC"
window_end = {format_second(END)[11:19]}
window_seconds = 20
interval_seconds = 10
final_after_seconds = 2
"""


class Losing(Driven):
    async def begin(self):
        await self.define("NQBTC", toml=TOML)
        await self.command(regular_volumes(**dict.fromkeys(VENUES, 100)))
        await self.quote_to(T)

    async def quote_to(self, second, mid=100):
        await self.add(*quotes(second, **dict.fromkeys(VENUES, mid)))
        await self.run_to(second)

    async def trade(self, second, price):
        await self.add(*(trade(second, venue, price, 1) for venue in VENUES))

    async def expire(self, *topics):
        """All that they hold now."""
        for topic in topics:
            await self._delete(topic, (await self.log.bounds(Partition(topic))).end)

    async def numbers(self, topic, ticker, counter="seq"):
        return [message[counter] for message in await self.messages(topic, ticker) if counter in message]

    async def assert_verifies(self, first, last):
        verdict = await verify(self.log)
        assert (verdict.differences, verdict.first_second, verdict.last_second) == ([], first, last)
        return verdict


class OnSqlite(Losing):
    def __init__(self, folder):
        clock = DrivenClock(T)
        super().__init__(sqlite_log(folder, clock), clock)
        self._file = folder / "log.sqlite"

    async def _delete(self, topic, end):
        which = "partition_id = (SELECT id FROM partitions WHERE topic = ?) AND offset < ?"
        with closing(sqlite3.connect(self._file)) as file, file:
            file.execute(f"DELETE FROM records WHERE {which}", (topic, end))


class OnKafka(Losing):
    def __init__(self, servers, prefix):
        super().__init__(kafka_log(servers, prefix), DrivenClock(T))
        self.servers, self.market = servers, f"{prefix}.market"
        self._prefix = prefix

    async def _delete(self, topic, end):
        async with admin(self.servers) as client:
            await client.delete_records({TopicPartition(f"{self._prefix}.{topic}", 0): RecordsToDelete(end)})


@pytest.fixture
def on_sqlite(tmp_path):
    return OnSqlite(tmp_path)


@pytest.fixture
def on_kafka(kafka, topic_prefix):
    return OnKafka(kafka, topic_prefix)


@pytest.fixture(params=["on_sqlite", "on_kafka"])
def engine(request):
    return request.getfixturevalue(request.param)


@pytest.fixture
def told(monkeypatch):
    """The seconds that came with lost spans."""

    def noting(sequencer, max_fill_seconds):
        moment = next_second(sequencer, max_fill_seconds)
        if moment and moment.lost:
            seconds[moment.second] = moment.lost
        return moment

    seconds, next_second = {}, Sequencer.next_second
    monkeypatch.setattr(Sequencer, "next_second", noting)
    return seconds


def lost_seconds():
    return REGISTRY.get_sample_value("indexwire_lost_input_seconds_total")


@pytest.mark.parametrize("expired", [[Topic.MARKET], [Topic.MARKET, Topic.TICKS]], ids=["input", "ticks too"])
async def test_a_loss_while_no_calculator_runs_is_told_once_and_seq_goes_on(engine, expired, told, caplog):
    before = lost_seconds()
    async with engine:
        await engine.begin()
        await engine.quote_to(T + 5)
        await engine.kill()
        await engine.add(*quotes(T + 6, coinbase=1, kraken=1))
        await engine.expire(*expired)
        await engine.add(*quotes(T + 6, coinbase=102, kraken=102))
        engine.start()
        await engine.run_to(T + 7)
        await engine.kill()
        engine.start()
        await engine.run_to(T + 8)
        ticks = await engine.messages(Topic.TICKS)
        verdict = await engine.assert_verifies(T + 6, T + 8)
    assert [(tick["seq"], tick["level"]) for tick in ticks[-3:]] == [(7, "102.00"), (8, "102.00"), (9, "102.00")]
    ((first, last),) = told.pop(T + 6)
    assert (first, told) == (T, {})
    assert last >= T + 6
    assert verdict.lost == [(format_second(first), format_second(last))]
    assert lost_seconds() - before == last - first + 1
    assert f"market data from {format_second(T)} to {format_second(last)} was lost" in caplog.text


async def test_no_notice_comes_twice_after_a_loss_and_nor_does_its_number(on_sqlite):
    async with on_sqlite as engine:
        await engine.begin()
        await engine.command(Halt(index="NQBTC", by="ops", why="first"))
        await engine.quote_to(T + 5)  # After the snapshot, so the halt is obeyed a second time.
        await engine.kill()
        await engine.expire(Topic.MARKET)
        await engine.command(Resume(index="NQBTC", by="ops", why="second"))
        engine.start()
        await engine.quote_to(T + 7)
        notices = await engine.messages(Topic.NOTICES)
        await engine.assert_verifies(T + 6, T + 7)
    assert [(each["notice_seq"], each["kind"]) for each in notices] == [(1, "halt"), (2, "resumption")]


async def test_a_running_reader_that_is_overtaken_loses_no_more_than_it_had_not_read(engine, told):
    async with engine:
        await engine.begin()
        await engine.quote_to(T + 5)
        with pytest.MonkeyPatch.context() as patch:
            patch.setattr(Calculator, "wanted", lambda *_: [])
            await asyncio.sleep(0.3)  # For the poll that is under way.
            # More than Kafka's reader fetches ahead.
            for _ in range(4):
                await engine.log.append([Entry(Topic.MARKET, pack(quotes(T + 5, coinbase=100) * 9000))])
            await engine.expire(Topic.MARKET)
        await engine.quote_to(T + 8)
        assert await engine.numbers(Topic.TICKS, "NQBTC") == list(range(1, 10))
        await engine.assert_verifies(T + 6, T + 8)
    assert [(second, spans[0][0]) for second, spans in told.items()] == [(T + 6, T + 5)]


async def test_the_holes_that_transactions_leave_are_no_loss(on_kafka, topic_prefix):
    async with on_kafka as engine:
        await engine.begin()
        async with AIOKafkaProducer(bootstrap_servers=engine.servers, transactional_id=topic_prefix) as producer:
            await producer.begin_transaction()
            await producer.send_and_wait(engine.market, b"aborted")
            await producer.abort_transaction()
        await engine.quote_to(T + 2)
        await engine.kill()
        engine.start()
        await engine.quote_to(T + 3)
        assert await logged_breaks(engine.log, Shard()) == []
        await engine.assert_verifies(T, T + 3)


async def settle(engine):
    await engine.begin()
    await engine.trade(START + 1, 100)
    await engine.trade(START + 11, 108)
    await engine.quote_to(FINAL + 1)


async def official(engine):
    messages = await engine.messages(Topic.SETTLEMENTS)
    return [(m["index"], m["revision"], m["level"]) for m in messages if m.get("stage", "final") == "final"]


async def lose_half_a_window(engine):
    """The true settlement is 104, from intervals at 100 and 108. The first is deleted while no calculator runs."""
    await engine.begin()
    await engine.quote_to(T + 5)
    await engine.kill()
    await engine.trade(START + 1, 100)
    await engine.expire(Topic.MARKET)
    await engine.trade(START + 11, 108)
    engine.start()
    await engine.quote_to(FINAL + 1)
    (final,) = await engine.messages(Topic.SETTLEMENTS, stage="final")
    return final


async def test_a_window_that_lost_half_its_trades_says_so(engine):
    async with engine:
        final = await lose_half_a_window(engine)
        assert (final["level"], final["status"]) == ("108.00", "degraded")
        assert "lost" in " ".join(final["reasons"])
        assert await engine.numbers(Topic.TICKS, "NQBTC") == list(range(1, FINAL - T + 3))
        assert (await engine.assert_verifies(T + 6, FINAL + 1)).settlements == 1


async def test_verify_differs_from_an_ok_final_over_lost_input_even_if_it_calculates_the_same(on_sqlite, monkeypatch):
    def untold(*arguments):
        moment = next_second(*arguments)
        return moment and msgspec.structs.replace(moment, lost=())

    next_second = Sequencer.next_second
    monkeypatch.setattr(Sequencer, "next_second", untold)
    async with on_sqlite as engine:
        assert (await lose_half_a_window(engine))["status"] == "ok"
        (difference,) = (await verify(engine.log)).differences
    assert difference.endswith("published as ok, though market data of its window was lost")


@pytest.mark.parametrize("snapshot", ["after the final", "before the final"])
async def test_a_final_that_was_published_stands_though_its_trades_are_gone(on_sqlite, snapshot, monkeypatch):
    if snapshot == "before the final":  # As an earlier release leaves it, or a crash between two commits.
        monkeypatch.setattr(replica, "_is_official", lambda entry: False)
    async with on_sqlite as engine:
        await settle(engine)
        await engine.run_to(FINAL + 2)
        await engine.kill()
        await engine.cut(FINAL + 3)
        await engine.expire(Topic.MARKET)
        engine.start()
        await engine.quote_to(FINAL + 1000)
        assert await official(engine) == [("NQBTCS", 1, "104.00")]
        assert (await verify(engine.log)).differences == []


@pytest.mark.parametrize(("price", "numbers"), [(5, [(2, 1)]), (5.01, [(2, 1), (3, 2)])])
async def test_a_close_that_is_struck_again_is_a_new_revision_if_it_differs(on_sqlite, monkeypatch, price, numbers):
    monkeypatch.setattr(replica, "_is_official", lambda entry: False)
    toml = f"""[index.ONE]\nkind = "basket"\ncalendar = "daily"\nmembers = [{{ symbol = "A" }}]
        hours = {{ zone = "UTC", start = 00:00:00, end = {format_second(T + 3)[11:19]} }}
        base = {{ date = {MON}, level = 100 }}"""
    async with on_sqlite as engine:
        await engine.define("ONE", toml=toml)
        await engine.command(load(folder(MON, A=[5])))
        await engine.add(Price("A", ns(T), ns(T), 5))
        await engine.run_to(T)
        await engine.add(Price("A", ns(T + 1), ns(T + 1), price))
        await engine.run_to(T + 5)
        await engine.kill()
        await engine.expire(Topic.MARKET)
        engine.start()
        await engine.run_to(T + 7)
        closes = await engine.messages(Topic.SETTLEMENTS, "ONE", date=format_second(T)[:10])
    assert [(close["close_seq"], close["revision"]) for close in closes] == numbers  # Yesterday's close came first.


@pytest.mark.parametrize("gone", ["snapshot", "checkpoints"])
@pytest.mark.slow
async def test_with_its_snapshot_gone_too_a_shard_goes_on_halted_and_repeats_no_number(on_sqlite, gone, caplog):
    async with on_sqlite as engine:
        await engine.command(*(kind(index="NQBTC", by="ops", why="drill") for kind in (Halt, Resume)))
        await settle(engine)
        await engine.run_to(FINAL + 2)
        await engine.kill()
        await engine.expire(Topic.MARKET, Topic.CHECKPOINTS)
        if gone == "snapshot":
            note = b'{"type":"progress","v":1,"second":%d,"snapshot":"gone"}' % (FINAL + 2)
            await engine.log.append([Entry(Topic.CHECKPOINTS, note, "progress")])
        engine.start()
        await engine.quote_to(FINAL + 3, mid=7)
        await engine.command(*(Resume(index=ticker, by="ops", why="checked") for ticker in ("NQBTC", "NQBTCS")))
        await engine.quote_to(FINAL + 4, mid=7)
        await engine.run_to(FINAL + 1000)
        ticks = await engine.messages(Topic.TICKS, "NQBTC")
        assert [tick["seq"] for tick in ticks] == list(range(1, FINAL + 1000 - T + 2))
        shown = [(tick["level"], tick["status"] == "halted") for tick in ticks[FINAL + 3 - T :][:2]]
        assert shown == [("100.00", True), ("7.00", False)]
        assert await official(engine) == [("NQBTCS", 1, "104.00")]
        await engine.assert_verifies(FINAL + 3, FINAL + 1000)
    assert "so was its snapshot, and its indices are halted" in caplog.text


async def test_seq_stays_above_indicative_values_that_have_expired(on_sqlite):
    async with on_sqlite as engine:
        await engine.begin()
        await engine.trade(START, 100)
        await engine.run_to(START + 5)
        last = (await engine.numbers(Topic.SETTLEMENTS, "NQBTCS"))[-1]
        await engine.kill()
        await engine.expire(Topic.MARKET, Topic.TICKS, Topic.SETTLEMENTS)
        await engine.trade(START + 6, 100)
        engine.start()
        await engine.run_to(START + 7)
        assert min(await engine.numbers(Topic.SETTLEMENTS, "NQBTCS")) > last == 6


async def test_verify_does_not_pass_over_input_that_is_gone_or_a_seq_that_went_back(on_sqlite):
    async with on_sqlite as engine:
        await engine.begin()
        await engine.trade(START, 100)
        await engine.run_to(START + 5)
        await engine.kill()
        await engine.expire(Topic.MARKET)
        await engine.log.append([Entry(Topic.SETTLEMENTS, b'{"type":"settlement","index":"NQBTCS","seq":1}')])
        gone, repeated = (await verify(engine.log)).differences
    assert gone.endswith(f"the market data after {format_second(T)} has expired or was deleted")
    assert repeated.endswith("seq went from 6 back to 1")


@pytest.mark.parametrize(("is_running", "records"), [(False, 0), (False, 9), (True, 0)])
async def test_a_market_topic_that_is_made_anew_is_read_from_its_first_record(on_kafka, is_running, records, told):
    async with on_kafka as engine:
        await engine.begin()
        await engine.quote_to(T + 5)
        if not is_running:
            await engine.kill()
        await replace_topic(engine.servers, engine.market, config={"message.timestamp.type": "LogAppendTime"})
        first = Entry(Topic.MARKET, pack(quotes(T + 6, coinbase=102, kraken=102)))
        await eventually(lambda: engine.log.append([first, *[Entry(Topic.MARKET, b"{}")] * records]))
        if not is_running:
            engine.start()
        await engine.run_to(T + 7)
        ticks = await engine.messages(Topic.TICKS)
        await engine.assert_verifies(T + 6, T + 7)
    assert [(tick["seq"], tick["level"]) for tick in ticks[5:]] == [(6, "100.00"), (7, "102.00"), (8, "102.00")]
    assert list(told) == [T + 6]


@pytest.mark.parametrize("is_running", [True, False])
async def test_an_added_partition_counts_from_a_logged_second_and_nothing_is_lost(on_kafka, is_running, told, caplog):
    async with on_kafka as engine:
        await engine.begin()
        await engine.quote_to(T + 5)
        if not is_running:
            await engine.kill()
        async with admin(engine.servers) as client:
            await client.create_partitions({engine.market: NewPartitions(2)})
        await eventually(lambda: len(engine.log.partitions(Topic.MARKET)) == 2)
        if not is_running:
            engine.start()
        await eventually(lambda: f"reads 2 market partitions after {format_second(T + 5)}" in caplog.text)
        added = Entry(Topic.MARKET, pack(quotes(T + 6, coinbase=102, kraken=102)), partition=1)
        await eventually(lambda: engine.log.append([added, *cut_entries(engine.log, T + 6)]))
        await engine.run_to(T + 6)
        await engine.kill()
        engine.start()
        await engine.run_to(T + 7)
        assert [tick["level"] for tick in await engine.messages(Topic.TICKS)] == ["100.00"] * 6 + ["102.00"] * 2
        await engine.assert_verifies(T, T + 7)
    assert not told
