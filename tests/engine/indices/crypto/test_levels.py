"""Indices of several assets: their start, new supplies, anchors and halts."""

from datetime import date, timedelta

import pytest

from indexwire_engine.calculation.commands import Halt, Rescale, Resume
from indexwire_engine.calculation.offline import define
from indexwire_engine.common.times import format_second, parse_time
from indexwire_engine.formats.records import Topic
from tests.support.pair import PAIR, SIGNED, market, started_pair, supplies, trading
from tests.support.scenario import DAY, FINAL, NOON, WINDOW_START, Scenario, catalogue_of, quotes

T = NOON
PRICES = {"BTC": 70000, "ETH": 2000, "XRP": 2, "SOL": 150, "ADA": 0.5, "LINK": 15, "LTC": 80, "XLM": 0.25, "UNI": 7}


def test_nci_starts_at_1000_once_all_members_have_a_price_and_moves_by_the_published_weights():
    scenario = Scenario("NCI", "NCIUS", toml=f"[index.NCI]\nweights_date = {DAY}")
    scenario.add(*market(T, **{a: p for a, p in PRICES.items() if a != "UNI"})).run_to(T)
    assert scenario.ticks("NCI") == []
    assert scenario.messages(Topic.CATALOGUE, "NCI")[-1]["waiting_for"] == ["quotes from 2 venues for UNI"]
    assert scenario.tick_at(T + 1, "NCI", *market(T + 1, UNI=7)) == ("1000.00", "ok")
    # 78.55% of 10%, and 0.15% of 100%.
    assert scenario.tick_at(T + 2, "NCI", *market(T + 2, BTC=77000, UNI=14)) == ("1080.05", "ok")
    # Its six members make 99.22% of NCI, so bitcoin weighs 78.55 / 99.22.
    assert [tick["level"] for tick in scenario.ticks("NCIUS")] == ["1000.00", "1000.00", "1079.17"]


def test_a_carried_member_degrades_the_index_and_nothing_fresh_makes_it_stale():
    scenario = started_pair()
    assert scenario.tick_at(T + 40, "PAIR", *market(T + 40, BTC=104)) == ("1030.00", "degraded")
    assert scenario.tick_at(T + 80, "PAIR") == ("1030.00", "stale")


def test_loaded_supplies_start_the_index():
    scenario = Scenario("PAIR", toml=PAIR % "").command(supplies(DAY - timedelta(30), BTC=1, ETH=10))
    assert scenario.tick_at(T, "PAIR", *market(T, BTC=100, ETH=10)) == ("1000.00", "ok")
    assert scenario.tick_at(T + 1, "PAIR", *market(T + 1, ETH=11)) == ("1050.00", "ok")


def test_a_stated_divisor_waits_for_its_supplies():
    scenario = Scenario("PAIR", toml=PAIR % "divisor = 0.5").add(*market(T, BTC=100, ETH=10)).run_to(T)
    assert scenario.ticks("PAIR") == []
    assert scenario.command(supplies(DAY, BTC=1, ETH=10)).tick_at(T + 1, "PAIR") == ("400.00", "ok")


def test_an_index_does_not_start_at_a_carried_price():
    scenario = (
        Scenario("PAIR", toml=PAIR % "").add(*market(T, ETH=5), *market(T + 40, BTC=100)).run_to(T).run_to(T + 40)
    )
    assert scenario.calculator.waiting()["PAIR"] == ["quotes from 2 venues for ETH"]
    assert scenario.tick_at(T + 41, "PAIR", *market(T + 41, ETH=10)) == ("1000.00", "ok")


def test_nor_at_a_doubtful_settlement():
    scenario = Scenario("PAIR", toml=PAIR % "").add(*trading(WINDOW_START, BTC=100), trading(WINDOW_START, ETH=0.1)[0])
    assert scenario.run_to(FINAL).final("PAIRS")["status"] == "degraded"
    assert scenario.tick_at(FINAL + 1, "PAIR", *market(FINAL + 1, BTC=100, ETH=10)) == ("1000.00", "ok")


def test_nor_at_an_anchor_while_venues_disagree():
    scenario = Scenario("PAIR", toml=PAIR % f"anchor = {{ time = {format_second(T)}, level = 4000 }}")
    scenario.add(*market(T, BTC=100), *quotes(T, "ETH", coinbase=10, kraken=10.9), *market(T + 1, ETH=10)).run_to(T + 1)
    assert (scenario.ticks("PAIR"), scenario.calculator.waiting()["PAIR"][0][:14]) == ([], "another anchor")


@pytest.mark.parametrize(
    ("loaded", "status"), [(None, "degraded"), (date(2025, 12, 1), "degraded"), (date(2026, 3, 2), "ok")]
)
def test_supplies_that_a_review_has_overtaken_are_not_ok_from_the_first_tick(loaded, status):
    scenario = Scenario("NCI")
    if loaded:
        scenario.command(supplies(loaded, "NCI", BTC=1, ETH=10))
    scenario.add(*market(T, **PRICES), *trading(WINDOW_START, **PRICES)).run_to(T).run_to(FINAL)
    assert (scenario.ticks("NCI")[0]["status"], scenario.final("NCIS")["status"]) == (status, status)


def test_the_shipped_weights_are_ok_until_the_open_of_the_next_review():
    opening = parse_time("2025-09-02T13:30:00Z") // 10**9
    scenario = Scenario("NCI", start=opening - 2)
    ticks = [scenario.tick_at(second, "NCI", *market(second, **PRICES)) for second in (opening - 1, opening)]
    assert ticks == [("1000.00", "ok"), ("1000.00", "degraded")]
    assert scenario.calculator.workings("NCI")["waiting_for"][0].startswith("its review for 2025-09-02")


@pytest.mark.parametrize(
    ("fields", "price", "level"),
    [
        ('kind = "reference"', 1.234e-5, "0.0000123400"),
        ('kind = "reference"', 0.9876543, "0.987654"),
        ('kind = "reference"', 70123.456, "70123.46"),
        ('kind = "reference"\ndecimals = 3', 0.9876543, "0.988"),
        ('extends = "NQBTC"', 1.234e-5, "0.0000123400"),
        ('extends = "NQBTC"\ndecimals = 1', 0.9876543, "1.0"),
    ],
)
def test_without_decimals_of_its_own_a_price_keeps_six_digits(fields, price, level):
    toml = f'[index.C]\n{fields}\nasset = "SHIB"\nsettlement = "CS"\n[index.CS]\nextends = "NQBTCS"\ntwin = "C"'
    scenario = Scenario("C", toml=toml)
    assert scenario.tick_at(T, "C", *market(T, SHIB=price)) == (level, "ok")
    final = scenario.add(*trading(WINDOW_START, SHIB=price)).run_to(FINAL).final("CS")
    assert float(final["level"]) == pytest.approx(price, rel=5e-6)


def test_changed_weights_take_over_with_no_jump():
    scenario = started_pair().add(*market(T + 1, BTC=120)).run_to(T + 1)
    scenario.command(define(catalogue_of("PAIR", toml=(PAIR % "").replace("BTC = 3", "BTC = 1"))))
    assert scenario.tick_at(T + 2, "PAIR") == ("1150.00", "ok")
    assert scenario.tick_at(T + 3, "PAIR", *market(T + 3, ETH=12)) == ("1265.00", "ok")


def test_an_anchor_in_the_definition_starts_the_index_at_its_time():
    anchor = f"anchor = {{ time = {format_second(T + 2)}, level = 4000 }}"
    scenario = Scenario("PAIR", toml=PAIR % anchor).add(*market(T, BTC=100, ETH=10), *market(T + 2, BTC=200))
    scenario.add(*market(T + 3, ETH=11)).run_to(T + 3)
    assert [tick["level"] for tick in scenario.ticks("PAIR")] == ["4000.00", "4100.00"]


def test_an_anchor_that_lies_before_the_log_is_not_guessed_at():
    anchor = "anchor = { time = 2020-12-01T21:00:00Z, level = 1000 }"
    scenario = Scenario("PAIR", toml=PAIR % anchor).add(*market(T, BTC=100, ETH=10)).run_to(T)
    assert scenario.ticks("PAIR") == []
    assert "no `ok` prices at 2020-12-01T21:00:00Z" in scenario.calculator.waiting()["PAIR"][0]


def test_anchoring_at_a_past_second_rescales_both_twins_once():
    scenario = started_pair().add(*market(T + 1, BTC=120)).run_to(T + 1)
    anchor = Rescale(index="PAIR", second=T, was=1000, level=4000, **SIGNED)
    assert scenario.command(anchor).tick_at(T + 2, "PAIR") == ("4600.00", "ok")
    assert scenario.command(anchor).tick_at(T + 3, "PAIR") == ("4600.00", "ok")
    assert scenario.add(*trading(WINDOW_START, BTC=100, ETH=10)).run_to(FINAL).final("PAIRS")["level"] == "4000.00"


def test_a_halt_repeats_the_level_and_the_series_goes_on():
    scenario = started_pair().command(Halt(index="PAIR", by="ops", why="bad prints"))
    assert scenario.tick_at(T + 1, "PAIR", *market(T + 1, BTC=120)) == ("1000.00", "halted")
    halt = scenario.messages(Topic.CATALOGUE, "PAIR")[-1]["halt"]
    assert halt == {"by": "ops", "why": "bad prints", "time": format_second(T + 1)}
    assert scenario.command(Resume(index="PAIR", **SIGNED)).tick_at(T + 2, "PAIR") == ("1150.00", "ok")
    assert [tick["seq"] for tick in scenario.ticks("PAIR")] == [1, 2, 3]


def test_an_index_that_is_removed_and_defined_again_goes_on_counting():
    scenario = started_pair().command(define(catalogue_of("NQETH"))).run_to(T + 1)
    assert scenario.messages(Topic.CATALOGUE, "PAIR")[-1]["definition"] is None
    scenario.command(define(catalogue_of("PAIR", toml=PAIR % ""))).add(*market(T + 2, BTC=120)).run_to(T + 2)
    assert [(tick["seq"], tick["level"]) for tick in scenario.ticks("PAIR")] == [(1, "1000.00"), (2, "1150.00")]
