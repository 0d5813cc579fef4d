"""A simulated engine's NCI does not wait for reviews that nothing could make."""

import pytest

from indexwire.inputs import with_simulated_weights
from indexwire_engine.calculation.offline import define
from tests.support.daily import at
from tests.support.scenario import Scenario, catalogue_of, quotes

ASSETS = ("BTC", "ETH", "XRP", "SOL", "ADA", "LINK", "LTC", "XLM", "UNI")
OWN = '[index.OWN]\nextends = "NCI"\nweights = { BTC = 1 }'


def status_on(run, day, ticker):
    market = (each for asset in ASSETS for each in quotes(at(day), asset, coinbase=10, kraken=10))
    run.run_to(at(day) - 1)
    return run.tick_at(at(day), ticker, *market)[1]


def test_an_index_that_a_review_had_overtaken_is_ok_from_then_on_and_is_labelled():
    run = Scenario("NCI", start=at("2026-05-28"))
    assert status_on(run, "2026-05-29", "NCI") == "degraded"
    run.command(define(with_simulated_weights(catalogue_of("NCI")), max_fill_seconds=10))
    assert [status_on(run, day, "NCI") for day in ("2026-05-30", "2026-06-02", "2026-09-02")] == ["ok"] * 3
    assert run.calculator.catalogue["NCI"].note.startswith("Simulated")


@pytest.mark.parametrize(("only_dated", "status"), [(True, "degraded"), (False, "ok")])
def test_weights_of_ones_own_keep_their_reviews_except_in_the_demo(only_dated, status):
    catalogue = with_simulated_weights(catalogue_of("OWN", toml=OWN), only_dated=only_dated)
    run = Scenario("NQBTC", start=at("2026-03-09")).command(define(catalogue, max_fill_seconds=10))
    assert [status_on(run, day, "OWN") for day in ("2026-03-10", "2026-06-02")] == ["ok", status]
