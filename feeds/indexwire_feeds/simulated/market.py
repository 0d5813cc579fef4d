"""One asset on one venue, as a pure function of the seed and the time.

Trades and books are numbered from a fixed origin, each with a time slot of its own, so any of them can be worked out
alone. Prices are whole ticks and sizes whole hundred-millionths of a coin.
"""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from indexwire_engine.common.times import DAY_NS, DAY_SECONDS, MILLISECOND_NS, SECOND_NS
from indexwire_engine.model.events import split_pair
from indexwire_feeds.simulated.faults import FaultKind, Schedule
from indexwire_feeds.simulated.noise import Floats, Integers, key_of, uniform, walk, wave
from indexwire_feeds.simulated.profiles import VENUES, asset_profile

SIZE_DECIMALS = 8
COIN = 10**SIZE_DECIMALS
BOOK_LEVELS = 12

_ORIGIN_MS = 1_577_836_800_000  # 2020: trade number 0.
_DAY_MS = DAY_SECONDS * 1000
_BLOCK = 256  # Trades and quotes are worked out this many at a time.
_VOLATILITY = 7e-5  # Of Bitcoin's price in a second: about 40% a year.
_VENUE_DRIFT = 1.5e-4  # The furthest that a venue strays from the common price.
_SWEEP_CHANCE = 0.2  # That a pair of trades comes from one order, and so shares a timestamp.
_LEAST_SIZE = 0.1  # Of the mean, so that a venue's first trade in a window is never dust.
_SPARSE_IDS_PER_MS = 64

Side = dict[int, int]  # Size by price, best first.


class Execution(NamedTuple):
    number: int
    time_ns: int
    price: int
    size: int
    taker_buys: bool


class Book(NamedTuple):
    number: int
    time_ns: int
    bids: Side
    asks: Side


class Candle(NamedTuple):
    start_second: int
    open: int
    high: int
    low: int
    close: int
    volume: int
    trades: int


class Market:
    """One pair at one venue. An asset moves alike in all its quote currencies."""

    def __init__(self, seed: int, venue: str, symbol: str, faults: Schedule) -> None:
        self.symbol = symbol
        self._seed = seed
        self._faults = faults
        self._venue = VENUES[venue]
        self._asset = asset_profile(symbol)
        self._key = key_of(seed, venue, symbol)
        self.decimals = self._venue.decimals.get(symbol, self._asset.decimals)
        self._ticks_per_usd: int = 10**self.decimals
        self._level_gap: int = math.ceil(self._asset.price_usd * self._ticks_per_usd * 1e-4)
        self._mean_size: float = self._asset.trade_usd * self._venue.trade_scale / self._asset.price_usd * COIN
        self._trade_period_ms = round(self._asset.trade_period_ms * self._venue.slowness)
        self._book_origin_ms = _ORIGIN_MS + self._key % self._venue.book_period_ms  # Pairs do not move in step.
        self._trade_block = lru_cache(maxsize=4)(self._make_trade_block)
        self._quote_block = lru_cache(maxsize=2)(self._make_quote_block)

    def usd(self, price: int) -> float:
        return price / self._ticks_per_usd

    def price_text(self, price: int) -> str:
        return f"{price / self._ticks_per_usd:.{self.decimals}f}"

    def trade_id(self, number: int) -> int | str:
        if self._venue.id_style == "consecutive":
            return number
        sparse = number * self._trade_period_ms * _SPARSE_IDS_PER_MS + self._key % _SPARSE_IDS_PER_MS
        return sparse if self._venue.id_style == "sparse" else f"T{sparse:X}"

    def number_after_sparse_id(self, trade_id: int) -> int:
        return (trade_id - self._key % _SPARSE_IDS_PER_MS) // (self._trade_period_ms * _SPARSE_IDS_PER_MS) + 1

    def trades_before(self, time_ns: int) -> int:
        """How many trades came before this instant, which is also the number of the first at or after it."""
        number = max(0, (time_ns // MILLISECOND_NS - _ORIGIN_MS) // self._trade_period_ms)
        while self._trade_block(number // _BLOCK)[number % _BLOCK].time_ns < time_ns:
            number += 1
        return number

    def trades(self, first: int, end: int) -> list[Execution]:
        """The trades numbered [first, end), oldest first."""
        trades = []
        for number in range(max(0, first), end):
            trade = self._trade_block(number // _BLOCK)[number % _BLOCK]
            if self._faults.at(FaultKind.SPIKE, trade.time_ns):
                trade = trade._replace(price=self._spiked(trade.price, trade.time_ns))
            trades.append(trade)
        return trades

    def latest_trades(self, count: int, now_ns: int) -> list[Execution]:
        end = self.trades_before(now_ns)
        return self.trades(end - count, end)

    def book_number(self, time_ns: int) -> int:
        """The number of the book that stands at this instant."""
        return (time_ns // MILLISECOND_NS - self._book_origin_ms) // self._venue.book_period_ms

    def book(self, number: int) -> Book:
        time_ns = (self._book_origin_ms + number * self._venue.book_period_ms) * MILLISECOND_NS
        calm_bid, calm_ask = self._quote_block(number // _BLOCK)[number % _BLOCK]
        bid = self._spiked(calm_bid, time_ns)
        ask = max(bid + 1, self._spiked(calm_ask, time_ns))
        return Book(number, time_ns, self._side(bid, -1, number), self._side(ask, 1, number))

    def candles(self, count: int, now_ns: int) -> list[Candle]:
        """The last UTC days, oldest first, ending with today so far. Volumes are expected values, not sums."""
        days = np.arange(1 - count, 1, dtype=np.int64) + now_ns // DAY_NS
        times_ms = days[:, np.newaxis] * _DAY_MS + np.arange(0, _DAY_MS + 1, _DAY_MS // 8, dtype=np.int64)
        times_ms = np.minimum(times_ms, now_ns // MILLISECOND_NS)
        counts = (times_ms[:, -1] - times_ms[:, 0]) // self._trade_period_ms
        volumes = counts * self._mean_size * self._activity(days)
        paths = self._mids(times_ms).astype(np.int64).tolist()
        return [
            Candle(day * DAY_NS // SECOND_NS, path[0], max(path), min(path), path[-1], round(volume), trades)
            for day, path, volume, trades in zip(days.tolist(), paths, volumes.tolist(), counts.tolist(), strict=True)
        ]

    def _spiked(self, price: int, time_ns: int) -> int:
        spike = self._faults.at(FaultKind.SPIKE, time_ns)
        return round(price * (1 + spike.fault.size)) if spike else price

    def _side(self, best: int, direction: int, book_number: int) -> Side:
        """Behind the best price, orders rest on a fixed grid, so that one book differs little from the next."""
        gap = self._level_gap * direction
        second = (best // gap + 1) * gap
        side = {best: self._resting_size(best + book_number)}
        for price in range(second, second + gap * (BOOK_LEVELS - 1), gap):
            side[price] = self._resting_size(price)
        return side

    def _resting_size(self, position: int) -> int:
        return round(self._mean_size * (1 + (position * 7919 + self._key) % 1009 / 100))

    def _random(self, purpose: str, positions: Integers) -> Floats:
        return uniform(key_of(self._key, purpose), positions)

    def _activity(self, days: Integers) -> Floats:
        """How busy a day is: mostly the same on every venue."""
        return (0.7 + 0.6 * uniform(key_of(self._seed, self.symbol), days)) * (0.9 + 0.2 * self._random("day", days))

    def _mids(self, times_ms: Integers) -> Floats:
        asset, _ = split_pair(self.symbol)
        common, own = walk(key_of(self._seed), times_ms), walk(key_of(self._seed, asset, "price"), times_ms)
        moves = _VOLATILITY * self._asset.volatility * (0.8 * common + 0.6 * own)
        drift = _VENUE_DRIFT * wave(self._key, times_ms, 20_000)
        return self._asset.price_usd * self._ticks_per_usd * np.exp(moves + drift)

    def _quotes(self, book_numbers: Integers) -> tuple[Integers, Integers]:
        mids = self._mids(self._book_origin_ms + book_numbers * self._venue.book_period_ms)
        half_spreads = mids * self._venue.spread * (0.25 + 0.5 * self._random("spread", book_numbers))
        return np.floor(mids - half_spreads).astype(np.int64), np.ceil(mids + half_spreads).astype(np.int64)

    def _make_quote_block(self, block: int) -> list[tuple[int, int]]:
        bids, asks = self._quotes(block * _BLOCK + np.arange(_BLOCK, dtype=np.int64))
        return list(zip(bids.tolist(), asks.tolist(), strict=True))

    def _make_trade_block(self, block: int) -> list[Execution]:
        numbers = block * _BLOCK + np.arange(_BLOCK, dtype=np.int64)
        slots = np.where(self._random("sweep", numbers // 2) < _SWEEP_CHANCE, numbers // 2 * 2, numbers)
        into_slot_ns = (self._random("time", slots) * self._trade_period_ms * MILLISECOND_NS).astype(np.int64)
        times_ns = (_ORIGIN_MS + slots * self._trade_period_ms) * MILLISECOND_NS + into_slot_ns
        times_ns -= times_ns % self._venue.clock_ns
        bids, asks = self._quotes((times_ns // MILLISECOND_NS - self._book_origin_ms) // self._venue.book_period_ms)
        buys = self._random("side", slots) < 0.5
        shares = _LEAST_SIZE - (1 - _LEAST_SIZE) * np.log1p(-self._random("size", numbers))
        sizes = shares * self._mean_size * self._activity(times_ns // DAY_NS)
        columns = (numbers, times_ns, np.where(buys, asks, bids), sizes.astype(np.int64) + 1, buys)
        return list(map(Execution._make, zip(*(column.tolist() for column in columns), strict=True)))


def size_text(size: int) -> str:
    return f"{size // COIN}.{size % COIN:0{SIZE_DECIMALS}d}"


def short_size_text(size: int) -> str:
    return size_text(size).rstrip("0").rstrip(".")


def changes(old: Side, new: Side) -> Side:
    """New sizes, best first, then deletions as size 0, worst first: applied singly, they show no third best price."""
    changed = {price: size for price, size in new.items() if old.get(price) != size}
    return changed | {price: 0 for price in reversed(old) if price not in new}
