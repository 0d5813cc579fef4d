"""A shard that another release wrote last. Here that release is this code under another name."""

import asyncio
import sqlite3
import sys
from contextlib import closing, contextmanager

import pytest

from indexwire_engine.audit.explain import explain_second
from indexwire_engine.audit.verify import verify
from indexwire_engine.calculation.commands import Halt, Resume
from indexwire_engine.calculation.shards import Shard
from indexwire_engine.common.errors import InputError
from indexwire_engine.common.release import RELEASE
from indexwire_engine.formats.records import Topic
from indexwire_engine.runtime import leader, replica
from indexwire_engine.runtime.breaks import logged_breaks
from indexwire_engine.runtime.checkpoints import last_checkpoint
from indexwire_engine.runtime.runner import Runner
from indexwire_engine.runtime.turn import Turn
from tests.engine.runtime.test_breaks import END, FINAL, START, OnSqlite, T, official, settle

OLD = "0.2.9"
DAY = 86400


@contextmanager
def released_as(name):
    with pytest.MonkeyPatch.context() as patch:
        for module in list(sys.modules.values()):
            if module.__name__.startswith("indexwire") and getattr(module, "RELEASE", None) == RELEASE:
                patch.setattr(module, "RELEASE", name)
        yield


def rewrite(folder, topic, old, new):
    with closing(sqlite3.connect(folder / "log.sqlite")) as file, file:
        which = "SELECT value FROM records JOIN partitions ON id = partition_id WHERE topic = ? AND instr(value, ?)"
        changes = [(value.replace(old, new), value) for (value,) in file.execute(which, (topic, old))]
        assert file.executemany("UPDATE records SET value = ? WHERE value = ?", changes).rowcount


async def began_as_old(engine, last=T + 5):
    with released_as(OLD):
        await engine.begin()
        await engine.quote_to(last)
        await engine.kill()


async def test_seconds_that_other_rules_calculated_are_named_and_the_rest_is_checked(tmp_path):
    async with OnSqlite(tmp_path) as engine:
        await began_as_old(engine)
        rewrite(tmp_path, Topic.TICKS, b'"100.00"', b'"100.25"')
        engine.start()
        await engine.quote_to(T + 7)
        await engine.kill()
        engine.start()
        await engine.quote_to(T + 8)
        (record,) = await logged_breaks(engine.log, Shard())
        assert (record.second, record.releases, record.lost) == (T + 5, (OLD, RELEASE), None)
        ticks = [(each["seq"], each["level"], each["status"]) for each in await engine.messages(Topic.TICKS)]
        assert ticks == [(seq, "100.25" if seq <= 6 else "100.00", "ok") for seq in range(1, 10)]
        assert (await engine.assert_verifies(T + 6, T + 8)).earlier == [(OLD, 0, T + 5)]
        with pytest.raises(InputError, match=f"release {OLD} calculated"):
            await explain_second(engine.log, "NQBTC", T + 5)
        rewrite(tmp_path, Topic.TICKS, b'"100.00"', b'"100.25"')
        assert (await verify(engine.log)).difference_count == 3


async def test_each_of_two_earlier_releases_has_its_stretch(tmp_path):
    async with OnSqlite(tmp_path) as engine:
        await began_as_old(engine)
        with released_as("0.2.10"):
            engine.start()
            await engine.quote_to(T + 7)
            await engine.kill()
        stretches = [(OLD, 0, T + 5), ("0.2.10", T + 5, T + 7)]
        assert (await engine.assert_verifies(0, 0)).earlier == stretches
        engine.start()
        await engine.quote_to(T + 8)
        assert (await engine.assert_verifies(T + 8, T + 8)).earlier == stretches


@pytest.mark.parametrize("has_snapshot", [True, False])
async def test_a_window_and_a_halt_carry_over_with_no_number_lost(tmp_path, has_snapshot):
    async with OnSqlite(tmp_path) as engine:
        with released_as(OLD), pytest.MonkeyPatch.context() as patch:
            if not has_snapshot:
                patch.setattr(leader.Leader, "_has_chore", lambda *_: False)
            await engine.begin()
            await engine.command(Halt(index="NQBTC", by="ops", why="first"))
            await engine.trade(START + 1, 100)
            await engine.quote_to(START + 5)
            await engine.kill()
        engine.start()
        await engine.command(Resume(index="NQBTC", by="ops", why="second"))
        await engine.trade(START + 11, 108)
        await engine.quote_to(FINAL + 1)
        (final,) = await engine.messages(Topic.SETTLEMENTS, stage="final")
        assert (final["level"], "collected only" in str(final["reasons"])) == ("104.00", False)
        # Each second of the window from its first trade on, the provisional value and the final.
        assert await engine.numbers(Topic.SETTLEMENTS, "NQBTCS") == list(range(1, END - START + 2))
        assert await engine.numbers(Topic.TICKS, "NQBTC") == list(range(1, FINAL - T + 3))
        notices = [(each["notice_seq"], each["kind"]) for each in await engine.messages(Topic.NOTICES)]
        assert notices == [(1, "halt"), (2, "resumption")]
        await engine.assert_verifies(START + 6, FINAL + 1)


async def test_a_final_since_the_snapshot_stands_and_is_the_previous_price_of_the_next(tmp_path, monkeypatch):
    monkeypatch.setattr(replica, "_is_official", lambda entry: False)
    async with OnSqlite(tmp_path) as engine:
        with released_as(OLD):
            await settle(engine)
            await engine.kill()
        rewrite(tmp_path, Topic.SETTLEMENTS, b'"104', b'"105')
        engine.start()
        await engine.run_to(FINAL + 2)
        await engine.run_to(FINAL + DAY)
        assert await official(engine) == [("NQBTCS", 1, "105.00")] * 2


async def test_the_release_is_not_forgotten_by_a_leader_that_dies_before_its_break(tmp_path):
    async def dying(*_):
        reached.set()
        await asyncio.Event().wait()

    reached = asyncio.Event()
    async with OnSqlite(tmp_path) as engine:
        await began_as_old(engine)
        with pytest.MonkeyPatch.context() as patch:
            patch.setattr(leader, "passed_over", dying)
            engine.start()
            await reached.wait()
            await engine.kill()
        assert (await last_checkpoint(engine.log, Shard())).release == OLD


async def test_a_break_for_lost_input_at_that_moment_names_the_releases_too(tmp_path):
    async with OnSqlite(tmp_path) as engine:
        await began_as_old(engine)
        await engine.expire(Topic.MARKET)
        engine.start()
        await engine.quote_to(T + 7)
        (record,) = await logged_breaks(engine.log, Shard())
        assert (record.releases, record.lost[0]) == ((OLD, RELEASE), T)
        assert await engine.numbers(Topic.TICKS, "NQBTC") == list(range(1, 9))


async def test_a_standby_calculates_nothing_before_the_break_and_makes_it_if_no_one_else_does(tmp_path):
    async with OnSqlite(tmp_path) as engine:
        await began_as_old(engine)
        turn = Turn(0.01)
        turn.is_due = False
        engine.runner = Runner(engine.log, Shard(), 60, engine.clock, turn)
        engine.task = asyncio.create_task(engine.runner.run())
        await engine.quote_to(T + 7)
        assert (await engine.assert_verifies(T + 6, T + 7)).earlier == [(OLD, 0, T + 5)]
