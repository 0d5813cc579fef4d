"""The daily indices of one calculator: their opens, ticks, closes and revisions."""

import hashlib
from collections.abc import Collection, Mapping
from datetime import date, timedelta
from decimal import Decimal
from typing import Any, NamedTuple, Protocol

from indexwire_engine.common.times import ONE_DAY, SECOND_NS, utc_day
from indexwire_engine.definitions.catalogue import Catalogue, of_kind, underlyings
from indexwire_engine.definitions.daily import DailyDefinition
from indexwire_engine.formats.packed import Rows
from indexwire_engine.indices.daily.backtest import DailyBacktest
from indexwire_engine.indices.daily.board import Board
from indexwire_engine.indices.daily.live.freezing import Freezing
from indexwire_engine.indices.daily.live.guard import Guard
from indexwire_engine.indices.daily.live.index import LiveIndex, LiveState
from indexwire_engine.indices.daily.live.intraday import Intraday
from indexwire_engine.indices.daily.live.loading import FrozenInputs, frozen_inputs, take_up
from indexwire_engine.indices.daily.live.rounds import Rounds
from indexwire_engine.indices.daily.live.scale import without_anchors
from indexwire_engine.indices.daily.live.state import REVISION_DAYS, DailyState
from indexwire_engine.indices.daily.live.watchlist import Watchlist
from indexwire_engine.indices.daily.timetable import Timetable, Timetables
from indexwire_engine.indices.family import Backtester, Context, Family, Past
from indexwire_engine.indices.outbox import Output
from indexwire_engine.model.calendars import Calendar
from indexwire_engine.model.messages import Message
from indexwire_engine.model.reference_data import ReferenceData
from indexwire_engine.sequencing.batch import Batch, where
from indexwire_engine.sequencing.sequencer import Second


class ComingLoad(Protocol):
    @property
    def withdrawn(self) -> Collection[tuple[date, str]]: ...

    def data(self) -> ReferenceData: ...


class _Unfinished(NamedTuple):
    """A second's work after its ticks, with the places of its output."""

    second: int
    before_ticks: Output | None
    after_ticks: Output | None
    spent: object


class DailyFamily(Family[DailyState[Any]]):
    NAME = "daily"

    def __init__(self, state: DailyState[Any], context: Context) -> None:
        super().__init__(state, context)
        self._context = context
        self._catalogue: Catalogue = {}
        self._indices: dict[str, LiveIndex] = {}
        self._board = Board(state.trades, state.doubts)
        self._watchlist = Watchlist((), {})
        self._guard = Guard(self._board, state.store, {})
        self._intraday = Intraday(self._board, context.publication, context.containment)
        self._rounds = Rounds(state, {}, {}, context)
        self._freezing = Freezing(state, {}, context.containment)
        self._settled_as: dict[str, list[str]] = {}  # The underlyings whose close is each index's settlement.
        self._crypto_underlyings: dict[str, set[str]] = {}  # The crypto indices whose halts hold back an index's close.
        self._twins: dict[str, str] = {}  # The real-time index of each crypto underlying.
        self._has_loaded = False  # In this second.
        self._unfinished: _Unfinished | None = None
        self._opened_early = 0  # For which second.
        self._expected: object = None  # The load that was rehearsed last.
        self._is_valued = False  # Whether the baskets that it gives are ready to tick.

    @classmethod
    def backtester(cls, past: Past) -> Backtester:
        return DailyBacktest(past).closes

    def define(
        self, catalogue: Catalogue, calendars: Mapping[str, Calendar], changed: Collection[str], after: int
    ) -> None:
        """An index whose rules have changed starts again from its history."""
        state, earlier, self._catalogue = self._state, self._indices, catalogue
        if state.frozen_day == date.min and after:
            state.frozen_day = utc_day(after) - timedelta(REVISION_DAYS)
        timetables, self._indices, self._settled_as = Timetables(catalogue, calendars), {}, {}
        self._crypto_underlyings, self._twins = {}, {}
        restarted: set[str] = set()
        daily = of_kind(catalogue, DailyDefinition)
        for ticker in sorted(daily, key=lambda ticker: len(underlyings(catalogue, ticker))):
            underlying = next(iter(underlyings(catalogue, ticker)[1:]), None)
            if underlying in daily and underlying not in self._indices:  # It is set aside with its underlying.
                continue
            with self._containment.guard([ticker]):
                definition, stored = daily[ticker], state.indices.setdefault(ticker, LiveState())
                rules, lower = self._rules[definition.kind], self._indices.get(underlying or "")
                live = LiveIndex(ticker, definition, rules, timetables.of(ticker), stored, lower)
                was = earlier.get(ticker)
                if was and was.timetable.hours != live.timetable.hours:
                    self._move_marks(was.timetable, live.timetable, after)
                if underlying and lower is None:
                    self._follow_crypto(ticker, underlying)
                if underlying in restarted or _has_other_rules(live, was, state.frozen_day):
                    restarted.add(ticker)
                    stored.frozen = stored.first_day = stored.notice = None
                    stored.lead_in = {}
                    state.store.forget_selections({ticker.upper()})
                stored.rules_when_removed, self._indices[ticker] = None, live
        for ticker in earlier.keys() - self._indices.keys():  # If it is back before the next day freezes, it goes on.
            state.indices[ticker].rules_when_removed = _digest(earlier[ticker])
        self._rounds = Rounds(state, self._indices, self._crypto_underlyings, self._context)
        self._freezing = Freezing(state, self._indices, self._containment)
        self._watchlist = Watchlist(self._indices.values(), catalogue)
        self._renew_guard()

    def load(self, data: ReferenceData, rebuild: Collection[str]) -> None:
        """Take up a data folder, and start from it the indices that lack their history or are to be rebuilt."""
        self._note_anchors()
        data, store = self._without_anchors(data), self._state.store
        first_closed = {*data.prices, *data.rates}.difference(store.prices, store.rates)
        self._problems += take_up(data, rebuild, store, self._indices, self._state.frozen_day, self._containment)
        self._renew_guard()
        self._guard.doubt_again(first_closed)
        for live in self._indices.values():
            if live.history:
                self._publication.history(live.ticker, live.history, whole=True)
                live.history = []
        self._rounds.has_new_data, self._has_loaded = True, bool(self._indices)

    def rehearse(self, load: ComingLoad, second: int) -> bool:
        """Do a little of the work of a load that is expected. It changes no result. Says whether there was any."""
        rounds, state = self._rounds, self._state
        if not self._indices or rounds.is_due(second):
            return False
        if rounds.rehearsal is None or load is not self._expected:
            store, self._expected = state.store.copy(), load
            store.cancel(load.withdrawn)
            store.merge(self._without_anchors(load.data()), state.frozen_day)
            rounds.rehearse(store, second)
            return True
        if has_worked := rounds.rehearsal.go_on():
            self._is_valued = False
        elif not self._is_valued:
            self._is_valued = has_worked = True
            self._intraday.expect([each for each in rounds.rehearsal.stand_ins.values() if each.is_open()])
        return has_worked

    def frozen_inputs(self) -> dict[str, FrozenInputs]:
        state = self._state
        return {
            ticker: frozen_inputs(live, state.store, state.frozen_day)
            for ticker, live in self._indices.items()
            if live.state.frozen
        }

    def withdraw(self, actions: Collection[tuple[date, str]]) -> None:
        """By ex-date and symbol. Call it before `load`."""
        self._state.store.cancel(actions)

    def live(self, ticker: str) -> LiveIndex | None:
        return self._indices.get(ticker)

    def last_close(self, symbol: str, day: date) -> float | None:
        """Of any symbol that has been loaded."""
        closes = self._state.store.prices.get(symbol, {})
        return closes.get(max((each for each in closes if each <= day.toordinal()), default=0))

    def traded(self) -> Collection[str]:
        """The symbols that have had a live price lately."""
        return self._state.trades.keys()

    def priced_symbols(self) -> Collection[str]:
        """Gives every symbol and rate whose live price may be needed. It is the same object until that may change."""
        return self._guard.limits

    def held_symbols(self) -> Collection[str]:
        """Gives the symbols and rates whose latest live price the guard holds."""
        return self._state.doubts.keys()

    def published_levels(self) -> dict[tuple[str, date], Decimal]:
        """By index and day, the closes that are out and still open to revision, as they would now be calculated."""
        return {
            (ticker, close.day): close.level
            for ticker, live in self._indices.items()
            for close in live.closes
            if close.day in live.state.published
        }

    def outdate(self, causes: Mapping[str, str]) -> None:
        """These indices rest on rows that a load has changed too late."""
        for ticker in causes.keys() & self._indices.keys():
            self._indices[ticker].ask_for_rebuild(causes[ticker])

    def reconsider(self) -> None:
        self._rounds.next_boundary = 0

    def calculate(self, moment: Second, batch: Batch) -> None:
        state, second, rounds, publication = self._state, moment.second, self._rounds, self._publication
        if not self._indices:
            return
        marks = rounds.marks_due(moment) if rounds.is_due(second) else []
        # Freeing all that this second replaces can take longer than its ticks.
        spent = rounds.rehearsal, self._freezing.rehearsed, self._intraday.valuation
        try:
            self._take_prices(batch.prices, second, [at for at in marks if at < second])
        except Exception as error:
            self._containment.lose_input(error)
            rounds.has_new_data = True
        self._take_settlements()
        self._note_anchors()
        if state.store.lost != publication.lost:
            state.store.lost, rounds.has_new_data = list(publication.lost), True
        if rounds.has_new_data or rounds.settled or second > moment.previous + 1:
            self._freezing.forget_rehearsal()

        opened = rounds.strike(second, closes_due=second - 1) if rounds.is_due(second) else None
        is_unpublished = opened is not None
        if self._freezing.is_due(second):
            if is_unpublished:
                self._publish(second)
            if is_unpublished := self._freezing.freeze(second):
                self._renew_guard()
                opened = rounds.strike(second, closes_due=second - 1)
        if opened is not None:
            self._intraday.open(
                [live for live in opened if live.ticker not in self._containment.aside], self._catalogue
            )
        before_ticks = publication.reserve() if is_unpublished else None
        self._intraday.tick(second)
        self._unfinished = _Unfinished(second, before_ticks, publication.reserve() if second in marks else None, spent)

    def conclude(self) -> None:
        if self._unfinished is None:
            return
        (second, before_ticks, after_ticks, _), self._unfinished = self._unfinished, None
        if before_ticks is not None:
            with self._publication.filling(before_ticks, before_ticks=True):
                self._publish(second)
        if after_ticks is not None:
            self._state.store.marks[second] = self._guard.mark()
            self._rounds.strike(second, closes_due=second)
            with self._publication.filling(after_ticks):
                self._publish(second)
            self._rounds.next_boundary = 0  # Those that closed stay in view until then, for the workings of this tick.

    def prepare(self, second: int) -> bool:
        rounds = self._rounds
        if not self._indices or rounds.has_new_data:
            return False
        if second >= rounds.next_boundary and second != self._opened_early:
            self._opened_early = second
            self._intraday.expect(rounds.open_early(second))
            return True
        return self._freezing.prepare(second)

    def _take_prices(self, prices: Rows, second: int, skipped_marks: list[int]) -> None:
        """Where time has jumped over a mark, so have this step's prices."""
        for at in skipped_marks:
            had_come = prices["received_ns"] <= at * SECOND_NS
            self._intraday.valuation.update(self._guard.take(where(prices, had_come), at))
            self._state.store.marks[at], prices = self._guard.mark(), where(prices, ~had_come)
        self._intraday.valuation.update(self._guard.take(prices, second))

    def _renew_guard(self) -> None:
        self._guard = Guard(self._board, self._state.store, self._watchlist.limits(self._state.store))
        for symbol in self._state.doubts.keys() - self._guard.limits.keys():
            del self._state.doubts[symbol]

    def _publish(self, second: int) -> None:
        self._rounds.publish(second, after_load=self._has_loaded)
        self._has_loaded = False

    def workings(self, ticker: str, second: int) -> Message | None:
        return self._intraday.workings(ticker)

    def _follow_crypto(self, ticker: str, underlying: str) -> None:
        settlement = _settlement_of(self._catalogue, underlying)
        self._settled_as.setdefault(settlement, []).append(underlying.upper())
        twin = self._twins[underlying] = getattr(self._catalogue[underlying], "twin", underlying)
        self._crypto_underlyings[ticker] = {settlement, twin}

    def _without_anchors(self, data: ReferenceData) -> ReferenceData:
        anchors = {
            underlying.upper(): self._publication.series(twin).rescalings for underlying, twin in self._twins.items()
        }
        return without_anchors(data, anchors, self._state.store.prices)

    def _note_anchors(self) -> None:
        anchors = self._state.store.anchors
        for underlying, twin in self._twins.items():
            if len(rescalings := self._publication.series(twin).rescalings) > len(anchors.get(underlying, ())):
                anchors[underlying] = [(each.second, each.factor) for each in rescalings]

    def _move_marks(self, old: Timetable, new: Timetable, second: int) -> None:
        """New hours must not take the last trades away from the closes that were struck on them."""
        state, day = self._state, self._state.frozen_day
        while new.end(day := day + ONE_DAY) <= second:
            if trades := state.store.marks.get(old.end(day), state.trades if old.end(day) > second else None):
                state.store.marks.setdefault(new.end(day), dict(trades))

    def _take_settlements(self) -> None:
        for ticker, day, settled in self._publication.settled:
            for symbol in self._settled_as.get(ticker, ()) if float(settled.level) > 0 else ():
                self._state.store.settle(symbol, day, float(settled.unscaled()), settled.status)
                self._rounds.settled.add(symbol)


def _settlement_of(catalogue: Catalogue, ticker: str) -> str:
    settlement = getattr(catalogue[ticker], "settlement", None)
    return settlement if settlement and getattr(catalogue[settlement], "twin", None) == ticker else ticker


def _rules(live: LiveIndex) -> object:
    return live.definition.rules(), live.underlying is None


def _has_other_rules(live: LiveIndex, was: LiveIndex | None, frozen_day: date) -> bool:
    if was:
        return _rules(was) != _rules(live) or live.has_other_past(was, frozen_day)
    return live.state.rules_when_removed is not None and live.state.rules_when_removed != _digest(live)


def _digest(live: LiveIndex) -> str:
    return hashlib.sha256(repr(_rules(live)).encode()).hexdigest()[:16]
