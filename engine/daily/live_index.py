"""One daily index in the live engine.

Only its state at the frozen day is stored. The days since are calculated from that whenever data arrives, by the
back-test's own code, which is how a late official price revises a close.
"""

from copy import deepcopy
from dataclasses import dataclass, field
from datetime import date
from typing import Any

from engine.daily.basket import BasketState, spot_second
from engine.daily.capped import CappedState
from engine.daily.decrement import Decrement, DecrementState
from engine.daily.definitions import BasketDefinition, CappedDefinition, DecrementDefinition
from engine.daily.history import Close, History
from engine.daily.index import DailyIndex, Journal
from engine.daily.kinds import CLASSES
from engine.daily.timetable import ONE_DAY, Timetable
from engine.messages import Message
from engine.times import SECOND_NS


@dataclass
class LiveState:
    frozen: tuple[Close, BasketState | DecrementState | CappedState] | None = None
    first_day: date | None = None  # Where an index with no base date began.
    published: dict[date, tuple[int, Close]] = field(default_factory=dict)  # Recent closes, with their revisions.
    notice: str | None = None  # Data that it cannot take up without being rebuilt.


class LiveIndex:
    def __init__(
        self,
        ticker: str,
        definition: BasketDefinition | DecrementDefinition | CappedDefinition,
        timetable: Timetable,
        state: LiveState,
        beneath: "LiveIndex | None",
    ) -> None:
        self.ticker = ticker
        self.definition = definition
        self.timetable = timetable
        self.state = state
        self.beneath = beneath
        self.index: DailyIndex[Any, Any]  # Set by `rewind`.
        self.closes: list[Close] = []
        self.unpublished: dict[date, Message] = {}
        self.obstacle: str | None = None  # Why it cannot go on.

    def new_index(self, history: History) -> DailyIndex[Any, Any]:
        return CLASSES[self.definition.kind](
            self.ticker, self.definition, self.timetable, history, Journal(detailed=False)
        )

    def run_history(self, index: DailyIndex[Any, Any], frozen_day: date) -> list[Close]:
        """Raises ValueError if the history does not carry it to the frozen day."""
        closes = list(index.run(frozen_day, self.state.first_day))
        # Prices that were loaded for another index must not start this one with some of its members only.
        members = self.definition.members if closes and self.definition.kind == "basket" else ()
        if absent := [member.symbol for member in members if index.history.extent([member.symbol]) is None]:
            raise ValueError(f"there are no prices of {', '.join(absent)}")
        return index.before_anchor() + closes if closes and isinstance(index, Decrement) else closes

    def mark_seconds(self, day: date) -> list[int]:
        """When last trades are noted on a day: for its close, and for its rates if those are spot rates."""
        if not self.timetable.is_day(day):
            return []
        spot = spot_second(self.definition, self.timetable, day) if self.definition.kind == "basket" else None
        return [self.timetable.end(day), *([spot] if spot else [])]

    def next_boundary(self, second: int) -> int:
        """The next second at which it opens, closes or fixes its rates; at the latest, the next midnight."""
        today = self.timetable.day_at(second)
        midnight = self.timetable.midnight_after_ns(today.toordinal()) // SECOND_NS
        return min(at for at in (self.timetable.start(today), *self.mark_seconds(today), midnight) if at > second)

    def rewind(self, history: History, frozen_day: date) -> None:
        self.index = self.new_index(history)
        self.closes, self.unpublished, self.obstacle = [], {}, None
        history.closes[self.ticker] = self.closes
        if self.state.frozen:
            self.index.restore(self.state.frozen[0], deepcopy(self.state.frozen[1]))
            self.closes.append(self.state.frozen[0])
        elif (first := self.index.base_day() or self.state.first_day) and first <= frozen_day:
            self.obstacle = f"its history: load a data folder that reaches back to {first}"

    def advance(self, closed: date, opened: date | None, frozen_day: date) -> bool:
        """Close the days up to `closed`, then open `opened`. Says whether there is a new close."""
        if self.beneath and self.beneath.obstacle:
            self.obstacle = f"its underlying {self.beneath.ticker}"
        if self.obstacle:
            return False
        index, count = self.index, len(self.closes)
        try:
            for close in index.run(closed, self._first_day(closed, frozen_day)):
                self.closes.append(close)
                if self._is_news(close, closed):
                    self.unpublished[close.day] = index.closing_fields()
            if opened and index.last and not index.last.ended:
                index.open(opened)
        except ValueError as error:
            self.obstacle = f"better data: {error}"
        return len(self.closes) > count

    def is_open(self) -> bool:
        return self.index.opened is not None and not self.obstacle

    def waiting_for(self) -> list[str]:
        causes = [self.obstacle, self.state.notice]
        if not self.obstacle and self.index.last is None:
            base_day = self.index.base_day()
            causes.append(f"the close of its base date {base_day}" if base_day else "its underlying's first close")
        return [cause for cause in causes if cause]

    def take_closes(self) -> list[Message]:
        """The fields of each close that is new or has changed."""
        messages = []
        for close in self.closes:
            if close.day in self.unpublished:
                revision = self.state.published.get(close.day, (0,))[0] + 1
                self.state.published[close.day] = (revision, close)
                self.state.first_day = self.state.first_day or self.closes[0].day
                head = {
                    "date": close.day.isoformat(),
                    "revision": revision,
                    "level": f"{close.level:f}",
                    "status": close.status,
                }
                messages.append(head | ({"ended": True} if close.ended else {}) | self.unpublished.pop(close.day))
        return messages

    def freeze(self, history: History, old_day: date, new_day: date) -> None:
        """Move the stored state on to a later day. If it cannot get there, it needs its history again."""
        self.rewind(history, old_day)
        self.advance(new_day, None, old_day)
        self.keep(None if self.obstacle else self.index)
        published = self.state.published
        self.state.published = {day: each for day, each in published.items() if day > new_day or day == max(published)}

    def keep(self, index: DailyIndex[Any, Any] | None) -> None:
        self.state.frozen = (index.last, index.state) if index and index.last else None

    def _first_day(self, closed: date, frozen_day: date) -> date | None:
        """With no base date: the first recent day on which its underlying closed."""
        underlying = self.definition.links().get("underlying")
        if self.state.first_day or self.index.last or underlying is None:
            return self.state.first_day
        day = frozen_day
        while (day := self.timetable.next_day(day)) <= closed:
            close = self.index.history.underlying(underlying.ticker, day, self.timetable)
            if close and close.day == day:
                return day
        return closed + ONE_DAY

    def _is_news(self, close: Close, closed: date) -> bool:
        published = self.state.published
        if close.day in published:
            return published[close.day][1] != close
        # A series that starts from history begins with its latest close; the rest is what a back-test is for.
        return close.day > max(published) if published else close.ended or self.timetable.next_day(close.day) > closed
