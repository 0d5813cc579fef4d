"""Closes of daily indices, through the calculator: their prices, rates, revisions and halts."""

from datetime import timedelta

import pytest

from indexwire_engine.audit.explain import explain_second
from indexwire_engine.audit.verify import verify
from indexwire_engine.calculation.commands import Halt, Resume
from indexwire_engine.calculation.offline import define
from indexwire_engine.formats.records import MAX_RECORD_BYTES, Topic
from tests.support.daily import (
    MON,
    THU,
    TUE,
    UNGUARDED,
    WED,
    WEEK,
    Live,
    action,
    at,
    basket,
    folder,
    load,
    prices,
    table,
)
from tests.support.driven import Driven, DrivenClock, sqlite_log
from tests.support.scenario import DAY, FINAL, NOON, WINDOW_START, catalogue_of, complete, quotes, trade

HOURS = {"end": "21:00:00"}
END = at(TUE, "21:00")
EURO = [{"symbol": "A", "currency": "EUR"}]
DECREMENT = table("D", "decrement", underlying="X", points=365, base={"level": 500})


def started(toml=None, tickers="X", **data):
    return Live(toml or basket(hours=HOURS), folder(**{"A": [100], "B": [100]} | data), at(TUE), tickers)


def decision(kind, ticker):
    return kind(index=ticker, by="ann", why="doubt")


def test_the_close_uses_the_official_price_else_the_last_trade_by_the_end_of_the_hours():
    live = started(A=[100, 110]).trade(END - 1, A=90, B=105).trade(END, B=120).trade(END + 1, B=130)
    assert live.closes(day=TUE) == [("1150.00", "degraded")]


def test_a_later_official_price_revises_the_close_and_what_stands_on_it():
    live = started(basket(hours=HOURS) + DECREMENT, "D").trade(END, A=110, B=110).run_to(at(WED))
    live.load(folder(TUE, A=[120], B=[120]))
    assert live.closes(day=TUE) == [("1100.00", "degraded"), ("1200.00", "ok")]
    assert live.closes("D", TUE) == [("549.00", "degraded"), ("599.00", "ok")]
    assert [close["revision"] for close in live.settlements("X", date=TUE.isoformat())] == [1, 2]


def test_a_revised_rebalance_revises_the_later_closes_and_the_ticks():
    toml = basket(hours=HOURS, rebalance={"day": TUE.day}, **UNGUARDED)
    live = started(toml, A=[100, 100, 200], B=[100, 100, 100]).run_to(at(THU))
    live.load(folder(TUE, A=[200]))
    assert live.closes(day=WED) == [("1500.00", "ok")]
    assert live.tick(at(THU, "13:00"), A=400)[0] == "2250.00"
    assert live.load(folder(TUE, A=[50])).closes(day=WED)[-1] == ("1875.00", "ok")


def test_the_same_data_again_revises_nothing():
    live = started(A=[100, 110], B=[100, 110]).run_to(at(WED)).load(folder(A=[100, 110], B=[100, 110]))
    assert len(live.closes()) == 2


@pytest.mark.parametrize(("days", "revised"), [(9, True), (10, False)])
def test_new_data_revises_a_close_for_ten_days(days, revised):
    live = started(A=[100, 110], B=[100, 110]).run_to(at(TUE + timedelta(days))).load(folder(TUE, A=[130]))
    assert live.closes(day=TUE) == [("1100.00", "ok"), *[("1200.00", "ok")] * revised]


def test_the_close_uses_the_official_rate_else_the_last_available_one_and_never_the_spot_rate():
    live = started(basket(EURO, hours=HOURS), A=[100, 100], rates={"EURUSD": [1]}).trade(at(TUE, "16:00"), EURUSD=3)
    live.run_to(END).load(folder(TUE, rates={"EURUSD": [1.1]}))
    assert live.closes(day=TUE) == [("1000.00", "degraded"), ("1100.00", "ok")]


@pytest.mark.parametrize(
    ("base", "fixing"), [(MON, "16:00:00"), (MON + 21 * WEEK, "15:00:00")], ids=["winter", "summer"]
)
def test_spot_closing_rates_are_the_feeds_at_4pm_london(base, fixing):
    live, day = (
        Live(basket(EURO, base=base, closing_rates="spot", max_rate_move=0.2), folder(base, A=[5, 5]), at(base)),
        base + timedelta(1),
    )
    live.trade(at(base, fixing), EURUSD=1).trade(at(day, fixing), EURUSD=1.2).trade(at(day, fixing) + 1, EURUSD=1.4)
    assert live.run_to(at(day, "23:59:59")).closes() == [("1000.00", "ok"), ("1200.00", "ok")]
    assert live.load(folder(day, rates={"EURUSD": [1.3]})).closes()[-1] == ("1300.00", "ok")


def test_no_close_is_skipped_in_a_long_stop_and_each_has_its_own_last_trades():
    live = Live(basket("A", hours=HOURS), folder(), at(MON))
    for day, price in ((MON, 100), (TUE, 110), (WED, 120)):
        live.add(*prices(at(day, "20:00"), A=price), *prices(at(day, "22:00"), A=price - 5))
    assert [level for level, _ in live.run_to(at(THU)).closes()] == ["1000.00", "1100.00", "1200.00"]


@pytest.mark.parametrize("end", ["20:30:00", "22:00:00"])
def test_new_hours_leave_past_closes_as_they_were(end):
    live = started().trade(at(TUE, "20:00"), A=110, B=110).run_to(END).run_to(at(WED))
    live.command(define(catalogue_of("X", toml=basket(hours={"end": end})))).run_to(at(WED, "13:00"))
    assert live.closes(day=TUE) == [("1100.00", "degraded")]


def test_an_index_whose_hours_end_first_publishes_its_close_once_its_underlying_has():
    live = started(basket(hours=HOURS) + DECREMENT + 'hours = { end = "16:00:00" }', "D", A=[100, 120], B=[100, 120])
    assert live.run_to(END - 1).closes("D", TUE) == []
    assert live.run_to(END).closes("D", TUE) == [("599.00", "ok")]


def test_a_decrement_that_closes_at_zero_says_that_it_ended_and_ticks_no_more():
    live = started(basket(hours=HOURS, **UNGUARDED) + DECREMENT, "D")
    live.trade(END, A=0.1, B=0.1).trade(at(WED), A=100, B=100)
    assert (
        live.settlements("D")[-1].items() >= {"level": "0.00", "ended": True, "tick_seq": len(live.ticks("D"))}.items()
    )


@pytest.mark.parametrize("halted_for", [timedelta(1), 3 * WEEK])
def test_a_halt_holds_back_closes_of_dependants_too_until_it_ends(halted_for):
    live = started(basket(hours=HOURS) + DECREMENT, "D").command(decision(Halt, "X")).run_to(at(TUE, "13:00"))
    live.trade(END, A=1, B=1).run_to(at(TUE + halted_for)).load(folder(TUE, A=[120], B=[120]))
    assert live.closes("X", TUE) == live.closes("D", TUE) == []
    live.command(decision(Resume, "X")).run_to(at(TUE + halted_for, "13:00"))
    assert (live.closes("X", TUE), live.closes("D", TUE)) == ([("1200.00", "ok")], [("599.00", "ok")])


def test_an_error_stops_only_that_index_and_those_on_it_until_the_data_is_put_right():
    toml = basket(hours=HOURS) + basket("B", "Y", hours=HOURS) + DECREMENT
    live = started(toml, "D Y", actions=[action(WED, "A", "dividend", 500, source="actions.csv:2")]).run_to(at(THU))
    assert [max(live.last_revisions(ticker)) for ticker in "XDY"] == [TUE, TUE, WED]
    assert "actions.csv:2: A's dividend" in live.waiting("X")
    assert (live.waiting("D"), live.waiting("Y")) == ("its underlying X", "")
    live.load(folder(actions=[action(WED, "A", "dividend", 5)]))
    assert (live.last_revisions("X")[WED], live.tick(at(THU, "13:00"), "D")[0]) == (975, "484.53")  # 499 x 0.975 - 2.


@pytest.mark.slow
def test_a_basket_whose_members_do_not_fit_a_record_still_publishes_its_close():
    symbols = [f"{number:024}" for number in range(6500)]
    live = Live(basket(" ".join(symbols)), folder(**{symbol: [123.456789] for symbol in symbols}), at(TUE))
    assert live.closes() == [("1000.00", "ok")]
    assert max(len(entry.value) for entry in live.entries if entry.topic is Topic.SETTLEMENTS) < MAX_RECORD_BYTES


def settle_nci(live, day_number, price, venues=("coinbase", "kraken")):
    """Every member trades at one price in the day's window."""
    shift = day_number * 86_400
    assets = live.calculator.catalogue["NCI"].weights
    live.run_to(WINDOW_START + shift - 20)
    for asset in assets:
        live.add(*quotes(WINDOW_START + shift - 1, asset, coinbase=price, kraken=price))
        live.add(*(trade(WINDOW_START + shift + 5, venue, price, symbol=asset) for venue in venues))
    live.run_to(WINDOW_START + shift).run_to(WINDOW_START + shift + 600)
    for venue in live.calculator.catalogue["NCI"].venues:
        live.add(*(complete(FINAL + shift - 1, venue, NOON + shift, FINAL + shift - 9, asset) for asset in assets))
    return live.run_to(FINAL + shift)


def capped_nci():
    toml = table("X", "capped", underlying="NCI", cap_rate=0.04, tranches=1) + f"[index.NCI]\nweights_date = {DAY}"
    live = Live(toml, folder(), NOON)
    return settle_nci(live, 0, 100).run_to(at(DAY, "23:59:59"))


def test_a_capped_nci_ticks_with_nci_and_closes_on_its_settlement():
    live, morning = capped_nci(), NOON + 86_400
    assets = live.calculator.catalogue["NCI"].weights
    for second, price, level in ((morning, 90, "90.0000"), (morning + 1, 99, "99.0000")):
        events = [each for asset in assets for each in quotes(second, asset, coinbase=price, kraken=price)]
        assert live.tick_at(second, "X", *events) == (level, "ok")
    settle_nci(live, 1, 110).add(*quotes(FINAL + 86_405, coinbase=50, kraken=50))
    live.run_to(at(DAY + timedelta(1), "23:59:59"))
    assert live.closes() == [("100.0000", "ok"), ("104.0000", "ok")]


def test_a_close_on_a_doubtful_settlement_has_its_status():
    live = settle_nci(capped_nci(), 1, 102, venues=["kraken"]).run_to(at(DAY + timedelta(1), "23:59:59"))
    assert live.closes()[1:] == [("100.0000", "stale")]


@pytest.mark.parametrize("ticker", ["NCI", "NCIS"])
def test_a_halt_of_a_crypto_underlying_holds_back_the_close(ticker):
    live = capped_nci().command(decision(Halt, ticker))
    settle_nci(live, 1, 102).run_to(at(DAY + timedelta(1), "23:59:59"))
    assert len(live.closes()) == 1
    live.command(decision(Resume, ticker)).run_to(at(DAY + timedelta(2), "00:01"))
    assert live.closes()[1:] == [("102.0000", "ok")]


async def test_explain_and_verify_recalculate_ticks_closes_and_revisions_across_a_restart(tmp_path):
    clock = DrivenClock(END - 6)
    async with Driven(sqlite_log(tmp_path, clock), clock, snapshot_seconds=2) as engine:
        await engine.define("D", toml=basket(hours=HOURS) + DECREMENT)
        await engine.command(load(folder(A=[100], B=[100])))
        await engine.run_to(END - 5)
        await engine.add(*prices(END - 4, A=110, B=120))
        await engine.run_to(END - 2)
        await engine.kill()
        engine.start()
        await engine.run_to(END + 1)
        await engine.command(load(folder(TUE, A=[100], B=[120])))
        await engine.run_to(END + 3)

        closes = await engine.messages(Topic.SETTLEMENTS, "X", date=TUE.isoformat())
        assert [close["level"] for close in closes] == ["1150.00", "1100.00"]
        explained = await explain_second(engine.log, "X", END)
        assert [each["price"] for each in explained["constituents"]] == ["110", "120"]
        assert explained["level"] == explained["published"] == "1150.00"
        verdict = await verify(engine.log)
        assert (verdict.differences, verdict.messages) == ([], 2 * (6 + 3))
