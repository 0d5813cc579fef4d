"""A settlement is `ok` only if enough venues, with all their trades, went into it; and none vanishes."""

from datetime import timedelta

import msgspec
import pytest

from indexwire_engine.calculation.offline import define
from indexwire_engine.formats.records import Topic
from indexwire_engine.sequencing.sequencer import Sequencer
from tests.support.daily import MON, TUE, Live, at, basket, folder, prices
from tests.support.scenario import (
    DAY,
    FINAL,
    NOON,
    WINDOW_END,
    catalogue_of,
    complete,
    lenient,
    lost,
    quotes,
    regular_volumes,
    trade,
)
from tests.support.scenario import WINDOW_START as W

BOTH = (trade(W, "coinbase", 100), trade(W, "kraken", 104))
NEXT_DAY = DAY + timedelta(1)


def with_volumes():
    return lenient("NQBTCS").command(regular_volumes(coinbase=300, kraken=100))


def test_a_speck_at_a_venue_with_no_regular_volume_changes_no_weight():
    final = with_volumes().add(*BOTH, trade(W, "lmax", 109, 0.001)).run_to(FINAL).final("NQBTCS")
    btc = final["prices"]["BTC"]
    assert (final["level"], final["status"], btc["weighting"]) == ("101.00", "ok", "regular_volume")
    assert btc["left_out"]["lmax"] == "it has no regular volume"


def test_a_venue_that_does_not_count_is_not_waited_for_and_its_gaps_do_no_harm():
    spans = [complete(FINAL - 1, venue, NOON, FINAL - 2) for venue in ("coinbase", "kraken")]
    final = with_volumes().add(*BOTH, lost(W + 9, "lmax", W, W + 9), *spans).run_to(FINAL).final("NQBTCS")
    assert (final["level"], final["status"]) == ("101.00", "ok")


def test_with_too_few_regular_volumes_all_count_by_the_window_and_the_message_says_so():
    final = with_volumes().add(trade(W, "kraken", 100, 3), trade(W, "lmax", 104)).run_to(FINAL).final("NQBTCS")
    assert (final["level"], final["prices"]["BTC"]["weighting"]) == ("101.00", "window_volume")


def test_one_venue_cannot_set_the_price_and_the_message_shows_what_it_had():
    scenario = with_volumes().add(*BOTH, trade(W + 86400, "kraken", 50, 0.001))
    final = scenario.run_to(FINAL + 86400).final("NQBTCS", NEXT_DAY)
    assert (final["level"], final["status"]) == ("101.00", "stale")
    assert final["prices"]["BTC"]["venues"]["kraken"]["twap"] == "50"
    assert final["reasons"][0] == "BTC: only kraken can be used, and 2 venues are needed"


def test_with_no_previous_price_one_venue_is_published_as_degraded():
    final = with_volumes().add(trade(W, "kraken", 50)).run_to(FINAL).final("NQBTCS")
    assert (final["level"], final["status"]) == ("50.00", "degraded")


@pytest.mark.parametrize("comes_back", [True, False])
@pytest.mark.parametrize("removed_at", [W + 1, WINDOW_END + 1, FINAL - 2])
def test_a_window_that_has_begun_is_finished_although_its_index_is_removed(removed_at, comes_back):
    scenario = with_volumes().add(BOTH[0], trade(W + 2, "kraken", 104)).run_to(removed_at - 1)
    scenario.command(define(catalogue_of("NQETH"), max_fill_seconds=10)).run_to(removed_at).restore()
    if comes_back:
        scenario.command(define(catalogue_of("NQBTCS", lenient=True), max_fill_seconds=10))
    scenario.run_to(FINAL).run_to(FINAL + 86400)
    finals = [(each["date"], each["level"], each["status"]) for each in scenario.settlements("NQBTCS", stage="final")]
    assert finals == [(str(DAY), "101.00", "ok"), (str(NEXT_DAY), "101.00", "stale")][: 1 + comes_back]


def test_removing_an_index_is_reported():
    scenario = with_volumes().command(define(catalogue_of("NQETH"))).run_to(NOON)
    assert scenario.calculator.problems == [("removed", "the new definitions lack NQBTC, NQBTCS", 2)]


def test_an_index_that_is_defined_inside_its_window_lacks_trades_whatever_the_feeds_vouch_for():
    scenario = lenient("NQETH", toml="[index.NQETHS]\nwindow_end = 12:00:00").add(*BOTH).run_to(W + 100)
    scenario.command(define(catalogue_of("NQBTCS"), max_fill_seconds=10))
    for venue in ("coinbase", "kraken"):
        scenario.add(trade(W + 200, venue, 110), complete(WINDOW_END, venue, NOON, WINDOW_END))
    final = scenario.run_to(FINAL).final("NQBTCS")
    assert (final["level"], final["status"]) == ("110.00", "degraded")
    assert "collected only from" in final["reasons"][0]


def test_trades_that_come_after_the_final_are_counted():
    scenario = with_volumes().add(*BOTH).run_to(FINAL)
    scenario.add(trade(W + 5, "kraken", 1, received=FINAL + 1), trade(FINAL + 1, "kraken", 1)).run_to(FINAL + 1)
    assert [(problem.reason, problem.occurrences) for problem in scenario.calculator.problems] == [("late_trade", 1)]


@pytest.fixture
def lose(monkeypatch):
    """Tells the next second that is calculated of a span of lost input."""
    spans, next_second = [], Sequencer.next_second

    def told(self, max_fill_seconds):
        moment = next_second(self, max_fill_seconds)
        return msgspec.structs.replace(moment, lost=(spans.pop(),)) if moment and spans else moment

    monkeypatch.setattr(Sequencer, "next_second", told)
    return lambda first, last: spans.append((first, last))


@pytest.mark.parametrize(
    ("first", "last", "status"),
    [(NOON, W - 100, "ok"), (NOON, W + 1, "degraded"), (W + 9, W + 9, "degraded"), (FINAL - 9, FINAL - 5, "degraded")],
)
def test_a_window_whose_trades_may_be_among_lost_input_is_degraded(lose, first, last, status):
    scenario = with_volumes().add(*BOTH)
    lose(first, last)
    scenario.run_to(NOON).restore().add(trade(W + 86400, "coinbase", 1), trade(W + 86400, "kraken", 1))
    final = scenario.run_to(FINAL).final("NQBTCS")
    assert (final["status"], "was lost" in str(final["reasons"])) == (status, status != "ok")
    assert scenario.run_to(FINAL + 86400).final("NQBTCS", NEXT_DAY)["status"] == "ok"


def test_ticks_are_degraded_for_as_long_as_a_lost_price_could_be_the_latest(lose):
    scenario = lenient("NQBTC")
    lose(NOON, NOON + 1)
    ticks = [scenario.tick_at(NOON + n, "NQBTC", *quotes(NOON + n, coinbase=1, kraken=1)) for n in (0, 31, 32)]
    assert [status for _, status in ticks] == ["degraded", "degraded", "ok"]
    live, noon = Live(basket(), folder(A=[10], B=[10]), at(TUE, "11:00")), at(TUE)
    lose(noon, noon)
    assert [live.tick(noon + n, A=11, B=11)[1] for n in (0, 900, 901)] == ["degraded", "degraded", "ok"]


@pytest.mark.parametrize(("lost_at", "status"), [("14:00", "ok"), ("15:30", "degraded"), ("16:30", "ok")])
def test_a_close_is_degraded_if_its_spot_rate_may_have_been_lost(lose, lost_at, status):
    toml = basket([{"symbol": "A", "currency": "EUR"}], closing_rates="spot")
    live = Live(toml, folder(A=[10, 10], rates={"EURUSD": {MON: 1.0}}), at(TUE, "11:00"))
    lose(at(TUE, lost_at), at(TUE, lost_at) + 60)
    live.add(*prices(at(TUE, "15:00"), EURUSD=1.01)).run_to(at(TUE, "23:59:59"))
    assert live.messages(Topic.SETTLEMENTS, "X", date=str(TUE))[-1]["status"] == status
