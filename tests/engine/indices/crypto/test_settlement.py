"""The settlement's formulas."""

import math
import random
from decimal import Decimal
from pathlib import Path

import pytest
from hypothesis import given
from hypothesis import strategies as st

from indexwire_engine.common.times import parse_time
from indexwire_engine.model.events import NO_ID
from tests.support import settlement_model
from tests.support.scenario import FINAL, WINDOW_END, WINDOW_START, Scenario, quotes, regular_volumes, trade

W = WINDOW_START
VENUES = ["bitstamp", "coinbase", "gemini", "itbit", "kraken", "lmax"]
LONDON = (Path(__file__).parents[4] / "examples" / "london-fixing.toml").read_text()
LONDON_END = parse_time("2026-03-09T16:00:00Z") // 10**9


def settled(*trades, toml="", lenient=False, **volumes):
    scenario = Scenario("NQBTCS", toml=toml, lenient=lenient).command(regular_volumes(**volumes))
    return scenario.add(*trades).run_to(FINAL).final("NQBTCS")


def flat(**prices):
    return [trade(W, venue, price) for venue, price in prices.items()]


def example_trades():
    """Two minutes a venue, made to give the example's TWAP, volatility and size."""
    table = {
        "bitstamp": (100, 1e-6, 50),
        "coinbase": (100.1, 2e-6, 33),
        "gemini": (99.9, 1.5e-6, 9),
        "kraken": (103, 9e-6, 40),
    }
    trades = []
    for venue, (twap, volatility, size) in table.items():
        ratio = math.exp(math.sqrt(volatility))
        first = 2 * twap / (1 + ratio)
        trades += [trade(W, venue, first, size / 2), trade(W + 60, venue, first * ratio, size / 2)]
    return trades


EXAMPLE_VOLUMES = {"bitstamp": 500, "coinbase": 300, "gemini": 100, "kraken": 100}
EXAMPLE_WEIGHTS = {"bitstamp": 0.547350, "coinbase": 0.328410, "gemini": 0.109470, "kraken": 0.014770}


def test_the_worked_example():
    final = settled(*example_trades(), **EXAMPLE_VOLUMES)
    btc = final["prices"]["BTC"]
    assert btc["venues"]["kraken"]["held_at"] == "100.35025"
    # 100.066203 with no hold, less 0.014770 x (103 - 100.35025).
    assert round(Decimal(btc["price"]), 5) == Decimal("100.02707")
    assert {venue: round(float(each["weight"]), 6) for venue, each in btc["venues"].items()} == EXAMPLE_WEIGHTS
    assert (final["level"], final["status"], final["revision"]) == ("100.03", "ok", 1)


def test_final_penalties_and_no_earlier_ones_feed_the_real_time_weights():
    scenario = Scenario("NQBTC", toml="[index.NQBTC]\ndecimals = 5").command(regular_volumes(**EXAMPLE_VOLUMES))
    scenario.add(*example_trades(), *quotes(FINAL - 1, bitstamp=100, coinbase=100, gemini=100, kraken=100.2))
    assert scenario.tick_at(FINAL - 1, "NQBTC") == ("100.02000", "ok")
    assert scenario.tick_at(FINAL, "NQBTC") == ("100.00295", "ok")
    next_morning = FINAL + 15 * 3600
    events = quotes(next_morning, bitstamp=100, coinbase=100, gemini=100, kraken=100.2)
    assert scenario.tick_at(next_morning, "NQBTC", *events) == ("100.00295", "ok")


def test_minutes_weigh_the_same_and_trades_by_their_size():
    kraken = [trade(W, "kraken", 100, 3), trade(W + 59.999, "kraken", 104, 1), trade(W + 540, "kraken", 103, 900)]
    assert settled(*kraken)["prices"]["BTC"]["venues"]["kraken"]["twap"] == "102"


def test_the_window_includes_its_start_and_not_its_end():
    edges = [(W - 0.001, 1), (W, 100), (WINDOW_END - 0.001, 102), (WINDOW_END, 1)]
    assert settled(*(trade(second, "kraken", price) for second, price in edges))["level"] == "101.00"


def test_a_trade_counts_by_venue_time_even_if_it_arrives_before_the_window_does():
    scenario = Scenario("NQBTCS").add(trade(W + 1, "kraken", 100, received=W - 5)).run_to(W - 80).step_to(W)
    assert scenario.run_to(FINAL).final("NQBTCS")["level"] == "100.00"


@pytest.mark.parametrize(
    ("prices", "level", "status"),
    [
        ({"bitstamp": 100, "coinbase": 100, "gemini": 100, "kraken": 200}, "100.00", "ok"),
        ({"coinbase": 100, "gemini": 100, "kraken": 110.01}, "100.00", "ok"),
        # Its penalty is 1 / sqrt(3): (200 + 110 x 0.57735) / 2.57735.
        ({"coinbase": 100, "gemini": 100, "kraken": 110}, "102.24", "ok"),
        ({"coinbase": 100, "kraken": 110}, "105.00", "ok"),
        ({"kraken": 100.005}, "100.01", "degraded"),
    ],
)
def test_outliers_and_too_few_venues(prices, level, status):
    final = settled(*flat(**prices), lenient=True)
    assert (final["level"], final["status"]) == (level, status)


def test_the_population_deviation_is_an_option():
    # Its penalty is sqrt(2) / 3: (200 + 110 x 0.47140) / 2.47140.
    toml = '[index.NQBTCS]\ndeviation = "population"'
    assert settled(*flat(coinbase=100, gemini=100, kraken=110), toml=toml, lenient=True)["level"] == "101.91"


def test_window_size_stands_in_where_a_venue_has_no_regular_volume():
    assert settled(trade(W, "coinbase", 100, 3), trade(W, "kraken", 104, 1), kraken=1000)["level"] == "101.00"


def test_venues_that_agree_get_no_penalty_from_rounding():
    # All have the mean 100 2/3 and the same returns, reached by different sums.
    trades = [trade(W + m * 60, "coinbase", p) for m, p in enumerate((100, 101, 101))]
    trades += [trade(W + m * 60, "gemini", p, 7) for m, p in enumerate((101, 101, 100))]
    trades += [trade(W + m * 120 + s, "kraken", p, 1 / 6) for m, p in enumerate((100, 101, 101)) for s in (0, 1, 2)]
    venues = settled(*trades)["prices"]["BTC"]["venues"]
    assert {factor for venue in venues.values() for factor in venue["penalties"].values()} == {"1"}


def test_an_id_counts_once_per_venue_and_a_trade_without_one_always():
    numbered = [trade(W, "kraken", 100, number=7), trade(W, "kraken", 100, number=7), trade(W, "gemini", 100, number=7)]
    venues = settled(*numbered, *[trade(W, "kraken", 100)._replace(id=NO_ID)] * 2)["prices"]["BTC"]["venues"]
    assert {venue: each["volume"] for venue, each in venues.items()} == {"gemini": "1", "kraken": "3"}


def test_one_id_with_two_prices_counts_once_and_degrades_the_settlement():
    final = settled(trade(W, "kraken", 100, number=7), trade(W + 1, "kraken", 101, number=7), trade(W, "gemini", 100))
    assert (final["level"], final["status"]) == ("100.00", "degraded")
    assert final["reasons"] == ["BTC: kraken gave trade 7 twice, with different figures"]


def test_the_london_example_fixes_at_4pm_london():
    scenario = Scenario("BTCLDN", toml=LONDON, start=LONDON_END - 4000)
    scenario.add(trade(LONDON_END - 601, "kraken", 90), trade(LONDON_END - 1, "kraken", 100), trade(W, "kraken", 95))
    assert scenario.run_to(LONDON_END + 300).final("BTCLDN")["level"] == "100.00"


def test_the_median_method_is_the_mean_of_the_intervals_weighted_medians():
    start = LONDON_END - 3600
    fills = [
        (0, "kraken", 100, 1), (1, "gemini", 101, 1), (2, "coinbase", 105, 2.5),  # Half of 4.5 falls at 105.
        (300, "kraken", 100, 0.1), (301, "kraken", 101, 0.2), (302, "gemini", 103, 0.3),  # Exactly between: 102.
        (3599, "coinbase", 99, 1), (3599, "bitstamp", 500, 99),  # Bitstamp is an outlier: 99.
    ]  # fmt: skip
    scenario = Scenario("BTCLDNM", toml=LONDON, start=start - 100, lenient=True)
    scenario.add(*(trade(start + second, venue, price, size) for second, venue, price, size in fills))
    final = scenario.run_to(LONDON_END + 300).final("BTCLDNM")
    assert (final["level"], final["status"], final["method"]) == ("102.00", "ok", "median")
    assert "from the median" in final["prices"]["BTC"]["left_out"]["bitstamp"]


fills = st.tuples(
    st.integers(-30_000, 630_000),
    st.integers(9_900, 10_100),
    st.sampled_from([10**5, 10**9]).flatmap(lambda most: st.integers(1, most)),
)
windows = st.dictionaries(
    st.sampled_from(VENUES),
    st.tuples(st.lists(fills, min_size=1, max_size=15), st.sampled_from([0, 0, 0, 300, 1500]), st.integers(1, 5000)),
    min_size=1,
)


@given(windows, st.booleans(), st.integers())
@pytest.mark.slow
def test_agreement_with_the_plain_model_in_any_order_of_arrival_and_with_repeats(window, all_have_volume, seed):
    exact = [
        (venue, number, W + Decimal(ms) / 1000, Decimal(cents + premium) / 100, Decimal(satoshis) / 10**8)
        for venue, (venue_fills, premium, _) in window.items()
        for number, (ms, cents, satoshis) in enumerate(venue_fills, 1)
    ]
    volumes = {venue: volume for venue, (*_, volume) in list(window.items())[0 if all_have_volume else 1 :]}
    price, weights = settlement_model.settle(exact, {v: Decimal(rv) for v, rv in volumes.items()}, W, WINDOW_END)

    chance = random.Random(seed)
    scenario = Scenario("NQBTCS").command(regular_volumes(**volumes))
    arrivals = exact + chance.choices(exact, k=len(exact) // 2)
    for venue, number, second, fill_price, size in chance.sample(arrivals, len(arrivals)):
        received = chance.uniform(float(second), FINAL)
        event = trade(float(second), venue, float(fill_price), float(size), number=number, received=received)
        scenario.add(event, feed=chance.choice("ab"))
    for second in sorted(chance.sample(range(W, FINAL, 20), 3)):
        scenario.run_to(second)
    finals = scenario.run_to(FINAL).settlements("NQBTCS", stage="final")

    assert len(finals) == (price is not None)
    for final in finals:
        btc = final["prices"]["BTC"]
        assert Decimal(btc["price"]) == pytest.approx(price, rel=Decimal("1e-11"))
        assert Decimal(final["level"]) == round(price, 20).quantize(Decimal("0.01"), "ROUND_HALF_UP")
        shown = {venue: Decimal(each["weight"]) for venue, each in btc["venues"].items()}
        assert shown == pytest.approx(weights, rel=Decimal("1e-11"))
