"""What every daily index does. Its rules are written once: back-tests and the live engine both call them."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Mapping
from copy import copy, deepcopy
from datetime import date
from decimal import Decimal
from typing import Generic, Self, TypeVar

from indexwire_engine.definitions.daily import DailyDefinition
from indexwire_engine.indices.daily.market_data import MarketData
from indexwire_engine.indices.daily.timetable import Timetable
from indexwire_engine.indices.results import Close, Journal
from indexwire_engine.model.messages import Message

D = TypeVar("D", bound=DailyDefinition)
S = TypeVar("S")


class DailyIndex(ABC, Generic[D, S]):
    """Methods raise ValueError, naming the cause, where the data does not let the index go on."""

    state: S  # Set by `_start` or `restore`.

    def __init__(
        self, ticker: str, definition: D, timetable: Timetable, market_data: MarketData, journal: Journal
    ) -> None:
        self.ticker = ticker
        self.definition = definition
        self.timetable = timetable
        self.market_data = market_data
        self.journal = journal
        self.last: Close | None = None
        self.opened: date | None = None  # The day after `last`, once it has been opened.
        self.lead_in: Mapping[date, Decimal] = {}  # Live: what `leading_up_to` gave for days whose data is forgotten.

    def restore(self, last: Close, state: S) -> None:
        self.last, self.state = last, state

    def copy(self) -> Self:
        """With a state of its own."""
        other = copy(self)
        other.state = deepcopy(self.state)
        return other

    def run(self, until: date, first_day: date | None = None) -> Iterator[Close]:
        """Close each calculation day up to `until`. `first_day` stands in if the definition gives no base date."""
        if self.last is None:
            day = self.base_day() or first_day or self.earliest_day()
            if day is None or day > until:
                return
            if not self.timetable.is_day(day):
                following = self.timetable.next_day(day)
                raise ValueError(f"its base or anchor date {day} is not a calculation day; the next is {following}")
            self.last = self._start(day)
            yield self.last
        while not self.last.ended and (following := self.timetable.next_day(self.last.day)) <= until:
            self.open(following)
            self.last, self.opened = self._close(self.last, following), None
            yield self.last

    def open(self, day: date) -> None:
        if self.opened != day and self.last:
            self._open(self.last, day)
            self.opened = day

    def earliest_day(self) -> date | None:
        extent = self.extent()
        return extent and (extent[0] if self.timetable.is_day(extent[0]) else self.timetable.next_day(extent[0]))

    def before_anchor(self) -> list[Close]:
        """The closes before its first, if it has an anchor from which they are solved backwards."""
        return []

    def can_start(self, day: date) -> bool:
        """With no base date, on a day on which its underlying has closed."""
        return True

    def leading_up_to(self, day: date) -> dict[date, Decimal]:
        """What it would need of the days up to this one, in order to start later."""
        return {}

    def overdue_review(self) -> date | None:
        """The rebalance day, if the open day lacks the holdings that should have taken over after it."""
        return None

    @abstractmethod
    def base_day(self) -> date | None: ...

    @abstractmethod
    def extent(self) -> tuple[date, date] | None:
        """The first and last day of its price data."""

    @abstractmethod
    def closing_fields(self) -> Message:
        """What a close message says beside the level, right after that close."""

    def closing_workings(self) -> Callable[[], Message]:
        """Gives `closing_fields` as they are now, whenever it is called."""
        return self.closing_fields().copy

    @abstractmethod
    def _start(self, day: date) -> Close: ...

    def _open(self, previous: Close, day: date) -> None:
        """Apply what takes effect before a day's first tick."""

    @abstractmethod
    def _close(self, previous: Close, day: date) -> Close: ...
