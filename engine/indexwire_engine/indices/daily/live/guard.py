"""The guard on shares and rates, which decides what live prices count.

A print that is near its reference counts at once. One that is not is held until prices near it have kept coming, and
one that is many times off is held until an official close or an action bears it out.
"""

from collections.abc import Collection
from datetime import time
from itertools import compress
from typing import NamedTuple

import numpy as np
import numpy.typing as npt

from indexwire_engine.common.times import ONE_DAY, SECOND_NS, local_day, local_second
from indexwire_engine.formats.packed import Rows, last_of_stream, positions, unpack_stream
from indexwire_engine.indices.daily.board import Board, Doubt, trade_columns
from indexwire_engine.indices.daily.live.recent_data import RecentData
from indexwire_engine.indices.daily.live.references import Reference, References, day_of
from indexwire_engine.indices.daily.live.shared_quotes import Numbers
from indexwire_engine.indices.daily.live.watchlist import Limits
from indexwire_engine.indices.daily.market_data import LastTrades
from indexwire_engine.sequencing.batch import where

_SLACK = 1e-12  # A price that is exactly at a limit in decimals must be so in floats too.


class _Print(NamedTuple):
    time_ns: int
    price: float


class Guard:
    """It is good for one watchlist and one set of actions. All that it remembers is on the board."""

    def __init__(self, board: Board, store: RecentData, limits: dict[str, Limits]) -> None:
        self.limits = limits
        self._trades, self._doubts = board
        self._references = References(store, board.trades, limits)
        self._zones = {zone for each in limits.values() for zone in each.zones}
        self._reach = {symbol: 1 + each.move for symbol, each in limits.items()}

    def take(self, rows: Rows, second: int) -> list[str]:
        """Judges price events, in order of receipt. Gives the symbols whose accepted price may have changed."""
        held = list(self._doubts)
        for symbol in held:
            self._reconsider(symbol, second)
        if not len(rows):
            return held
        symbols, numbers, rows = self._watched(rows.copy())
        rows["time_ns"] = np.minimum(rows["time_ns"], rows["received_ns"])  # Or a fast clock would hide later prints.
        # A day's first print is compared with the close, so it is judged by itself. The rest are then mostly calm.
        for only_first in (True, False):
            if not len(rows) or (calm := self._take_calm(symbols, numbers, rows, second)).all():
                break
            numbers, rows = numbers[rest := ~calm[numbers]], where(rows, rest)
            judged = np.full(len(rows), not only_first)
            judged[np.unique(numbers, return_index=True)[1]] = True
            columns = numbers[judged], rows["time_ns"][judged], rows["first"][judged]
            for number, time_ns, price in zip(*(each.tolist() for each in columns), strict=True):
                self._judge(symbols[number], _Print(time_ns, price))
            numbers, rows = numbers[~judged], where(rows, ~judged)
        return held + symbols

    def mark(self) -> LastTrades:
        """Gives the last trades for a close. A held rate is left out, since a spot rate can make a close `ok`."""
        trades = dict(self._trades)
        for symbol in self._doubts:
            if self.limits[symbol].is_rate:
                trades.pop(symbol, None)
        return trades

    def doubt_again(self, first_closed: Collection[str]) -> None:
        """The prices of symbols that have only now got closes were accepted unchecked, so they are judged anew."""
        for symbol, (time_ns, price) in list(self._trades.items()):
            limits = self.limits.get(symbol)
            if limits and (symbol in first_closed or (limits.is_rate and symbol[3:] + symbol[:3] in first_closed)):
                self._doubts.setdefault(symbol, Doubt(time_ns, price, time_ns, price, None))
                del self._trades[symbol]

    def _judge(self, symbol: str, new: _Print) -> None:
        limits, doubt = self.limits[symbol], self._doubts.get(symbol)
        if new.time_ns < self._trades.get(symbol, (0,))[0]:  # A lagging copy hides no newer price.
            return
        if not (against := self._against(symbol, new, limits)):
            self._trades[symbol] = new.time_ns, new.price
            if doubt and new.time_ns >= doubt.first_ns:
                del self._doubts[symbol]
            return
        can_confirm = all(_can_confirm(new.price, reference, limits) for reference in against)
        first_ns = new.time_ns
        if doubt:
            if new.time_ns < doubt.time_ns:
                return
            if _is_near(new.price, doubt.price, limits):
                first_ns = doubt.first_ns
            elif doubt.confirm_seconds is not None and not can_confirm:  # A wild print does not delay a true crash.
                return
        if can_confirm and new.time_ns - first_ns >= limits.confirm_seconds * SECOND_NS:
            self._trades[symbol] = new.time_ns, new.price
            self._doubts.pop(symbol, None)
        else:
            seconds = limits.confirm_seconds if can_confirm else None
            self._doubts[symbol] = Doubt(new.time_ns, new.price, first_ns, against[0].price, seconds)

    def _against(self, symbol: str, new: _Print, limits: Limits) -> list[Reference]:
        """Gives the references that speak against a print, unless the close of its own day bears it out."""
        found = []
        for zone in limits.zones:
            day = day_of(new.time_ns, zone)
            reference = self._references.on(symbol, day, zone, is_rate=limits.is_rate)
            if reference and not (_is_near(new.price, reference.price, limits) and reference.admits(new.price)):
                close = self._references.close(symbol, day, is_rate=limits.is_rate)
                found += [] if close and _is_near(new.price, close, limits) else [reference]
        return found

    def _reconsider(self, symbol: str, second: int) -> None:
        """New data may bear a held price out. It is forgotten once its day is over and has an official close."""
        doubt, limits = self._doubts[symbol], self.limits[symbol]
        self._judge(symbol, _Print(doubt.time_ns, doubt.price))
        if all(
            (day := day_of(doubt.time_ns, zone)) < day_of(second * SECOND_NS, zone)
            and self._references.close(symbol, day, is_rate=limits.is_rate)
            for zone in limits.zones
        ):
            self._doubts.pop(symbol, None)

    def _watched(self, rows: Rows) -> tuple[list[str], Numbers, Rows]:
        """Gives the watched symbols among the rows, the number of each row's symbol, and the rows that have one."""
        last = last_of_stream(rows)
        ends = np.flatnonzero(last == positions(len(rows)))
        streams, limits = map(unpack_stream, rows["stream"][ends].tolist()), self.limits
        symbols: dict[str, int] = {}
        of_stream = np.empty(len(rows), np.intp)
        of_stream[ends] = [
            symbols.setdefault(each.symbol, len(symbols)) if each and each.symbol in limits else -1 for each in streams
        ]
        numbers = of_stream[last]
        if numbers.min() < 0:
            numbers, rows = numbers[numbers >= 0], where(rows, numbers >= 0)
        return list(symbols), numbers, rows

    def _take_calm(self, symbols: list[str], numbers: Numbers, rows: Rows, second: int) -> npt.NDArray[np.bool_]:
        """Does what `_judge` would for the symbols whose prints are all near each other and an accepted one of today.

        Gives which those are.
        """
        times_ns, prices = rows["time_ns"], rows["first"]
        accepted_ns, accepted = trade_columns(self._trades, symbols)
        low, high, newest_ns, newest = accepted.copy(), accepted.copy(), np.full(len(symbols), -1), accepted.copy()
        np.minimum.at(low, numbers, prices)
        np.maximum.at(high, numbers, prices)
        np.maximum.at(newest_ns, numbers, times_ns)
        is_newest = times_ns == newest_ns[numbers]
        newest[numbers[is_newest]] = prices[is_newest]  # Of several values for one slot, NumPy keeps the last.

        start_ns, end_ns = _today(self._zones, second)
        reach = np.fromiter(map(self._reach.__getitem__, symbols), np.float64, len(symbols))
        calm = (start_ns <= accepted_ns) & (accepted_ns <= newest_ns) & (newest_ns < end_ns) & (high <= reach * low)
        if self._doubts:
            calm &= [symbol not in self._doubts for symbol in symbols]
        trades = zip(symbols, zip(newest_ns.tolist(), newest.tolist(), strict=True), strict=True)
        self._trades.update(compress(trades, calm.tolist()))
        return calm


def _is_near(price: float, other: float, limits: Limits) -> bool:
    return abs(price / other - 1) <= limits.move + _SLACK


def _can_confirm(price: float, reference: Reference, limits: Limits) -> bool:
    return max(price / reference.price, reference.price / price) < limits.factor - _SLACK and reference.admits(price)


def _today(zones: Collection[str], second: int) -> tuple[int, int]:
    """Gives the span around a second in which no date changes in any of these zones."""
    days = [(local_day(second, zone), zone) for zone in zones]
    start = max(local_second(day, time(0), zone) for day, zone in days)
    end = min(local_second(day + ONE_DAY, time(0), zone) for day, zone in days)
    return start * SECOND_NS, end * SECOND_NS
