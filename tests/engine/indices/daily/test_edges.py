"""Where a day, a selection or a price is missing, the level is right or a warning says why not."""

from datetime import date, timedelta

import pytest

from indexwire_engine.calculation.offline import define
from tests.support.daily import (
    MON,
    THU,
    TUE,
    WED,
    Live,
    action,
    at,
    basket,
    by_day,
    folder,
    holdings,
    levels_of,
    result_of,
    table,
    weekdays,
)
from tests.support.scenario import catalogue_of

FRIDAY, HOLIDAY, TUESDAY = date(2026, 5, 1), date(2026, 5, 4), date(2026, 5, 5)  # London is shut on the Monday.


def warnings_of(toml, data):
    return " ".join(result_of(toml, data).journal.warnings.values())


def test_a_member_leaves_at_its_close_of_a_day_on_which_the_index_was_not_calculated():
    data = folder(FRIDAY, A=[100] * 3, B=[100, 40], actions=[action(TUESDAY, "B", "delisting")])
    assert levels_of(basket(base=FRIDAY, calendar="XLON"), data) == [1000, 700]


def test_whether_rights_are_taken_up_depends_on_that_close_too():
    data = folder(FRIDAY, A=[100, 60, 60], actions=[action(TUESDAY, "A", "rights", 80, 1)])
    assert levels_of(basket("A", base=FRIDAY, calendar="XLON"), data) == [1000, 600]


def test_new_holdings_take_over_at_those_closes():
    rows = holdings(FRIDAY, A=1) + holdings(TUESDAY, B=1)
    data = folder(FRIDAY, A=[100, 110, 500], B=[10, 20, 22], holdings=rows)
    assert levels_of(basket("", base=FRIDAY, calendar="XLON"), data) == [1000, 1210]


@pytest.mark.parametrize("was_a_member", [True, False])
def test_one_that_is_removed_after_its_selection_stays_out_although_it_still_trades(was_a_member):
    rows = holdings(MON, A=1, **({"W": 1} if was_a_member else {})) + holdings(THU, A=1, W=1)
    data = folder(A=[10] * 4, W=[10, 10, 10, 1], actions=[action(TUE, "W", "insolvency")], holdings=rows)
    assert levels_of(basket(""), data) == [1000] * 4
    assert f"W was removed on {TUE}, and stays out" in warnings_of(basket(""), data)


def test_one_that_is_selected_long_after_its_removal_comes_back_with_a_warning():
    rows = holdings(MON, A=1, W=1) + holdings(weekdays(MON, 60)[-1], A=1, W=1)
    data = folder(A=[10] * 60, W=[10] * 59 + [20], actions=[action(TUE, "W", "delisting")], holdings=rows)
    assert levels_of(basket(""), data)[-1] == 1500
    assert "has traded since, and comes back" in warnings_of(basket(""), data)


@pytest.mark.parametrize(("selected", "level"), [(False, 1650), (True, 1700)])
def test_a_reviewed_basket_with_no_new_selection_is_still_weighed_equally(selected, level):
    thursday, friday, monday = date(2026, 4, 16), date(2026, 4, 17), date(2026, 4, 20)
    rows = holdings(thursday, A=1, B=1) + (holdings(monday, A=1, B=1) if selected else [])
    data, toml = folder(thursday, A=[10, 20, 24], B=[10] * 3, holdings=rows), basket("", base=thursday, review={})
    assert by_day(toml, data) == {thursday: 1000, friday: 1500, monday: level}
    assert ("no new holdings" in warnings_of(toml, data)) != selected
    assert Live(toml, data, at(monday)).tick(at(monday, "13:00"), A=24, B=10) == (f"{level}.00", "ok")


@pytest.mark.parametrize(("amount", "worth"), [(None, "nothing"), (3, "3")])
@pytest.mark.parametrize("by_holdings", [True, False])
def test_a_spun_off_company_that_leaves_before_it_has_a_close_is_named(by_holdings, amount, worth):
    rows = holdings(MON, A=1) + holdings(THU, A=1) if by_holdings else []
    data = folder(A=[10, 7, 7, 7], actions=[action(TUE, "A", "spin_off", amount, 1, "NEW")], holdings=rows)
    toml = basket("") if by_holdings else basket("A", rebalance={"day": WED.day})
    assert f"NEW leaves after {WED} at {worth}, since it has had no close" in warnings_of(toml, data)


def test_a_split_of_an_overlays_price_series_is_not_passed_over_in_silence():
    toml = table("X", "decrement", underlying="A", rate=0, base={"level": 100})
    assert "A's split of" in warnings_of(toml, folder(A=[10, 5], actions=[action(TUE, "A", "split", None, 2)]))


def test_an_action_of_a_crypto_asset_is_not_passed_over_in_silence():
    data = folder(BTC=[10, 10], actions=[action(TUE, "BTC", "delisting")])
    assert "BTC's delisting is not applied" in warnings_of('[index.X]\nextends = "NQBTC"', data)


@pytest.mark.parametrize(("fields", "goes_on"), [({}, True), ({"level": 500}, False)])
def test_a_daily_index_that_is_removed_for_a_moment_goes_on_if_it_comes_back_the_same(fields, goes_on):
    day = MON + timedelta(21)
    live = Live(basket("A"), folder(A=[10] * 15), at(day)).command(define(catalogue_of("NQBTC")))
    live.run_to(at(day) + 1).restore().command(define(catalogue_of("X", toml=basket("A", **fields))))
    live.trade(at(day) + 2, A=11)
    assert (live.ticks("X")[-1]["level"] == "1100.00", "its history" in live.waiting()) == (goes_on, not goes_on)
