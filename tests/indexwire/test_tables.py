"""What `explain` and `settle` print of the hold, the screens and an administrator's corrections."""

import re

import pytest

from indexwire.cli.tables import show
from indexwire_engine.indices.crypto.settlement.evidence import Evidence, Settlement, Terms
from tests.support.scenario import DAY, NOON, WINDOW_END, WINDOW_START, Scenario, catalogue_of, ns, quote, quotes


@pytest.fixture
def printed(capsys):
    def lines(message):
        show(message, as_json=False)
        return [re.sub(" +", " ", line).strip() for line in capsys.readouterr().out.splitlines()]

    return lines


def tick(*events):
    run = Scenario("NQBTC").add(*events).run_to(NOON)
    return run.calculator.workings("NQBTC") | run.ticks("NQBTC")[-1]


def final(method, trades, **terms):
    """From each venue's one price and size, where all have the same regular volume."""
    definition = catalogue_of("NQBTCS")["NQBTCS"].model_copy(update={"method": method})
    asset = {"supply": 1, "regular_volumes": dict.fromkeys(trades, 100), **terms}
    day = {"day": DAY, "span": (WINDOW_START, WINDOW_END, 60), "business_day": True, "struck": WINDOW_END}
    evidence = Evidence(
        terms=Terms(ticker="S", revision=1, definition=definition, assets={"BTC": asset}, divisor=1, **day),
        trades={"BTC": {venue: [(ns(WINDOW_START), *each, 7)] for venue, each in trades.items()}},
    )
    return {"index": "S", "stage": "final"} | Settlement.from_evidence(evidence).fields(workings=True)


def test_a_tick_shows_who_is_held_and_that_the_rest_disagree(printed):
    lines = printed(tick(*quotes(NOON, coinbase=100, bitstamp=100, kraken=104, gemini=108)))
    assert lines[0].endswith("102.07 degraded")  # (100 + 100 + 104 + 104.26) / 4
    assert "BTC: its venues disagree by 4.26%, limit 1.00%" in lines
    assert "gemini 108 108 108 104.26 0.000 - 1 0.25" in lines
    assert "Held, gemini: it is too far from the next venue, so 104.26 stands for its mid." in lines
    assert not [line for line in lines if line.startswith("Held") and "gemini" not in line]


def test_a_tick_shows_who_is_out_and_has_no_column_for_the_hold_if_none_is_held(printed):
    lines = printed(tick(*quotes(NOON, coinbase=100, kraken=100), quote(NOON, "gemini", 100, half_spread=2)))
    assert "venue bid ask mid age seconds regular volume penalty weight" in lines
    assert "Left out, gemini: its spread is 4.00% of its mid, limit 2.00%" in lines


@pytest.mark.parametrize(
    ("method", "figure", "row", "held"),
    [("twap", "P", "TWAP (P)", "each P"), ("median", "M", "mean of medians (M)", "the price")],
)
def test_a_settlement_shows_the_hold_its_bounds_and_dust(printed, method, figure, row, held):
    trades = {"bitstamp": (107, 1e-5), "coinbase": (100, 1), "gemini": (108, 9), "kraken": (100, 1)}
    lines = printed(final(method, trades))
    assert any(line.startswith(f"{row} 100 108 100") for line in lines)
    assert "held at - 100.25 -" in lines
    assert f"Held, gemini: it is too far from the next venue, so 100.25 stands for its {figure}." in lines
    assert any(line.startswith("Left out, bitstamp: its volume of 0.00001 is dust") for line in lines)
    bounds = f"the second lowest {figure} x (1 - 0.0025) and the second highest x (1 + 0.0025)."
    assert f"With three or more venues, {held} is held between {bounds}" in lines


def test_a_stated_price_and_excluded_trades_are_named(printed):
    trades = {"coinbase": (100, 1), "kraken": (100, 1)}
    lines = printed(final("twap", trades, stated_price=99, excluded_trades={"kraken": ["7", "[red]8"]}))
    assert "Its price was stated outright; its venues' figures did not make it." in lines
    assert "Trades that an administrator excluded, kraken: 7, [red]8" in lines
    assert "Left out, bitstamp, gemini, itbit, kraken, lmax: no trades" in lines


def test_a_median_as_an_earlier_release_published_it_is_shown(printed):
    message = final("median", {"coinbase": (100, 1), "kraken": (100.5, 3)})
    del message["hold_limit"], message["prices"]["BTC"]["intervals"]
    for venue in message["prices"]["BTC"]["venues"].values():
        del venue["mean_of_medians"]
    lines = printed(message)
    assert "weighted median 100 100.5" in lines
    assert not [line for line in lines if "held" in line.lower()]
