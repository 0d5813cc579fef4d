"""On which days, and between which seconds, a daily index is calculated."""

from collections.abc import Mapping
from dataclasses import dataclass
from datetime import date, time, timedelta
from typing import ClassVar

from indexwire_engine.common.times import ONE_DAY, SECOND_NS, local_day, local_second
from indexwire_engine.definitions.catalogue import Catalogue, underlyings
from indexwire_engine.definitions.crypto import ReferenceDefinition, SettlementDefinition
from indexwire_engine.definitions.daily import CappedDefinition, DailyDefinition, Hours
from indexwire_engine.model.calendars import Calendar

_MAX_CLOSED_DAYS = 366


@dataclass(frozen=True, eq=False)  # Equal ones are one object, and comparing their holidays would be slow.
class Timetable:
    weekdays: frozenset[int]
    holidays: frozenset[date]
    unscheduled: frozenset[date]  # Calculation days on which the market was closed all the same.
    hours: Hours
    sessions: frozenset[date] = frozenset()  # Calculation days whatever the rest says.
    _next_days: ClassVar[dict[date, date]]

    def __post_init__(self) -> None:
        object.__setattr__(self, "_next_days", {})  # No field: evidence holds those.

    def is_day(self, day: date) -> bool:
        return (day.weekday() in self.weekdays and day not in self.holidays) or day in self.sessions

    def next_day(self, day: date) -> date:
        """The first calculation day after this one. Raises ValueError if the calendars share none."""
        return self._next_days.get(day) or self._next_days.setdefault(day, self._step(day, ONE_DAY))

    def days_before(self, day: date, count: int) -> date:
        for _ in range(count):
            day = self._step(day, -ONE_DAY)
        return day

    def _step(self, day: date, step: timedelta) -> date:
        for _ in range(_MAX_CLOSED_DAYS):
            day += step
            if self.is_day(day):
                return day
        raise ValueError("its calendars have no open day in common")

    def start(self, day: date) -> int:
        return local_second(day, self.hours.start, self.hours.zone)

    def end(self, day: date) -> int:
        return local_second(day, self.hours.end, self.hours.zone)

    def midnight_after_ns(self, ordinal: int) -> int:
        """From when a trade is newer than that day's close."""
        return local_second(date.fromordinal(ordinal + 1), time(0), self.hours.zone) * SECOND_NS if ordinal else 0

    def day_at(self, second: int) -> date:
        return local_day(second, self.hours.zone)


class Timetables:
    """Makes each distinct timetable once, however many indices keep to it."""

    def __init__(self, catalogue: Catalogue, calendars: Mapping[str, Calendar]) -> None:
        self._catalogue = catalogue
        self._calendars = calendars
        self._made: dict[object, Timetable] = {}

    def of(self, ticker: str) -> Timetable:
        chain = [self._catalogue[each] for each in underlyings(self._catalogue, ticker)]
        daily = [each for each in chain if isinstance(each, DailyDefinition)]
        hours = next((each.hours for each in daily if each.hours), None)
        # Its own calendar, or its nearest underlying's, with the closures of the capped indices on the way there.
        depth = next((number for number, each in enumerate(daily) if each.calendar), len(daily) - 1)
        capped = [each for each in daily[: depth + 1] if isinstance(each, CappedDefinition)]
        closures = frozenset(day for each in capped for day in each.unscheduled_closures) if capped else None
        is_crypto = isinstance(chain[-1], ReferenceDefinition | SettlementDefinition)
        own_days: dict[date, bool] = {}  # Whether each is open. An index overrules its underlying.
        for each in daily[depth::-1]:
            own_days |= dict.fromkeys(each.open_days, True) | dict.fromkeys(each.closed_days, False)
        key = (daily[depth].calendars(), closures, hours, is_crypto, frozenset(own_days.items()))
        if key not in self._made:
            self._made[key] = self._make(*key)
        return self._made[key]

    def _make(
        self,
        names: tuple[str, ...],
        closures: frozenset[date] | None,
        hours: Hours | None,
        is_crypto: bool,
        own_days: frozenset[tuple[date, bool]],
    ) -> Timetable:
        calendars = [self._calendars[name] for name in names]
        weekdays = frozenset(range(7 if calendars or is_crypto else 5)).intersection(
            *(each.weekdays for each in calendars)
        )
        opened = frozenset(day for day, is_open in own_days if is_open)
        closed = frozenset(day for day, is_open in own_days if not is_open)
        holidays = frozenset(day for each in calendars for day in each.holidays) - opened | closed
        unscheduled: frozenset[date] = frozenset()
        if closures is not None:  # They count in a capped index's grid, or every later reset would shift.
            scheduled = closed.union(*(set(each.holidays) - set(each.unscheduled) for each in calendars))
            unscheduled = closures | (holidays - scheduled)
        return Timetable(weekdays, holidays - unscheduled, unscheduled, hours or Hours(), opened)
