"""A simulated crypto market for the benchmarks: six venues, ten assets, nine quotes to each trade."""

from collections.abc import Iterator
from datetime import timedelta

import numpy as np
import orjson

from indexwire_engine.common.times import SECOND_NS, format_time, parse_time, utc_day
from indexwire_engine.definitions.catalogue import with_inputs
from indexwire_engine.indices.kinds import resolve
from indexwire_engine.model.events import DailyVolume, Quote, Trade

START = parse_time("2026-03-09T12:00:00Z") // SECOND_NS
VENUES = ("bitstamp", "coinbase", "gemini", "itbit", "kraken", "lmax")
PRICES = {"BTC": 7e4, "ETH": 2e3, "XRP": 1.4, "SOL": 85, "ADA": 0.26, "LINK": 9, "LTC": 54, "XLM": 0.15, "UNI": 4}
PRICES["AVAX"] = 9.5
ASSETS = tuple(PRICES)
TICKERS = ("NCI", "NCIUS", "NQADA", "NQAVAX", "NQBTC", "NQETH", "NQLINK", "NQSOL", "NQXRP")
_SHIPPED = with_inputs(resolve([]), list(TICKERS))
# A simulated market has no reviews to overtake the weights.
CATALOGUE = {**_SHIPPED} | {each: _SHIPPED[each].model_copy(update={"weights_date": None}) for each in ("NCI", "NCIUS")}
REGULAR_VOLUMES = dict(zip(VENUES, (151.371, 503.917, 99.283, 21.049, 248.661, 80.127), strict=True))
VOLUMES = [
    DailyVolume(utc_day(START) - timedelta(1), venue, asset, volume)
    for venue, volume in REGULAR_VOLUMES.items()
    for asset in ASSETS
]


def market_seconds(seconds: int, rate: int = 2000, start: int = START) -> Iterator[list[Quote | Trade]]:
    """The events that count in each second after `start`."""
    chance = np.random.default_rng(1)
    levels = np.array(list(PRICES.values()))
    for second in range(seconds):
        levels = levels * np.exp(chance.normal(0, 1e-4, len(levels)))
        assets, venues = chance.integers(len(ASSETS), size=rate), chance.integers(len(VENUES), size=rate)
        columns = (
            assets,
            venues,
            (start + second) * SECOND_NS + np.sort(chance.integers(1, 10**6, size=rate)) * 1000,
            (levels[assets] * chance.normal(1, 1e-4, rate)).round(6),
            chance.random(rate) < 0.1,
        )
        yield [
            Trade(VENUES[venue], ASSETS[asset], at, at, price, 0.25, second * rate + number)
            if is_trade
            else Quote(VENUES[venue], ASSETS[asset], at, at, price, round(price * 1.0001, 6))
            for number, (asset, venue, at, price, is_trade) in enumerate(
                zip(*(c.tolist() for c in columns), strict=True)
            )
        ]


def as_json(event: Quote | Trade) -> bytes:
    fields = {"time": format_time(event.time_ns), "venue": event.venue, "symbol": event.symbol}
    if isinstance(event, Quote):
        return orjson.dumps({"type": "quote", **fields, "bid": event.bid, "ask": event.ask})
    return orjson.dumps({"type": "trade", **fields, "price": event.price, "size": event.size, "id": str(event.id)})
