"""One daily index in the live engine.

Only its state at the frozen day is stored. The days since are calculated from that whenever data arrives, by the
back-test's own code, which is how a late official price revises a close.
"""

from collections.abc import Callable, Collection
from contextlib import suppress
from copy import deepcopy
from dataclasses import dataclass, field
from datetime import date
from decimal import Decimal
from typing import Any, Generic

from indexwire_engine.common.problems import Problem
from indexwire_engine.common.times import ONE_DAY, SECOND_NS
from indexwire_engine.definitions.daily import BasketDefinition, DailyDefinition
from indexwire_engine.indices.daily.basket.index import Basket
from indexwire_engine.indices.daily.basket.pricing import spot_second
from indexwire_engine.indices.daily.index import DailyIndex, S
from indexwire_engine.indices.daily.market_data import MarketData
from indexwire_engine.indices.daily.timetable import Timetable
from indexwire_engine.indices.output import Publication
from indexwire_engine.indices.results import Close, Journal
from indexwire_engine.model.messages import Message
from indexwire_engine.model.reference_data import Action


@dataclass
class LiveState(Generic[S]):
    frozen: tuple[Close, S] | None = None
    first_day: date | None = None  # Of its first close.
    first_live_day: date | None = None  # Earlier closes are not published: they are what a back-test is for.
    published: dict[date, tuple[int, Close]] = field(default_factory=dict)  # Recent closes, with their revisions.
    notice: str | None = None  # Data that it cannot take up without being rebuilt.
    rules_when_removed: str | None = None  # A digest, while it has no definition.
    lead_in: dict[date, Decimal] = field(default_factory=dict)  # Until it starts: see `DailyIndex.leading_up_to`.
    announced: list[Action] = field(default_factory=list)  # Until their ex-dates have passed.


class LiveIndex:
    def __init__(
        self,
        ticker: str,
        definition: DailyDefinition,
        rules: type[DailyIndex[Any, Any]],
        timetable: Timetable,
        state: LiveState[Any],
        underlying: "LiveIndex | None",
    ) -> None:
        self.ticker = ticker
        self.definition = definition
        self._rules = rules
        self.timetable = timetable
        self.state = state
        self.underlying = underlying
        self.index: DailyIndex[Any, Any]  # Set by `rewind`.
        self.closes: list[Close] = []
        self.unpublished: dict[date, Callable[[], Message]] = {}  # The workings of each close that is to go out.
        self.obstacle: str | None = None  # Why it cannot go on.
        self.history: list[Close] = []  # From its start to the frozen day, while a load starts it.
        self._reached: tuple[date, date | None] | None = None  # The days of the last `advance`.
        self._copies: dict[object, DailyIndex[Any, Any]] = {}  # At most one, by its original.

    def chain(self) -> list["LiveIndex"]:
        """Itself, its daily underlying, that one's, and so on."""
        return [self, *(self.underlying.chain() if self.underlying else [])]

    def names(self) -> set[str]:
        """Gives the names under which its own rows may be filed."""
        return {name.upper() for name in (self.ticker, getattr(self.definition, "holdings_of", None)) if name}

    def has_other_past(self, was: "LiveIndex", frozen_day: date) -> bool:
        """Whether new open or closed days change its days that are no longer open to revision."""
        named = (day for each in (self, was) for day in (*each.definition.open_days, *each.definition.closed_days))
        past = (day for day in named if (self.state.first_day or date.min) <= day <= frozen_day)
        return any(self.timetable.is_day(day) != was.timetable.is_day(day) for day in past)

    def new_index(self, market_data: MarketData) -> DailyIndex[Any, Any]:
        index = self._rules(self.ticker, self.definition, self.timetable, market_data, Journal(detailed=False))
        index.lead_in = self.state.lead_in
        return index

    def run_history(
        self, index: DailyIndex[Any, Any], frozen_day: date, loaded: Collection[str], *, is_rebuilt: bool
    ) -> list[Close]:
        """Raises ValueError if the prices that were `loaded` do not carry it to the frozen day."""
        # With no base date it begins where its data does. Only a rebuild can make that later than it was.
        first_days = [] if index.base_day() or is_rebuilt else [index.earliest_day(), self.state.first_day]
        closes = list(index.run(frozen_day, min(filter(None, first_days), default=None)))
        if closes and isinstance(index, Basket):
            _require_members(index, loaded)
        return index.before_anchor() + closes if closes else closes

    def mark_seconds(self, day: date) -> list[int]:
        """When last trades are noted on a day: for its close, and for its rates if those are spot rates."""
        if not self.timetable.is_day(day):
            return []
        definition = self.definition
        spot = spot_second(definition, self.timetable, day) if isinstance(definition, BasketDefinition) else None
        return [self.timetable.end(day), *([spot] if spot else [])]

    def next_boundary(self, second: int) -> int:
        """The next second at which it opens, closes or fixes its rates; at the latest, the next midnight."""
        today = self.timetable.day_at(second)
        midnight = self.timetable.midnight_after_ns(today.toordinal()) // SECOND_NS
        return min(at for at in (self.timetable.start(today), *self.mark_seconds(today), midnight) if at > second)

    def rewind(self, market_data: MarketData, frozen_day: date) -> None:
        self.index = self.new_index(market_data)
        self.closes, self.unpublished, self.obstacle, self._reached = [], {}, None, None
        market_data.closes[self.ticker] = self.closes
        if self.state.frozen:
            self.index.restore(self.state.frozen[0], deepcopy(self.state.frozen[1]))
            self.closes.append(self.state.frozen[0])
        elif (first := self._known_start()) and first <= frozen_day:
            self.obstacle = f"its history: load a data folder that reaches back to {first}"

    def advance(self, closed: date, opened: date | None, frozen_day: date) -> bool:
        """Close the days up to `closed`, then open `opened`. Says whether it has closed or stopped."""
        if self._reached == (closed, opened) and not self.underlying and self.closes:
            return False
        before, self._reached = (len(self.closes), self.obstacle), (closed, opened)
        if self.underlying and self.underlying.obstacle:
            if self.underlying.closes and not self.obstacle:
                self._run(min(closed, self.underlying.closes[-1].day), None, frozen_day)
            self.obstacle = f"its underlying {self.underlying.ticker}"
        elif not self.obstacle:
            self._run(closed, opened, frozen_day)
        if self.closes or not self.obstacle:
            self.state.first_live_day = self.state.first_live_day or closed
        return (len(self.closes), self.obstacle) != before

    def stand_in(self, underlying: "LiveIndex | None") -> "LiveIndex":
        """One that can be rewound and advanced without changing this one."""
        return LiveIndex(
            self.ticker, self.definition, self._rules, self.timetable, LiveState(**vars(self.state)), underlying
        )

    def adopt(self, stand_in: "LiveIndex") -> bool:
        """Take its calculation for our own, if it started from our state and has left that as it was."""
        if stand_in.state.frozen is not self.state.frozen or stand_in.state != self.state:
            return False
        self.index, self.closes, self.unpublished = stand_in.index, stand_in.closes, stand_in.unpublished
        self.obstacle, self._reached = stand_in.obstacle, stand_in._reached
        return True

    def can_open_early(self, closed: date) -> bool:
        """Whether advancing it would only open a day, which changes nothing that is stored or depends on others."""
        return bool(self.state.first_live_day) and not self.underlying and self.has_closed(closed)

    def prepare_close(self) -> None:
        """Make the copy that will close. A basket does not change while it is open."""
        self._copies = {self.index: self.index.copy()} if isinstance(self.index, Basket) else {}

    def is_open(self) -> bool:
        return self.index.opened is not None and not self.obstacle

    def waiting_for(self) -> list[str]:
        causes = [self.obstacle, self.state.notice]
        if not self.obstacle and self.index.last is None:
            base_day = self.index.base_day()
            lead_days = getattr(self.definition, "lead_days", 0)
            first = f"its underlying's first {lead_days + 1} closes" if lead_days else "its underlying's first close"
            causes.append(f"the close of its base date {base_day}" if base_day else first)
        elif not self.state.published and self.state.frozen and self.state.frozen[0].ended:
            causes.append(f"nothing: it ended on {self.state.frozen[0].day}")
        if due := self.index.overdue_review():
            more = "" if getattr(self.definition, "is_by_rule", False) else " and universe.csv, or its holdings"
            causes.append(f"its review for {due}: load its candidates' closes{more}")
        return [cause for cause in causes if cause]

    def ask_for_rebuild(self, cause: str) -> None:
        self.state.notice = f"`indexwire load --rebuild {self.ticker}`: {cause}"

    def take_warnings(self, index: DailyIndex[Any, Any]) -> list[Problem]:
        warnings, index.journal.warnings = index.journal.warnings, {}
        return [Problem("carried", f"{self.ticker}: {text}") for text in warnings.values()]

    def publish_closes(self, publication: Publication) -> None:
        """Each close that is new or has changed, once its underlyings have closed that day."""
        for close in self.closes:
            if close.day in self.unpublished and all(each.has_closed(close.day) for each in self.chain()[1:]):
                last_revision, before = self.state.published.get(close.day, (0, None))
                revision = last_revision + 1
                head = {
                    "date": close.day.isoformat(),
                    "revision": revision,
                    "level": f"{close.level:f}",
                    "status": close.status,
                }
                ending = {"ended": True} if close.ended else {}
                publication.close(self.ticker, head | ending, before, self.unpublished.pop(close.day))
                self.state.published[close.day] = (revision, close)

    def before_first_published(self, frozen_day: date) -> list[Close]:
        """The closes since the frozen day that came before it went live."""
        first = min([self.state.first_live_day or date.min, *self.state.published, *self.unpublished])
        return [close for close in self.closes if frozen_day < close.day < first]

    def has_closed(self, day: date) -> bool:
        """Whether no close up to this day is still to come."""
        last = self.index.last
        return last is not None and (last.ended or self.timetable.next_day(last.day) > day)

    def freeze(self, stand_in: "LiveIndex", new_day: date) -> None:
        """Move the stored state on to a later day. If it cannot get there, it needs its history again.

        A stand-in has been run up to that day, so that the days since need not be calculated again.
        """
        self.keep(None if stand_in.obstacle else stand_in.index)
        if self.state.frozen is None:
            self.keep_lead_in(stand_in.index, new_day)
            self.rewind(self.index.market_data, new_day)
        closes, published = self.closes, self.state.published
        while len(closes) > 1 and closes[1].day <= new_day:
            del closes[0]
        while len(published) > 1 and (oldest := min(published)) <= new_day:
            del published[oldest]

    def keep(self, index: DailyIndex[Any, Any] | None) -> None:
        self.state.frozen = (index.last, index.state) if index and index.last else None
        if self.state.frozen:
            self.state.lead_in = {}

    def keep_lead_in(self, index: DailyIndex[Any, Any], frozen_day: date) -> None:
        with suppress(ValueError):  # It says why when it tries to start.
            self.state.lead_in = index.leading_up_to(frozen_day)

    def _run(self, closed: date, opened: date | None, frozen_day: date) -> None:
        if self.index.opened and self.index.opened <= closed:  # The last tick's workings need the state as it was.
            self.index = self._copies.pop(self.index) if self.index in self._copies else self.index.copy()
        index = self.index
        try:
            for close in index.run(closed, self._first_day(closed, frozen_day)):
                if not self.closes and isinstance(index, Basket):
                    positions = index.state.positions
                    traded = [
                        symbol for symbol, price in zip(positions.symbols, positions.prices, strict=True) if price
                    ]
                    _require_members(index, {*traded, *filter(index.market_data.has_closes, positions.symbols)})
                self.closes.append(close)
                self.state.first_day = self.state.first_day or close.day
                if self._is_news(close, closed):
                    self.unpublished[close.day] = index.closing_workings()
            if opened and index.last and not index.last.ended:
                index.open(opened)
        except (ValueError, ArithmeticError) as error:
            self.obstacle = f"better data: {error}"

    def _known_start(self) -> date | None:
        return (
            self.index.base_day()
            or self.state.first_day
            or (self.underlying.state.first_day if self.underlying else None)
        )

    def _first_day(self, closed: date, frozen_day: date) -> date | None:
        """With no base date: the first recent day on which its underlying closed."""
        if self.state.first_day or self.index.last or not (underlying := self.definition.links().get("underlying")):
            return self.state.first_day
        day = frozen_day
        while (day := self.timetable.next_day(day)) <= closed:
            close = self.index.market_data.underlying(underlying.ticker, day, self.timetable)
            if close and close.day == day and self.index.can_start(day):
                return day
        return closed + ONE_DAY

    def _is_news(self, close: Close, closed: date) -> bool:
        if close.day in self.state.published:
            return self.state.published[close.day][1] != close
        return close.ended or self.timetable.next_day(close.day) > (self.state.first_live_day or closed)


def _require_members(basket: Basket, priced: Collection[str]) -> None:
    """Prices that were loaded for another index must not start this one with some of its members only."""
    unpriced = [each.symbol for each in basket.definition.fixed_members if each.symbol not in priced]
    if absent := [symbol for symbol in unpriced if symbol not in basket.state.renamed | basket.state.removed]:
        raise ValueError(f"there are no prices of {', '.join(absent)}; load them, or take them out of members")
