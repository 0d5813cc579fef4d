"""The members of many baskets, as the few prices and rates that they have in common."""

from collections import defaultdict
from itertools import chain, count
from typing import Any, NamedTuple

import numpy as np
import numpy.typing as npt

from indexwire_engine.common.numbers import Floats
from indexwire_engine.common.times import SECOND_NS
from indexwire_engine.indices.daily.basket.index import Basket
from indexwire_engine.indices.daily.basket.positions import ANY_TRADE
from indexwire_engine.indices.daily.timetable import Timetable
from indexwire_engine.model.fx import needs_rate

Numbers = npt.NDArray[np.intp]

_SHARED_VIEWS = 8  # Of one symbol. Any others get a quote each.


class Conversion(NamedTuple):
    currency: str
    into: str
    decimals: int | None
    carried: float
    newer_ns: int
    max_age_ns: int


class Quotes(NamedTuple):
    """A quote is one symbol as some baskets see it. From `on_board` on, the columns have a row for each quote."""

    members: list[list[str]]
    slots: Numbers  # The quote of each position, basket after basket.
    starts: Numbers  # Where each basket's positions begin.
    board: dict[str, int]  # The symbols, numbered.
    conversions: list[Conversion]
    on_board: Numbers
    carried: Floats
    newer_ns: npt.NDArray[np.int64]  # A trade from this time on replaces the carried price.
    max_age_ns: npt.NDArray[np.int64]
    conversion: Numbers
    low: Floats  # A trade outside these bounds is passed over.
    high: Floats
    rounded: dict[int, npt.NDArray[np.bool_]]  # By the number of decimals.


class _View(NamedTuple):
    """All that a quote depends on, beside its symbol and its carried price."""

    timetable: Timetable
    price_decimals: int | None
    max_age_seconds: float
    currency: str
    into: str
    rate_decimals: int | None
    rate: tuple[float, int]
    credible: tuple[float, float]

    def conversion(self) -> Conversion:
        rate, day = self.rate
        # A closing rate is of the afternoon, so that day's spot rate may well be the later one.
        newer_ns = self.timetable.midnight_after_ns(max(0, day - 1)) if needs_rate(self.currency, self.into) else 0
        max_age_ns = round(self.max_age_seconds * SECOND_NS)
        return Conversion(self.currency, self.into, self.rate_decimals, rate, newer_ns, max_age_ns)


def shared_quotes(baskets: list[Basket], earlier: Quotes | None = None) -> Quotes:
    """It is quicker with the `earlier` quotes of baskets that had the same members."""
    members = [basket.state.positions.symbols for basket in baskets]
    if earlier and earlier.members == members:
        starts, board, symbols = earlier.starts, earlier.board, earlier.on_board[earlier.slots]
    else:
        starts, board = np.cumsum([0, *map(len, members)]), defaultdict(count().__next__)
        symbols = np.fromiter(map(board.__getitem__, chain.from_iterable(members)), np.intp, starts[-1])
    views, seen_as = _views(baskets, starts)
    opening = [basket.opening_prices() for basket in baskets]
    carried = np.concatenate([np.zeros(0), *(prices for prices, _ in opening)])
    days = np.concatenate([np.zeros(0, np.int32), *(days for _, days in opening)])
    slots, firsts = _alike(symbols, len(board), [seen_as, carried, days])

    seen_as = seen_as[firsts]
    numbers: dict[Conversion, int] = {}
    converted = [view.conversion() for view in views]
    conversion = np.array([numbers.setdefault(each, len(numbers)) for each in converted], np.intp)[seen_as]
    dated = zip(seen_as.tolist(), days[firsts].tolist(), strict=True)
    newer_ns = np.array([views[view].timetable.midnight_after_ns(day) for view, day in dated], np.int64)
    max_age_ns = np.array([each.max_age_ns for each in converted], np.int64)[seen_as]
    low, high = np.array([view.credible for view in views], np.float64).reshape(-1, 2)[seen_as].T
    rounded = {
        decimals: np.array([view.price_decimals == decimals for view in views])[seen_as]
        for decimals in {view.price_decimals for view in views}
        if decimals is not None
    }
    columns = symbols[firsts], carried[firsts], newer_ns, max_age_ns, conversion, low, high
    return Quotes(members, slots, starts, dict(board), list(numbers), *columns, rounded)


def _views(baskets: list[Basket], starts: Numbers) -> tuple[list[_View], Numbers]:
    """Those that differ, and the number of each position's."""
    numbers: dict[tuple[Any, ...], int] = defaultdict(count().__next__)

    def number(basket: Basket, currency: str, credible: tuple[float, float] = ANY_TRADE) -> int:
        rules, rate = basket.definition, basket.state.positions.rates.get(currency, (0.0, 0))
        prices = basket.timetable, rules.price_decimals, rules.max_price_age_seconds
        return numbers[*prices, currency, rules.currency, rules.rate_decimals, rate, credible]

    firsts = [number(basket, basket.state.positions.currencies[0]) for basket in baskets]
    seen_as = np.repeat(np.array(firsts, np.intp), np.diff(starts))
    for basket, start in zip(baskets, starts.tolist(), strict=False):
        positions, currencies = basket.state.positions, basket.state.positions.currencies
        if currencies.count(currencies[0]) < len(currencies):
            of_currency = {each: number(basket, each) for each in dict.fromkeys(currencies)}
            seen_as[start : start + len(currencies)] = list(map(of_currency.__getitem__, currencies))
        for at, symbol in enumerate(positions.symbols) if positions.unsplit else ():
            seen_as[start + at] = number(basket, currencies[at], positions.credible_trades(symbol))
    return [_View(*fields) for fields in numbers], seen_as


def _alike(symbols: Numbers, symbol_count: int, columns: list[npt.NDArray[Any]]) -> tuple[Numbers, Numbers]:
    """A number for each position, which it shares only with some that are the same, and a position of each number."""
    like, left = np.arange(len(symbols)), np.arange(len(symbols))
    for _ in range(_SHARED_VIEWS):
        last = np.empty(symbol_count, np.intp)
        last[symbols] = left
        other = last[symbols]
        is_same = np.logical_and.reduce([column[other] == column[left] for column in columns])
        like[left] = np.where(is_same, other, left)
        left, symbols = left[~is_same], symbols[~is_same]
    is_own = like == np.arange(len(like))
    return (np.cumsum(is_own) - 1)[like], np.flatnonzero(is_own)
