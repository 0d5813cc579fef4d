"""For each kind of index: when its members or weights next change, and to what, as far as the calculator knows."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Collection, Mapping
from datetime import date, time, timedelta
from functools import lru_cache, partial
from typing import NamedTuple

from indexwire_engine.common.times import ONE_DAY, local_second
from indexwire_engine.definitions.by_rule import Rebalance
from indexwire_engine.indices.crypto.realtime.index import ReferenceIndex, ReviewDue
from indexwire_engine.indices.daily.basket.actions import share_factor
from indexwire_engine.indices.daily.basket.index import Basket
from indexwire_engine.indices.daily.basket.membership import holdings_for
from indexwire_engine.indices.daily.timetable import Timetable
from indexwire_engine.indices.private_capital.family import NextRun
from indexwire_engine.indices.private_capital.funds import last_quarter_end, quarters_later
from indexwire_engine.indices.private_capital.runs import (
    last_reference_due,
    open_quarters,
    publication_date,
    publication_second,
)
from indexwire_engine.model.calendars import Calendar
from indexwire_engine.model.fx import convert
from indexwire_engine.model.messages import NoticeKind
from indexwire_engine.model.reference_data import Holding
from indexwire_engine.review.books import EVERY_DAY, closes_of
from indexwire_engine.review.milestones import RuleDates, capital_strength_dates, crypto_dates, rule_dates

_NOTICE_DAYS = 5  # Calculation days, where no rule book gives a date.


class Announcement(NamedTuple):
    kind: NoticeKind
    day: date
    second: int


class Change(NamedTuple):
    reference: date | None  # None for holdings that were loaded for a day outside the schedule.
    last_day: date  # With the old members. Holdings that are dated after it, up to `effective`, are its result.
    effective: date
    announcements: tuple[Announcement, ...]
    in_force: int
    needs: str = ""  # The data that it is made from.


class Result(NamedTuple):
    terms: Mapping[str, float]  # By member. If these change, it is announced again.
    values: Callable[[], Mapping[str, float | None]]  # In proportion to the weights; None with no price.


class Schedule(ABC):
    """As of one second."""

    @abstractmethod
    def next_change(self, after: date) -> Change | None:
        """The first that takes effect after a day."""

    @abstractmethod
    def result(self, change: Change) -> Result | None: ...

    @abstractmethod
    def members(self) -> Collection[str]:
        """Empty if the index has not started."""

    @abstractmethod
    def overdue(self) -> date | None:
        """The effective date of a review that should be in force, and has not been made."""


class CryptoSchedule(Schedule):
    def __init__(
        self,
        index: ReferenceIndex,
        calendars: Mapping[str, Calendar],
        last_close: Callable[[str, date], float | None],
        second: int,
    ) -> None:
        self._index, self._calendars, self._last_close = index, calendars, last_close
        self._today = index.definition.opening.last_day(second)
        self._holdings = index.state.supplies.holdings

    def next_change(self, after: date) -> Change | None:
        change = self._scheduled(after)
        if day := _unscheduled(self._holdings, after, change):
            notice = _at_midnight(NoticeKind.RECONSTITUTION, day - timedelta(_NOTICE_DAYS))
            return Change(None, day - ONE_DAY, day, (notice,), self._opening(day))
        return change

    def note_due(self, started: date) -> None:
        """Tell the index of the first review that it lacks: since its supplies' date if they have one, or its start."""
        index, change = self._index, None
        if index.definition.review and index.definition.weights:
            dated = max((day for day in self._holdings if day <= self._today), default=index.definition.weights_date)
            change = self._scheduled(dated or started)
        while change and any((change.reference or date.max) < day <= change.effective for day in self._holdings):
            change = self._scheduled(change.effective)
        due = ReviewDue(change.reference, change.effective) if change and change.reference else None
        if due != index.state.review_due:
            index.state.review_due = due
            index.wake()

    def result(self, change: Change) -> Result | None:
        day = _dated(self._holdings, change)
        return Result(self._holdings[day], partial(self._values, self._holdings[day])) if day else None

    def members(self) -> Collection[str]:
        return self._index.state.supplies.members(self._index.definition, self._today)

    def overdue(self) -> date | None:
        return self._index.missed_review(self._today)

    def _values(self, supplies: Mapping[str, float]) -> dict[str, float | None]:
        live, pair = self._index.state.prices, self._index.definition.pair
        prices = {asset: live.get(asset) or self._last_close(pair(asset), self._today + ONE_DAY) for asset in supplies}
        return {asset: price and price * supplies[asset] for asset, price in prices.items()}

    def _scheduled(self, after: date) -> Change | None:
        definition = self._index.definition
        if definition.rebalance:
            fixing, last_day, effective = _next_rule_dates(definition.rebalance, EVERY_DAY, after)
            notice = Announcement(_kind(definition.selection), fixing, EVERY_DAY.end(fixing))
            return Change(fixing, last_day, effective, (notice,), self._opening(effective), closes_of(fixing))
        if definition.is_by_rule or not (rules := definition.review) or rules.calendar not in self._calendars:
            return None
        dates = next(crypto_dates(rules, after, self._calendars[rules.calendar]))
        notices = (
            _at_midnight(NoticeKind.RECONSTITUTION, dates.announcement),
            _at_midnight(NoticeKind.REBALANCE, dates.rebalance_announcement),
        )
        needs = f"assets.csv, and its candidates' closes and volumes from {dates.snapshot_start} to {dates.reference}"
        return Change(dates.reference, dates.rebalance, dates.effective, notices, self._opening(dates.effective), needs)

    def _opening(self, day: date) -> int:
        return self._index.definition.opening.second(day)


class BasketSchedule(Schedule):
    def __init__(self, basket: Basket, calendars: Mapping[str, Calendar], second: int) -> None:
        self._basket, self._calendars, self._timetable = basket, calendars, basket.timetable
        self._today = basket.timetable.day_at(second)
        self._holdings = holdings_for(basket.ticker, basket.definition, basket.market_data.holdings)

    def next_change(self, after: date) -> Change | None:
        after = max(after, self._basket.base_day() or after)
        change = self._scheduled(after)
        if day := _unscheduled(self._holdings, after, change):
            notice = self._after_close(NoticeKind.RECONSTITUTION, self._timetable.days_before(day, _NOTICE_DAYS + 1))
            return Change(None, day - ONE_DAY, day, (notice,), self._timetable.start(day))
        return change

    def result(self, change: Change) -> Result | None:
        if day := _dated(self._holdings, change):
            rows = self._holdings[day]
            return Result({row.symbol: row.shares for row in rows}, partial(self._values, rows))
        if not (self._basket.last and (members := self._basket.definition.fixed_members)):
            return None
        state = self._basket.state
        named = ((state.renamed.get(each.symbol, each.symbol), each.weight or 1.0) for each in members)
        weights = {symbol: weight for symbol, weight in named if symbol not in state.removed}
        return Result(weights, lambda: weights)

    def members(self) -> Collection[str]:
        return self._basket.state.positions.held() if self._basket.last else ()

    def overdue(self) -> date | None:
        due = self._basket.overdue_review()
        return due and self._timetable.next_day(due)

    def _values(self, rows: list[Holding]) -> dict[str, float | None]:
        """At the last prices, with the shares taken back through the splits that are still to come."""
        if rows[0].is_weight:
            return {row.symbol: row.shares for row in rows}
        data, today, into = self._basket.market_data, self._today, self._basket.definition.currency
        symbols, positions = [row.symbol for row in rows], self._basket.state.positions if self._basket.last else None
        currencies = dict(zip(positions.symbols, positions.currencies, strict=True)) if positions else {}
        closes, days, _ = data.prices(symbols, data.columns(symbols), today, self._timetable)
        values: dict[str, float | None] = {}
        until = rows[0].effective - timedelta(bool(rows[0].fixed))
        actions = data.actions(min(today, until) - timedelta(7), until)
        for row, close, priced in zip(rows, closes.tolist(), days.tolist(), strict=True):
            currency = row.currency or currencies.get(row.symbol, into)
            rate = convert(lambda pair: data.rate(pair, today, self._timetable, None), currency, into, None)
            for action in (each for each in actions if each.symbol == row.symbol and each.ex_date.toordinal() > priced):
                close /= share_factor(action) or 1
            values[row.symbol] = row.shares * close * rate.value if close and rate else None
        return values

    def _scheduled(self, after: date) -> Change | None:
        definition, timetable = self._basket.definition, self._timetable
        if definition.rebalance:
            fixing, last_day, effective = _next_rule_dates(definition.rebalance, timetable, after)
            if definition.is_by_rule:
                notice, needs = self._after_close(_kind(definition.selection), fixing), closes_of(fixing)
            else:
                notice, needs = (
                    self._after_close(NoticeKind.REBALANCE, timetable.days_before(last_day, _NOTICE_DAYS)),
                    "",
                )
            return Change(fixing, last_day, effective, (notice,), timetable.start(effective), needs)
        rules = None if definition.members or definition.is_by_rule else definition.review
        if not rules or rules.calendar not in self._calendars:
            return None
        dates = next(capital_strength_dates(rules, after, self._calendars[rules.calendar]))
        notice = self._after_close(NoticeKind.RECONSTITUTION, dates.announcement)
        needs = f"universe.csv of {dates.reference}, and its candidates' closes up to that day"
        return Change(
            dates.reference, dates.rebalance, dates.effective, (notice,), timetable.start(dates.effective), needs
        )

    def _after_close(self, kind: NoticeKind, day: date) -> Announcement:
        return Announcement(kind, day, self._timetable.end(day))


class RunSchedule(Schedule):
    """A private capital index chooses its funds anew in each run."""

    def __init__(self, run: NextRun, second: int) -> None:
        self._run, self._second = run, second

    def next_change(self, after: date) -> Change:
        definition, calendar, reference = self._run.definition, self._run.calendar, last_quarter_end(after)
        while (day := publication_date(definition, calendar, reference)) <= after:
            reference = quarters_later(reference, 1)
        notice = _at_midnight(NoticeKind.RECONSTITUTION, reference + ONE_DAY)
        needs = f"reports of eligible funds as of {open_quarters(definition, reference)[1]}"
        return Change(reference, reference, day, (notice,), publication_second(definition, calendar, reference), needs)

    def result(self, change: Change) -> Result | None:
        funds = self._run.reported(change.last_day)
        return Result(funds, partial(self._run.weights, change.last_day)) if funds else None

    def members(self) -> Collection[str]:
        return ()

    def overdue(self) -> date | None:
        definition, calendar, closes = self._run.definition, self._run.calendar, self._run.chain.closes
        due = last_reference_due(definition, calendar, self._second)
        is_behind = closes and closes[-1].day < open_quarters(definition, due)[1]
        return publication_date(definition, calendar, due) if is_behind else None


@lru_cache(maxsize=1024)  # Thousands of baskets may share a schedule.
def _next_rule_dates(schedule: Rebalance, timetable: Timetable, after: date) -> RuleDates:
    return next(rule_dates(schedule, timetable, after))


def _unscheduled(dates: Collection[date], after: date, scheduled: Change | None) -> date | None:
    return min((day for day in dates if after < day <= (scheduled.last_day if scheduled else date.max)), default=None)


def _dated(dates: Collection[date], change: Change) -> date | None:
    return max((day for day in dates if change.last_day < day <= change.effective), default=None)


def _at_midnight(kind: NoticeKind, day: date) -> Announcement:
    return Announcement(kind, day, local_second(day, time(0), "UTC"))


def _kind(selection: object) -> NoticeKind:
    return NoticeKind.RECONSTITUTION if selection else NoticeKind.REBALANCE
