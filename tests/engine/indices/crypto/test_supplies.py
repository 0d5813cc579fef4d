"""New supplies take over at the market open of their date, at that second's prices, in both twins."""

from datetime import time, timedelta

import orjson
import pandas as pd
import pytest

import indexwire
from indexwire import from_file
from indexwire_engine.audit.reading import open_evidence
from indexwire_engine.calculation.commands import Halt, Rescale, Restate, Resume
from indexwire_engine.formats.blobs import BlobJoiner
from indexwire_engine.formats.packed import pack
from indexwire_engine.formats.records import Topic
from indexwire_engine.indices.crypto.settlement.evidence import Evidence
from indexwire_engine.model.reference_data import ReferenceData
from tests.support.daily import at
from tests.support.pair import PAIR, SIGNED, market, started_pair, supplies, trading
from tests.support.scenario import DAY, FINAL, NOON, WINDOW_START, catalogue_of, ns, quotes

NEXT_DAY = DAY + timedelta(1)
OPEN = at(NEXT_DAY, "09:30", "America/New_York")
LATER = 86400


def before_the_open(named="PAIR"):
    """It holds 7.5 BTC and 25 ETH for each 1,000 points, and is to hold 1 BTC for each 40 SOL."""
    scenario = started_pair().command(supplies(NEXT_DAY, named, BTC=1, SOL=40))
    return scenario.add(*trading(WINDOW_START, BTC=100, ETH=10, SOL=1)).run_to(FINAL)


def settle_next_day(scenario):
    """SOL is up a tenth since the open, where it was half of a level of 1150."""
    return scenario.add(*trading(WINDOW_START + LATER, BTC=120, ETH=99, SOL=3.3)).run_to(FINAL + LATER)


@pytest.mark.parametrize("named", ["PAIR", "PAIRS"])
def test_they_take_over_at_the_open_with_no_jump(named):
    scenario = before_the_open(named)
    assert scenario.tick_at(OPEN - 2, "PAIR", *market(OPEN - 2, BTC=120, ETH=10, SOL=2)) == ("1150.00", "ok")
    assert scenario.tick_at(OPEN - 1, "PAIR", *market(OPEN - 1, SOL=2.5)) == ("1150.00", "ok")
    assert scenario.tick_at(OPEN, "PAIR", *market(OPEN, SOL=3)) == ("1150.00", "ok")
    assert scenario.tick_at(OPEN + 1, "PAIR", *market(OPEN + 1, SOL=3.3, ETH=99)) == ("1207.50", "ok")
    finals = [settle_next_day(scenario).final("PAIRS", day) for day in (DAY, NEXT_DAY)]
    assert [(each["level"], each["status"], *each["prices"]) for each in finals] == [
        ("1000.00", "ok", "BTC", "ETH"),
        ("1207.50", "ok", "BTC", "SOL"),
    ]
    assert scenario.problems() == []


def test_a_jump_over_the_open_still_takes_that_seconds_prices():
    scenario = before_the_open().add(*market(OPEN - 5, BTC=120, ETH=10, SOL=3), *market(OPEN + 5, SOL=7))
    assert settle_next_day(scenario).final("PAIRS", NEXT_DAY)["level"] == "1207.50"


@pytest.mark.parametrize(("opening", "level"), [({"BTC": 120, "ETH": 10, "SOL": 3}, "1207.50"), ({}, "1800.00")])
def test_a_file_settles_by_its_quotes_at_the_open_or_else_by_the_settlement_before(opening, level):
    # With no quotes, SOL comes in at 1, as 2/7 of the index: 1000 x (120 + 40 x 3.3) / (100 + 40).
    events = [*trading(WINDOW_START, BTC=100, ETH=10, SOL=1), *market(OPEN - 5, **opening)]
    events += trading(WINDOW_START + LATER, BTC=120, ETH=99, SOL=3.3)
    data = ReferenceData(holdings=supplies(NEXT_DAY, BTC=1, SOL=40).holdings)
    final = from_file.settle([pack(events)], catalogue_of("PAIR", toml=PAIR % ""), "PAIRS", NEXT_DAY, data)
    assert final["level"] == level


def test_they_wait_for_a_member_whose_price_is_carried():
    scenario = before_the_open().add(*market(OPEN - 3600, SOL=2)).run_to(OPEN - 3600)
    assert scenario.tick_at(OPEN, "PAIR", *market(OPEN, BTC=120, ETH=10)) == ("1150.00", "degraded")
    assert scenario.calculator.waiting()["PAIR"] == ["quotes from 2 venues for SOL, to take up its new members"]
    assert scenario.restore().tick_at(OPEN + 1, "PAIR", *market(OPEN + 1, SOL=3)) == ("1150.00", "ok")
    assert settle_next_day(scenario).final("PAIRS", NEXT_DAY)["level"] == "1207.50"


def test_they_wait_for_a_member_whose_venues_disagree():
    events = *market(OPEN, BTC=120, ETH=10), *quotes(OPEN, "SOL", coinbase=3, kraken=3.2)
    assert before_the_open().tick_at(OPEN, "PAIR", *events) == ("1150.00", "degraded")


def test_a_file_switches_at_its_first_fresh_quotes_after_the_open():
    events = [*trading(WINDOW_START, BTC=100, ETH=10, SOL=1), *market(OPEN - 5, BTC=100, ETH=10)]
    events += [*market(OPEN + 600, BTC=120, ETH=10, SOL=3), *market(OPEN + 601, SOL=9)]
    events += trading(WINDOW_START + LATER, BTC=120, ETH=99, SOL=3.3)
    data = ReferenceData(holdings=supplies(NEXT_DAY, BTC=1, SOL=40).holdings)
    final = from_file.settle([pack(events)], catalogue_of("PAIR", toml=PAIR % ""), "PAIRS", NEXT_DAY, data)
    assert (final["level"], *final["prices"]) == ("1207.50", "BTC", "SOL")


def test_a_file_switches_at_a_quote_that_has_long_been_confirmed():
    standing = market(OPEN - 120, SOL=3)
    events = [*trading(WINDOW_START, BTC=100, ETH=10, SOL=1), *standing, *market(OPEN - 5, BTC=120, ETH=10)]
    events += [each._replace(received_ns=ns(OPEN - 1)) for each in standing]
    events += [*market(OPEN + 9, SOL=9), *trading(WINDOW_START + LATER, BTC=120, ETH=99, SOL=3.3)]
    data = ReferenceData(holdings=supplies(NEXT_DAY, BTC=1, SOL=40).holdings)
    final = from_file.settle([pack(events)], catalogue_of("PAIR", toml=PAIR % ""), "PAIRS", NEXT_DAY, data)
    assert final["level"] == "1207.50"


def closes(holdings, **prices):
    frame = pd.DataFrame(prices, pd.date_range("2026-02-27", periods=4), dtype=float)
    rows = pd.DataFrame([(day, "PAIR", *each) for day, held in holdings.items() for each in held.items()])
    data = {"prices": frame, "holdings": rows.set_axis(["effective", "index", "symbol", "shares"], axis=1)}
    found = indexwire.backtest("PAIR", data=data, definitions={"PAIR": {"extends": "NCI"}})["PAIR"]
    return [(str(level), found.statuses[day]) for day, level in found.levels.items()]


def test_a_back_test_neither_starts_nor_switches_at_a_carried_close():
    holdings = {"2026-02-28": {"BTC": 1}, "2026-03-01": {"BTC": 1, "SOL": 50}}
    expected = [("1000.00", "ok"), ("1000.00", "ok"), ("1000.00", "degraded"), ("1250.00", "ok")]
    assert closes(holdings, BTC=[100] * 4, SOL=[1, None, 2, 3]) == expected
    late = closes({"2026-03-01": {"BTC": 1, "SOL": 50}}, BTC=[100] * 4, SOL=[1, None, 2, 3])
    assert late == [("1000.00", "ok"), ("1250.00", "ok")]


@pytest.mark.parametrize(("dated", "status"), [("2026-01-31", "degraded"), ("2026-02-01", "ok")])
def test_a_back_test_is_degraded_from_a_review_for_which_it_has_no_supplies(dated, status):
    assert [each for _, each in closes({dated: {"BTC": 1}}, BTC=[100] * 4)] == ["ok", "ok", "ok", status]


def test_a_leaver_that_has_had_no_price_for_ten_days_leaves_at_its_last():
    scenario = started_pair().command(supplies(NEXT_DAY, BTC=1))
    seconds = NOON + 10 * LATER, NOON + 10 * LATER + 1
    ticks = [scenario.tick_at(second, "PAIR", *market(second, BTC=120)) for second in seconds]
    assert ticks == [("1150.00", "degraded"), ("1150.00", "ok")]


def test_a_final_that_is_held_past_the_open_keeps_its_own_days_supplies_on_todays_scale():
    scenario = started_pair().command(supplies(NEXT_DAY, BTC=1, SOL=40), Halt(index="PAIRS", **SIGNED))
    scenario.add(*trading(WINDOW_START, BTC=100, ETH=14), *market(OPEN, BTC=120, ETH=10, SOL=3)).run_to(OPEN)
    anchor = Rescale(index="PAIR", second=OPEN, was=1150, level=2300, **SIGNED)
    final = scenario.command(anchor, Resume(index="PAIRS", **SIGNED)).run_to(OPEN + 1).final("PAIRS")
    assert (final["level"], final["scale"], final["status"], *final["prices"]) == ("2200.00", "2", "ok", "BTC", "ETH")


def test_a_member_with_no_price_holds_them_back_and_both_twins_say_so():
    scenario = started_pair().command(supplies(NEXT_DAY, BTC=1, DOGE=500)).run_to(NOON + 1)
    assert scenario.messages(Topic.CATALOGUE, "PAIR")[-1]["assets"] == ["BTC", "DOGE", "ETH"]
    assert scenario.tick_at(OPEN, "PAIR", *market(OPEN, BTC=100, ETH=14)) == ("1100.00", "degraded")
    assert scenario.calculator.waiting()["PAIR"] == ["quotes from 2 venues for DOGE, to take up its new members"]
    final = scenario.add(*trading(WINDOW_START + LATER, BTC=100, ETH=14)).run_to(FINAL + LATER).final("PAIRS", NEXT_DAY)
    assert (final["level"], final["status"]) == ("1100.00", "degraded")
    assert "had not taken over" in final["reasons"][0]
    now = FINAL + LATER + 1
    assert scenario.tick_at(now, "PAIR", *market(now, BTC=100, ETH=14, DOGE=1)) == ("1100.00", "ok")


def test_restating_the_last_settlement_before_them_leaves_the_twins_on_one_level():
    scenario = before_the_open()
    (stored,) = (entry.value for entry in scenario.entries if entry.topic is Topic.EVIDENCE)
    fields = orjson.loads(open_evidence(BlobJoiner().add(stored)).model_dump_json())
    fields["terms"] |= {"revision": 2, **SIGNED}
    for executions in fields["trades"]["ETH"].values():
        executions[0][1] = 14
    scenario.add(*market(OPEN, BTC=120, ETH=10, SOL=3)).run_to(OPEN)
    scenario.command(Restate(index="PAIRS", evidence=Evidence.model_validate(fields), **SIGNED))
    assert scenario.tick_at(OPEN + 1, "PAIR", *market(OPEN + 1, SOL=3.3)) == ("1207.50", "ok")
    assert scenario.settlements("PAIRS", stage="restated")[0]["level"] == "1100.00"
    assert settle_next_day(scenario).final("PAIRS", NEXT_DAY)["level"] == "1207.50"


def test_the_open_is_that_of_the_settlements_calendar():
    opening = catalogue_of("PAIR", toml=PAIR % "" + 'calendar = "XLON"')["PAIR"].market_open
    assert (opening.time, opening.zone) == (time(8), "Europe/London")


@pytest.mark.parametrize(("loaded", "warnings"), [(OPEN - 1, 0), (OPEN + 60, 1)])
def test_supplies_that_come_after_their_open_get_a_warning(loaded, warnings):
    scenario = started_pair().command(supplies(DAY - timedelta(1), BTC=1)).run_to(NOON + 1)
    scenario.add(*market(loaded, BTC=100, ETH=10)).run_to(loaded).command(supplies(NEXT_DAY, ETH=1))
    problems = scenario.run_to(loaded + 1).calculator.problems
    assert ["not at that day's open" in each.detail for each in problems] == [True] * warnings
