"""An administrator corrects one asset's settlement, and every index that settled on it follows."""

import asyncio
import shutil
import sqlite3
import time
from contextlib import closing
from pathlib import Path

import orjson
import pytest

from indexwire.service.administration import Signature, anchoring
from indexwire.service.late_trades import logged_windows
from indexwire.service.restating import Correction, restatements
from indexwire_engine.audit.reading import revisions
from indexwire_engine.audit.verify import verify
from indexwire_engine.calculation.commands import Halt, Resume, Together
from indexwire_engine.common.errors import InputError
from indexwire_engine.common.times import format_second
from indexwire_engine.formats.blobs import split_blob
from indexwire_engine.formats.packed import pack
from indexwire_engine.formats.records import Entry, Topic
from indexwire_engine.indices.crypto.settlement.evidence import Settlement
from indexwire_engine.indices.crypto.settlement.tally import Span
from indexwire_engine.log.reading import records_of
from indexwire_engine.model.events import NO_ID, trade_id
from tests.support.commands import indexwire_aside
from tests.support.driven import Driven, DrivenClock, kafka_log, sqlite_log
from tests.support.pair import PAIR, SIGNED, market
from tests.support.scenario import DAY, FINAL, WINDOW_END, WINDOW_START, complete, lost, trade

pytestmark = pytest.mark.slow

W = WINDOW_START
VENUES = ("coinbase", "gemini", "kraken")
VARIANTS = """max_wait_seconds = 0
[index.NQBTCS]
extends = "NQBTCS"
max_wait_seconds = 0
[index.WIDE]
extends = "NQBTCS"
window_seconds = 1200
[index.TOKYO]
extends = "NQBTCS"
zone = "Asia/Tokyo"
window_end = 05:00:00
[index.EARLY]
extends = "NQBTCS"
window_end = 15:50:00
"""
# With equal figures at two venues or more, a price is their mean by volume. PAIRS is 7.5 BTC and 25 ETH.
GOOD = [trade(W, venue, 100, number=1) for venue in VENUES] + [trade(W, v, 10, symbol="ETH", number=1) for v in VENUES]
BAD_PRINT = trade(W + 1, "gemini", 100.3, number=trade_id("a:7"))


def json_trade(second, venue, price, **fields):
    event = {"type": "trade", "time": format_second(second), "venue": venue, "symbol": "BTC", "price": price, "size": 1}
    return Entry(Topic.MARKET, orjson.dumps(event | fields))


class Desk(Driven):
    async def settle(self, *events, records=(), more=(), toml="", halted=()):
        await self.define("NQBTCS", "NQETHS", "PAIRS", *more, toml=PAIR % "" + VARIANTS + toml, max_fill_seconds=1)
        await self.add(*market(W - 700, BTC=100, ETH=10))
        await self.run_to(W - 700)
        await self.command(*(Halt(index=ticker, **SIGNED) for ticker in halted))
        await self.add(*(trade(W - 600, venue, 100, number=9) for venue in VENUES))
        await self.run_to(W - 600)
        await self.run_to(W - 30)
        await self.add(*events)
        await self.log.append(records)
        for second in (max(W + 30, int(self.clock.second)), WINDOW_END, FINAL + 1000):
            await self.run_to(second)

    async def plan(self, *tickers, with_affected=True, **correction):
        signature = Signature(**SIGNED)
        return await restatements(
            self.log, tickers, DAY, Correction(**correction), signature, with_affected=with_affected
        )

    async def restate(self, *tickers, **correction):
        """Gives the messages that it led to, by index."""
        plan = await self.plan(*tickers, **correction)
        self.warnings = "\n".join(plan.warnings)
        await self.command(Together(commands=plan.commands))
        return await self.next_second()

    async def next_second(self):
        await self.run_to(second := int(self.clock.second) + 1)
        found = await self.messages(Topic.SETTLEMENTS, time=format_second(second))
        return {each["index"]: each for each in found}


@pytest.fixture
async def desk(tmp_path):
    clock = DrivenClock(W - 700)
    async with Desk(sqlite_log(tmp_path, clock), clock) as engine:
        yield engine
        if engine.task:
            assert (await verify(engine.log)).differences == []


def levels(messages):
    return {ticker: float(each["level"]) for ticker, each in messages.items()}


def outcome(message):
    return float(message["level"]), message["status"]


async def test_a_venue_is_excluded_for_the_named_assets_wherever_the_windows_overlap(desk):
    await desk.settle(*GOOD, BAD_PRINT, more=["WIDE", "TOKYO", "EARLY"])
    found = await desk.restate("NQBTCS", excluded_venues=["Gemini"])
    assert levels(found) == {"NQBTCS": 100, "PAIRS": 1000, "WIDE": 100, "TOKYO": 100}
    assert found["TOKYO"]["date"] == "2026-03-10"
    assert {asset: "gemini" in each["venues"] for asset, each in found["PAIRS"]["prices"].items()} == {
        "BTC": False,
        "ETH": True,
    }
    assert (await desk.restate("PAIRS", excluded_venues=["gemini"])).keys() == {"PAIRS", "NQETHS"}


async def test_the_command_logs_one_record_for_all_unless_told_to_go_alone(desk, tmp_path):
    async def run(*options, status=0):
        signed = "--date", DAY, "--why", "Bad print", "--state", tmp_path
        return await indexwire_aside("restate", "NQBTCS", *options, *signed, status=status)

    await desk.settle(*GOOD, BAD_PRINT)
    assert "what is corrected: PAIRS" in (await run("--exclude-trade", "gemini:a:7", "--alone")).stderr
    assert "has yet read the last restatement of NQBTCS" in (await run("--level", 100, status=2)).stderr
    assert levels(await desk.next_second()) == {"NQBTCS": 100}
    await run("--exclude-trade", "gemini:a:7")
    assert levels(await desk.next_second()) == {"NQBTCS": 100, "PAIRS": 1000}
    kinds = [orjson.loads(record.value)["type"] async for record in records_of(desk.log, Topic.CONTROL)]
    assert [kind for kind in kinds if kind != "cut"] == ["define", "restate", "together"]
    assert "no late trades" in (await run("--late-trades", status=2)).stderr


async def test_a_stated_price_goes_to_indices_that_price_alike_and_going_back_brings_it_back(desk):
    await desk.settle(*GOOD, more=["WIDE"])
    await desk.restate("NQETHS", level=12)
    found = await desk.restate("NQBTCS", level=104)
    assert levels(found) == {"NQBTCS": 104, "PAIRS": 7.5 * 104 + 25 * 12}
    assert (found["NQBTCS"]["stated"], found["PAIRS"]["prices"]["BTC"]["stated"]) == (True, True)
    assert "WIDE's window differs" in desk.warnings
    assert (await anchoring(desk.log, "PAIRS", DAY, 4000, Signature(**SIGNED))).was == 1080
    assert levels(await desk.restate("NQBTCS", from_revision=1)) == {"NQBTCS": 100, "PAIRS": 750 + 25 * 12}
    assert "WIDE's window differs" in desk.warnings
    assert levels(await desk.restate("PAIRS", from_revision=1)) == {"PAIRS": 1000, "NQETHS": 10}
    with pytest.raises(InputError, match="differ on BTC in revision 2"):
        await desk.plan("NQBTCS", "PAIRS", from_revision=2)


async def test_what_was_stated_stands_until_its_own_index_is_named(desk):
    await desk.settle(*GOOD)
    assert levels(await desk.restate("PAIRS", level=1200)) == {"PAIRS": 1200}
    assert levels(await desk.restate("NQBTCS", level=104)) == {"NQBTCS": 104, "PAIRS": 1200}
    assert "PAIRS keeps its stated level" in desk.warnings
    assert (await anchoring(desk.log, "PAIRS", DAY, 4000, Signature(**SIGNED))).was == 1030
    assert levels(await desk.restate("PAIRS", excluded_venues=["gemini"]))["PAIRS"] == 1030
    assert "BTC keeps its stated price" in desk.warnings
    assert levels(await desk.restate("NQBTCS", excluded_venues=["gemini"])) == {"NQBTCS": 100, "PAIRS": 1000}


async def test_a_correction_that_leaves_another_index_no_level_is_refused_until_that_is_stated(desk):
    await desk.settle(*GOOD, more=["WIDE"])
    with pytest.raises(InputError, match="no price for BTC in WIDE; first state its level with `restate WIDE --level`"):
        await desk.plan("NQBTCS", excluded_venues=VENUES, level=101)
    await desk.restate("WIDE", level=102)
    found = await desk.restate("NQBTCS", excluded_venues=VENUES, level=101)
    assert levels(found) == {"NQBTCS": 101, "PAIRS": 1007.5, "WIDE": 102}


async def test_an_index_that_is_not_yet_final_is_warned_of(desk):
    slow = '[index.SLOW]\nextends = "NQBTCS"\nfinal_after_seconds = 3600'
    await desk.settle(*GOOD, more=["SLOW"], toml=slow)
    assert "SLOW" not in await desk.restate("NQBTCS", excluded_venues=["gemini"])
    assert "not yet final, and so not corrected: SLOW" in desk.warnings


async def test_a_file_replaces_only_the_named_window_in_a_wider_one_and_vouches_for_it(desk):
    await desk.settle(*GOOD, lost(W + 9, "gemini", W + 1, W + 9), more=["WIDE"])
    found = await desk.restate("NQBTCS", trades=[pack(trade(W + 5, venue, 100.2) for venue in VENUES)])
    assert outcome(found["NQBTCS"]) == (100.2, "ok")
    assert outcome(found["WIDE"]) == (100.1, "degraded")
    with pytest.raises(InputError, match="no late trades"):  # Those that the file replaced do not come back.
        await desk.plan("NQBTCS", late_trades=True)


async def test_a_struck_out_trade_stays_in_the_evidence_and_stays_out(desk):
    await desk.settle(*GOOD, BAD_PRINT)
    assert levels(await desk.restate("PAIRS", excluded_trades=["gemini:a:7"])) == {"PAIRS": 1000, "NQBTCS": 100}
    evidence = (await desk.plan("NQBTCS", excluded_venues=["kraken"])).commands[0].evidence
    assert [each.price for each in evidence.trades["BTC"]["gemini"]] == [100, 100.3]
    assert Settlement.from_evidence(evidence).level == 100
    found = await desk.restate("PAIRS", excluded_trades=["kraken/eth:1"])
    assert (found.keys(), list(found["NQETHS"]["prices"]["ETH"]["venues"])) == ({"PAIRS", "NQETHS"}, [*VENUES[:2]])


async def test_a_trade_that_cannot_be_told_is_refused(desk):
    await desk.settle(*GOOD, trade(W, "gemini", 100, number=NO_ID))
    for typed, cause in {
        "kraken:1": "give one of kraken/BTC:1, kraken/ETH:1",
        "kraken:9": "kraken has no trade 9 in the window of PAIRS$",
        "kraken/SOL:1": "kraken/SOL has no trade 1",
        "gemini:-1": "without an id cannot be named: give the right ones with --trades",
        "krakn:1": "krakn is not one of",
        "kraken": "neither VENUE:ID",
        "kraken: ": "neither VENUE:ID",
    }.items():
        with pytest.raises(InputError, match=cause):
            await desk.plan("PAIRS", excluded_trades=[typed])


async def test_a_refused_trade_is_missed_until_it_is_struck_out_or_comes_again(desk):
    await desk.settle(*GOOD, records=[json_trade(W, "kraken", "oops", id=each) for each in ("x", "y")])
    assert outcome((await desk.restate("NQBTCS", excluded_trades=["kraken:x"]))["PAIRS"]) == (1000, "degraded")
    await desk.log.append([json_trade(W, "kraken", 100, id="y")])
    assert outcome((await desk.restate("NQBTCS", late_trades=True))["PAIRS"]) == (1000, "ok")


async def test_late_trades_count_once_and_end_a_silence_only_if_they_fill_it(desk):
    def flow(seconds, price):
        return [json_trade(W + second, venue, price) for second in seconds for venue in VENUES[:2]]

    await desk.settle(*GOOD[3:], trade(W + 59, "lmax", 1, symbol="SOL"), records=flow(range(0, 60, 2), 100))
    await desk.log.append(flow(range(0, 60, 2), 100) + flow(range(60, 120, 2), 102))
    assert outcome((await desk.restate("NQBTCS", late_trades=True))["NQBTCS"]) == (101, "degraded")
    await desk.log.append(flow(range(120, 610, 2), 102))
    found = await desk.restate("NQBTCS", late_trades=True)
    assert (outcome(found["NQBTCS"]), outcome(found["PAIRS"])) == ((101.8, "ok"), (1013.5, "ok"))
    assert found["NQBTCS"]["prices"]["BTC"]["venues"]["gemini"]["volume"] == "300"
    with pytest.raises(InputError, match="no late trades"):
        await desk.plan("NQBTCS", late_trades=True)


async def test_a_feeds_later_word_clears_a_gap_only_if_it_covers_the_window(desk):
    await desk.settle(*GOOD, complete(W + 9, "kraken", W, W + 9), halted=["PAIRS"])
    now = desk.clock.second
    late = [trade(W + 2, venue, 100.2, number=2, received=now) for venue in VENUES]
    await desk.add(*late, *late, complete(now, "kraken", W + 9, WINDOW_END - 1))
    assert outcome((await desk.restate("NQBTCS", late_trades=True))["NQBTCS"]) == (100.1, "degraded")
    await desk.add(complete(now, "kraken", WINDOW_END - 1, WINDOW_END))
    assert outcome((await desk.restate("NQBTCS", late_trades=True))["NQBTCS"]) == (100.1, "ok")
    await desk.command(Resume(index="PAIRS", **SIGNED))
    final = (await desk.next_second())["PAIRS"]
    assert (final["stage"], *outcome(final)) == ("final", 1000.75, "ok")


async def test_trades_that_were_stamped_ahead_of_the_log_are_not_taken_for_late_ones(desk):
    await desk.settle(*GOOD, records=[json_trade(W + 200, "kraken", 100.2, id=5)])
    with pytest.raises(InputError, match="no late trades"):
        await desk.plan("NQBTCS", late_trades=True)


@pytest.mark.parametrize("until", [W - 600, W], ids=["its beginning", "its trades"])
async def test_late_trades_are_refused_once_the_windows_data_is_gone(desk, tmp_path, until):
    await desk.settle(*GOOD)
    await desk.add(trade(W + 2, "kraken", 100.2, received=desk.clock.second))
    await desk.kill()
    market_records = "partition_id IN (SELECT id FROM partitions WHERE topic = 'market')"
    with closing(sqlite3.connect(tmp_path / "log.sqlite")) as database, database:
        database.execute(f"DELETE FROM records WHERE {market_records} AND appended_ns <= ?", [until * 10**9])
    with pytest.raises(InputError, match="no longer holds all the market data from 2026-03-09T19:50:00Z"):
        await desk.plan("NQBTCS", late_trades=True)


async def test_a_window_is_read_from_kafka_in_both_forms(kafka, topic_prefix):
    start, log = int(time.time()) - 60, kafka_log(kafka, topic_prefix)
    await log.open()
    try:
        await log.append([Entry(Topic.MARKET, pack([trade(start, "kraken", 100)]), "feed")])
        await log.append([json_trade(start + second, "gemini", 101) for second in range(40)])
        (window,) = (await logged_windows(log, [Span(start, start + 30, 10)])).values()
    finally:
        await log.close()
    assert {venue: len(each) for venue, each in window.tally.executions("BTC").items()} == {"gemini": 30, "kraken": 1}


async def test_an_earlier_releases_settlement_stands_as_published_and_is_restated_by_todays_rules(tmp_path):
    stored = Path(__file__).parents[2] / "stored/version-2/state"
    state = await asyncio.to_thread(shutil.copytree, stored, tmp_path / "state")
    options = "--date", DAY, "--from-revision", 1, "--why", "test", "--state", state
    done = await indexwire_aside("restate", "PAIRS", *options)
    assert "stands at 1031.00, in revision 2" in done.stderr
    assert "release 0.2.0 calculated PAIRS; restating it applies today's rules" in done.stderr
    assert "revision 3  1030.00" in done.stdout


async def test_a_price_that_todays_rules_alone_change_is_restated_wherever_it_stands(desk):
    await desk.settle(*GOOD)
    await desk.kill()
    for ticker in ("NQBTCS", "NQETHS", "PAIRS"):  # As if an earlier release had made 10 of trades that now give 20.
        fields = orjson.loads((await revisions(desk.log, ticker, DAY))[0].model_dump_json())
        fields["terms"]["release"] = "0.2.0"
        for executions in fields["trades"].get("ETH", {}).values():
            executions[0][1] = 20
        parts = split_blob(orjson.dumps(fields))
        await desk.log.append([Entry(Topic.EVIDENCE, part, f"{ticker}/{DAY}/1") for part in parts])
    plan = await desk.plan("NQBTCS", excluded_venues=["gemini"])
    found = {each.index: Settlement.from_evidence(each.evidence).level for each in plan.commands}
    assert found == {"NQBTCS": 100, "PAIRS": 1250, "NQETHS": 20}
    assert (await desk.plan("NQETHS", level=1)).doubt == "1 for NQETHS is 0.1 times its present level, 10"
