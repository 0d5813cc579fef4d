"""What a calculator does between steps changes no result, and spares the step that work."""

import random
from datetime import timedelta

import pytest

from indexwire_engine.calculation.commands import Halt, Resume
from indexwire_engine.calculation.control import encode_command
from indexwire_engine.formats.records import Topic
from indexwire_engine.indices.daily.basket.index import Basket
from indexwire_engine.indices.daily.live import valuation
from indexwire_engine.indices.deferred import Deferred
from tests.support.daily import MON, Live, action, at, basket, folder, holdings, load, prices, table
from tests.support.pair import SIGNED
from tests.support.scenario import trade

FIRST = MON - timedelta(21)
PAST = [FIRST + timedelta(day) for day in range(21)]
SYMBOLS = "ABCD"
TOML = (
    basket("A B C", "ALWAYS", FIRST, calendar="daily", rebalance={"day": 3})
    + basket([{"symbol": "A"}, {"symbol": "D", "currency": "EUR"}], "MIXED", FIRST, return_="gross", price_decimals=1)
    + basket("B C", "SHORT", FIRST, hours={"start": "09:30:00", "end": "16:00:00"})
    + basket("C D", "YOUNG", MON - timedelta(7))
    + basket("", "HELD", FIRST)
    + basket("A NQBTCS", "COIN", FIRST)
    + table("LESS", "decrement", underlying="ALWAYS", rate=0.05, base={"date": FIRST})
    + table("CAPPED", "capped", underlying="SHORT", cap_rate=0.02, base={"date": FIRST})
    + table("ONCOIN", "decrement", underlying="NQBTCS", rate=0.05, base={"date": FIRST})
)
TICKERS = ["ALWAYS", "MIXED", "SHORT", "YOUNG", "HELD", "LESS", "CAPPED", "ONCOIN"]


def history():
    closes = {symbol: {day: 100 + number + day.day % 5 for day in PAST} for number, symbol in enumerate(SYMBOLS)}
    rates = {"EURUSD": dict.fromkeys(PAST, 1.1)}
    return folder(rates=rates, holdings=holdings(FIRST, "HELD", A=3, B=5), NQBTCS=dict.fromkeys(PAST, 100), **closes)


def news(chance, today):
    """Official closes and corrections, actions of days past and to come, and new holdings."""
    days = [today - timedelta(chance.choice((1, 1, 2, 9, 12))) for _ in range(2)]
    closes = {each: {day: chance.randint(95, 110) for day in days} for each in chance.sample(SYMBOLS, 3)}
    day, symbol = today + timedelta(chance.randint(-3, 2)), chance.choice(SYMBOLS)
    actions = [action(day, symbol, "split", ratio=2), action(day, symbol, "dividend", chance.choice((1, 1, 1, 500)))]
    return folder(
        actions=chance.sample(actions, chance.randint(0, 1)),
        holdings=holdings(day, "HELD", B=2, C=chance.randint(1, 9)) if chance.random() < 0.3 else [],
        **closes,
    )


def six_days(seed, spare_time):
    """Loads are shown a second or more before they apply. `spare_time` is called after each step."""
    chance = random.Random(seed)
    live = Live(TOML, history(), at(MON, "00:10"), " ".join(TICKERS + ["COIN"] * (seed % 2)))

    def step(second):
        traded = {symbol: chance.randint(950, 1100) / 10 for symbol in chance.sample(SYMBOLS, 3)}
        trades = [trade(second, venue, traded.get("A", 100)) for venue in ("coinbase", "kraken")]
        live.add(*prices(second, **traded), *trades).run_to(second)
        spare_time(live)

    commit = None
    for today in (MON + timedelta(day) for day in range(6)):
        for time_of_day in ("09:29:58", "15:59:58", "20:55:00", "21:04:58", "23:59:57"):
            for second in range(at(today, time_of_day), at(today, time_of_day) + 5):
                if commit and chance.random() < 0.6:
                    live.raw(Topic.CONTROL, commit.value)
                    commit = None
                elif not commit and chance.random() < 0.15:
                    *parts, commit = encode_command(load(news(chance, today)), in_parts=True)
                    for part in parts:
                        live.raw(Topic.CONTROL, part.value)
                if chance.random() < 0.05:
                    live.command(chance.choice((Halt, Resume, Resume))(index=chance.choice(TICKERS[:3]), **SIGNED))
                step(second)
    return live


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(4))
def test_the_output_and_the_state_are_the_same_however_much_is_prepared(seed):
    def prepare_some(live):
        for _ in range(chance.choice((0, 1, 2, 3, 99, 99, 99))):
            live.calculator.prepare()

    chance = random.Random(seed)
    plain, prepared = six_days(seed, lambda _: None), six_days(seed, prepare_some)
    assert len(plain.closes("ALWAYS")) >= 5
    assert prepared.entries == plain.entries
    assert prepared.calculator.snapshot() == plain.calculator.snapshot()


@pytest.fixture
def work(monkeypatch):
    """The baskets' closes and lay-outs that have been calculated."""

    def counted(name, function):
        return lambda *arguments: done.append(name) or function(*arguments)

    done = []
    monkeypatch.setattr(Basket, "_close", counted("close", Basket._close))
    monkeypatch.setattr(valuation, "shared_quotes", counted("lay-out", valuation.shared_quotes))
    return done


def prepared_and_begun(live, second, work):
    """What the step calculates before its ticks, once there has been time for all that can be prepared."""
    while live.calculator.prepare():
        pass
    live.engine.cut(second)
    work.clear()
    assert live.calculator.begin_step()
    before_ticks = list(work)
    live.entries += live.calculator.spelled(live.calculator.end_step())
    return before_ticks


def test_no_tick_waits_for_a_close_an_open_a_freeze_or_a_load_that_was_shown_first(work):
    end = at(MON, "23:59:59")
    live = Live(TOML, history(), end - 2, "ALWAYS").trade(end - 1, A=110, B=110, C=110)
    assert prepared_and_begun(live, end, work) == []
    assert work == ["close"]
    assert prepared_and_begun(live, end + 1, work) == []

    *parts, commit = encode_command(load(folder(A=[120], B=[120], C=[120])), in_parts=True)
    assert prepared_and_begun(live.raw(Topic.CONTROL, parts[0].value), end + 2, work) == []
    assert prepared_and_begun(live.raw(Topic.CONTROL, commit.value), end + 3, work) == []
    assert [status for _, status in live.closes("ALWAYS", MON)] == ["degraded", "ok"]
    assert "close" in prepared_and_begun(live.command(load(folder(A=[121]))), end + 4, work)


def test_a_load_that_was_shown_and_never_committed_changes_nothing():
    live = Live(TOML, history(), at(MON), "ALWAYS")
    before = live.tick(at(MON) + 1, "ALWAYS", A=110, B=110, C=110)
    (part, _) = encode_command(load(folder(actions=[action(MON, "A", "split", ratio=2)])), in_parts=True)
    live.raw(Topic.CONTROL, part.value).run_to(at(MON) + 2)
    assert live.calculator.prepare()
    while live.calculator.prepare():
        pass
    assert live.command(load(folder())).tick(at(MON) + 3, "ALWAYS") == before
    live.calculator.problems.clear()
    assert [each.reason for each in live.run_to(at(MON) + 3602).calculator.problems] == ["withdrawn"]


def test_a_load_that_two_writers_show_at_once_applies_and_is_not_refused():
    live = Live(TOML, history(), at(MON), "ALWAYS")
    part, commit = encode_command(load(folder(A={MON - timedelta(1): 150})), in_parts=True)
    for second, entry in enumerate((part, part, commit, commit), at(MON) + 1):
        live.raw(Topic.CONTROL, entry.value).run_to(second)
    assert (len(live.closes("ALWAYS")), live.calculator.problems) == (2, [])


def test_a_crypto_settlement_calculates_no_basket_again_that_does_not_hold_it(work):
    for tickers, is_calculated_again in (("ALWAYS ONCOIN", False), ("COIN ONCOIN", True)):
        live = Live(TOML, history(), at(MON, "20:49"), tickers)
        live.add(*(trade(at(MON, "20:55"), venue, 104) for venue in ("coinbase", "kraken"))).run_to(at(MON, "21:04:59"))
        assert ("close" in prepared_and_begun(live, at(MON, "21:05"), work)) == is_calculated_again
        assert live.final("NQBTCS", MON)["level"] == "104.00"


def test_a_settlement_that_comes_with_a_load_is_not_lost_on_what_was_prepared(work):
    """The load holds the very level that then settles, so only the settlement's status is new."""
    hours = {"start": "00:00:00", "end": "21:00:00"}
    toml = table("X", "decrement", underlying="NQBTCS", rate=0.05, base={"date": FIRST}, hours=hours)
    live = Live(toml, history(), at(MON, "20:49")).add(trade(at(MON, "20:55"), "coinbase", 104))
    part, commit = encode_command(load(folder(NQBTCS=[104])), in_parts=True)
    live.run_to(at(MON, "21:04:50")).raw(Topic.CONTROL, part.value).step_to(at(MON, "21:04:59"))
    prepared_and_begun(live.raw(Topic.CONTROL, commit.value), at(MON, "21:05"), work)
    assert live.final("NQBTCS", MON)["status"] == "degraded"  # One venue is too few.
    assert [status for _, status in live.closes("X", MON)] == ["stale", "degraded"]


def test_deferred_output_says_the_same_after_the_state_has_moved_on():
    end = at(MON, "23:59:59")
    live = Live(TOML, history(), end - 2, " ".join(TICKERS)).trade(end - 1, A=110, B=110, C=110)
    live.engine.cut(end)
    live.calculator.begin_step()
    deferred = [each for each in live.calculator.end_step() if isinstance(each, Deferred)]
    at_once = live.calculator.spelled(deferred)
    assert {entry.topic for entry in at_once} >= {Topic.SETTLEMENTS, Topic.EVIDENCE}

    changes = folder(A=[50], B=[60], actions=[action(MON + timedelta(1), "C", "split", ratio=2)])
    live.trade(end + 1, A=1).load(changes).trade(end + 86_400, B=2)
    assert live.calculator.spelled(deferred) == at_once


def test_a_record_that_cannot_be_spelled_costs_only_itself():
    calculator = Live(TOML, history(), at(MON), "ALWAYS").calculator
    calculator.problems.clear()
    output = [Deferred(Topic.EVIDENCE, lambda: 1 / 0), Deferred(Topic.NOTICES, lambda: ["sound"])]
    assert calculator.spelled(output) == ["sound"]
    assert [(each.reason, "ZeroDivisionError" in each.detail) for each in calculator.problems] == [("unwritten", True)]


def test_baskets_that_see_one_symbol_in_many_ways_each_keep_their_own():
    ages = range(1, 13)
    toml = "".join(basket("A", f"X{age}", FIRST, max_price_age_seconds=age) for age in ages)
    live = Live(toml, history(), at(MON), " ".join(f"X{age}" for age in ages)).trade(at(MON) + 1, A=110)
    live.step_to(at(MON) + 14)
    assert [sum(tick["status"] == "ok" for tick in live.ticks(f"X{age}")) for age in ages] == [age + 1 for age in ages]
