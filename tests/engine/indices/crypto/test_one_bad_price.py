"""With default settings, no one venue or print moves an `ok` level far, and a true crash is followed at once."""

import math
import random

import pytest

from indexwire_engine.model.events import Down, Quote
from tests.support.scenario import FINAL, NOON, Scenario, ns, quote, quotes, regular_volumes, trade
from tests.support.scenario import WINDOW_START as W

T = NOON
VENUES = ("bitstamp", "coinbase", "gemini", "itbit", "kraken", "lmax")
FINE = "[index.NQBTC]\ndecimals = 8\n[index.NQBTCS]\ndecimals = 8\n"


def shown(scenario):
    return scenario.calculator.workings("NQBTC")["constituents"][0]


def screened(scenario):
    return {(where, each.screen, each.venue) for where, each in scenario.calculator.screened()}


def flat(size=1.0, **prices):
    return [trade(W, venue, price, size) for venue, price in prices.items()]


def settled(*trades, toml="", **volumes):
    return Scenario("NQBTCS", toml=toml).command(regular_volumes(**volumes)).add(*trades).run_to(FINAL)


@pytest.mark.parametrize(
    ("kraken", "held_at", "level"),
    [(100.2, None, "100.10"), (100.25, None, "100.13"), (109, "100.25", "100.13"), (91, "99.75", "99.88")],
)
def test_the_furthest_of_three_counts_within_25_basis_points_of_the_next(kraken, held_at, level):
    scenario = Scenario("NQBTC").command(regular_volumes(coinbase=1, gemini=1, kraken=2))
    assert scenario.tick_at(T, "NQBTC", *quotes(T, coinbase=100, gemini=100, kraken=kraken)) == (level, "ok")
    assert shown(scenario)["venues"]["kraken"].get("held_at") == held_at
    assert screened(scenario) == ({("tick", "held", "kraken")} if held_at else set())


def test_both_ends_are_held():
    market = quotes(T, bitstamp=95, coinbase=100, gemini=100.4, kraken=105)
    # (99.75 + 100 + 100.4 + 100.651) / 4
    assert Scenario("NQBTC", toml=FINE).tick_at(T, "NQBTC", *market) == ("100.20025000", "ok")


@pytest.mark.parametrize(("bid", "ask", "level"), [(99.198, 101.202, "100.07"), (99.19, 101.21, "100.00")])
def test_a_spread_of_over_two_percent_is_out(bid, ask, level):
    scenario = Scenario("NQBTC").add(*quotes(T, coinbase=100, gemini=100))
    assert scenario.tick_at(T, "NQBTC", Quote("kraken", "BTC", ns(T), ns(T), bid, ask)) == (level, "ok")
    cause = None if level == "100.07" else "its spread is 2.02% of its mid, limit 2.00%"
    assert shown(scenario)["venues"]["kraken"].get("left_out") == cause


def kraken(time, received):
    return quote(time, "kraken", 100.21)._replace(received_ns=ns(received))


@pytest.mark.parametrize("restored", [False, True])
@pytest.mark.parametrize(
    ("steps", "counts"),
    [
        ([[kraken(T - 30, T)]], True),
        ([[kraken(T - 30.001, T)]], False),
        ([[kraken(T, T)], [kraken(T, T + 100)], [kraken(T, T + 200)]], True),
        ([[kraken(T, T), kraken(T, T + 100)]], True),
        ([[kraken(T, T)], [Down("kraken", "BTC", ns(T + 50))], [kraken(T, T + 100)]], True),
        ([[kraken(T, T), Down("kraken", "BTC", ns(T + 50)), kraken(T, T + 100)]], True),
        ([[kraken(T - 99, T)], [kraken(T - 99, T + 5)]], False),
        ([[kraken(T, T)], [kraken(T + 1, T + 100)]], False),
        ([[kraken(T, T)._replace(bid=100.2)], [kraken(T, T + 100)]], False),
    ],
)
def test_a_quote_that_first_came_over_thirty_seconds_late_is_out(steps, counts, restored):
    scenario = Scenario("NQBTC")
    for events in steps:
        second = events[-1].received_ns // 10**9
        level, _ = scenario.tick_at(second, "NQBTC", *events, *quotes(second, coinbase=100, gemini=100))
        found = screened(scenario)
        if restored:
            scenario.restore()
    assert (level, found) == (("100.07", set()) if counts else ("100.00", {("tick", "late", "kraken")}))


def test_a_late_copy_from_one_feed_does_not_hide_a_prompt_one():
    scenario = Scenario("NQBTC").add(kraken(T, T), kraken(T, T + 39), feed="a").add(kraken(T, T + 40), feed="b")
    assert scenario.tick_at(T + 40, "NQBTC", *quotes(T + 40, coinbase=100, gemini=100)) == ("100.07", "ok")


@pytest.mark.parametrize(
    ("prices", "status"),
    [
        ({"coinbase": 100, "kraken": 101}, "ok"),
        ({"coinbase": 100, "kraken": 101.01}, "degraded"),
        ({"bitstamp": 100, "coinbase": 100, "gemini": 102, "kraken": 102}, "degraded"),
        ({"coinbase": 100, "gemini": 100, "kraken": 108}, "ok"),
    ],
)
def test_prices_that_span_over_one_percent_once_held_are_not_ok(prices, status):
    scenario = Scenario("NQBTC")
    assert scenario.tick_at(T, "NQBTC", *quotes(T, **prices))[1] == status
    assert ("its venues disagree by" in shown(scenario).get("doubt", "")) == (status != "ok")
    final = settled(*flat(**prices)).final("NQBTCS")
    assert (final["status"], "its venues disagree by" in str(final["reasons"])) == (status, status != "ok")


@pytest.mark.parametrize(("size", "status", "level"), [(0.1, "ok", "100.20"), (0.0999, "degraded", "100.00")])
@pytest.mark.parametrize("method", ["twap", "median"])
def test_dust_is_out_and_is_no_second_exchange(size, status, level, method):
    # A regular volume of 1,440 a day is 10 in ten minutes.
    trades = *flat(0.1, coinbase=100), *flat(size, kraken=100.4)
    scenario = settled(*trades, toml=f'[index.NQBTCS]\nmethod = "{method}"', coinbase=1440, kraken=1440)
    final = scenario.final("NQBTCS")
    assert (final["level"], final["status"]) == (level, status)
    assert screened(scenario) == (set() if status == "ok" else {("settlement", "dust", "kraken")})


def test_an_indicative_value_measures_dust_by_the_time_so_far():
    scenario = Scenario("NQBTCS", start=W - 1).command(regular_volumes(coinbase=1440, kraken=1440))
    scenario.add(*flat(coinbase=100), *flat(0.01, kraken=100)).step_to(W + 61)
    assert [each["status"] for each in scenario.settlements("NQBTCS")[-2:]] == ["ok", "degraded"]


def test_two_venues_over_ten_percent_apart_settle_nothing():
    tomorrow = [trade(W + 86400, "coinbase", 100), trade(W + 86400, "kraken", 110.01)]
    last = settled(*flat(coinbase=99, kraken=99), *tomorrow).run_to(FINAL + 86400).settlements("NQBTCS")[-1]
    assert (last["stage"], last["level"], last["status"]) == ("final", "99.00", "stale")
    assert last["reasons"][0] == "BTC: the two venues are 10.01% apart, limit 10.00%"


def test_a_false_quote_cannot_push_out_a_true_one_that_stands_still():
    scenario = Scenario("NQBTC").command(regular_volumes(coinbase=1, gemini=1, kraken=1000))
    for second in range(T, T + 71):
        step = second % 2 / 100
        tick = scenario.tick_at(second, "NQBTC", *quotes(second, coinbase=100, gemini=100 + step, kraken=100.9 + step))
    assert tick == ("100.25", "ok")


def test_nor_can_it_end_the_hold_by_tipping_two_still_ones_out():
    scenario = Scenario("NQBTC").command(regular_volumes(bitstamp=1, coinbase=1, gemini=1, kraken=1e6))
    for second in range(T, T + 71):
        step = second % 2 / 100
        market = quotes(second, coinbase=100, gemini=100, bitstamp=100.3 + step, kraken=101.2 + step)
        tick = scenario.tick_at(second, "NQBTC", *market)
    assert tick == ("100.55", "ok")


def test_one_of_two_venues_cannot_lift_a_median_and_hide_it_in_its_own_mean():
    trades = [trade(W + 60 * at, "coinbase", 100) for at in range(10)]
    trades += [trade(W + 60 * at, "kraken", *[(108, 2), (92, 0.1)][at % 2]) for at in range(10)]
    final = settled(*trades, toml='[index.NQBTCS]\nmethod = "median"').final("NQBTCS")
    assert (final["level"], final["status"]) == ("104.00", "degraded")


def wild(chance, price):
    """Near the limits as often as far beyond them."""
    return price * chance.choice(
        [1 + chance.uniform(-0.012, 0.012), chance.uniform(0.85, 1.15), 1000 ** chance.uniform(-1, 1)]
    )


def assert_within_the_bound(level, honest):
    """25 basis points beside two or more others. Beside one, only the limit on disagreement holds."""
    bound = (0.0025 if len(honest) > 1 else 0.01) + 1e-9
    assert min(honest) * (1 - bound) <= float(level) <= max(honest) * (1 + bound)


@pytest.mark.parametrize("seed", range(12))
def test_whatever_one_venue_quotes_an_ok_tick_stays_within_the_bound(seed):
    chance = random.Random(seed)
    rogue, *others = chance.sample(VENUES, 2 + seed % 5)
    volumes = {venue: chance.uniform(1, 100) for venue in others if seed % 3} | {rogue: 10.0 ** chance.randint(0, 9)}
    scenario, price, statuses = Scenario("NQBTC", toml=FINE).command(regular_volumes(**volumes)), 100.0, []
    for second in range(T, T + 150):
        price *= math.exp(chance.gauss(0, 0.002))
        honest = {venue: price * chance.uniform(0.999, 1.001) for venue in others}
        bid = wild(chance, price) if second > T else price
        ask = chance.choice([bid, bid, bid * 1.01, wild(chance, price), math.nan, math.inf]) if second > T else price
        event = Quote(rogue, "BTC", ns(second - chance.choice([0, 0, 0, 3600]) * (second > T)), ns(second), bid, ask)
        level, status = scenario.tick_at(second, "NQBTC", event, *quotes(second, **honest))
        statuses.append(status)
        if status == "ok":
            assert_within_the_bound(level, honest.values())
    assert set(statuses) == {"ok"} if others[1:] else {"ok", "degraded", "stale"} == set(statuses)


@pytest.mark.parametrize("method", ["twap", "median"])
@pytest.mark.parametrize("seed", range(25))
def test_whatever_one_venue_prints_an_ok_settlement_stays_within_the_bound(seed, method):
    chance = random.Random(seed)
    rogue, *others = chance.sample(VENUES, 2 + seed % 5)
    honest = {venue: [100 * chance.uniform(0.999, 1.001) for _ in range(10)] for venue in others}
    trades = [trade(W + 60 * at, v, price, chance.uniform(1, 9)) for v in others for at, price in enumerate(honest[v])]
    seconds, bias = chance.sample(range(600), chance.choice([1, 3, 9])), chance.choice([None, wild(chance, 100)])
    trades += [trade(W + at, rogue, bias or wild(chance, 100), 10 ** chance.uniform(-5, 6)) for at in seconds]
    volumes = dict.fromkeys(others, 100) | {rogue: 10_000} if seed % 2 else {}
    finals = settled(*trades, toml=f'{FINE}method = "{method}"', **volumes).settlements("NQBTCS", stage="final")
    assert not others[1:] or [each["status"] for each in finals] == ["ok"]
    for final in (each for each in finals if each["status"] == "ok"):
        assert_within_the_bound(final["level"], [sum(prices) / 10 for prices in honest.values()])


@pytest.mark.parametrize("seed", range(10))
def test_a_crash_at_all_venues_is_followed_at_once(seed):
    chance, scenario = random.Random(seed), Scenario("NQBTC", toml=FINE)
    venues, price = chance.sample(VENUES, 2 + seed % 5), 100.0
    for second in range(T, T + 6):
        price *= chance.choice([0.01, 0.5, 0.85, 3])
        mids = {venue: price * chance.uniform(0.9995, 1.0005) for venue in venues}
        level, status = scenario.tick_at(second, "NQBTC", *quotes(second, **mids))
        assert (float(level), status) == (pytest.approx(sum(mids.values()) / len(mids), abs=1e-8), "ok")
