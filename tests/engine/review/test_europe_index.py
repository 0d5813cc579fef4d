"""Europe Capital Strength as a basket: from the data folder through history, and live from a review's holdings."""

from datetime import date

import pytest

from indexwire_engine.calculation.backtest import backtest
from indexwire_engine.calculation.offline import define
from indexwire_engine.model.reference_data import ReferenceData
from indexwire_engine.review.reviews import Reviews
from tests.support.candidates import EUROPE, REFERENCE, SHIPPED, WEEKDAYS, security
from tests.support.daily import Live, action, at, holdings, series
from tests.support.scenario import catalogue_of

VERSIONS = [EUROPE, f"{EUROPE}T", f"{EUROPE}N"]
APRIL, OCTOBER, EFFECTIVE = (
    date(2025, 4, 18),
    date(2025, 10, 17),
    date(2025, 10, 20),
)  # The first two are third Fridays.
JUNE, JULY = date(2025, 6, 10), date(2025, 7, 10)
FROM_APRIL = f"[index.{EUROPE}]\nbase = {{ date = {APRIL}, level = 1000 }}\n"


def folder(actions=(), **steps):
    """A and B are selected in April, B and C in October. Each close is 100 until the dates of its steps."""
    universe = [
        security(symbol, day=day, country="CH", roe=0.2 * (symbol in selected))
        for day, selected in ((date(2025, 3, 31), "AB"), (REFERENCE, "BC"))
        for symbol in "ABC"
    ]
    prices = {
        symbol: series(
            {
                day: [100, *(close for since, close in steps.get(symbol, {}).items() if since <= day)][-1]
                for day in WEEKDAYS
                if day < date(2025, 11, 1)
            }
        )
        for symbol in "ABC"
    }
    return ReferenceData(prices, actions=list(actions), universe=universe)


def levels(data, ticker=EUROPE):
    return {close.day: float(close.level) for close in backtest(catalogue_of(ticker), [ticker], data)[ticker].closes}


def test_it_back_tests_across_reconstitutions_with_equal_weights_at_the_third_fridays_close():
    steps = {"A": {APRIL: 50, JUNE: 60, EFFECTIVE: 1}, "B": {OCTOBER: 120}, "C": {OCTOBER: 200, EFFECTIVE: 220}}
    found = levels(folder(**steps))
    assert list(found) == [day for day in WEEKDAYS if APRIL <= day < date(2025, 11, 1)]
    assert [found[day] for day in (APRIL, JUNE, date(2025, 10, 16), OCTOBER, EFFECTIVE)] == [
        1000,
        1100,
        1100,
        1200,
        1260,
    ]


def test_price_gross_and_net_return():
    data = folder([action(JUNE, "A", "dividend", 10)], A={JUNE: 90})
    assert [levels(data, ticker)[JULY] for ticker in VERSIONS] == [950, 1000, 982.5]  # Switzerland withholds 35%.


@pytest.mark.parametrize(
    "event",
    [
        action(JUNE, "A", "special_dividend", 20),
        action(JUNE, "A", "rights", 60, 1),
        action(JUNE, "A", "spin_off", 40, 0.5, "NEW"),
        action(JUNE, "A", "split", ratio=1.25),
    ],
)
def test_actions_keep_a_members_weight(event):
    found = levels(folder([event], A={JUNE: 80, JULY: 88}))
    assert (found[JUNE], found[JULY]) == (1000, 1050)


@pytest.mark.parametrize(("payer", "expected"), [("C", [950, 1000, 982.5]), ("A", [1000, 1000, 1000])])
def test_a_dividend_that_goes_ex_on_the_effective_date_belongs_to_the_new_members(payer, expected):
    data = folder([action(EFFECTIVE, payer, "dividend", 10)], **{payer: {EFFECTIVE: 90}})
    assert [levels(data, ticker)[EFFECTIVE] for ticker in VERSIONS] == expected


def test_given_holdings_stand_in_for_a_review():
    data = folder(A={EFFECTIVE: 110})
    data.holdings = holdings(EFFECTIVE, EUROPE, A=1)
    assert levels(data)[EFFECTIVE] == 1100


def test_a_deleted_member_is_not_replaced():
    found = levels(folder([action(JUNE, "A", "delisting")], B={JULY: 110}, C={JULY: 500}))
    assert (found[JUNE], found[JULY]) == (1000, 1100)


def test_one_that_is_deleted_between_the_review_and_its_effective_date_stays_out():
    data = folder([action(date(2025, 10, 8), "C", "takeover")], B={EFFECTIVE: 110})
    data.prices["C"] = series(data.prices["C"].between(date.min, date(2025, 10, 7)))
    assert levels(data)[EFFECTIVE] == 1100


def running():
    """On the third Friday of October, with April's holdings and the closes so far."""
    data = folder(A={JUNE: 120})
    data.prices = {symbol: series(each.between(date.min, date(2025, 10, 16))) for symbol, each in data.prices.items()}
    reviews = Reviews(SHIPPED, EUROPE, data)
    data.holdings = reviews.as_of(date(2025, 3, 31)).holdings
    return Live(FROM_APRIL, data, at(OCTOBER), " ".join(VERSIONS)), reviews


def test_it_ticks_live_and_a_loaded_review_takes_effect_by_itself_with_no_jump():
    live, reviews = running()
    live.load(ReferenceData(holdings=reviews.as_of(REFERENCE).holdings))
    live.trade(at(OCTOBER, "12:59"), C=50)
    assert live.tick(at(OCTOBER, "13:00"), EUROPE, A=120, B=120, C=50)[0] == "1200.00"
    live.run_to(at(OCTOBER, "16:00"))
    assert live.tick(at(EFFECTIVE, "07:00"), EUROPE, A=1, B=120, C=50)[0] == "1200.00"
    live.trade(at(EFFECTIVE, "07:01"), C=55)
    assert [live.ticks(ticker)[-1]["level"] for ticker in VERSIONS] == ["1260.00"] * 3


def test_a_change_to_its_review_does_not_restart_it():
    live, _ = running()
    live.command(define(catalogue_of(*VERSIONS, toml=FROM_APRIL + "review.count = 30"), max_fill_seconds=10))
    assert live.tick(at(OCTOBER, "13:00"), EUROPE, A=120, B=120)[0] == "1200.00"
    assert not live.calculator.waiting()
