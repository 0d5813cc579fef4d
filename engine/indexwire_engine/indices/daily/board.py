"""The live prices that daily indices read: those that the guard has accepted, and those that it holds."""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import partial
from itertools import repeat
from typing import NamedTuple

import numpy as np
import numpy.typing as npt

from indexwire_engine.common.numbers import Floats, format_figure
from indexwire_engine.formats.packed import whole_numbers
from indexwire_engine.indices.daily.market_data import FRESH, LastTrades
from indexwire_engine.model.fx import Rate, convert


@dataclass
class Doubt:
    """The latest print of a run that is too far from its reference to count yet."""

    time_ns: int
    price: float
    first_ns: int  # The time of the run's first print.
    reference: float
    confirm_seconds: float | None  # None if no run, however long, makes it count.

    def reason(self, symbol: str) -> str:
        until = "an official close or an action bears it out"
        if self.confirm_seconds is not None:
            until = f"prices near it have kept coming for {self.confirm_seconds:g} s"
        away = f"{abs(self.price / self.reference - 1):.1%} {'above' if self.price > self.reference else 'below'}"
        price, reference = format_figure(self.price), format_figure(self.reference)
        return f"{symbol} at {price} is {away} {reference}, and counts only once {until}."


class Board(NamedTuple):
    trades: LastTrades
    doubts: dict[str, Doubt]

    def reasons(self, symbols: Iterable[str]) -> str:
        """Says why those of these symbols that are held do not count."""
        return " ".join(self.doubts[symbol].reason(symbol) for symbol in symbols if symbol in self.doubts)

    def spot_rate(self, currency: str, into: str, decimals: int | None, fresh_ns: int) -> Rate | None:
        """Gives the rate by the accepted prices. Raises ValueError if it rounds to nothing."""
        return convert(partial(_quote, self.trades, fresh_ns), currency, into, decimals)

    def held_pairs(self, currency: str, into: str, fresh_ns: int) -> list[str]:
        """Gives the held pairs on the routes between two currencies, if they would change the rate."""
        held: list[str] = []

        def as_if_accepted(pair: str) -> Rate | None:
            if (doubt := self.doubts.get(pair)) is None:
                return _quote(self.trades, fresh_ns, pair)
            held.append(pair)
            return _quote({pair: (doubt.time_ns, doubt.price)}, fresh_ns, pair)

        if self.doubts and convert(as_if_accepted, currency, into, None) != self.spot_rate(
            currency, into, None, fresh_ns
        ):
            return held
        return []


def trade_columns(trades: LastTrades, symbols: Iterable[str]) -> tuple[npt.NDArray[np.int64], Floats]:
    """Gives the time and price of each symbol's last trade, which are -1 and 0 if it has had none."""
    found = list(map(trades.get, symbols, repeat((-1, 0.0))))
    return whole_numbers([each[0] for each in found]), np.array([each[1] for each in found], np.float64)


def _quote(trades: LastTrades, fresh_ns: int, pair: str) -> Rate | None:
    """All fresh quotes count as equally so, or the route would flicker between a pair and its crosses."""
    trade = trades.get(pair)
    return trade and Rate(trade[1], FRESH if trade[0] >= fresh_ns else trade[0])
