"""Ticks of daily indices, through the calculator."""

from datetime import date
from decimal import Decimal

import orjson
import pytest

from indexwire_engine.calculation.commands import Halt
from indexwire_engine.common.times import format_second
from indexwire_engine.formats.records import Topic
from indexwire_engine.model.events import Price
from tests.support.daily import (
    FRI,
    MON,
    SAT,
    THU,
    TUE,
    UNGUARDED,
    WED,
    Live,
    action,
    at,
    basket,
    folder,
    holdings,
    prices,
    table,
)
from tests.support.scenario import ns

BERLIN = {"zone": "Europe/Berlin", "start": "01:00:00", "end": "22:50:00"}
MIXED = [{"symbol": "A", "currency": "EUR"}, {"symbol": "B"}]
DECREMENT = table("D", "decrement", underlying="X", points=365, base={"level": 500})
NOON = at(TUE)


def started(toml=None, start=NOON - 10, tickers="X", **data):
    return Live(toml or basket(), folder(**{"A": [100], "B": [100]} | data), start, tickers)


@pytest.mark.parametrize(
    ("day", "opens", "closes"),
    [
        (date(2026, 3, 27), "2026-03-27T00:00:00Z", "2026-03-27T21:50:00Z"),
        (date(2026, 3, 30), "2026-03-29T23:00:00Z", "2026-03-30T20:50:00Z"),
        (date(2026, 10, 23), "2026-10-22T23:00:00Z", "2026-10-23T20:50:00Z"),
        (date(2026, 10, 26), "2026-10-26T00:00:00Z", "2026-10-26T21:50:00Z"),
    ],
)
def test_it_ticks_each_second_of_its_hours_ends_included_across_clock_changes(day, opens, closes):
    first, last = (at(*text.removesuffix("Z").split("T")) for text in (opens, closes))
    live = started(basket(hours=BERLIN) + DECREMENT, first - 3, "D").step_to(first + 2)
    live.run_to(last - 2).step_to(last + 3)
    for ticker in "XD":
        times = [tick["time"] for tick in live.ticks(ticker)]
        assert times == [format_second(each) for each in (first, first + 1, first + 2, last - 2, last - 1, last)]
        close = live.settlements(ticker)[-1]
        assert (close["date"], close["time"], close["tick_seq"]) == (day.isoformat(), closes, 6)


@pytest.mark.parametrize("day", [SAT, date(2026, 2, 16)], ids=["weekend", "holiday"])
def test_it_neither_ticks_nor_closes_on_a_day_that_is_no_calculation_day(day):
    live = started(basket(calendar="XNYS"), at(day)).trade(at(day, "23:59:59"), A=1)
    assert live.ticks("X") == live.closes(day=day) == []


def test_a_tick_is_ok_degraded_or_stale_by_the_age_of_its_prices_and_a_closed_market_carries_its_last():
    live = started(basket(max_price_age_seconds=60))
    assert live.tick(NOON - 5) == ("1000.00", "stale")
    assert live.tick(NOON, A=110) == ("1050.00", "degraded")
    assert live.tick(NOON + 30, B=120) == ("1150.00", "ok")
    assert live.tick(NOON + 60) == ("1150.00", "ok")
    assert live.tick(NOON + 61) == ("1150.00", "degraded")
    assert live.tick(NOON + 91) == ("1150.00", "stale")


def test_ticks_use_the_current_spot_rate_and_until_there_is_one_the_closing_rate():
    live = started(basket(MIXED, **UNGUARDED), rates={"EURUSD": [1.25]})
    assert live.tick(NOON, A=100, B=100) == ("1000.00", "degraded")
    assert live.tick(NOON + 1, EURUSD=1.5) == ("1100.00", "ok")


def test_a_fresh_direct_rate_is_preferred_to_a_fresher_cross():
    live = started(basket([{"symbol": "A", "currency": "SEK"}], **UNGUARDED), rates={"USDSEK": [10]})
    live.trade(NOON, USDSEK=10)
    assert live.tick(NOON + 1, EURUSD=1, EURSEK=8)[0] == "1000.00"
    assert live.tick(NOON + 901)[0] == "1250.00"


def test_live_prices_and_rates_are_rounded_as_closes_are():
    live = started(basket(MIXED, price_decimals=0, rate_decimals=1), rates={"EURUSD": [1]})
    assert live.tick(NOON, B=100.5, EURUSD=1.05)[0] == "1055.00"


def test_a_trade_that_rounds_to_nothing_is_passed_over():
    live = started(basket("A", price_decimals=2, **UNGUARDED)).trade(NOON, A=0.001).step_to(NOON + 6)
    assert live.tick(at(TUE, "23:59:59")) == live.closes(day=TUE)[0] == ("1000.00", "stale")


def test_yesterdays_last_trade_does_not_replace_yesterdays_close():
    live = started(start=at(MON)).trade(at(MON, "20:00"), A=97)
    assert live.tick(NOON) == ("1000.00", "stale")


def test_a_close_on_the_indexs_holiday_is_carried_the_next_day():
    friday, holiday, tuesday = (date(2026, 2, day) for day in (13, 16, 17))
    live = started(basket(base=friday, calendar="XNYS"), at(tuesday), first=friday, A={friday: 100, holiday: 120})
    assert live.tick(at(tuesday, "13:00"))[0] == "1100.00"


def test_a_price_that_arrives_late_hides_no_newer_one():
    live = started().trade(NOON, A=110)
    assert live.tick_at(NOON + 1, "X", Price("A", ns(NOON - 3), ns(NOON + 1), 105.0))[0] == "1050.00"


def test_json_price_events_move_the_level():
    live = started(basket(MIXED, **UNGUARDED), rates={"EURUSD": [1]})
    for symbol, price in (("A", "110"), ("B", 90), ("EURUSD", 2)):
        event = {"type": "price", "time": format_second(NOON), "symbol": symbol, "price": price}
        live.raw(Topic.MARKET, orjson.dumps(event))
    assert live.tick(NOON) == ("1550.00", "ok")


def test_actions_apply_at_the_open():
    actions = [action(WED, "A", "split", None, 2), action(WED, "B", "dividend", 10)]
    live = started(basket(hours=BERLIN), actions=actions)
    assert live.tick(at(TUE, "21:50"), A=120, B=100)[0] == "1100.00"
    assert live.tick(at(WED, "00:00"))[0] == "1050.00"
    assert live.tick(at(WED), A=66)[0] == "1110.00"


def test_an_action_loaded_during_its_ex_date_applies_at_once():
    live = started(basket(**UNGUARDED)).trade(NOON, A=50).load(folder(actions=[action(TUE, "A", "split", None, 2)]))
    assert [tick["level"] for tick in live.ticks("X")[-2:]] == ["750.00", "1000.00"]


@pytest.mark.parametrize(("ratio", "new_price"), [(2, 55), (0.1, 1100)])
def test_a_trade_in_the_old_shares_after_midnight_does_not_count_for_the_new(ratio, new_price):
    live = started(basket(hours=BERLIN, **UNGUARDED), at(MON), actions=[action(TUE, "A", "split", None, ratio)])
    assert live.tick(at(MON, "19:30", "America/New_York"), A=101) == ("1000.00", "stale")
    assert live.run_to(at(TUE, "21:50")).closes(day=TUE) == [("1000.00", "stale")]
    assert live.tick(at(WED), A=new_price)[0] == "1050.00"
    assert live.tick(at(THU), A=100)[0] == f"{500 + 500 * ratio:.2f}"


def test_new_holdings_apply_at_the_open():
    live = started(basket(""), holdings=holdings(MON, A=1) + holdings(TUE, B=1))
    assert live.tick(NOON, A=1, B=110) == ("1100.00", "ok")


def test_baskets_that_share_symbols_each_keep_their_own_terms():
    toml = basket() + basket("A", "Y", price_decimals=0, max_price_age_seconds=1) + basket("B A", "Z", base=TUE)
    live = started(toml, at(WED), "X Y Z", A=[100, 50], B=[100, 100]).trade(at(WED, "13:00"), A=55.4, B=100)
    found = [live.tick(at(WED, "13:00:02"), ticker) for ticker in "XYZ"]
    assert found == [("777.00", "ok"), ("550.00", "stale"), ("1054.00", "ok")]


def test_a_decrements_tick_is_the_days_formula_and_changes_no_state():
    live = started(basket(**UNGUARDED) + DECREMENT, tickers="D")
    assert live.tick(NOON, "D", A=0.1, B=0.1) == ("0.00", "ok")
    assert live.tick(NOON + 1, "D", A=120, B=120) == ("599.00", "ok")


def test_a_capped_indexs_tick_is_the_days_formula_and_changes_no_state():
    toml = table("X", "capped", underlying="U", cap_rate=0.04, tranches=2, max_price_age_seconds=5)
    live = Live(toml, folder(U=[100, 103]), at(WED))
    assert live.tick(at(WED, "12:00:01")) == ("101.5000", "stale")
    assert live.tick(at(WED, "12:01"), U=110) == ("104.0000", "ok")
    assert live.tick(at(WED, "12:02"), U=103) == ("101.5000", "ok")
    assert live.tick(at(WED, "12:03")) == ("101.5000", "stale")


def test_a_capped_index_stands_still_and_is_stale_during_an_unscheduled_closure():
    toml = table("X", "capped", underlying="U", cap_rate=0.04, unscheduled_closures=[TUE])
    assert Live(toml, folder(U=[100]), NOON - 5).tick(NOON, U=50) == ("100.0000", "stale")


def test_an_index_whose_hours_end_later_than_its_underlyings_carries_that_days_close():
    toml = basket(hours={"end": "16:00:00"}) + DECREMENT + 'hours = { end = "22:00:00" }'
    live = started(toml, tickers="D", A=[100, 120], B=[100, 120]).trade(at(TUE, "16:00"), A=110, B=110)
    assert live.tick(at(TUE, "17:00"), "D") == ("599.00", "stale")


def test_a_halted_index_repeats_its_level_and_one_on_it_is_stale():
    live = started(basket() + DECREMENT, tickers="D").trade(NOON, A=110, B=110)
    live.command(Halt(index="X", by="ann", why="doubt")).run_to(NOON + 1)
    assert live.tick(NOON + 2, A=200) == ("1100.00", "halted")
    assert live.tick(NOON + 2, "D") == ("549.00", "stale")


@pytest.mark.parametrize("time_of_day", ["12:00", "16:00", "21:50"], ids=["noon", "the_fixing", "the_close"])
def test_the_workings_give_the_ticks_level(time_of_day):
    toml = basket(MIXED, hours=BERLIN, closing_rates="spot", rebalance={"day": TUE.day}, **UNGUARDED) + DECREMENT
    live = started(toml, tickers="D", rates={"EURUSD": [1.25]}, A=[100, 7])
    live.trade(at(TUE, time_of_day), A=120, EURUSD=1.5)
    workings = live.calculator.workings("X")
    members = workings["constituents"]
    value = sum(Decimal(each["shares"]) * Decimal(each["price"]) * Decimal(each["rate"]) for each in members)
    assert value / Decimal(workings["divisor"]) == Decimal(live.ticks("X")[-1]["level"]) == 1220
    assert [each["status"] for each in members] == ["ok", "stale"]
    assert live.calculator.workings("D")["formula"] == "500 x 1220.00 / 1000.00 - 365 x 1 / 365"


def test_members_and_weights_are_published_every_few_seconds():
    live = started(basket(**UNGUARDED)).add(*prices(NOON, A=300)).run_to(NOON).step_to(NOON + 5)
    members = live.messages(Topic.CONSTITUENTS, "X")[-1]["constituents"]
    assert [(each["symbol"], each["weight"]) for each in members] == [("A", "0.75"), ("B", "0.25")]


def test_an_index_with_a_future_base_date_says_what_it_waits_for():
    live = started(basket(base=FRI)).run_to(at(THU))
    assert (live.ticks("X"), live.waiting()) == ([], f"the close of its base date {FRI}")
