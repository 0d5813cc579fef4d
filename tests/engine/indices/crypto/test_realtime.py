"""Which quotes count. Round prices stand for real ones here, so the limits on one venue's influence are lifted."""

import math
from decimal import ROUND_HALF_UP, Decimal

import pytest
from hypothesis import given
from hypothesis import strategies as st

from indexwire_engine.formats.records import Topic
from indexwire_engine.model.events import Down, Quote
from tests.support.scenario import NOON, lenient, ns, quote, quotes, regular_volumes

T = NOON
VENUES = ["bitstamp", "coinbase", "gemini", "itbit", "kraken", "lmax"]


def test_venues_weigh_their_regular_volume():
    scenario = lenient("NQBTC").command(regular_volumes(coinbase=300, kraken=100))
    events = quote(T, "coinbase", 100, half_spread=0.5), quote(T, "kraken", 104, half_spread=2)
    assert scenario.tick_at(T, "NQBTC", *events) == ("101.00", "ok")


@pytest.mark.parametrize("kraken_volume", [{}, {"kraken": 0}])
def test_a_venue_with_no_regular_volume_is_left_out(kraken_volume):
    scenario = lenient("NQBTC").command(regular_volumes(coinbase=300, gemini=100, **kraken_volume))
    assert scenario.tick_at(T, "NQBTC", *quotes(T, coinbase=100, gemini=104, kraken=105)) == ("101.00", "ok")
    (btc,) = scenario.calculator.workings("NQBTC")["constituents"]
    assert (btc["weighting"], btc["venues"]["kraken"]["left_out"]) == ("volume", "it has no regular volume")


def test_venues_with_no_regular_volume_do_not_move_the_median_either():
    scenario = lenient("NQBTC").command(regular_volumes(coinbase=1, gemini=1))
    market = quotes(T, coinbase=100, gemini=100, kraken=150, itbit=150, lmax=150)
    assert scenario.tick_at(T, "NQBTC", *market) == ("100.00", "ok")


def test_all_weigh_the_same_if_too_few_have_a_regular_volume():
    scenario = lenient("NQBTC").command(regular_volumes(coinbase=900, lmax=5))
    assert scenario.tick_at(T, "NQBTC", *quotes(T, coinbase=100, gemini=101, kraken=105)) == ("102.00", "ok")
    assert scenario.calculator.workings("NQBTC")["constituents"][0]["weighting"] == "equal"


@pytest.mark.parametrize(
    ("bid", "ask", "level", "cause"),
    [
        (105, 107, "102.00", None),
        (106, 106, "102.00", None),
        (107, 105, "100.00", "its quote is crossed"),
        (math.nan, 107, "100.00", "its quote is one-sided"),
        (105, math.nan, "100.00", "its quote is one-sided"),
        (0, 212, "100.00", "its quote is not positive"),
        (-1, 213, "100.00", "its quote is not positive"),
        (105, math.inf, "100.00", "its quote is not positive"),
    ],
)
def test_a_bad_latest_quote_puts_its_venue_out(bid, ask, level, cause):
    scenario = lenient("NQBTC").add(*quotes(T - 0.5, coinbase=100, gemini=100, kraken=103))
    assert scenario.tick_at(T, "NQBTC", Quote("kraken", "BTC", ns(T), ns(T), bid, ask)) == (level, "ok")
    scenario.restore().run_to(T + 1)
    assert scenario.calculator.workings("NQBTC")["constituents"][0]["venues"]["kraken"].get("left_out") == cause


def test_a_quote_counts_for_exactly_thirty_seconds():
    scenario = lenient("NQBTC").add(quote(T, "kraken", 103), *quotes(T + 20, coinbase=100, gemini=100))
    assert scenario.tick_at(T + 30, "NQBTC") == ("101.00", "ok")
    assert scenario.tick_at(T + 31, "NQBTC") == ("100.00", "ok")


def test_a_confirmed_quote_does_not_age():
    scenario = lenient("NQBTC").add(*quotes(T, coinbase=100, kraken=102)).run_to(T)
    confirmed = [each._replace(received_ns=ns(T + 100)) for each in quotes(T, coinbase=100, kraken=102)]
    assert scenario.tick_at(T + 100, "NQBTC", *confirmed) == ("101.00", "ok")


def test_an_outlier_is_out_until_it_is_back_within_five_percent():
    scenario = lenient("NQBTC")
    path = [(110, "103.33"), (110.01, "100.00"), (109, "100.00"), (105.01, "100.00"), (105, "101.67"), (109, "103.00")]
    for second, (kraken, level) in enumerate(path, T):
        assert scenario.tick_at(second, "NQBTC", *quotes(second, coinbase=100, gemini=100, kraken=kraken)) == (
            level,
            "ok",
        )


def test_an_outlier_does_not_slip_back_in_when_the_third_venue_goes():
    scenario = lenient("NQBTC").add(*quotes(T, coinbase=100, gemini=100, kraken=120)).run_to(T)
    assert scenario.tick_at(T + 1, "NQBTC", Down("gemini", "BTC", ns(T + 1)), quote(T + 1, "kraken", 108))[1] == "stale"
    assert scenario.tick_at(T + 2, "NQBTC", quote(T + 2, "kraken", 104)) == ("102.00", "ok")


def test_two_venues_more_than_ten_percent_apart_are_both_out():
    scenario = lenient("NQBTC")
    assert scenario.tick_at(T, "NQBTC", *quotes(T, coinbase=100, kraken=110)) == ("105.00", "ok")
    assert scenario.tick_at(T + 1, "NQBTC", quote(T + 1, "kraken", 110.01)) == ("105.00", "stale")


def test_with_too_few_venues_the_last_price_repeats():
    scenario = lenient("NQBTC").add(*quotes(T, coinbase=100, kraken=102)).run_to(T)
    events = Down("kraken", "BTC", ns(T + 1)), quote(T + 1, "coinbase", 90)
    assert scenario.tick_at(T + 1, "NQBTC", *events) == ("101.00", "stale")


def test_min_venues_is_a_field():
    scenario = lenient("ONE", toml='[index.ONE]\nextends = "NQBTC"\nmin_venues = 1')
    assert scenario.tick_at(T, "ONE", quote(T, "kraken", 100)) == ("100.00", "ok")


def test_nothing_is_published_before_the_first_price_and_the_listing_says_why():
    scenario = lenient("NQBTC").add(quote(T, "kraken", 100), quote(T, "binance", 100)).run_to(T)
    assert scenario.ticks("NQBTC") == []
    assert scenario.messages(Topic.CATALOGUE, "NQBTC")[-1]["waiting_for"] == ["quotes from 2 venues for BTC"]
    scenario.add(quote(T + 1, "gemini", 100)).run_to(T + 1)
    assert [tick["seq"] for tick in scenario.ticks("NQBTC")] == [1]
    assert scenario.messages(Topic.CATALOGUE, "NQBTC")[-1]["waiting_for"] == []


def test_a_venue_is_down_only_when_all_its_feeds_are():
    scenario = lenient("NQBTC").add(quote(T, "coinbase", 100))
    scenario.add(quote(T, "kraken", 102), feed="a").add(quote(T, "kraken", 102), feed="b").run_to(T)
    assert scenario.add(Down("kraken", "BTC", ns(T + 1)), feed="a").tick_at(T + 1, "NQBTC") == ("101.00", "ok")
    assert scenario.add(Down("kraken", "BTC", ns(T + 2)), feed="b").tick_at(T + 2, "NQBTC") == ("101.00", "stale")


def test_a_lagging_feed_does_not_overwrite_a_newer_quote():
    scenario = lenient("NQBTC").add(quote(T, "coinbase", 100)).add(quote(T, "kraken", 102), feed="fast")
    scenario.add(quote(T - 3, "kraken", 96)._replace(received_ns=ns(T + 0.5)), feed="slow")
    assert scenario.tick_at(T + 1, "NQBTC") == ("101.00", "ok")


@given(st.lists(st.integers(6_999_000, 7_001_000), min_size=4, max_size=4))
@pytest.mark.slow
def test_levels_are_rounded_half_up_in_decimal(cents):
    sides = sorted(cents)
    events = [
        Quote(venue, "BTC", ns(T), ns(T), bid / 100, ask / 100)
        for venue, bid, ask in (("coinbase", *sides[:2]), ("kraken", *sides[2:]))
    ]
    exact = (Decimal(sum(cents)) / 400).quantize(Decimal("0.01"), ROUND_HALF_UP)
    assert lenient("NQBTC").tick_at(T, "NQBTC", *events) == (str(exact), "ok")


amounts = st.floats(1e-9, 1e9)


@given(st.dictionaries(st.sampled_from(VENUES), st.tuples(st.integers(8500, 11500), amounts), min_size=2))
@pytest.mark.slow
def test_a_published_price_lies_between_the_mids_that_made_it(venues):
    scenario = lenient("NQBTC").command(regular_volumes(**{venue: rv for venue, (_, rv) in venues.items()}))
    scenario.add(*quotes(T, **{venue: cents / 100 for venue, (cents, _) in venues.items()})).run_to(T)
    shown = scenario.calculator.workings("NQBTC")["constituents"][0]["venues"]
    used = [Decimal(venues[venue][0]) / 100 for venue in venues if "weight" in shown[venue]]
    levels = [Decimal(tick["level"]) for tick in scenario.ticks("NQBTC")]
    assert len(levels) == (len(used) >= 2)
    assert all(min(used) <= level <= max(used) for level in levels)
