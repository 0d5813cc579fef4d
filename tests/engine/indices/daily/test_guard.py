"""The guard on live prices and rates, through the calculator."""

import random

import numpy as np
import orjson
import pytest

from indexwire.cli.tables import show
from indexwire_engine.calculation.calculator import Calculator
from indexwire_engine.calculation.offline import define
from indexwire_engine.formats.records import Topic
from indexwire_engine.indices.daily.live.guard import Guard
from indexwire_engine.model.events import Price
from tests.support.daily import MON, THU, TUE, WED, Live, action, at, basket, folder, holdings, prices, table
from tests.support.scenario import catalogue_of, ns

NOON = at(TUE)
MIXED = [{"symbol": "A", "currency": "EUR"}, {"symbol": "B"}]
EURO = {"rates": {"EURUSD": [1]}}
UNTIL_BORNE_OUT = "and counts only once an official close or an action bears it out."


def started(toml=None, tickers="X", **data):
    """A and B closed at 100 on Monday, and have just traded there."""
    live = Live(toml or basket(), folder(**{"A": [100], "B": [100]} | data), NOON - 5, tickers)
    return live.trade(NOON - 1, A=100, B=100, EURUSD=1)


def prints(second, *values, symbol="A"):
    return [each for value in values for each in prices(second, **{symbol: value})]


def held(live, ticker="X"):
    return {each["symbol"]: each["held"] for each in live.calculator.workings(ticker)["constituents"] if "held" in each}


def test_a_print_from_a_fast_clock_hides_no_later_one():
    live = started().add(Price("A", ns(NOON + 55), ns(NOON), 119)).run_to(NOON)
    assert live.tick(NOON + 1, A=100) == ("1000.00", "ok")


def test_a_price_in_the_wrong_unit_never_counts_and_the_workings_say_why(capsys):
    live = Live(basket([{"symbol": "A", "currency": "GBX"}], currency="GBP"), folder(A=[2000]), NOON - 5)
    assert {live.tick(NOON + second, A=20) for second in (0, 1, 11, 3600)} == {("1000.00", "stale")}
    reason = f"A at 20 is 99.0% below 2000, {UNTIL_BORNE_OUT}"
    assert (held(live), list(live.calculator.daily.held_symbols())) == ({"A": reason}, ["A"])
    show(live.ticks("X")[-1] | live.calculator.workings("X"), as_json=False)
    assert capsys.readouterr().out.count(reason) == 1
    assert live.step_to(NOON + 3605).messages(Topic.CONSTITUENTS, "X")[-1]["constituents"][0]["held"] == reason
    assert live.tick(NOON + 3606, A=2020) == ("1010.00", "ok")
    assert (held(live), list(live.calculator.daily.held_symbols())) == ({}, [])


@pytest.mark.parametrize(
    ("price", "at_once", "after_ten_seconds"),
    [
        (120, "1100.00", "1100.00"),
        (80, "900.00", "900.00"),
        (120.02, None, "1100.10"),
        (79.98, None, "899.90"),
        (999, None, "5495.00"),
        (10.1, None, "550.50"),
        (1000, None, None),
        (10, None, None),
    ],
)
def test_a_far_price_counts_once_prices_near_it_have_kept_coming_for_ten_seconds(price, at_once, after_ten_seconds):
    live = started()
    expected = [(level, "ok") if level else ("1000.00", "degraded") for level in [at_once] * 10 + [after_ten_seconds]]
    assert [live.tick(NOON + second, A=price) for second in range(11)] == expected


def test_time_alone_confirms_nothing():
    live = started().trade(NOON, A=50)
    assert live.tick(NOON + 60) == ("1000.00", "degraded")
    assert (
        held(live)["A"] == "A at 50 is 50.0% below 100, and counts only once prices near it have kept coming for 10 s."
    )


@pytest.mark.parametrize(("between", "tick"), [(100, None), (200, None), (55, "750.00"), (5000, "750.00")])
def test_a_run_is_ended_by_a_print_elsewhere_unless_that_is_wild(between, tick):
    live = started().trade(NOON, A=50).trade(NOON + 5, A=between)
    assert live.tick(NOON + 10, A=50) == ((tick, "ok") if tick else ("1000.00", "degraded"))


@pytest.mark.parametrize(
    ("values", "tick"), [((102, 5000, 104), ("1020.00", "ok")), ((102, 104, 5000), ("1020.00", "degraded"))]
)
def test_every_print_of_a_second_is_judged(values, tick):
    assert started().tick_at(NOON, "X", *prints(NOON, *values)) == tick


@pytest.mark.parametrize("wrong", [200, 10_000])
def test_a_feed_that_is_always_wrong_never_counts_beside_one_that_is_right(wrong):
    live = started()
    for second in range(NOON, NOON + 30):
        live.add(*prices(second, A=wrong), feed="bad").add(*prices(second, A=102) * (second % 3 == 0), feed="good")
        live.run_to(second)
    assert {(each["level"], each["status"]) for each in live.ticks("X")[-30:]} == {
        ("1010.00", "ok"),
        ("1010.00", "degraded"),
    }


def test_a_lagging_copy_of_the_feed_does_not_end_a_run():
    live = started().trade(NOON, A=50)
    assert live.tick_at(NOON + 3, "X", Price("A", ns(NOON - 1), ns(NOON + 3), 100.0)) == ("1000.00", "degraded")
    assert live.tick(NOON + 10, A=50) == ("750.00", "ok")


@pytest.mark.parametrize(("venue", "receipt"), [(30, 1), (1, 30)], ids=["a_fast_clock", "a_late_print"])
def test_ten_seconds_must_pass_by_both_clocks(venue, receipt):
    live, second = started().trade(NOON, A=50), Price("A", ns(NOON + venue), ns(NOON + receipt), 50.0)
    assert live.tick_at(NOON + receipt, "X", second) == ("1000.00", "degraded")


@pytest.mark.parametrize(
    ("terms", "price"),
    [
        (("split", None, 10), 10),
        (("split", None, 0.05), 2000),
        (("stock_dividend", None, 1), 50),
        (("special_dividend", 95), 5),
        (("rights", 20, 3), 40),
        (("spin_off", 30, 2, "C"), 40),
    ],
)
def test_the_price_after_a_known_action_counts_at_once(terms, price):
    live = started(basket(action_method="non_market_cap"), actions=[action(WED, "A", *terms)])
    assert live.tick(at(WED), A=price * 1.1, B=100) == ("1050.00", "ok")


def test_trades_in_the_old_shares_never_count_and_do_not_delay_the_new():
    live = started(basket(hours={"zone": "Europe/Berlin"}), actions=[action(WED, "A", "split", None, 4)])
    evening = at(TUE, "19:00", "America/New_York")
    assert [live.tick(evening + second, A=99, B=100) for second in (0, 20)] == [("1000.00", "degraded")] * 2
    assert live.tick(evening + 21, A=26) == ("1020.00", "ok")


def test_a_renamed_share_has_the_reference_of_its_old_symbol():
    actions = [action(WED, "A", "split", None, 2), action(WED, "A", "rename", other="N")]
    live = started(actions=actions, N=[3])  # That close is another company's.
    assert live.tick(at(WED), N=3, B=100) == ("1000.00", "degraded")
    assert live.tick(at(WED) + 1, N=55) == ("1050.00", "ok")


@pytest.mark.parametrize(
    ("data", "level"),
    [(folder(actions=[action(TUE, "A", "split", None, 20)]), "1020.00"), (folder(TUE, A=[5]), "526.00")],
    ids=["an_action", "a_close"],
)
def test_a_load_that_bears_a_price_out_ends_the_doubt(data, level):
    live = Live(basket(), folder(A=[100], B=[100]), NOON - 5)
    assert live.tick(NOON, A=5.2, B=100) == ("1000.00", "degraded")
    assert live.load(folder(B=[100])).tick(NOON + 1) == ("1000.00", "degraded")
    assert live.load(data).tick(NOON + 2) == (level, "ok")


def test_a_later_close_replaces_the_last_accepted_price_as_the_reference():
    live = started().run_to(at(WED)).load(folder(TUE, A=[5]))
    assert live.tick(at(WED, "13:00"), A=100, B=100) == ("525.00", "degraded")
    assert live.tick(at(WED, "13:01"), A=6) == ("530.00", "ok")


def test_a_bad_last_print_is_not_in_the_close_and_is_forgotten_once_the_day_has_its_own():
    live = started().trade(NOON, A=110).trade(at(TUE, "23:59:59"), A=11_000).run_to(at(WED))
    assert (live.closes(day=TUE), list(held(live))) == ([("1050.00", "degraded")], ["A"])
    assert held(live.load(folder(TUE, A=[112]))) == {}


def test_a_first_print_with_no_reference_counts_until_closes_contradict_it():
    live = Live(basket("A"), folder(), at(MON)).trade(at(MON, "20:00"), A=20)
    assert live.tick(NOON, A=21) == ("1050.00", "ok")
    assert live.load(folder(A=[2000])).tick(NOON + 1) == ("1000.00", "stale")
    assert live.tick(NOON + 2, A=2100) == ("1050.00", "ok")


@pytest.mark.parametrize("official", [{"EURUSD": [1]}, {"USDEUR": [1]}])
def test_a_rate_is_guarded_at_five_percent(official):
    live = Live(basket(MIXED), folder(A=[100], B=[100], rates=official), NOON - 5)
    assert live.tick(NOON, A=100, B=100, EURUSD=1.06) == ("1000.00", "degraded")
    assert live.tick(NOON + 1, EURUSD=1.05) == ("1025.00", "ok")
    assert live.tick(NOON + 2, EURUSD=1.2) == ("1025.00", "degraded")
    assert list(held(live)) == ["A"]
    assert held(live)["A"].startswith("EURUSD at 1.2 is 14.3% above 1.05")
    assert live.tick(NOON + 12, EURUSD=1.2) == ("1100.00", "ok")


def test_a_held_rate_matters_only_on_the_route_in_use():
    live = Live(basket([{"symbol": "A", "currency": "SEK"}]), folder(A=[100], rates={"USDSEK": [10]}), NOON - 5)
    live.trade(NOON, A=100, USDSEK=10, EURUSD=1, EURSEK=10)
    assert live.tick(NOON + 1, EURSEK=1000) == ("1000.00", "ok")
    assert live.tick(NOON + 2, EURSEK=10, USDSEK=12) == ("1000.00", "degraded")


def test_a_rate_that_is_held_at_the_fixing_gives_no_ok_close():
    live = started(basket(MIXED, closing_rates="spot"), A=[100, 100], B=[100, 100], **EURO)
    live.trade(at(TUE, "15:59:58"), EURUSD=1.2).trade(at(TUE, "16:00:08"), EURUSD=1.2).run_to(at(WED))
    assert live.closes(day=TUE) == [("1000.00", "degraded")]


def test_overlays_are_guarded_and_none_is_ok_on_a_doubtful_underlying():
    base = {"date": MON, "level": 100}
    toml = basket() + table("ON", "leveraged", underlying="X", leverage=2, base=base)
    toml += table("LEV", "leveraged", underlying="A", leverage=2, base=base)
    toml += table("FX", "converted", underlying="B", currency="EUR")
    live = started(toml, "ON LEV FX", **EURO).trade(NOON, A=10_000, EURUSD=2)
    found = [live.tick(NOON, ticker) for ticker in ("ON", "LEV", "FX")]
    assert found == [("100.00", "degraded"), ("100.00", "stale"), ("100.00", "degraded")]
    assert held(live, "LEV") == {"A": f"A at 10000 is 9900.0% above 100, {UNTIL_BORNE_OUT}"}
    assert held(live, "FX")["B"].startswith("EURUSD at 2 ")


def test_the_limits_are_the_definitions_and_the_strictest_hold_for_a_shared_symbol():
    loose = basket(max_price_move=0.5, confirm_seconds=2, max_price_factor=200)
    live = started(loose + basket("B", "Y"), "X Y")
    assert live.tick(NOON, A=150) == ("1250.00", "ok")
    assert live.trade(NOON + 1, A=15_000).tick(NOON + 3, A=15_000) == ("75500.00", "ok")
    assert live.trade(NOON + 4, B=150).tick(NOON + 6, B=150) == ("75500.00", "degraded")


def test_a_split_that_has_begun_in_one_zone_only_fools_no_index():
    toml = basket("A", hours={"zone": "America/New_York"}) + basket("A", "Y", hours={"zone": "Asia/Tokyo"})
    live = started(toml, "X Y", actions=[action(WED, "A", "split", None, 10)])
    assert live.tick(at(WED, "09:00", "Asia/Tokyo"), A=10) == ("1000.00", "stale")
    assert live.tick(at(WED, "15:00", "Asia/Tokyo"), A=11) == ("1100.00", "ok")


def test_new_limits_apply_at_once_and_need_no_history():
    live = started().run_to(at(TUE.replace(day=24)))
    second = live.calculator.second
    assert live.tick(second + 1, A=150, B=100) == ("1000.00", "degraded")
    live.command(define(catalogue_of("X", toml=basket(max_price_move=0.6))))
    assert live.tick(second + 2) == ("1250.00", "ok")


def test_only_the_symbols_that_may_be_needed_are_kept():
    live = started(basket(""), holdings=holdings(MON, A=1), actions=[action(THU, "A", "spin_off", 1, 1, "S")])
    daily = live.calculator.daily
    assert (set(daily.priced_symbols()), set(daily.traded())) == ({"A", "S"}, {"A"})
    live.load(folder(holdings=[row._replace(currency="SEK") for row in holdings(THU, C=1)]))
    pairs = {"USDSEK", "SEKUSD", "EURSEK", "SEKEUR", "EURUSD", "USDEUR"}
    assert set(daily.priced_symbols()) == {"A", "S", "C"} | pairs


def test_a_snapshot_from_before_the_guard_opens():
    live = started()
    snapshot = orjson.loads(live.calculator.snapshot())
    del snapshot["daily"]["doubts"]
    for name in ("max_price_move", "max_rate_move", "confirm_seconds", "max_price_factor"):
        del snapshot["definitions"]["X"][name]
    live.calculator = live.engine.calculator = Calculator(snapshot=orjson.dumps(snapshot))
    assert live.tick(NOON, A=10_000) == ("1000.00", "degraded")


@pytest.mark.parametrize("seed", range(20))
def test_whatever_one_print_does_an_ok_level_stays_within_the_bound(seed):
    dice, live, true = random.Random(seed), started(basket(MIXED), **EURO), {"A": 100, "B": 100, "EURUSD": 1}
    for second in range(NOON, NOON + 200, 25):
        symbol = dice.choice(list(true))
        wrong = true[symbol] * dice.choice([dice.uniform(0.7, 1.3), dice.uniform(0.9, 1.1), 10 ** dice.uniform(-4, 4)])
        events = prices(second, **true) * dice.randrange(3)
        events.insert(dice.randint(0, len(events)), *prices(second, **{symbol: wrong}))
        live.add(*events).step_to(second + dice.randrange(12))
        live.trade(second + 12, **true).trade(second + 22, **true).step_to(second + 24)
        ticks = live.ticks("X")[-25:]
        bound = 1000 * 0.5 * (0.05 if symbol == "EURUSD" else 0.2)
        assert all(abs(float(each["level"]) - 1000) <= bound for each in ticks)
        assert (ticks[-1]["level"], ticks[-1]["status"]) == ("1000.00", "ok")


@pytest.mark.parametrize("seed", range(20))
def test_a_true_crash_is_followed_within_ten_seconds_and_is_not_ok_until_then(seed):
    dice, live = random.Random(seed), started()
    price = dice.uniform(15, 75)
    for second in range(11):
        values = [price := price * dice.uniform(0.99, 1.001) for _ in range(dice.randint(1, 3))]
        level, status = live.tick_at(NOON + second, "X", *prints(NOON + second, *values))
        assert (float(level), status) == (
            (pytest.approx(500 + 5 * price, abs=0.006), "ok") if second == 10 else (1000, "degraded")
        )


def rough_market(seed, *, restoring=False, batching=0):
    """A minute around the midnight before a split, with jumps, bad prints and a lagging feed. Gives its output."""
    dice, cutter, start = random.Random(seed), random.Random(batching), at(WED, "00:00") - 30
    live = started(basket(MIXED, closing_rates="spot"), actions=[action(WED, "B", "split", None, 2)], **EURO)
    true = {"A": 100, "B": 100, "EURUSD": 1, "UNUSED": 5}
    for second in range(start, start + 60):
        true["B"] /= 2 if second == start + 33 else 1
        for feed in ("one", "two"):
            events = []
            for symbol in dice.choices(list(true), k=dice.randrange(6)):
                true[symbol] *= dice.choices([dice.uniform(0.98, 1.02), 0.7, 1.4], [60, 1, 1])[0]
                price = true[symbol] * dice.choices([1, 0.85, 1.15, 3, 100], [40, 1, 1, 1, 1])[0]
                events.append(Price(symbol, ns(second - dice.choice([0, 0, 0, 2])), ns(second), price))
            while events:
                count = cutter.randint(1, len(events)) if batching else len(events)
                live.add(*events[:count], feed=feed)
                del events[:count]
        live.run_to(second)
        if restoring:
            live.restore()
    assert len({each["level"] for each in live.ticks("X")}) > 10
    return live.entries


@pytest.mark.parametrize("seed", range(8))
def test_restarts_batches_and_the_fast_path_change_nothing(seed, monkeypatch):
    expected = rough_market(seed)
    assert rough_market(seed, restoring=True) == expected
    assert rough_market(seed, batching=seed + 1) == expected
    monkeypatch.setattr(Guard, "_take_calm", lambda _, symbols, *__: np.zeros(len(symbols), bool))
    assert rough_market(seed) == expected
