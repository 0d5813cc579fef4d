"""Ending the revision of days that have grown too old. Each index's stored state moves on, and their data goes."""

from collections.abc import Mapping
from datetime import date, timedelta
from typing import Any

from indexwire_engine.common.times import DAY_SECONDS, ONE_DAY, SECOND_NS, utc_day
from indexwire_engine.indices.containment import Containment
from indexwire_engine.indices.daily.live.index import LiveIndex, LiveState
from indexwire_engine.indices.daily.live.rehearsal import Rehearsal
from indexwire_engine.indices.daily.live.state import REVISION_DAYS, DailyState

_SET_ASIDE_DAYS = 20  # An index that is back within so many days needs no history.
_REHEARSED_AHEAD_SECONDS = 60


class Freezing:
    def __init__(self, state: DailyState[Any], indices: Mapping[str, LiveIndex], containment: Containment) -> None:
        self._state = state
        self._indices = indices
        self._containment = containment
        self.rehearsed: dict[date, Rehearsal] = {}  # At most one, by the day that it freezes.

    def is_due(self, second: int) -> bool:
        return bool(self._indices) and _due_day(second) > self._state.frozen_day

    def forget_rehearsal(self) -> None:
        """The data has changed."""
        self.rehearsed = {}

    def prepare(self, second: int) -> bool:
        if self.is_due(second - 1) or not self.is_due(second + _REHEARSED_AHEAD_SECONDS):
            return False
        if (day := _due_day(second + _REHEARSED_AHEAD_SECONDS)) in self.rehearsed:
            return self.rehearsed[day].go_on()
        aside = self._containment.aside
        running = [live for ticker, live in self._indices.items() if live.state.frozen and ticker not in aside]
        self.rehearsed = {day: self._rehearsal(day, running)}
        return True

    def freeze(self, second: int) -> bool:
        """Says whether any day was frozen."""
        state, due_day, aside = self._state, _due_day(second), self._containment.aside
        # A close that a halt holds back stays open to revision until it is published.
        held = [
            day - ONE_DAY for ticker, live in self._indices.items() if ticker not in aside for day in live.unpublished
        ]
        if any(self._can_go_on(ticker) for ticker in aside):
            held.append(due_day - timedelta(_SET_ASIDE_DAYS))
        new_day, rehearsed, self.rehearsed = min([due_day, *held]), self.rehearsed, {}
        if new_day <= state.frozen_day:
            return False
        rehearsal = rehearsed.get(new_day) or self._rehearsal(new_day, [])
        self._containment.each(self._indices, lambda live: live.freeze(rehearsal.stand_in(live), new_day))
        for ticker, each in state.indices.items():
            if each.rules_when_removed:
                state.indices[ticker] = LiveState(published=each.published)
            elif ticker in aside:  # The data that it would go on from is about to be forgotten.
                each.frozen = None
        oldest = second - ((utc_day(second) - new_day).days + REVISION_DAYS) * DAY_SECONDS
        state.frozen_day = new_day
        state.store.forget_before(new_day, oldest)
        for symbol in [symbol for symbol, (time_ns, _) in state.trades.items() if time_ns < oldest * SECOND_NS]:
            del state.trades[symbol]
        for symbol in [symbol for symbol, doubt in state.doubts.items() if doubt.time_ns < oldest * SECOND_NS]:
            del state.doubts[symbol]
        return True

    def _rehearsal(self, day: date, waiting: list[LiveIndex]) -> Rehearsal:
        return Rehearsal(self._state.store, self._state.frozen_day, lambda _: (day, None), waiting)

    def _can_go_on(self, ticker: str) -> bool:
        """Whether it can be calculated from the data that is kept."""
        stored = self._state.indices.get(ticker)
        return bool(stored and (stored.frozen or (stored.first_day or date.min) > self._state.frozen_day))


def _due_day(second: int) -> date:
    return utc_day(second) - timedelta(REVISION_DAYS)
