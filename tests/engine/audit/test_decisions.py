"""An administrator halts a settlement in which one venue printed too high, and puts it right."""

import asyncio
import os
import pty
import shutil
import subprocess

import orjson
import pytest

from indexwire.service.administration import Signature
from indexwire.service.restating import Correction, restatements
from indexwire_engine.audit.explain import explain_settlement
from indexwire_engine.audit.verify import verify
from indexwire_engine.calculation.commands import Halt, Resume
from indexwire_engine.formats.records import Entry, Topic
from tests.support.commands import COMMAND, environment, indexwire, indexwire_aside, json_lines
from tests.support.driven import Driven, DrivenClock, sqlite_log
from tests.support.pair import PAIR, SIGNED, market
from tests.support.scenario import DAY, FINAL, WINDOW_START, regular_volumes, trade

pytestmark = pytest.mark.slow

TOML = PAIR % "" + '[index.FEE]\nkind = "decrement"\nunderlying = "PAIR"\nrate = 0.05\nbase = { date = 2026-03-09 }\n'
VENUES = {"coinbase": 100, "kraken": 100, "gemini": 103}


@pytest.fixture(scope="module")
def held(tmp_path_factory):
    """NQBTCS is halted. PAIRS, which also holds BTC, and NQETHS, which does not, are final."""

    async def build(state):
        clock = DrivenClock(WINDOW_START - 100)
        async with Driven(sqlite_log(state, clock), clock) as engine:
            await engine.define("NQBTC", "NQETH", "PAIR", "FEE", toml=TOML, max_fill_seconds=1)
            await engine.command(*(regular_volumes(asset, **dict.fromkeys(VENUES, 1)) for asset in ("BTC", "ETH")))
            await engine.add(*market(WINDOW_START - 100, BTC=100, ETH=10))
            await engine.run_to(WINDOW_START - 100)
            await engine.command(Halt(index="NQBTCS", by="ops", why="Gemini looks wrong"))
            await engine.add(*(trade(WINDOW_START, venue, price) for venue, price in VENUES.items()))
            await engine.add(*(trade(WINDOW_START, venue, 10, symbol="ETH") for venue in VENUES))
            for second in (WINDOW_START, FINAL, FINAL + 1000):
                await engine.run_to(second)

    state = tmp_path_factory.mktemp("held")
    asyncio.run(build(state))
    return state


@pytest.fixture
def state(held, tmp_path):
    return shutil.copytree(held, tmp_path / "state")


def restating(state, *options):
    return "restate", *options, "--date", str(DAY), "--by", "ops", "--why", "Bad prints", "--state", str(state)


def going_on(state):
    clock = DrivenClock(FINAL + 1000)
    return Driven(sqlite_log(state, clock), clock)


async def official(engine, ticker):
    found = await engine.messages(Topic.SETTLEMENTS, ticker)
    return [each for each in found if each["stage"] in ("final", "restated")]


async def test_a_held_final_is_seen_and_corrected_with_those_affected_so_that_revision_1_is_right(state):
    shown = (await indexwire_aside("explain", "NQBTCS", "--at", DAY, "--state", state)).stdout
    assert "Not published: it is held" in shown
    assert "gemini" in shown
    done = await indexwire_aside(*restating(state, "NQBTCS", "--exclude-venue", "gemini", "--with-affected"))
    assert "by themselves: FEE." in done.stdout
    async with going_on(state) as engine:
        await engine.run_to(FINAL + 1001)
        await engine.kill()
        engine.start()
        assert await official(engine, "NQBTCS") == []
        assert (await explain_settlement(engine.log, "NQBTCS", DAY))["level"] == "100.00"
        assert float((await explain_settlement(engine.log, "NQBTCS", DAY, 0))["level"]) > 100.01
        await engine.command(Resume(index="NQBTCS", **SIGNED))
        await engine.run_to(FINAL + 1002)
        (final,) = await official(engine, "NQBTCS")
        assert final.items() >= {"stage": "final", "revision": 1, "level": "100.00", "why": "Bad prints"}.items()
        assert (await official(engine, "PAIRS"))[-1].items() >= {"revision": 2, "level": "1000.00"}.items()
        (notice,) = await engine.messages(Topic.NOTICES, "PAIRS")
        assert notice["text"] == "PAIRS of 2026-03-09 is restated to 1000.00, in revision 2: Bad prints"
        assert (await explain_settlement(engine.log, "NQBTCS", DAY))["stage"] == "final"
        assert (await verify(engine.log)).differences == []


async def test_a_correction_that_the_resumption_overtakes_is_the_next_revision(state):
    async with going_on(state) as engine:
        plan = await restatements(
            engine.log, ["NQBTCS"], DAY, Correction(None, ["gemini"]), Signature(**SIGNED), with_affected=False
        )
        assert plan.warnings == ["left as before, though settled on what is corrected: PAIRS"]
        await engine.command(Resume(index="NQBTCS", **SIGNED))
        await engine.run_to(FINAL + 1001)
        await engine.command(*plan.commands)
        await engine.run_to(FINAL + 1002)
        last = (await official(engine, "NQBTCS"))[-1]
    assert (last["stage"], last["revision"], last["level"]) == ("restated", 2, "100.00")


async def test_verify_finds_a_notice_that_the_log_does_not_give(state):
    async with going_on(state) as engine:
        (halt,) = await engine.messages(Topic.NOTICES, "NQBTCS")
        await engine.log.append([Entry(Topic.NOTICES, orjson.dumps(halt | {"notice_seq": 2}), "NQBTCS")])
        (difference,) = (await verify(engine.log)).differences
    assert difference == f"NQBTCS notice 2 {halt['time']}: published as halt, but the log does not give it"


async def test_an_implausible_level_needs_confirmation_and_any_stated_one_is_marked(state):
    refused = await indexwire_aside(*restating(state, "NQETHS", "--level", "1000"), status=2)
    assert "is 100 times its present level, 10. Nothing is logged; add --yes" in refused.stderr
    await indexwire_aside(*restating(state, "NQETHS", "--level", "1000", "--yes", "--alone"))
    async with going_on(state) as engine:
        await engine.run_to(FINAL + 1001)
        marks = [(each["level"], each.get("stated")) for each in await official(engine, "NQETHS")]
        assert marks == [("10.00", None), ("1000.00", True)]
        assert (await engine.messages(Topic.NOTICES, "NQETHS"))[0]["details"]["stated"] is True
        for level, is_doubted in ((10.5, False), (6, True)):  # The first is near the trades, though not the last level.
            correction = Correction(level=level)
            plan = await restatements(engine.log, ["NQETHS"], DAY, correction, Signature(**SIGNED), with_affected=False)
            assert bool(plan.doubt) is is_doubted


def test_a_decision_that_is_confirmed_at_a_terminal_is_logged_though_nobody_reads_the_answer(state, tmp_path):
    (keyboard, terminal), (reading, writing) = pty.openpty(), os.pipe()
    os.close(reading)
    os.write(keyboard, b"y\n")
    command = [*COMMAND, *restating(state, "NQETHS", "--level", "1000")]
    subprocess.run(command, stdin=terminal, stdout=writing, env=environment(), check=False, timeout=120)
    for each in (keyboard, terminal, writing):
        os.close(each)
    (tmp_path / "data").mkdir()
    (tmp_path / "data/volumes.csv").write_text("date,venue,symbol,volume\n2026-03-08,kraken,ETH,77\n")
    indexwire("load", tmp_path / "data", "--by", "Ann", "--why", "[bold]Late file", "--state", state)

    listed = json_lines(indexwire("decisions", "--json", "--state", state).stdout)
    assert [each["kind"] for each in listed] == ["define", "load", "load", "halt", *["restate"] * 2, "define", "load"]
    assert listed[3]["time"] == "2026-03-09T19:48:20Z"
    assert [(each["by"], each["why"], each["what"]) for each in (*listed[3:5], listed[7])] == [
        ("ops", "Gemini looks wrong", "NQBTCS"),
        ("ops", "Bad prints", "NQETHS of 2026-03-09 to 1000.00, revision 2, stated"),
        ("Ann", "[bold]Late file", "volumes: 1"),
    ]
    shown = indexwire("decisions", "nqbtcs", "--kind", "halt", "--state", state).stdout
    assert shown.splitlines()[-1].split()[:4] == ["2026-03-09T19:48:20Z", "halt", "ops", "NQBTCS"]
