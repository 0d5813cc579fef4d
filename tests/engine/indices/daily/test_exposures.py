"""Leveraged, volatility-target and converted indices."""

from dataclasses import replace

import numpy as np
import pytest

from indexwire_engine.calculation.commands import Rescale
from indexwire_engine.common.errors import InputError
from tests.support import rule_model
from tests.support.daily import (
    FRI,
    MON,
    THU,
    TUE,
    UNGUARDED,
    WED,
    Live,
    at,
    basket,
    by_day,
    decimals,
    folder,
    levels_of,
    result_of,
    series,
    table,
    weekdays,
)
from tests.support.rules import between
from tests.support.scenario import catalogue_of, quotes

DAYS = weekdays(MON, 60)
_RANDOM = np.random.default_rng(5)
CLOSES = (100 * np.exp((_RANDOM.normal(0, 1, 60) * np.linspace(0.002, 0.02, 60)).cumsum())).round(2).tolist()
RATES = dict(zip(DAYS[::3], [0, *_RANDOM.uniform(-2, 9, 19).round(2).tolist()], strict=True))
DATA = replace(folder(A=CLOSES), interest={"R": series(RATES)})
TARGET = {"target": 0.1, "max_exposure": 1.5, "windows": [5, 20], "lag": 2, "cash_rate": "R", "decimals": 8}


def overlay(kind, first=None, ticker="X", underlying="A", **fields):
    base = {"date": first, "level": 100} if first else None
    return table(ticker, kind, underlying=underlying, base=base, **fields)


def floats(toml, data=DATA):
    return list(map(float, levels_of(toml, data)))


@pytest.mark.parametrize("excess", [False, True])
@pytest.mark.parametrize(("leverage", "rate"), [(2, "R"), (-1, "R"), (0.5, "R"), (3, None)])
def test_leveraged_equals_the_model(leverage, rate, excess):
    toml = (
        overlay("leveraged", MON, leverage=leverage, cash_rate=rate, decimals=8) + f"excess_return = {excess}".lower()
    )
    expected = rule_model.exposure_levels(DAYS, CLOSES, 0, lambda _: leverage, rate and RATES, excess)
    assert floats(toml) == pytest.approx(expected, abs=1e-8)


@pytest.mark.parametrize(("lag", "excess"), [(1, False), (2, True), (3, False)])
def test_a_volatility_target_equals_the_model(lag, excess):
    exposures = {at: rule_model.target_exposure(CLOSES, at, 0.1, 1.5, (5, 20), lag) for at in range(20 + lag, 60)}
    toml = overlay("volatility_target", DAYS[19 + lag], **TARGET | {"lag": lag}) + f"excess_return = {excess}".lower()
    assert floats(toml) == pytest.approx(
        rule_model.exposure_levels(DAYS, CLOSES, 19 + lag, exposures.get, RATES, excess), abs=1e-8
    )
    assert min(exposures.values()) < 1 < max(exposures.values())


def test_without_a_base_date_it_starts_when_it_has_its_history_and_a_flat_one_gives_the_most_exposure():
    toml = overlay("volatility_target", target=0.1, max_exposure=2, windows=[2], lag=1)
    assert by_day(toml, folder(A=[10, 10, 10, 11])) == {WED: 1000, THU: 1200}


def test_it_ends_at_zero_and_a_short_index_ends_with_its_underlying():
    toml = overlay("leveraged", MON, leverage=2) + overlay("leveraged", MON, "S", "X", leverage=-1)
    for ticker, last in (("X", 0), ("S", 200)):
        closes = result_of(toml, folder(A=[10, 4, 8]), ticker).closes
        assert [(close.level, close.ended) for close in closes] == [(100, False), (last, True)]


@pytest.mark.parametrize(
    ("toml", "cause"),
    [
        (overlay("leveraged", MON, leverage=2, cash_rate="SOFR"), f"needs a SOFR rate on or before {MON}.*it has R"),
        (overlay("volatility_target", DAYS[20], **TARGET), f"too little history.* possible base date is {DAYS[21]}"),
        (overlay("converted", currency="EUR"), f"needs a EURUSD rate on or before {MON}"),
        (overlay("converted"), "X.currency"),
        (basket("A", "B") + overlay("leveraged", MON, "X", "B", leverage=2, currency="EUR"), "X.currency: B is in USD"),
    ],
)
def test_what_is_missing_is_named(toml, cause):
    with pytest.raises(InputError, match=cause):
        result_of(toml, DATA)


def test_a_cash_rate_that_is_over_ten_days_old_degrades_it():
    data = replace(DATA, interest={"R": series([5])})
    closes, journal = result_of(overlay("leveraged", MON, leverage=2, cash_rate="R"), data)
    assert [close.status for close in closes[9:11]] == ["ok", "degraded"]
    assert f"the R rate of {MON} is still carried on {DAYS[10]}" in journal.warnings.values()


def test_converted_starts_at_the_converted_level_and_carries_a_missing_rate():
    data = folder(A=[10, 10, 12, 12], rates={"EURUSD": [None, 2, 1.5], "EURGBP": [0.8] * 4})
    closes = result_of(overlay("converted", currency="EUR"), data).closes
    assert [close[:3] for close in closes] == [(TUE, 5, "ok"), (WED, 8, "ok"), (THU, 8, "degraded")]
    assert levels_of(overlay("converted", TUE, currency="EUR"), data) == [100, 160, 160]
    assert levels_of(overlay("converted", currency="EUR", underlying_currency="GBX", decimals=3), data)[0] == 0.125


def test_overlays_on_one_another_each_take_the_currency_below():
    toml = basket("A", "B", currency="GBP") + overlay("converted", None, "E", "B", currency="EUR")
    toml += overlay("leveraged", MON, "L", "E", leverage=2) + overlay("converted", None, "X", "L", currency="USD")
    assert {name: each.currency for name, each in catalogue_of("X", toml=toml).items()} == {
        "B": "GBP",
        "E": "EUR",
        "L": "EUR",
        "X": "USD",
    }
    assert levels_of(toml, folder(A=[10, 10], rates={"GBPEUR": [1, 1.1], "EURUSD": [2, 3]})) == decimals("200 360")


def test_ticks_follow_the_underlying_and_the_spot_rate():
    toml = overlay("converted", currency="EUR", **UNGUARDED) + overlay(
        "leveraged", MON, "L", leverage=-2, cash_rate="R"
    )
    data = replace(folder(A=[10], rates={"EURUSD": [2]}), interest={"R": series([36])})
    live = Live(toml, data, at(TUE), "X L")
    assert live.tick(at(TUE, "13:00"), A=11) == ("5.50", "degraded")
    assert live.tick(at(TUE, "13:01"), A=11, EURUSD=1.1) == ("10.00", "ok")
    assert live.tick(at(TUE, "13:02"), "L", A=11) == ("80.30", "ok")
    assert live.calculator.workings("L")["formula"] == "100 x (1 + -2 x (11.0 / 10.0 - 1) + 3 x 36% x 1 / 360)"


def test_a_missing_cash_rate_holds_a_live_index_until_it_is_loaded():
    live = Live(overlay("leveraged", MON, leverage=2, cash_rate="R"), folder(A=[10]), at(TUE))
    assert "needs a R rate" in live.waiting()
    live.load(replace(folder(), interest={"R": series([0])}))
    assert live.tick(at(TUE, "13:00"), A=11) == ("120.00", "ok")


@pytest.mark.parametrize("underlying", ["A", "B"])
@pytest.mark.parametrize("first", [33, 50])
def test_a_volatility_target_that_starts_lately_or_later_keeps_the_history_that_it_needs(underlying, first):
    toml = basket("A", "B") + overlay("volatility_target", DAYS[first], "X", underlying, **TARGET | {"windows": [30]})
    live = Live(toml, between(DATA, MON, DAYS[34]), at(DAYS[35]))
    for day in DAYS[35:54]:
        live.load(between(DATA, day, day)).run_to(at(day, "23:59:59"))
        if day.weekday() == FRI.weekday():
            live.restore()
    assert live.last_revisions() == {
        day: level for day, level in by_day(toml, DATA).items() if DAYS[34] <= day <= DAYS[53]
    }


@pytest.mark.parametrize(("anchored", "level"), [(MON, "5000.00"), (TUE, "500.00")])
def test_converted_starts_at_the_published_level_and_a_later_anchor_is_no_move(anchored, level):
    toml = table("C", "reference", weights={"BTC": 1}) + overlay("converted", None, "X", "C", currency="EUR")
    live = Live(toml, folder(rates={"EURUSD": [2] * 3}), at(MON))
    for day in (MON, TUE, WED):
        second = at(day, "13:00")
        live.add(*quotes(second, kraken=7, coinbase=7)).run_to(second)
        if day == anchored:
            live.command(Rescale(index="C", by="me", why="scale", second=second, level=10_000, was=1000))
        live.add(*quotes(second + 1, kraken=7, coinbase=7)).run_to(second + 1)
        live.load(folder(day, C=[live.ticks("C")[-1]["level"]])).run_to(at(day, "23:59:59"))
    assert [each for each, _ in live.closes()] == [level] * 3
