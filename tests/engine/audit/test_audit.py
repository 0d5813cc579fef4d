"""explain, verify and an administrator's commands, on a log that holds a whole settlement."""

import asyncio
import math
import shutil
import sqlite3
import statistics
import zlib
from contextlib import closing

import orjson
import pytest

from indexwire.inputs import read_catalogue
from indexwire_engine.calculation.offline import define
from indexwire_engine.common.times import format_second
from indexwire_engine.formats.records import Topic
from tests.support.commands import indexwire, indexwire_aside
from tests.support.driven import Driven, DrivenClock, sqlite_log
from tests.support.scenario import FINAL, WINDOW_START, catalogue_of, quotes, regular_volumes, trade

pytestmark = pytest.mark.slow

W = WINDOW_START
TOML = """
[index.PAIR]
extends = "NCI"
weights = { BTC = 1, ETH = 1 }
settlement = "PAIRS"
[index.PAIRS]
extends = "NCIS"
twin = "PAIR"
"""
FILLS = {"bitstamp": (200, 200), "coinbase": (100, 100.2), "gemini": (100.1, 100.2), "kraken": (103, 101)}
SIGNED = ("--by", "ops", "--why", "[bold]bad prints")
DATE = ("--date", "2026-03-09")


@pytest.fixture(scope="module")
def settled(tmp_path_factory):
    async def build(state):
        clock = DrivenClock(W - 100)
        async with Driven(sqlite_log(state, clock), clock) as engine:
            await engine.command(define(catalogue_of("NQBTC", "PAIR", toml=TOML, lenient=True)))
            await engine.command(regular_volumes(bitstamp=1, coinbase=500, gemini=100, kraken=400))
            await engine.add(
                *quotes(W - 100, coinbase=100.4, kraken=99.5), *quotes(W - 100, "ETH", coinbase=10, kraken=10)
            )
            await engine.run_to(W - 100)
            for minute in (0, 1):
                at = W + minute * 60
                await engine.add(*(trade(at, venue, prices[minute]) for venue, prices in FILLS.items()))
                await engine.add(trade(at, "kraken", 10, symbol="ETH"), trade(at, "gemini", 10, symbol="ETH"))
                await engine.run_to(at)
            await engine.add(*quotes(W + 200, coinbase=100, kraken=109, bitstamp=200, gemini=101))
            for second in range(W + 200, FINAL + 1, 100):
                await engine.run_to(second)

    state = tmp_path_factory.mktemp("settled")
    asyncio.run(build(state))
    return state


@pytest.fixture
def state(settled, tmp_path):
    return shutil.copytree(settled, tmp_path / "state")


def explained(state, index, at, *more):
    return orjson.loads(indexwire("explain", index, "--at", at, "--state", state, "--json", *more).stdout)


async def decided(state, *commands, then=FINAL + 2):
    """Run commands while no calculator does, then let one go on. Gives what it published."""
    for command in commands:
        assert "takes effect when one runs" in (await indexwire_aside(*command, *SIGNED, "--state", state)).stdout
    clock = DrivenClock(FINAL)
    async with Driven(sqlite_log(state, clock), clock) as engine:
        await engine.add(
            *quotes(FINAL + 1, coinbase=100, kraken=100), *quotes(FINAL + 1, "ETH", coinbase=12, kraken=12)
        )
        await engine.run_to(then)
        found = await engine.messages(Topic.TICKS) + await engine.messages(Topic.SETTLEMENTS)
    return [message for message in found if message["time"] > format_second(FINAL)]


def test_a_tick_is_explained_with_each_venues_input_and_who_was_left_out(settled):
    tick = explained(settled, "NQBTC", format_second(W + 205))
    venues = tick["constituents"][0]["venues"]
    assert (tick["level"], tick["published"]) == ("103.70", "103.70")
    assert {venue: each.get("weight") for venue, each in venues.items() if "mid" in each} == {
        "bitstamp": None,
        "coinbase": "0.5",
        "gemini": "0.1",
        "kraken": "0.4",
    }
    assert (venues["kraken"]["age_seconds"], venues["lmax"]["left_out"]) == ("5.000", "no quote")
    text = indexwire("explain", "nqbtc", "--at", "2026-03-09T15:53:25-04:00", "--state", settled).stdout
    assert "Left out, bitstamp: its price 200 is 90.48% from the median 105, limit 5.00%" in text


def test_a_settlement_can_be_redone_from_the_printed_explanation_alone(settled):
    text = indexwire("explain", "NQBTCS", "--at", "2026-03-09", "--state", settled).stdout
    rows = [line.split() for line in text.splitlines()]
    names = next(row[2:] for row in rows if row[:2] == ["VWAP", "from"])
    minutes = [row[1:] for row in rows if row and row[0].startswith("2026-03-09T19:5")]
    vwaps = {
        venue: [float(minute[at]) for minute in minutes]
        for at, venue in enumerate(names)
        if f"Left out, {venue}" not in text
    }
    sizes = [float(each) for each in next(row[2:] for row in rows if row[:2] == ["window", "volume"])]
    volumes = [float(each) for each in next(row[3:] for row in rows if row[:2] == ["regular", "volume"])]

    prices = [statistics.mean(each) for each in vwaps.values()]
    weights = volumes
    for figures in (
        prices,
        [math.log(b / a) ** 2 for a, b in vwaps.values()],
        [s / v for s, v in zip(sizes, volumes, strict=True)],
    ):
        distances = [abs(figure - statistics.median(figures)) / statistics.stdev(figures) for figure in figures]
        weights = [weight / max(1, distance) for weight, distance in zip(weights, distances, strict=True)]
    price = sum(weight * each for weight, each in zip(weights, prices, strict=True)) / sum(weights)

    assert list(vwaps) == ["coinbase", "gemini", "kraken"]
    assert rows[0][-2:] == [f"{price:.2f}", "ok"]
    assert float(next(row[1] for row in rows if row[:1] == ["BTC"])) == pytest.approx(price, rel=1e-10)


def test_an_explanation_names_its_deviation_and_gives_the_level_before_rounding(settled):
    text = indexwire("explain", "PAIRS", "--at", "2026-03-09", "--state", settled).stdout
    prices = explained(settled, "PAIRS", "2026-03-09")["prices"]
    unrounded = next(line for line in text.splitlines() if line.startswith("Level =")).split()[-1]
    assert float(unrounded) == pytest.approx(500 * float(prices["BTC"]["price"]) / 100 + 500, rel=1e-10)
    assert "sample standard deviation" in text
    assert "SIMULATED" not in text


@pytest.mark.parametrize(("at", "stage"), [(W + 30, "indicative"), (W + 600, "final"), (FINAL, "final")])
def test_a_time_picks_the_indicative_value_inside_the_window_and_the_final_after_it(settled, at, stage):
    assert explained(settled, "PAIRS", format_second(at))["stage"] == stage


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (("explain", "NQBTC", "--at", "2026-03-10T00:00:00Z"), "has not been calculated"),
        (("explain", "NQBTC", "--at", "2026-03-09T10:00:00Z"), "was not being calculated"),
        (("explain", "NQBTC", "--at", "2026-03-09T19:55:00"), "not a time with a zone"),
        (("explain", "NQBTCS", "--at", "2026-03-08"), "no final settlement of 2026-03-08"),
        (("halt", "NQBCT", *SIGNED), "did you mean NQBTC"),
        (("halt", "NQBTC", "--why", " "), "why"),
        (("restate", "NQBTCS", *DATE, *SIGNED), "say what changes"),
        (("restate", "NQBTCS", *DATE, "--level", "-1", *SIGNED), "--level must be above zero"),
        (("restate", "NQBTCS", *DATE, "--exclude-venue", "krakn", *SIGNED), "krakn is not one of"),
        (
            ("restate", "PAIRS", *DATE, "--exclude-venue", "kraken", "--exclude-venue", "gemini", *SIGNED),
            "no price for BTC, ETH in PAIRS",
        ),
        (("anchor", "NQBTC", "--level", "1", "--at", format_second(W), *SIGNED), "cannot be anchored"),
    ],
)
def test_a_mistake_exits_2_with_its_cause(settled, arguments, cause):
    assert cause in indexwire(*arguments, "--state", settled, status=2).stderr


def test_a_state_folder_that_holds_no_log_is_named_and_not_created(tmp_path):
    assert "nowhere" in indexwire("verify", "--state", tmp_path / "nowhere", status=2).stderr
    assert not (tmp_path / "nowhere").exists()


def test_verify_passes_an_untouched_log_and_says_what_it_covered(settled):
    # Two indices tick for 1,001 seconds, and two settle with 602 messages each.
    assert indexwire("verify", "--state", settled).stdout == (
        "Recalculated 3,206 messages from 2026-03-09T19:48:20Z to 2026-03-09T20:05:00Z, "
        "and 2 settlements from their evidence: no differences.\n"
    )


def tamper(state, marker, change):
    """Change, or with None delete, the last record that holds the marker."""
    with closing(sqlite3.connect(state / "log.sqlite")) as database, database:
        (value,) = database.execute(
            "SELECT value FROM records WHERE instr(value, ?) ORDER BY appended_ns DESC", [marker]
        ).fetchone()
        if change:
            database.execute("UPDATE records SET value = ? WHERE value = ?", [change(value), value])
        else:
            database.execute("DELETE FROM records WHERE value = ?", [value])


def with_another_trade_price(value):
    return value[:12] + zlib.compress(zlib.decompress(value[12:]).replace(b",103.0,", b",102.0,"))


@pytest.mark.parametrize(
    ("marker", "change", "report"),
    [
        (b'"level":"103.70"', lambda value: value.replace(b"103.70", b"103.71"), "level was published as 103.71"),
        (b'"level":"103.70"', None, "but not published"),
        (b'"level":"103.70"', lambda value: value.replace(b"2026", b"2027"), "the log does not give it"),
        (
            b'"stage":"final"',
            lambda value: value.replace(b'"status":"ok"', b'"status":"stale"'),
            "status was published as stale",
        ),
        (b"\x40\x5b\x40", lambda value: value.replace(b"\x40\x5b\x40", b"\x00\x5b\x40"), "recalculates as 103.30"),
        (b'"type":"load"', lambda value: value.replace(b"400.0", b"100.0"), "recalculates as"),
    ],
    ids=["a tick", "a missing tick", "a tick's time", "a final", "a quote of 109", "a volume"],
)
def test_verify_exits_1_on_a_tampered_log(state, marker, change, report):
    tamper(state, marker, change)
    assert report in indexwire("verify", "--state", state, status=1).stdout


def test_verify_finds_tampered_evidence(state):
    with closing(sqlite3.connect(state / "log.sqlite")) as database, database:
        (value,) = database.execute("SELECT value FROM records WHERE key = 'NQBTCS/2026-03-09/1'").fetchone()
        database.execute("UPDATE records SET value = ? WHERE value = ?", [with_another_trade_price(value), value])
    assert "NQBTCS/2026-03-09/1, from its evidence: level" in indexwire("verify", "--state", state, status=1).stdout


async def test_the_trades_behind_a_settlement_outlive_retention(state):
    before = explained(state, "NQBTCS", "2026-03-09")
    clock = DrivenClock(FINAL)
    async with Driven(sqlite_log(state, clock, retention_seconds=3600), clock) as engine:
        for second in range(FINAL + 4000, FINAL + 20_001, 4000):
            await engine.run_to(second)
        await engine.run_to(FINAL + 20_010)
        await engine.run_to(FINAL + 20_200)
        await engine.run_to(FINAL + 20_210)
    assert "has expired" in indexwire("explain", "NQBTC", "--at", format_second(W), "--state", state, status=2).stderr
    assert explained(state, "NQBTCS", "2026-03-09") == before
    verdict = orjson.loads(indexwire("verify", "--state", state, "--json").stdout)
    assert (verdict["settlements"], verdict["last_second"]) == (2, format_second(FINAL + 20_210))
    assert verdict["first_second"] > format_second(FINAL + 16_000)


async def test_halt_and_resume(state):
    published = await decided(state, ("halt", "PAIR", "NQBTC"), ("resume", "NQBTC"))
    assert {(tick["index"], tick["status"]) for tick in published[-2:]} == {("PAIR", "halted"), ("NQBTC", "ok")}
    assert (
        "by ops: [bold]bad prints"
        in indexwire("explain", "PAIR", "--at", format_second(FINAL + 2), "--state", state).stdout
    )


async def test_a_twin_that_still_settles_and_a_resumption_of_the_wrong_index_are_warned_of(state):
    async def warnings(*command):
        return (await indexwire_aside(*command, *SIGNED, "--state", state)).stderr

    assert "PAIRS still settles" in await warnings("halt", "PAIR")
    assert "still settles" not in await warnings("halt", "NQBTC", "NQBTCS")
    await decided(state)
    assert "PAIRS is not listed as halted; halted now: NQBTC, NQBTCS, PAIR" in await warnings("resume", "PAIRS")
    assert "not listed" not in await warnings("resume", "PAIR")


async def test_each_kind_of_restatement_makes_a_revision_and_earlier_ones_stay_readable(state, tmp_path):
    original = explained(state, "NQBTCS", "2026-03-09")["level"]
    (tmp_path / "fix.csv").write_text("time,venue,symbol,price,size,id\n2026-03-09T19:55:00Z,gemini,BTC,106.1,1,1\n")
    steps = [
        # Two venues remain, at 100.10 and 100.15, weighing 500 and 100.
        (("--exclude-venue", "kraken", "--exclude-venue", "bitstamp"), "100.11"),
        (("--trades", tmp_path / "fix.csv"), "101.10"),
        (("--level", "99.995"), "100.00"),
        (("--from-revision", "1"), original),
    ]
    for number, (options, level) in enumerate(steps, 2):
        published = await decided(state, ("restate", "NQBTCS", "--alone", *DATE, *options), then=FINAL + number)
        expected = {"stage": "restated", "revision": number, "level": level, "by": "ops", "why": "[bold]bad prints"}
        assert expected.items() <= published[-1].items()
    history = explained(state, "NQBTCS", "2026-03-09", "--revision", "1")
    assert [each["level"] for each in history["revisions"]] == [original, *(level for _, level in steps)]
    assert (history["stage"], history["level"]) == ("final", original)
    assert "6 settlements from their evidence: no differences" in indexwire("verify", "--state", state).stdout


async def test_a_settlement_of_simulated_prices_is_labelled(state):
    clock = DrivenClock(FINAL)
    async with Driven(sqlite_log(state, clock), clock) as engine:
        await engine.command(define(read_catalogue(), simulated=True))
        await engine.run_to(FINAL + 2)
    for command in (("explain", "--at", "2026-03-09"), ("restate", *DATE, "--level", "5", "--dry-run", *SIGNED)):
        assert "SIMULATED" in (await indexwire_aside(*command, "NQBTCS", "--state", state)).stdout


async def test_a_dry_run_logs_nothing(state):
    done = indexwire("restate", "NQBTCS", *DATE, "--level", "5", "--dry-run", *SIGNED, "--state", state)
    assert "5.00" in done.stdout
    assert f"stands at {explained(state, 'NQBTCS', '2026-03-09')['level']}, in revision 1" in done.stderr
    assert [message for message in await decided(state) if message["type"] == "settlement"] == []


async def test_anchoring_at_a_tick(state):
    # PAIR stood at 1000 then, and stands at 1100 with ETH a fifth higher.
    published = await decided(state, ("anchor", "PAIR", "--level", "4000", "--at", format_second(W - 100)))
    assert [tick["level"] for tick in published if tick["index"] == "PAIR"][-1] == "4400.00"


async def test_anchoring_at_a_settlement(state):
    prices = explained(state, "PAIRS", "2026-03-09")["prices"]
    was = 500 * float(prices["BTC"]["price"]) / 100 + 500
    published = await decided(state, ("anchor", "PAIRS", "--level", "4000", "--at", "2026-03-09"))
    assert [tick["level"] for tick in published if tick["index"] == "PAIR"][-1] == f"{1100 * 4000 / was:.2f}"


async def test_load_checks_a_folder_and_writes_it_whole_or_not_at_all(state, tmp_path):
    folder = tmp_path / "data"
    folder.mkdir()
    (folder / "volumes.csv").write_text("date,venue,symbol,volume\n2026-03-08,kraken,ETH,77\n")
    (folder / "holdings.csv").write_text(
        "effective,index,symbol,shares\n2026-03-11,PAIR,SOL,5\n2026-03-11,PIAR,BTC,5\n"
    )
    assert (
        "holdings.csv, line 3: there is no index PIAR" in indexwire("load", folder, "--state", state, status=2).stderr
    )
    await decided(state)
    assert (
        explained(state, "PAIR", format_second(FINAL + 2))["constituents"][1]["venues"]["kraken"]["regular_volume"]
        is None
    )

    (folder / "holdings.csv").write_text("effective,index,symbol,shares\n2026-03-11,PAIR,SOL,5\n")
    assert "holdings: 1, volumes: 1" in indexwire("load", folder, "--state", state).stdout
    await decided(state, then=FINAL + 3)
    assert (
        explained(state, "PAIR", format_second(FINAL + 3))["constituents"][1]["venues"]["kraken"]["regular_volume"]
        == "77"
    )


async def test_a_stated_level_can_be_anchored_to_and_gone_back_to(state):
    was = 500 * float(explained(state, "PAIRS", "2026-03-09")["prices"]["BTC"]["price"]) / 100 + 500
    await decided(state, ("restate", "PAIRS", *DATE, "--level", "4000"))
    published = await decided(state, ("anchor", "PAIRS", "--level", "4000", "--at", "2026-03-09"), then=FINAL + 4)
    assert [tick["level"] for tick in published if tick["index"] == "PAIR"][-1] == f"{1100 * 4000 / was:.2f}"
    again = indexwire("restate", "PAIRS", *DATE, "--from-revision", 2, "--dry-run", *SIGNED, "--state", state)
    assert "revision 3  4000.00" in again.stdout
