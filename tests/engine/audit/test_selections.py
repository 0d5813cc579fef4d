"""An index by rule in a running engine, which gets its holdings with each load."""

from dataclasses import replace
from datetime import date, timedelta
from decimal import Decimal

import pytest

from indexwire.inputs import load_command
from indexwire.service.loading import checked, reviewed
from indexwire_engine.audit.selections import earlier_loads, with_selections
from indexwire_engine.audit.verify import verify
from indexwire_engine.formats.records import Topic
from tests.support.daily import Live, action, at, by_day, folder, holdings, table
from tests.support.driven import Driven, DrivenClock, sqlite_log
from tests.support.rules import DAYS, FIXINGS, TOP, between, by_rule, random_market
from tests.support.scenario import catalogue_of, quotes

RULE = by_rule(base=DAYS[0], decimals=6, **TOP)
REBALANCE = date(2026, 2, 10)
FIXING, EFFECTIVE = FIXINGS[REBALANCE], REBALANCE + timedelta(1)
DATA = random_market(3)[2]


class Reviewed(Live):
    def __init__(self, toml, data, start, tickers="X"):
        self.catalogue, self.loads, self.warnings = catalogue_of(*tickers.split(), toml=toml), [], []
        super().__init__(toml, data, start, tickers)

    def load(self, data, rebuild=()):
        load, self.warnings = with_selections(self.catalogue, load_command(data, rebuild), self.loads)
        self.loads.append(load)
        return self.command(load).run_to(self.calculator.second + 1)


async def test_daily_folders_give_the_closes_of_the_back_test_and_verify_agrees(tmp_path):
    data = replace(DATA, actions=[action(FIXING + timedelta(4), "S1", "split", ratio=1.1)])
    days, catalogue = DAYS[20:30], catalogue_of("X", toml=RULE)
    clock = DrivenClock(at(days[0]))
    async with Driven(sqlite_log(tmp_path, clock, retention_seconds=10**8), clock) as engine:
        await engine.define("X", toml=RULE, max_fill_seconds=1)
        for day in days:
            await engine.run_to(at(day, "22:00"))
            load = load_command(between(data, DAYS[0] if day in days[:2] else day, day))
            await engine.command(await checked(engine.log, await reviewed(engine.log, catalogue, load), refuse=True))
            await engine.run_to(at(day, "22:01"))
            await engine.run_to(at(day, "23:59:59"))
        closes = await engine.messages(Topic.SETTLEMENTS, "X")
        assert len(await earlier_loads(engine.log, clock.second)) == len(days) - 1
        report = await verify(engine.log)
    expected = by_day(RULE, data)
    live = {date.fromisoformat(each["date"]): (Decimal(each["level"]), each["status"]) for each in closes}
    assert {day: live[day] for day in days} == {day: (expected[day], "ok") for day in days}
    assert not report.differences


def test_a_review_whose_fixing_day_has_passed_takes_over_with_no_other_load():
    live = Reviewed(RULE, between(DATA, DAYS[0], FIXING), at(FIXING, "23:00"))
    for day in DAYS[DAYS.index(FIXING) + 1 : DAYS.index(EFFECTIVE) + 1]:
        live.trade(at(day), **{symbol: each.last(day)[1] for symbol, each in DATA.prices.items() if each.last(day)})
        live.run_to(at(day, "23:59:59"))
    assert live.last_revisions()[EFFECTIVE] == by_day(RULE, DATA)[EFFECTIVE]
    assert live.waiting() == ""


def test_an_overdue_review_shows_until_its_data_comes():
    live = Reviewed(RULE, between(DATA, DAYS[0], FIXING - timedelta(1)), at(FIXING))
    trades = {symbol: last[1] for symbol, closes in DATA.prices.items() if (last := closes.last(REBALANCE))}
    assert live.trade(at(REBALANCE) - 10, **trades).tick(at(REBALANCE), **trades)[1] == "ok"
    assert live.tick(at(EFFECTIVE), **trades)[1] == "degraded"
    assert f"its review for {REBALANCE}" in live.waiting()
    live.load(between(DATA, FIXING, EFFECTIVE))
    assert live.tick(at(EFFECTIVE, "13:00"), **trades)[1] == "ok"
    live.run_to(at(EFFECTIVE, "23:59:59"))
    assert (live.last_revisions()[EFFECTIVE], live.waiting()) == (by_day(RULE, DATA)[EFFECTIVE], "")


def test_a_review_that_cannot_be_made_is_named_and_degrades_the_closes():
    toml = by_rule(base=DAYS[0], rebalance=TOP["rebalance"], weighting={"cap": 0.5})
    data = folder(DAYS[0], A=[10] * 28, B=[10] * 28, actions=[action(DAYS[20], "B", "delisting")])
    live = Reviewed(toml, data, at(EFFECTIVE)).run_to(at(EFFECTIVE, "23:59:59"))
    assert f"no holdings for {EFFECTIVE}: its review of {FIXING}: 1 members under a cap of 50%" in live.warnings[0]
    assert (live.closes(day=REBALANCE), live.closes(day=EFFECTIVE)) == ([("1000.00", "ok")], [("1000.00", "degraded")])


def test_a_folder_that_lacks_candidates_or_history_says_so():
    live = Reviewed(RULE, between(DATA, FIXING, FIXING), at(FIXING))
    assert f"needs its candidates' closes of {DAYS[0]}" in live.warnings[0]
    assert "its history" in live.waiting()
    live.load(between(DATA, DAYS[0], FIXING - timedelta(1)), rebuild=["X"])
    today = between(DATA, FIXING, FIXING)
    live.load(replace(today, prices={"S0": today.prices["S0"]}))
    assert f"X: its review of {FIXING} finds no close of S1, " in live.warnings[0]


def test_loaded_holdings_replace_a_review_that_is_pending():
    live = Reviewed(RULE, between(DATA, DAYS[0], REBALANCE), at(REBALANCE))
    live.load(folder(holdings=holdings(EFFECTIVE, S0=1))).load(between(DATA, EFFECTIVE, EFFECTIVE))
    live.run_to(at(EFFECTIVE, "23:59:59"))
    assert [each["symbol"] for each in live.settlements("X")[-1]["constituents"]] == ["S0"]


def test_an_old_market_cap_that_changes_a_review_asks_for_a_rebuild():
    live = Reviewed(RULE, between(DATA, DAYS[0], DAYS[40]), at(DAYS[40]))
    late = between(DATA, FIXING, FIXING)
    late.market_caps = {symbol: each._replace(values=1e15 / each.values) for symbol, each in late.market_caps.items()}
    assert "--rebuild X" in live.load(late).waiting()


@pytest.mark.parametrize("settlement", [None, "XS"])
def test_a_crypto_index_waits_for_its_review_lists_its_contenders_and_shows_an_overdue_one(settlement):
    rule = {"rebalance": {"day": 7}, "selection": {"rank_by": "price", "count": 1}, "settlement": settlement}
    toml = table("X", "reference", base={"date": DAYS[0]}, **rule) + table("XS", "settlement", twin="X")
    data = folder(DAYS[0], BTC=[30, 30, 10], ETH=[20, 20, 20], SOL=[1, 1, 1])
    live = Reviewed(toml, folder(), at(DAYS[0]), "X XS").run_to(at(DAYS[0], "23:00"))
    assert ("its first review" in live.waiting(), live.settlements("XS"), list(live.calculator.aside)) == (True, [], [])

    def tick(second, eth):
        both = [quotes(second, symbol, kraken=mid, coinbase=mid) for symbol, mid in (("BTC", 30), ("ETH", eth))]
        return live.tick_at(second, "X", *both[0], *both[1])

    live.load(between(data, DAYS[0], DAYS[0]))
    assert live.messages(Topic.CATALOGUE, "X")[-1]["assets"] == ["BTC", "ETH"]
    assert tick(at(DAYS[1], "15:00"), 20) == ("1000.00", "ok")
    assert tick(at(DAYS[3], "15:00"), 20) == ("1000.00", "degraded")
    live.load(between(data, DAYS[1], DAYS[2]))
    assert tick(at(DAYS[3], "15:01"), 22) == ("1100.00", "ok")
