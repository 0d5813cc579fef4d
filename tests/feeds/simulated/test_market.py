import math
import statistics
import subprocess
import sys
import time
from itertools import pairwise

import pytest
from hypothesis import given
from hypothesis import strategies as st

from indexwire_feeds.simulated import Fault, SimulatedVenues

SECOND = 10**9
NOON = 1_797_595_200 * SECOND
VENUES = ("coinbase", "kraken", "bitstamp", "gemini", "lmax", "itbit")


def mid(venues, venue, symbol, time_ns):
    (quote,) = venues.quotes(venue, symbol, time_ns, time_ns + 1)
    return (quote.bid + quote.ask) / 2


@given(st.sampled_from(VENUES), st.integers(-(10**17), 10**17), st.integers(0, 20 * SECOND))
def test_any_span_can_be_read_alone_and_in_any_order(venue, offset_ns, split_ns):
    start, end = NOON + offset_ns, NOON + offset_ns + 20 * SECOND
    whole = SimulatedVenues().trades(venue, "BTC", start, end)
    other = SimulatedVenues(assets=["DOGE"])
    later = other.trades(venue, "BTC", start + split_ns, end)
    assert other.trades(venue, "BTC", start, start + split_ns) + later == whole
    assert start <= whole[0].time_ns <= whole[-1].time_ns < end


def test_another_process_has_the_same_market_and_another_seed_does_not():
    call = f"SimulatedVenues(7, ['DOGE']).trades('kraken', 'DOGE', {NOON}, {NOON + 9 * SECOND})"
    program = f"from indexwire.testing import SimulatedVenues; print({call})"
    printed = subprocess.run([sys.executable, "-c", program], capture_output=True, text=True, check=True).stdout
    same, other = (SimulatedVenues(s, ["DOGE"]).trades("kraken", "DOGE", NOON, NOON + 9 * SECOND) for s in (7, 8))
    assert printed.strip() == str(same) != str(other)


@pytest.mark.parametrize("venue", VENUES)
def test_every_pair_trades_often_at_its_quote_with_the_venues_kind_of_ids(venue):
    venues = SimulatedVenues(assets=["DOGE"])
    for symbol in venues.symbols(venue):
        trades = venues.trades(venue, symbol, NOON, NOON + 600 * SECOND)
        gaps = [after.time_ns - before.time_ns for before, after in pairwise(trades)]
        assert min(gaps) == 0  # Some share a timestamp, as the fills of one order do.
        assert max(gaps) <= (1 if symbol == "BTC" else 3) * SECOND
        assert len({trade.id for trade in trades}) == len(trades)
        steps = {after.id - before.id for before, after in pairwise(trades)}
        assert (steps == {1}) == (venue in ("coinbase", "kraken"))
        for trade in trades[:20]:
            (quote,) = venues.quotes(venue, symbol, trade.time_ns, trade.time_ns + 1)
            assert 0 < quote.bid < quote.ask < quote.bid * 1.001
            assert trade.price in (quote.bid, quote.ask)


def test_who_lists_what():
    venues = SimulatedVenues(assets=["DOGE", "BTC"])
    assert len(venues.symbols("coinbase")) == 11
    assert set(venues.symbols("coinbase")) - set(venues.symbols("gemini")) == {"ADA", "XLM"}
    assert venues.trades("gemini", "ADA", NOON, NOON + 60 * SECOND) == []
    assert venues.quotes("lmax", "DOGE", NOON, NOON + 60 * SECOND) == []


@pytest.mark.parametrize("step_seconds", [10, 600, 86_400])
def test_bitcoin_moves_about_as_much_as_the_real_one_at_every_scale(step_seconds):
    venues = SimulatedVenues()
    prices = [mid(venues, "coinbase", "BTC", NOON + step * step_seconds * SECOND) for step in range(100)]
    returns = [math.log(after / before) for before, after in pairwise(prices)]
    assert 0.2 < statistics.stdev(returns) * math.sqrt(365 * 86_400 / step_seconds) < 0.7


def test_venues_differ_a_little():
    mids = [mid(SimulatedVenues(), venue, "BTC", NOON) for venue in VENUES]
    assert len(set(mids)) == 6
    assert max(mids) / min(mids) < 1.001


@pytest.mark.parametrize("seed", range(3))
def test_no_venue_is_far_enough_from_another_to_be_held_and_no_trade_is_dust(seed):
    venues, start = SimulatedVenues(seed, ["DOGE"]), NOON + seed * 400 * 86_400 * SECOND
    for symbol in venues.symbols("coinbase"):
        listing = [venue for venue in VENUES if symbol in venues.symbols(venue)]
        for time_ns in range(start, start + 60 * SECOND, 7 * SECOND):
            mids = [mid(venues, venue, symbol, time_ns) for venue in listing]
            assert max(mids) / min(mids) < 1.0025
        for venue in listing:
            trades = venues.trades(venue, symbol, start, start + 120 * SECOND)
            dust_per_ns = 0.01 * sum(trade.size for trade in trades) / (120 * SECOND)
            for before, alone, after in zip(trades, trades[1:], trades[2:], strict=False):
                assert alone.size > 2 * dust_per_ns * (after.time_ns - before.time_ns)  # Even on a quiet day.


def test_a_spike_moves_one_venue_for_its_time_only():
    calm, spiked = SimulatedVenues(), SimulatedVenues()
    spell = spiked.misbehave(Fault("spike", "gemini", after_seconds=10, seconds=5, size=0.2))
    span = (time.time_ns(), spell.end_ns + 10 * SECOND)
    for before, after in zip(calm.trades("gemini", "BTC", *span), spiked.trades("gemini", "BTC", *span), strict=True):
        factor = 1.2 if spell.start_ns <= before.time_ns < spell.end_ns else 1
        assert after.price == pytest.approx(before.price * factor, abs=0.01)
    during = spell.start_ns + SECOND
    assert mid(spiked, "gemini", "ETH", during) == pytest.approx(mid(calm, "gemini", "ETH", during) * 1.2, abs=0.01)
    assert spiked.trades("kraken", "BTC", *span) == calm.trades("kraken", "BTC", *span)
