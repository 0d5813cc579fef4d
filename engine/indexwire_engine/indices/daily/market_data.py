"""What a day's close is calculated from: official closes and rates, and live also the last trades."""

import sys
from bisect import bisect_right
from collections.abc import Collection, Iterable, Mapping, Sequence
from datetime import date
from decimal import Decimal
from functools import partial
from itertools import repeat, takewhile
from math import prod
from typing import NamedTuple

import numpy as np
import numpy.typing as npt

from indexwire_engine.common.numbers import Floats, as_written, format_figure
from indexwire_engine.common.times import LATEST_NS, SECOND_NS
from indexwire_engine.indices.daily.timetable import Timetable
from indexwire_engine.indices.results import Close
from indexwire_engine.model.fx import Rate
from indexwire_engine.model.messages import Status
from indexwire_engine.model.reference_data import Action, ActionKind, Holding, ReferenceData, Series

Days = npt.NDArray[np.int32]
LastTrades = dict[str, tuple[int, float]]  # By symbol: venue time and price.

FRESH = LATEST_NS
_KEPT_CLOSINGS = 500


class Prices(NamedTuple):
    """The last known of each symbol, with 0 for both price and day if there is none."""

    values: Floats
    days: Days
    unofficial: list[int]  # Positions where a last trade stands in.


_new_prices = partial(tuple.__new__, Prices)  # A third of the time of calling it.


def _all_days(prices: Collection[Series]) -> Days:
    """In order, after a 0."""
    has_close = np.zeros(max((int(series.days[-1]) for series in prices if len(series.days)), default=0) + 1, np.bool_)
    has_close[0] = True
    for days in {series.days.tobytes(): series.days for series in prices}.values():  # Most have the same days.
        has_close[days] = True
    return np.flatnonzero(has_close).astype(np.int32)


def _with_trades(prices: Prices, symbols: Sequence[str], trades: LastTrades, day: date, timetable: Timetable) -> Prices:
    today, values, days = day.toordinal(), prices.values.tolist(), prices.days.tolist()
    for position in (prices.days < today).nonzero()[0].tolist():
        trade = trades.get(symbols[position])
        if trade and (traded := timetable.day_at(trade[0] // SECOND_NS).toordinal()) > days[position]:
            values[position], days[position] = trade[1], traded if traded < today else today
            prices.unofficial.append(position)
    if prices.unofficial:
        prices.values[:], prices.days[:] = values, days
    return prices


class MarketData:
    """`marks` holds the last trades as they stood at certain seconds: those of closes and of rate fixings."""

    def __init__(self, data: ReferenceData) -> None:
        self.closes: dict[str, list[Close]] = {}  # Of indices, for those that are built on them.
        self.settled: Mapping[str, Mapping[date, tuple[float, Status]]] = {}  # Crypto settlements among the prices.
        self.lost: Sequence[tuple[int, int]] = ()
        self.marks: Mapping[int, LastTrades] = {}
        self.anchors: Mapping[str, Sequence[tuple[int, float]]] = {}  # Of crypto underlyings: second and factor.
        self._closing: dict[tuple[date, Timetable], tuple[LastTrades, Prices, npt.NDArray[np.bool_]]] = {}
        self._series, self._interest = data.prices, data.interest
        self._rates = {pair: (series.days.tolist(), series.values.tolist()) for pair, series in data.rates.items()}
        self._actions = sorted(data.actions, key=lambda action: action.ex_date)
        self._ex_dates = [action.ex_date for action in self._actions]
        self._ex_dates_between: dict[tuple[date, date], frozenset[date]] = {}
        self._renames = [action for action in self._actions if action.kind is ActionKind.RENAME]
        self._disruptions = set(data.disruptions)
        self._holdings: dict[str, dict[date, list[Holding]]] = {}
        for holding in sorted(data.holdings, key=lambda holding: holding.effective):
            self._holdings.setdefault(holding.ticker.upper(), {}).setdefault(holding.effective, []).append(holding)

        # By symbol and day. An empty first day precedes every close, and an empty last symbol stands for strangers.
        days = _all_days(data.prices.values())
        self._days: list[int] = days.tolist()
        self._column = {sys.intern(symbol): number for number, symbol in enumerate(data.prices)}  # As members' are.
        self._values = np.zeros((len(self._column) + 1, len(days)))
        self._value_days = np.zeros(self._values.shape, np.int32)
        for number, series in enumerate(data.prices.values()):
            first = int(days.searchsorted(series.days[0])) if len(series.days) else len(days)
            has_gaps = len(series.days) < len(days) - first
            repeats = np.diff(days.searchsorted(series.days), append=len(days)) if has_gaps else 1
            self._values[number, first:] = series.values.repeat(repeats)
            self._value_days[number, first:] = series.days.repeat(repeats)

    def columns(self, symbols: Sequence[str]) -> npt.NDArray[np.intp]:
        return np.fromiter(map(self._column.get, symbols, repeat(-1)), np.intp, len(symbols))

    def prices(
        self, symbols: Sequence[str], columns: npt.NDArray[np.intp], day: date, timetable: Timetable | None
    ) -> Prices:
        """For a day's close: the official one, else the last trade by the end of the hours, else an earlier one.

        Without a timetable, no trade stands in.
        """
        trades = self.marks.get(timetable.end(day)) if timetable and self.marks else None
        if timetable and trades and len(columns) and columns.item(columns.argmin()) >= 0:  # Worked out once for all.
            if (known := self._closing.get((day, timetable))) is None or known[0] is not trades:
                found = _with_trades(
                    self._official(np.arange(len(self._column)), day), [*self._column], trades, day, timetable
                )
                is_unofficial = np.zeros(len(self._column), np.bool_)
                is_unofficial[found.unofficial] = True
                if len(self._closing) > _KEPT_CLOSINGS:
                    self._closing.clear()
                known = self._closing[day, timetable] = trades, found, is_unofficial
            _, (values, days, unofficial), is_unofficial = known
            return Prices(values[columns], days[columns], unofficial and is_unofficial[columns].nonzero()[0].tolist())
        prices = self._official(columns, day)
        return _with_trades(prices, symbols, trades, day, timetable) if timetable and trades else prices

    def _official(self, columns: npt.NDArray[np.intp], day: date) -> Prices:
        at = bisect_right(self._days, day.toordinal()) - 1
        return _new_prices((self._values[:, at][columns], self._value_days[:, at][columns], []))

    def rate(self, pair: str, day: date, timetable: Timetable, spot_second: int | None) -> Rate | None:
        """The last official rate, stamped with its day; or the spot rate at `spot_second`, if of a later day."""
        rate = None
        if pair in self._rates:
            days, values = self._rates[pair]
            if position := bisect_right(days, day.toordinal()):
                rate = Rate(values[position - 1], days[position - 1])
        if spot_second and (spot := self.marks.get(spot_second, {}).get(pair)):
            spot_day = min(day, timetable.day_at(spot[0] // SECOND_NS)).toordinal()
            if any(first <= spot_second and spot[0] // SECOND_NS <= last for first, last in self.lost):
                spot_day = min(spot_day, day.toordinal() - 1)  # A later one may have been lost, so it is only carried.
            if rate is None or spot_day > rate.stamp:
                rate = Rate(spot[1], spot_day)
        return rate

    def interest(self, name: str, day: date) -> tuple[date, float]:
        """The last rate on or before a day, with its date. Raises ValueError."""
        if name in self._interest and (last := self._interest[name].last(day)):
            return date.fromordinal(last[0]), last[1]
        others = f"; it has {', '.join(self._interest)}" if self._interest and name not in self._interest else ""
        raise ValueError(f"it needs a {name} rate on or before {day}, and interest.csv has none{others}")

    def scale(self, name: str, second: int) -> Decimal:
        """What an underlying's published level is, as a multiple of the level that `underlying` gives."""
        return Decimal(
            format_figure(prod((factor for at, factor in self.anchors.get(name, ()) if at <= second), start=1.0))
        )

    def underlying(self, name: str, day: date, timetable: Timetable) -> Close | None:
        """The last close of an index or a price series. It is degraded if a last trade stands in."""
        if name in self.closes:
            position = bisect_right(self.closes[name], day, key=lambda close: close.day)
            return self.closes[name][position - 1] if position else None
        values, days, unofficial = self.prices([name.upper()], self.columns([name.upper()]), day, timetable)
        if not days[0]:
            return None
        status = Status.DEGRADED if unofficial else Status.OK
        if (settled := self.settled.get(name.upper(), {}).get(day)) and settled[0] == values[0]:
            status = settled[1]
        return Close(date.fromordinal(int(days[0])), as_written(float(values[0])), status)

    def has_closes(self, symbol: str) -> bool:
        return symbol in self._series and len(self._series[symbol].days) > 0

    def extent(self, names: Sequence[str]) -> tuple[date, date] | None:
        """The first and last day on which any of these symbols has an official close."""
        found = [self._series[name].days for name in names if self.has_closes(name)]
        if not found:
            return None
        return date.fromordinal(int(min(days[0] for days in found))), date.fromordinal(
            int(max(days[-1] for days in found))
        )

    def underlying_extent(self, name: str) -> tuple[date, date] | None:
        if name in self.closes:
            return (self.closes[name][0].day, self.closes[name][-1].day) if self.closes[name] else None
        return self.extent([name.upper()])

    def actions(self, after: date, until: date) -> list[Action]:
        return self._actions[bisect_right(self._ex_dates, after) : bisect_right(self._ex_dates, until)]

    def ex_dates(self, after: date, until: date) -> frozenset[date]:
        """Of the actions between these days. Every basket asks for the same."""
        if (known := self._ex_dates_between.get((after, until))) is None:
            known = self._ex_dates_between[after, until] = frozenset(
                each.ex_date for each in self.actions(after, until)
            )
        return known

    def symbol_on(self, symbol: str, day: date) -> str:
        """What it is called by a day, unless its old symbol has had a close since or has gone to another company."""
        found = symbol
        for action in takewhile(lambda action: action.ex_date <= day, self._renames) if self._renames else ():
            if action.symbol == found and action.other:
                last_close = self.prices([found], self.columns([found]), day, None).days[0]
                found = action.other if last_close < action.ex_date.toordinal() else found
            elif action.other == symbol:
                found = symbol
        return found

    def renamed(self, symbols: Iterable[str], day: date) -> dict[str, str]:
        """What each is called by a day, if that differs."""
        named = ((symbol, self.symbol_on(symbol, day)) for symbol in (symbols if self._renames else ()))
        return {old: new for old, new in named if old != new}

    def old_names(self, symbols: Iterable[str], day: date) -> dict[str, list[str]]:
        """For each that has had no close since a rename: its old symbols, back to the one with its last close."""
        found: dict[str, list[str]] = {}
        for symbol in symbols if self._renames else ():
            names = [symbol]
            for action in reversed(self._renames):
                if action.other == names[-1] and action.ex_date <= day and self.has_closes(action.symbol):
                    pair = [action.symbol, names[-1]]
                    if self.prices(pair, self.columns(pair), day, None).days.max() < action.ex_date.toordinal():
                        names.append(action.symbol)
            found |= {symbol: names[1:]} if names[1:] else {}
        return found

    def with_later_symbols(self, symbols: Iterable[str]) -> list[str]:
        """These, and all that they are renamed to."""
        found = dict.fromkeys(symbols)
        for action in self._renames:
            if action.symbol in found and action.other:
                found[action.other] = None
        return list(found)

    def holdings(self, ticker: str | None) -> dict[date, list[Holding]]:
        """By effective date, in order."""
        return self._holdings.get((ticker or "").upper(), {})

    def is_disrupted(self, day: date, *names: str) -> bool:
        return any((day, name.upper()) in self._disruptions for name in names)
