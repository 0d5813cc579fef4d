"""A round of all the daily indices: each is brought to the present day, and what has closed is published."""

from collections.abc import Collection, Mapping
from typing import Any

from indexwire_engine.common.times import ONE_DAY
from indexwire_engine.definitions.daily import BasketDefinition
from indexwire_engine.indices.daily.live.action_notices import ComingActions
from indexwire_engine.indices.daily.live.evidence import keep_evidence
from indexwire_engine.indices.daily.live.index import LiveIndex
from indexwire_engine.indices.daily.live.loading import symbols_and_names
from indexwire_engine.indices.daily.live.recent_data import RecentData
from indexwire_engine.indices.daily.live.rehearsal import Days, Rehearsal
from indexwire_engine.indices.daily.live.state import DailyState
from indexwire_engine.indices.daily.market_data import MarketData
from indexwire_engine.indices.daily.timetable import Timetable
from indexwire_engine.indices.family import Context
from indexwire_engine.sequencing.sequencer import Second

_NEVER = 2**62


class Rounds:
    """For one set of definitions. `indices` come each after its underlying.

    `halting` holds the crypto indices whose halts hold back an index's close.
    """

    def __init__(
        self,
        state: DailyState[Any],
        indices: Mapping[str, LiveIndex],
        halting: Mapping[str, Collection[str]],
        context: Context,
    ) -> None:
        self.next_boundary = 0  # The next second in which one of them opens, closes or fixes its rates.
        self.has_new_data = True  # So they must be calculated again from the frozen day.
        self.settled: set[str] = set()  # The same, if all that is new is closes of these symbols.
        self.rehearsal: Rehearsal | None = None  # Of the next round, on the data that is expected by then.
        self._state = state
        self._indices = indices
        self._halting = halting
        self._publication, self._problems, _, self._containment = context
        self._market_data: MarketData
        self._moved: set[str] = set()  # Those that have closed or stopped since their overlays were calculated.
        self._mark_times: dict[object, dict[str, LiveIndex]] = {}  # The indices that share each set of such times.
        for ticker, live in indices.items():
            self._mark_times.setdefault((live.timetable, _rate_fixing(live)), {})[ticker] = live

    def is_due(self, second: int) -> bool:
        return second >= self.next_boundary or self.has_new_data or bool(self.settled)

    def marks_due(self, moment: Second) -> list[int]:
        """The closes and rate fixings that fall in this step."""
        after = moment.previous or moment.second - 1
        marks: set[int] = set()
        for alike in self._mark_times.values():
            with self._containment.guard(alike):
                live = next(iter(alike.values()))
                day = live.timetable.day_at(after)
                while day <= live.timetable.day_at(moment.second):
                    marks.update(at for at in live.mark_seconds(day) if after < at <= moment.second)
                    day += ONE_DAY
        return sorted(marks)

    def strike(self, second: int, closes_due: int) -> list[LiveIndex]:
        """Calculate the closes that are due. Gives the indices that are open."""
        state, containment, moved = self._state, self._containment, self._moved
        if self.has_new_data or self.settled:
            self._rewind()
        days, boundaries, opened = {}, [_NEVER], []
        for alike in self._mark_times.values():
            with containment.guard(alike):
                live = next(iter(alike.values()))
                days[live.timetable] = _days(live.timetable, second, closes_due)
                boundaries.append(live.next_boundary(second))

        def strike(live: LiveIndex) -> None:
            if live.underlying and live.underlying.ticker in moved:  # It may have closed ahead of its underlying.
                live.rewind(self._market_data, state.frozen_day)
            closed_day, open_day = days[live.timetable]
            if live.advance(closed_day, open_day, state.frozen_day):
                moved.add(live.ticker)
            if open_day and live.is_open():
                opened.append(live)

        containment.each(self._indices, strike)
        self.next_boundary, self._moved, self.rehearsal = min(boundaries), set(), None
        return opened

    def publish(self, second: int, *, after_load: bool = False) -> None:
        """The closes that have been struck, unless a halt holds them back, and what each index is waiting for."""
        state, publication = self._state, self._publication
        held: set[str] = set()
        closed, coming = [], ComingActions(state.store.actions, second)

        def publish(live: LiveIndex) -> None:
            ticker = live.ticker
            if after_load or (live.unpublished and not live.state.published):
                publication.history(ticker, live.before_first_published(state.frozen_day))
            if publication.series(ticker).halt or self._is_held_by_others(live, held):
                held.add(ticker)
            elif due := len(live.unpublished):
                live.publish_closes(publication)
                closed.extend([live] if len(live.unpublished) < due else [])
                self._problems += live.take_warnings(live.index)
            coming.announce(live, publication)
            publication.set_waiting(ticker, live.waiting_for())

        self._containment.each(self._indices, publish)
        self.rehearsal = None
        if closed:
            keep_evidence(closed, state.store, publication)

    def open_early(self, second: int) -> list[LiveIndex]:
        """Open the days that begin in this coming second. Gives most of the indices that will then be open."""
        frozen_day, aside, opened = self._state.frozen_day, self._containment.aside, []
        days = self._days_at(second)
        closing = {timetable for timetable, (_, day) in days.items() if day and timetable.end(day) == second}
        for ticker, live in self._indices.items():
            closed_day, open_day = days[live.timetable]
            if open_day and ticker not in aside and live.can_open_early(closed_day):
                try:
                    self._moved.update([ticker] if live.advance(closed_day, open_day, frozen_day) else ())
                except Exception:
                    self.has_new_data = True  # The step meets the failure again, and contains it.
                    return []
                if live.is_open():
                    opened.append(live)
                    if live.timetable in closing:
                        live.prepare_close()
        return opened

    def rehearse(self, store: RecentData, second: int) -> None:
        """Begin to calculate a round on this data, so that it is at hand if the data comes."""
        days, aside = self._days_at(second), self._containment.aside
        waiting = [live for ticker, live in self._indices.items() if ticker not in aside]
        self.rehearsal = Rehearsal(store, self._state.frozen_day, lambda live: days[live.timetable], waiting)

    def _days_at(self, second: int) -> dict[Timetable, Days]:
        timetables = (next(iter(alike.values())).timetable for alike in self._mark_times.values())
        return {timetable: _days(timetable, second, second - 1) for timetable in timetables}

    def _is_held_by_others(self, live: LiveIndex, held: Collection[str]) -> bool:
        if live.underlying:
            return live.underlying.ticker in held
        halting = self._halting.get(live.ticker)
        return bool(halting and any(self._publication.series(each).halt for each in halting))

    def _rewind(self) -> None:
        state, rehearsal = self._state, self.rehearsal
        if rehearsal and rehearsal.store == state.store:
            market_data, ready = state.store.attached(rehearsal.market_data), rehearsal.stand_ins
        else:
            market_data, ready = state.store.market_data(), {} if self.has_new_data else self._untouched()
        self._market_data, self.has_new_data, self.settled = market_data, False, set()
        adopted: set[str] = set()

        def rewind(live: LiveIndex) -> None:
            stand_in = ready.get(live.ticker)
            if stand_in and (not live.underlying or live.underlying.ticker in adopted) and live.adopt(stand_in):
                adopted.add(live.ticker)
                market_data.closes[live.ticker] = live.closes
            else:
                live.rewind(market_data, state.frozen_day)

        self._containment.each(self._indices, rewind)

    def _untouched(self) -> dict[str, LiveIndex]:
        """The baskets, unless one of them holds a crypto index that has settled."""
        baskets = [live for live in self._indices.values() if isinstance(live.definition, BasketDefinition)]
        held, _ = symbols_and_names(baskets, self._state.store)
        return {live.ticker: live for live in baskets} if held.isdisjoint(self.settled) else {}


def _days(timetable: Timetable, second: int, closes_due: int) -> Days:
    today = timetable.day_at(second)
    if timetable.end(today) <= closes_due:
        return today, None
    return today - ONE_DAY, today if timetable.is_day(today) and timetable.start(today) <= second else None


def _rate_fixing(live: LiveIndex) -> object:
    definition = live.definition
    return (
        (definition.rates_time, definition.rates_zone)
        if isinstance(definition, BasketDefinition) and definition.closing_rates == "spot"
        else None
    )
