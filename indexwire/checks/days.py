"""Closes against the calendar: dates that are shifted, sessions that it lacks, and prices that stop or freeze."""

from collections.abc import Iterator
from datetime import date
from statistics import median_high

import numpy as np
import numpy.typing as npt

from indexwire.checks.case import Case
from indexwire_engine.definitions.daily import DailyDefinition
from indexwire_engine.indices.daily.basket.actions import REMOVALS
from indexwire_engine.model.calendars import WEEKDAYS, exchange_calendar
from indexwire_engine.model.reference_data import ActionKind, Series
from indexwire_feeds.files.findings import Finding, Severity, finding
from indexwire_feeds.files.tabular.problems import listed

_Days = npt.NDArray[np.int32]

_EPOCH = date(1970, 1, 1).toordinal()
_TABLE_MARGIN_DAYS = 4000
_SHIFTED_SHARE = 0.8
_STOPPED_DAYS, _GAP_DAYS, _FROZEN_CLOSES = 7, 14, 10


class _Market:
    """Open on the days on which any of an index's exchanges is. The days that it names itself are as it says."""

    def __init__(self, definition: DailyDefinition | None) -> None:
        names = (definition and definition.calendars()) or (WEEKDAYS,)
        self.name = " and ".join(names)
        self._known = (
            [day.toordinal() for day in (*definition.open_days, *definition.closed_days)] if definition else []
        )
        self._calendars = [
            np.busdaycalendar([day in each.weekdays for day in range(7)], np.array(each.holidays, "datetime64[D]"))
            for each in map(exchange_calendar, names)
        ]
        self._first, self._closed = 0, np.zeros(0, np.bool_)

    def is_closed(self, days: _Days) -> npt.NDArray[np.bool_]:
        """From a table, since thousands of symbols ask about the same days."""
        if len(days) and not self._first <= days.min() <= days.max() < self._first + len(self._closed):
            self._first = int(days.min()) - _TABLE_MARGIN_DAYS
            self._closed = self._look_up(np.arange(self._first, days.max() + _TABLE_MARGIN_DAYS, dtype=np.int32))
        return self._closed.take(days - self._first)

    def _look_up(self, days: _Days) -> npt.NDArray[np.bool_]:
        dates = (days.astype(np.int64) - _EPOCH).astype("datetime64[D]")
        is_open = np.any([np.is_busday(dates, busdaycal=each) for each in self._calendars], axis=0)
        is_closed: npt.NDArray[np.bool_] = ~is_open & ~np.isin(days, self._known)
        return is_closed

    def odd_days(self, series: Series) -> _Days:
        """The closed days on which it has a new close. Vendors repeat the last on holidays, and coins never rest."""
        if not self.is_closed(series.days).any():
            return series.days[:0]
        weekdays = np.bincount(series.days % 7, minlength=7)
        if weekdays.min() * 2 > weekdays.max() or np.median(np.diff(series.days, prepend=series.days[0])) > 4:
            return series.days[:0]
        odd: _Days = series.days[self.is_closed(series.days) & (np.diff(series.values, prepend=0) != 0)]
        return odd

    def shift(self, series: Series) -> int:
        """-1 or 1, if closes on closed days go with none on the open day to that side."""
        on_closed = series.days[self.is_closed(series.days)]
        for step in (-1, 1) if len(on_closed) > 1 and len(self.odd_days(series)) else ():
            beside = on_closed.copy()
            for _ in range(_GAP_DAYS):
                beside += step * self.is_closed(beside)
            if np.isin(beside, series.days, invert=True).mean() >= _SHIFTED_SHARE:
                return step
        return 0


def check_calendars(case: Case) -> Iterator[Finding]:
    prices = case.data.prices
    groups: dict[object, tuple[str, DailyDefinition, dict[str, str | None]]] = {}
    for ticker, definition in case.daily_users.items():
        key = definition.calendar, definition.open_days, definition.closed_days
        groups.setdefault(key, (ticker, definition, {}))[2].update(case.users[ticker])
    for ticker, definition, used in groups.values():
        if symbols := [symbol for symbol in used if symbol in prices]:
            market = _Market(definition)
            shifted = list(_shifts(case, market, symbols))
            yield from shifted
            yield from _sessions(case, market, ticker, sorted(set(symbols) - {each.symbol for each in shifted}))
    others = prices.keys() - {symbol for _, _, symbols in groups.values() for symbol in symbols}
    yield from _shifts(case, _Market(None), sorted(others - case.coins))


def _shifts(case: Case, market: _Market, symbols: list[str]) -> Iterator[Finding]:
    for symbol in symbols:
        if step := market.shift(series := case.data.prices[symbol]):
            odd = [date.fromordinal(day) for day in series.days[market.is_closed(series.days)].tolist()]
            is_weekly = sum(day.weekday() >= 5 for day in odd) * 2 > len(odd)
            pattern = "Sundays and none on Fridays" if step < 0 else "Saturdays and none on Mondays"
            text = (
                f"{symbol} has closes on {pattern if is_weekly else 'holidays and none on the days beside them'} "
                f"({listed(odd, 3)}), so its dates look a day {'early' if step < 0 else 'late'} for {market.name}; "
                "was it saved in another time zone?"
            )
            yield finding("shifted_dates", case.place(symbol, odd[0]), text, symbol)


def _sessions(case: Case, market: _Market, ticker: str, symbols: list[str]) -> Iterator[Finding]:
    series = [case.data.prices[symbol] for symbol in symbols]
    odd = [market.odd_days(each) for each in series]
    days, counts = np.unique(np.concatenate([np.zeros(0, np.int32), *odd]), return_counts=True)
    trading = sum((each.days[0] <= days) & (days <= each.days[-1]) for each in series)
    base = getattr(getattr(case.catalogue[ticker], "base", None), "date", None) or date.min
    if found := days[(counts * 2 > trading) & (days >= base.toordinal())].tolist():
        symbol = next(symbol for symbol, own in zip(symbols, odd, strict=True) if found[0] in own)
        text = (
            f"most of {ticker}'s members have closes on days that {market.name} calls closed, which it skips: "
            f"{listed(map(date.fromordinal, found))}; list each in open_days, or in closed_days if it was no session"
        )
        yield finding("closed_day", case.place(symbol, found[0]), text)


def check_quiet_prices(case: Case) -> Iterator[Finding]:
    prices, end = case.data.prices, {symbol: int(series.days[-1]) for symbol, series in case.data.prices.items()}
    # A member should last as long as its index does, and any other symbol as long as most.
    due = dict.fromkeys(prices, median_high(end.values() or [0]))
    lasts: dict[str, int] = {}
    by_last_day: dict[int, set[str]] = {}
    for ticker, symbols in case.users.items():
        last, leaving = max(filter(None, map(end.get, symbols)), default=0), case.leaving(ticker)
        by_last_day.setdefault(last, set()).update(symbols.keys() - leaving.keys() if leaving else symbols)
        for symbol, leaves in leaving.items():
            by_last_day.setdefault(min(last, leaves.toordinal()), set()).add(symbol)
    for last in sorted(by_last_day):
        lasts |= dict.fromkeys(by_last_day[last], last)
    for symbol, (days, closes) in prices.items():
        severity = Severity.WARNING if symbol in lasts else Severity.NOTE
        has_left = any(each.kind in (*REMOVALS, ActionKind.RENAME) for each in case.actions.get(symbol, ()))
        until = lasts.get(symbol, due[symbol])
        is_quiet = max(until - end[symbol], np.diff(days).max(initial=0)) > _STOPPED_DAYS
        usual = float(np.median(np.diff(days))) if is_quiet and len(days) > 1 else 1
        if until - end[symbol] > max(_STOPPED_DAYS, 2 * usual) and not has_left:
            text = (
                f"{symbol}'s closes stop on {date.fromordinal(end[symbol])}, while others go on to "
                f"{date.fromordinal(until)}, and no action removes or renames it"
            )
            yield finding("stopped", case.place(symbol, end[symbol]), text, symbol, severity)
        for at in np.flatnonzero(np.diff(days) > max(_GAP_DAYS, 4 * usual)).tolist():
            text = f"{symbol} has no close between {date.fromordinal(days[at])} and {date.fromordinal(days[at + 1])}"
            yield finding("gap", case.place(symbol, int(days[at + 1])), text, symbol, severity)
        starts = np.flatnonzero(np.diff(closes, prepend=0, append=0))
        lengths = np.diff(starts)
        is_long = len(lengths) > 2 and lengths.max() >= _FROZEN_CLOSES
        if is_long and np.median(lengths) == 1 and abs(np.median(closes) - 1) > 0.01:  # A peg may rest.
            for at in np.flatnonzero(lengths >= _FROZEN_CLOSES).tolist():
                first = date.fromordinal(days[starts[at]])
                text = f"{symbol} is frozen at {closes[starts[at]]:g} for {lengths[at]} closes from {first}"
                yield finding("frozen", case.place(symbol, first), text, symbol, severity)
