"""Exchange calendars as plain data.

They travel through the log with the definitions, so a recalculation uses the holidays that were known at the time,
whichever version of the calendar library is installed.
"""

from datetime import date, timedelta
from functools import cache, cached_property
from typing import Annotated

from pydantic import Field

from engine.definition import Model

WEEKDAYS = "weekdays"
EVERY_DAY = "daily"

_YEARS = range(1970, 2100)


class Calendar(Model):
    weekdays: tuple[Annotated[int, Field(ge=0, le=6)], ...] = Field((0, 1, 2, 3, 4), min_length=1)  # Monday is 0.
    holidays: tuple[date, ...] = ()
    unscheduled: tuple[date, ...] = ()  # Those of the holidays that were announced at short notice.

    @cached_property
    def _closed(self) -> frozenset[date]:
        return frozenset(self.holidays)

    def is_open(self, day: date) -> bool:
        return day.weekday() in self.weekdays and day not in self._closed

    def shift(self, day: date, open_days: int) -> date:
        """So many open days later, or earlier if negative."""
        step = timedelta(1 if open_days > 0 else -1)
        for _ in range(abs(open_days)):
            day += step
            while not self.is_open(day):
                day += step
        return day

    def last_open_day(self, day: date) -> date:
        """Of this day's month."""
        return self.shift(month_end(day) + timedelta(1), -1)


def month_end(day: date, months_later: int = 0) -> date:
    year, month = divmod(day.year * 12 + day.month + months_later, 12)
    return date(year, month + 1, 1) - timedelta(1)


def is_quarter_end(day: date) -> bool:
    return (day.month, day.day) in ((3, 31), (6, 30), (9, 30), (12, 31))


_PLAIN = {WEEKDAYS: Calendar(), EVERY_DAY: Calendar(weekdays=tuple(range(7)))}


def unknown_calendar(name: str) -> str | None:
    """What is wrong with a calendar's name, if anything."""
    if name in _PLAIN:
        return None
    import exchange_calendars  # Slow to import, since it brings pandas.

    if name in exchange_calendars.get_calendar_names():
        return None
    return f"{name!r} is neither an exchange's code, such as XNYS or XLON, nor {WEEKDAYS!r} or {EVERY_DAY!r}"


@cache
def exchange_calendar(name: str) -> Calendar:
    if name in _PLAIN:
        return _PLAIN[name]
    import exchange_calendars

    # The holidays cover all years whatever the bounds, and short bounds spare building decades of opening hours.
    exchange = exchange_calendars.get_calendar(name, start="2024-01-01", end="2024-02-01")
    closed = sorted({day.astype("datetime64[D]").item() for day in exchange.day.holidays})
    # New York's one-off closures were all storms, attacks and days of mourning. Elsewhere they include jubilees.
    one_off = {day.date() for day in exchange.adhoc_holidays} if exchange.name == "XNYS" else set()
    return Calendar(
        unscheduled=tuple(day for day in sorted(one_off) if day.year in _YEARS),
        weekdays=tuple(weekday for weekday, flag in enumerate(exchange.weekmask) if flag == "1"),
        holidays=tuple(day for day in closed if day.year in _YEARS),
    )
