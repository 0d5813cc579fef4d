"""When a standby takes a shard, and when it leaves it where it is."""

import asyncio
import random
import sqlite3
import time
from contextlib import closing

import pytest

from indexwire_engine.audit.verify import verify
from indexwire_engine.calculation.calculator import Calculator
from indexwire_engine.calculation.shards import Shard
from indexwire_engine.formats.records import Topic
from indexwire_engine.log import LogError, LogUnavailableError
from indexwire_engine.runtime import leader
from indexwire_engine.runtime.breaks import logged_breaks, passed_over
from indexwire_engine.runtime.replica import Replica
from indexwire_engine.runtime.turn import Turn
from tests.support.driven import DrivenClock, sqlite_log
from tests.support.kept import Kept
from tests.support.log_reading import eventually
from tests.support.scenario import NOON, quotes

T = NOON


def test_the_wait_grows_with_a_long_step_and_a_slow_leader_and_shrinks_again():
    turn = Turn(0.4)
    assert (turn.wait_seconds(0), turn.wait_seconds(5)) == (0.4, 15.4)
    for delays, wait_seconds in (([0.02, 0.35], 0.7), ([0.25] * 10, 3), ([0.02] * 10, 0.4)):
        for delay in delays:
            turn.leader_committed(delay, 0)
        assert turn.wait_seconds(0) == wait_seconds


def test_a_fenced_calculator_is_wary_until_the_new_leader_has_proved_itself_and_twice_as_much_the_next_time():
    turn = Turn(0.4)
    for wait_seconds, commits in ((6.4, 4), (12.8, 8)):
        turn.fenced()
        for _ in range(commits):
            assert turn.wait_seconds(0) == wait_seconds
            turn.leader_committed(0.02, 0)
        assert turn.wait_seconds(0) == 0.4


@pytest.mark.parametrize("median_seconds", [0.1, 0.3, 1])
@pytest.mark.slow
def test_on_an_overloaded_machine_a_shard_seldom_goes_back(median_seconds):
    """Ten minutes in which both commit as slowly, and one time in twenty nearly three times the median."""
    returns = 0
    for seed in range(100):
        chance, takeovers = random.Random(seed), 0
        leading, standby = Turn(clock=lambda: 0), Turn(clock=lambda: 0)
        for _ in range(600):
            if (delay := median_seconds * chance.lognormvariate(0, 0.6)) > standby.wait_seconds(0):
                leading.fenced()
                leading, standby, takeovers = standby, leading, takeovers + 1
            else:
                standby.leader_committed(delay, 0)
        returns += takeovers > 1
    assert returns <= 3  # Of the hundred.


class Pair(Kept):
    """A leader and a standby on the embedded log. `fault` comes before each commit of the first writer."""

    def __init__(self, folder):
        clock = DrivenClock(T)
        super().__init__(sqlite_log(folder, clock), clock, snapshot_seconds=2)
        self.fault, self.names_taken = None, 0
        self._writer, self.log.writer = self.log.writer, self._faulty_writer

    async def _faulty_writer(self, name):
        async def commit(entries):
            if self.fault and self.first.leading:
                await self.fault()
            await sound_commit(entries)

        writer = await self._writer(name)
        if not self.names_taken:
            sound_commit, writer.commit = writer.commit, commit
        self.names_taken += 1
        return writer

    async def __aenter__(self):
        await self.log.open()
        self.first = self.start()
        await self.define("NQBTC")
        await self.add(*quotes(T, coinbase=100, kraken=100))
        await self.run_to(T)
        self.second = self.start()
        await eventually(lambda: self.second.standing_by == {0})
        return self

    async def assert_unbroken(self, last):
        assert [tick["seq"] for tick in await self.messages(Topic.TICKS)] == list(range(1, last - T + 2))
        assert (await verify(self.log)).differences == []


@pytest.mark.parametrize("error", [None, LogUnavailableError, LogError], ids=["hangs", "times out", "is refused"])
@pytest.mark.slow
async def test_a_leader_that_cannot_commit_loses_its_shard_and_does_not_take_it_back(tmp_path, error):
    async def fault():
        if error:
            raise error("injected")
        await mended.wait()

    mended = asyncio.Event()
    async with Pair(tmp_path) as pair:
        pair.fault = fault
        await pair.run_to(T + 1)
        mended.set()
        await eventually(lambda: not pair.first.leading and pair.first.ready)
        for second in range(T + 2, T + 9):
            await pair.run_to(second)
        await eventually(lambda: pair.first.standing_by == {0})
        assert (pair.second.leading, pair.names_taken) == ({0}, 2)
        await pair.assert_unbroken(T + 8)


@pytest.mark.slow
async def test_a_long_step_moves_no_shard(tmp_path, monkeypatch):
    def long_step(calculator):
        if has_begun := step(calculator):
            time.sleep(0.5)
        return has_begun

    step = Calculator.begin_step
    async with Pair(tmp_path) as pair:
        monkeypatch.setattr(Calculator, "has_heavy_work", lambda _: True)
        monkeypatch.setattr(Calculator, "begin_step", long_step)
        pair.fault = lambda: asyncio.sleep(0.7)  # Its output takes longer to commit than a leader is usually given.
        await pair.run_to(T + 1)
        assert (pair.first.leading, pair.names_taken) == ({0}, 1)


@pytest.mark.slow
async def test_a_standby_waits_while_its_leader_logs_a_loss_and_goes_on_from_that(tmp_path, monkeypatch):
    async def slowly(*arguments):
        await asyncio.sleep(2)
        return await passed_over(*arguments)

    monkeypatch.setattr(leader, "passed_over", slowly)
    async with Pair(tmp_path) as pair:
        with closing(sqlite3.connect(tmp_path / "log.sqlite")) as file, file:  # As if five records came and went.
            file.execute("DELETE FROM records WHERE partition_id = (SELECT id FROM partitions WHERE topic = 'market')")
            file.execute("UPDATE partitions SET next_offset = next_offset + 5 WHERE topic = 'market'")
        await pair.run_to(T + 1)
        assert pair.names_taken == 1
        await pair.kill(first_only=True)
        await pair.run_to(T + 2)
        assert len(await logged_breaks(pair.log, Shard())) == 1
        await pair.assert_unbroken(T + 2)


@pytest.mark.slow
async def test_a_standby_that_retention_overtakes_goes_on_from_the_leaders_snapshot(tmp_path, monkeypatch):
    async def held_up(replica):
        await released.wait()
        await advance(replica)

    advance, released = Replica.advance, asyncio.Event()
    async with Pair(tmp_path) as pair:
        standby = pair.second._running[0].runner._replica
        monkeypatch.setattr(standby, "advance", lambda: held_up(standby))
        await asyncio.sleep(0.3)  # For the poll that is under way.
        pair.log._retention_ns = -(10**9)
        await pair.run_to(T + 50)
        await pair.run_to(T + 51)
        await pair.kill(first_only=True)
        pair.log._retention_ns = 10**18
        await standby.read_all_progress()
        released.set()
        await pair.run_to(T + 52)
        assert await logged_breaks(pair.log, Shard()) == []
        assert (await pair.messages(Topic.TICKS))[-1]["seq"] == 53
