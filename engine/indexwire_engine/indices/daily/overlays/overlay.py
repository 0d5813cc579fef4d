"""What indices that follow one underlying have in common."""

from abc import abstractmethod
from collections.abc import Sequence
from copy import copy
from dataclasses import dataclass
from datetime import date
from decimal import Decimal
from typing import Self, TypeVar

from indexwire_engine.common.numbers import format_figure, round_half_up
from indexwire_engine.common.times import ONE_DAY
from indexwire_engine.definitions.daily import OverlayDefinition
from indexwire_engine.indices.daily.board import Board
from indexwire_engine.indices.daily.index import DailyIndex, S
from indexwire_engine.indices.results import MAX_QUIET_DAYS, Close
from indexwire_engine.model.messages import Message, Status
from indexwire_engine.model.reference_data import ActionKind

D = TypeVar("D", bound=OverlayDefinition)


class Overlay(DailyIndex[D, S]):
    held_pairs: Sequence[str] = ()  # The rates that the guard kept from the last tick.

    def extent(self) -> tuple[date, date] | None:
        return self.market_data.underlying_extent(self.definition.underlying)

    @property
    @abstractmethod
    def underlying_close(self) -> Decimal:
        """The underlying's level in the last close."""

    @abstractmethod
    def level_at(self, underlying: Decimal, day: date) -> Decimal:
        """The day's formula, unrounded, at a live price. It changes no state."""

    @abstractmethod
    def workings(self, underlying: Decimal, day: date) -> Message: ...

    def leading_up_to(self, day: date) -> dict[date, Decimal]:
        """The underlying's level on a day and on the `lead_days` before it, as far back as it has any."""
        levels = {}
        for _ in range(self.definition.lead_days + 1 if self.definition.lead_days else 0):
            day = self.timetable.days_before(day + ONE_DAY, 1)
            if day in self.lead_in:
                levels[day] = self.lead_in[day]
            elif self.market_data.underlying(self.definition.underlying, day, self.timetable):
                levels[day] = self._positive_underlying(day).level
            else:
                break
            day -= ONE_DAY
        return dict(reversed(levels.items()))

    def take_live_rates(self, board: Board, second: int) -> bool:
        """Before each tick. Says whether the rates that it needs, if any, are fresh."""
        return True

    def _positive_underlying(self, day: date) -> Close:
        underlying = self._underlying_on(day)
        if not underlying.level:
            raise ValueError(f"its underlying stands at zero on {day}")
        return underlying

    def _underlying_on(self, day: date) -> Close:
        """The underlying for a day's close: stale if it is an earlier day's."""
        name = self.definition.underlying
        close = self.market_data.underlying(name, day, self.timetable)
        if close is None:
            extent = self.extent()
            known = (
                f"its first is of {extent[0]}" if extent else f"it is no index, and no price is named {name.upper()}"
            )
            raise ValueError(f"its underlying {name} has no close on or before {day}: {known}")
        if (day - close.day).days > MAX_QUIET_DAYS:
            self.journal.warn(name, f"{name}'s close of {close.day} is still carried on {day}")
        for action in self.market_data.actions(self.last.day, day) if self.last else ():
            if action.symbol == name.upper() and action.kind is not ActionKind.DIVIDEND:
                text = f"{name}'s {action.kind} of {action.ex_date} is not applied: it follows the closes as they are"
                self.journal.warn(f"action {name}", f"{text}; adjust them, or make a basket of {name} its underlying")
        return close if close.day == day else close._replace(status=Status.STALE)


@dataclass
class ChainState:
    day: date
    unrounded_level: Decimal
    underlying: Decimal


C = TypeVar("C", bound=ChainState)


class Chained(Overlay[D, C]):
    """Each level is the one before, unrounded, times the day's growth. It ends at zero, or with its underlying."""

    _opening: C | None = None  # The state as the last day opened.

    def open(self, day: date) -> None:
        super().open(day)
        self._opening = copy(self.state)

    @property
    def underlying_close(self) -> Decimal:
        return self.state.underlying

    def closing_fields(self) -> Message:
        state = self.state
        fields: Message = {
            "unrounded_level": format_figure(state.unrounded_level),
            "constituents": [{"symbol": self.definition.underlying, "price": format_figure(state.underlying)}],
        }
        if self._opening:
            fields |= self._about_to_close(self._opening).workings(state.underlying, state.day)
        return fields

    def _about_to_close(self, opening: C) -> Self:
        """Itself as it stood just before its last close."""
        earlier = copy(self)
        earlier.state = opening
        return earlier

    def _published(self, status: Status, *, on_fresh_rates: bool = True) -> Close:
        state = self.state
        level = round_half_up(state.unrounded_level, self.definition.places(state.unrounded_level))
        status = Status.DEGRADED if status is Status.OK and not on_fresh_rates else status
        return Close(state.day, level, status, ended=state.unrounded_level <= 0 or not state.underlying)
