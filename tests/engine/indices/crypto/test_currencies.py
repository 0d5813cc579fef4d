"""An index in another quote currency uses that currency's pairs, and no others."""

import pytest

from indexwire_engine.calculation.offline import define
from indexwire_engine.common.errors import InputError
from indexwire_engine.definitions.catalogue import assets_of
from indexwire_engine.formats.records import Topic
from tests.support.commands import indexwire, json_lines
from tests.support.scenario import (
    FINAL,
    NOON,
    WINDOW_END,
    WINDOW_START,
    catalogue_of,
    complete,
    lenient,
    lost,
    quotes,
    regular_volumes,
    trade,
)

IN_EUROS = """
[index.BTCEUR]
kind = "reference"
asset = "BTC"
currency = "EUR"
settlement = "BTCEURS"

[index.BTCEURS]
kind = "settlement"
twin = "BTCEUR"
currency = "EUR"
"""


def test_each_index_has_the_quotes_and_volumes_of_its_own_currency():
    scenario = lenient("NQBTC", "BTCEUR", toml=IN_EUROS)
    scenario.command(regular_volumes(kraken=1, bitstamp=1), regular_volumes("BTC/EUR", kraken=3, bitstamp=1))
    assert scenario.tick_at(NOON, "NQBTC", *quotes(NOON, kraken=100, bitstamp=104)) == ("102.00", "ok")
    assert not scenario.ticks("BTCEUR")
    assert scenario.tick_at(NOON + 1, "BTCEUR", *quotes(NOON + 1, "BTC/EUR", kraken=80, bitstamp=84)) == (
        "81.0000",
        "ok",
    )
    assert scenario.ticks("NQBTC")[-1]["level"] == "102.00"
    assert scenario.messages(Topic.CATALOGUE, "BTCEUR")[-1]["assets"] == ["BTC/EUR"]
    assert assets_of(catalogue_of("NQBTC", "BTCEUR", toml=IN_EUROS)) == ["BTC", "BTC/EUR"]


def test_each_settlement_has_the_trades_and_gaps_of_its_own_currency():
    scenario = lenient("NQBTCS", "BTCEURS", toml=IN_EUROS).run_to(WINDOW_START - 1)
    for venue in ("kraken", "bitstamp"):
        scenario.add(trade(WINDOW_START + 5, venue, 100), trade(WINDOW_START + 5, venue, 85, symbol="BTC/EUR"))
        scenario.add(complete(WINDOW_END + 5, venue, WINDOW_START, WINDOW_END, "BTC/EUR"))
    scenario.add(complete(WINDOW_END + 5, "kraken", WINDOW_START, WINDOW_END))
    scenario.add(lost(WINDOW_END + 5, "bitstamp", WINDOW_START, WINDOW_END)).run_to(FINAL)
    finals = [scenario.final(ticker) for ticker in ("NQBTCS", "BTCEURS")]
    assert [(each["level"], each["status"]) for each in finals] == [("100.00", "degraded"), ("85.0000", "ok")]


def test_an_index_that_changes_its_currency_carries_no_price_over():
    own = '[index.TWO]\nkind = "reference"\nweights = { BTC = 1, ETH = 1 }\n'
    scenario = lenient("TWO", toml=own)
    scenario.tick_at(NOON, "TWO", *quotes(NOON, kraken=100, gemini=100), *quotes(NOON, "ETH", kraken=10, gemini=10))
    scenario.command(define(catalogue_of("TWO", toml=own + 'currency = "usdt"')))
    scenario.add(*quotes(NOON + 1, "BTC/USDT", kraken=90, gemini=90)).run_to(NOON + 1)
    assert len(scenario.ticks("TWO")) == 1
    assert scenario.tick_at(NOON + 2, "TWO", *quotes(NOON + 2, "ETH/USDT", kraken=9, gemini=9)) == ("1000.00", "ok")


@pytest.mark.parametrize(
    ("toml", "cause"),
    [
        ('[index.A]\nextends = "NQBTC"\ncurrency = "EUR"', "A.settlement: NQBTCS is in USD, not EUR"),
        ('[index.A]\nextends = "NQBTCS"\ncurrency = "EUR"', "A.twin: NQBTC is in USD, not EUR"),
        (f'[index.A]\nkind = "reference"\nasset = "{"A" * 20}"\ncurrency = "USDT"', "longer than 24"),
    ],
)
def test_twins_in_two_currencies_are_refused(toml, cause):
    with pytest.raises(InputError, match=cause):
        catalogue_of("A", toml=toml)


@pytest.mark.parametrize("spelling", ["BTC/EUR", "xbt-eur"])
def test_replay_and_settle_price_it_from_a_file(tmp_path, spelling):
    (tmp_path / "own.toml").write_text(IN_EUROS)
    rows = ["type,time,venue,symbol,bid,ask,price,size"]
    for venue in ("kraken", "bitstamp"):
        for symbol, price in (("BTC", 100), (spelling, 85)):
            rows.append(f"quote,2026-03-09T19:55:00Z,{venue},{symbol},{price - 0.5},{price + 0.5},,")
            rows.append(f"trade,2026-03-09T19:55:00Z,{venue},{symbol},,,{price},1")
    (tmp_path / "events.csv").write_text("\n".join(rows))
    shared = (tmp_path / "events.csv", "--indices", tmp_path / "own.toml", "--index")
    assert json_lines(indexwire("replay", *shared, "BTCEUR").stdout)[0]["level"] == "85.0000"
    assert (
        json_lines(indexwire("settle", *shared, "BTCEURS", "--date", "2026-03-09", "--json").stdout)[0]["level"]
        == "85.0000"
    )


def test_a_back_test_takes_the_closes_of_its_own_currency(tmp_path, write):
    write("own.toml", IN_EUROS)
    write("data/prices.csv", "date,symbol,close\n2026-03-09,BTC,100\n2026-03-09,BTC-EUR,85\n")
    done = indexwire("backtest", "BTCEUR", "--indices", tmp_path / "own.toml", "--data", tmp_path / "data")
    assert "85.00" in done.stdout
    assert "100.00" not in done.stdout
