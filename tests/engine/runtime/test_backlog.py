"""In a shard of many indices, ticks go first and the rest follows between them, each message once."""

import asyncio

import orjson
import pytest

from indexwire.service import loading
from indexwire_engine.audit.evidence.finding import evidence_of
from indexwire_engine.audit.verify import verify
from indexwire_engine.calculation import calculator
from indexwire_engine.calculation.shards import Shard
from indexwire_engine.formats.records import Topic
from indexwire_engine.log.reading import records_of
from indexwire_engine.runtime import leader
from indexwire_engine.runtime.checkpoints import last_checkpoint
from indexwire_engine.runtime.clock import cut_entries
from indexwire_engine.runtime.failover import ShardKeeper
from tests.support.daily import MON, TUE, at, basket, folder, load, prices
from tests.support.driven import Driven, DrivenClock, sqlite_log
from tests.support.log_reading import eventually

END = at(TUE, "23:59:59")
TICKERS = ["X1", "X2", "X3"]
TOML = "".join(basket("A B", ticker, calendar="daily") for ticker in TICKERS)
TOO_LATE_TO_BEGIN = 0.97  # Of a second.


class Watched(Driven):
    """Notes what each commit holds. With `allowed`, the commits after so many never end."""

    def __init__(self, state):
        clock = DrivenClock(END - 2)
        super().__init__(sqlite_log(state, clock), clock, snapshot_seconds=3600)
        self.commits, self.allowed = [], None
        self._writer, self.log.writer = self.log.writer, self._watched_writer

    async def _watched_writer(self, name):
        async def commit(entries):
            if self.allowed is not None and len(self.commits) >= self.allowed:
                await asyncio.Event().wait()
            await sound_commit(entries)
            topics = ("snapshot" if entry.key == "snapshot/0" else entry.topic for entry in entries)
            if held := [topic for topic in topics if topic not in (Topic.CHECKPOINTS, Topic.CONSTITUENTS)]:
                self.commits.append(held)

        writer = await self._writer(name)
        sound_commit, writer.commit = writer.commit, commit
        return writer

    async def begin(self):
        await self.define(*TICKERS, toml=TOML)
        await self.command(load(folder(A=[10], B=[20])))
        await self.run_to(END - 2)
        await eventually(lambda: ["snapshot"] in self.commits)
        await self.add(*prices(END - 1, A=11, B=22))
        await self.run_to(END - 1)
        self.commits.clear()

    async def cut_late(self, second):
        self.clock.second = second + TOO_LATE_TO_BEGIN
        await self.log.append(cut_entries(self.log, second))
        await eventually(lambda: self.runner.published == second)

    async def notes(self, first):
        found = [record.value async for record in records_of(self.log, Topic.CHECKPOINTS) if record.key == "progress"]
        return [note for note in found if orjson.loads(note)["second"] >= first]

    async def closes(self):
        found = await self.messages(Topic.SETTLEMENTS, date=TUE.isoformat())
        return [(each["index"], each["level"], each["time"][11:], each["tick_seq"]) for each in found]


CLOSES = [(ticker, "1100.00", "23:59:59Z", 3) for ticker in TICKERS]


@pytest.fixture
async def engine(tmp_path, monkeypatch):
    monkeypatch.setattr(calculator, "MANY_INDICES", 2)
    monkeypatch.setattr(leader, "_SPELLING_SECONDS", 1e-9)
    async with Watched(tmp_path) as engine:
        yield engine


async def test_new_definitions_are_listed_with_their_first_ticks(engine):
    await engine.define(*TICKERS, toml=TOML)
    await engine.command(load(folder(A=[10], B=[20])))
    await engine.run_to(END - 2)
    assert engine.commits[0] == [Topic.TICKS] * 3 + [Topic.CATALOGUE] * 3


async def test_a_close_follows_its_ticks_and_its_evidence_and_a_snapshot_follows_that(engine):
    await engine.begin()
    await engine.run_to(END)
    await eventually(lambda: ["snapshot"] in engine.commits)
    assert engine.commits == [[Topic.TICKS] * 3, [Topic.EVIDENCE], *[[Topic.SETTLEMENTS]] * 3, ["snapshot"]]
    assert await engine.closes() == CLOSES
    owed = [orjson.loads(note).get("owed") for note in await engine.notes(END)]
    assert {"second": END, "sent": {"evidence": 1, "settlements": 2}} in owed  # Later releases must read this.
    assert owed[-1] is None


@pytest.mark.slow
async def test_with_no_time_to_spare_ticks_overtake_a_close_for_half_a_minute_at_most(engine):
    await engine.begin()
    for second in range(END, END + 30):
        await engine.cut_late(second)
    assert await engine.closes() == []
    verdict = await verify(engine.log)
    assert (verdict.last_second, verdict.differences) == (END - 1, [])
    assert not any(b"pause_ms" in note for note in await engine.notes(END))  # A standby would wait for nothing.

    await engine.cut_late(END + 30)
    await engine.cut_late(END + 31)
    assert await engine.closes() == CLOSES
    verdict = await verify(engine.log)
    assert (verdict.last_second, verdict.differences) == (END + 30, [])


@pytest.mark.parametrize("commits", range(1, 6))
async def test_after_a_crash_at_any_commit_each_close_comes_once(engine, commits):
    await engine.begin()
    engine.allowed = commits
    await engine.run_to(END)
    await eventually(lambda: len(engine.commits) == commits)
    await engine.kill()
    assert await engine.closes() == CLOSES[: max(0, commits - 2)]
    assert (await verify(engine.log)).differences == []

    engine.allowed = None
    await engine.cut(END + 3599)
    engine.start()
    await eventually(lambda: ["snapshot"] in engine.commits)
    assert await engine.closes() == CLOSES
    (close,) = await engine.messages(Topic.SETTLEMENTS, "X3", date=TUE.isoformat())
    assert (await evidence_of(engine.log, close))["message"] == close
    last_close = max(at for at, commit in enumerate(engine.commits) if Topic.SETTLEMENTS in commit)
    assert sum(commit.count(Topic.TICKS) for commit in engine.commits[:last_close]) <= 31 * len(TICKERS)
    await engine.kill()
    assert sum(commit.count(Topic.EVIDENCE) for commit in engine.commits) == 1
    assert (await last_checkpoint(engine.log, Shard())).whole >= END
    assert (await verify(engine.log)).differences == []


async def test_a_calculator_that_is_told_to_stop_first_publishes_what_it_owes(engine):
    await engine.begin()
    await engine.kill()
    engine.task = asyncio.create_task(ShardKeeper(engine.log, 3600, engine.clock).run())
    engine.clock.second = END + TOO_LATE_TO_BEGIN
    await engine.log.append(cut_entries(engine.log, END))
    await eventually(lambda: [Topic.TICKS] * 3 in engine.commits)
    assert await engine.closes() == []
    engine.clock.second += 1
    await engine.kill()
    assert await engine.closes() == CLOSES


@pytest.mark.parametrize(
    ("indices", "seconds_later", "is_wanted", "records"),
    [
        (500, 0, True, ["load"]),
        (501, 60, True, ["load"]),  # No calculator is running.
        (501, 0, True, ["part", "a wait of 1.501 s", "commit"]),
        (10_000, 0, False, ["part", "a wait of 11 s"]),
    ],
)
async def test_many_running_indices_are_shown_a_load_first(
    engine, monkeypatch, indices, seconds_later, is_wanted, records
):
    async def logged():
        return [orjson.loads(record.value)["type"] async for record in records_of(engine.log, Topic.CONTROL)]

    async def wait(seconds):
        if seconds:
            found.extend([*(await logged())[before:], f"a wait of {seconds:g} s"])

    async def answer():
        return is_wanted

    await engine.begin()
    await engine.kill()
    engine.clock.second += seconds_later
    before, found = len(await logged()), []
    with monkeypatch.context() as patch:
        patch.setattr(asyncio, "sleep", wait)
        assert await loading.log_load(engine.log, load(folder(MON, A=[9])), indices, answer, engine.clock) == is_wanted
    assert found + (await logged())[before + bool(found) :] == records
