"""A real-time crypto index: its assets' prices each second, and its level."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from datetime import date
from functools import lru_cache
from typing import NamedTuple

from indexwire_engine.common.numbers import format_figure, format_level, lasting_figure
from indexwire_engine.common.problems import Problem
from indexwire_engine.common.times import DAY_SECONDS, ONE_DAY, format_second
from indexwire_engine.definitions.by_rule import Rebalance
from indexwire_engine.definitions.crypto import ReferenceDefinition
from indexwire_engine.indices.crypto.realtime.pricer import Pricer
from indexwire_engine.indices.crypto.supplies import Supplies
from indexwire_engine.indices.family import Context
from indexwire_engine.indices.results import MAX_QUIET_DAYS
from indexwire_engine.model.messages import Message, Status, combined_status
from indexwire_engine.sequencing.sequencer import Second

Penalties = Mapping[str, Mapping[str, float]]  # By asset and venue: the product of the three.

NEW_MEMBERS = "to take up its new members"
FIRST_REVIEW = "its first review: load its candidates' closes up to its base date"

_OK, _STALE = Status.OK, Status.STALE  # Finding a member of an enum takes longer than a call.


class ReviewDue(NamedTuple):
    reference: date
    effective: date


@dataclass
class ReferenceState:
    prices: dict[str, float] = field(default_factory=dict)  # The last of each asset.
    supplies: Supplies = field(default_factory=Supplies)
    anchored: tuple[int, float] | None = None  # The definition's anchor, once it has been applied.
    refused_anchor: tuple[int, float] | None = None
    priced_at: dict[str, int] = field(default_factory=dict)  # The second of each price.
    settled_at: int = 0  # The start of the last window that has been settled.
    currency: str = "USD"
    contenders: list[str] = field(default_factory=list)  # By rule: the assets that a review may soon bring in.
    review_due: ReviewDue | None = None  # With a review table: the next for which it has no supplies.


class ReferenceIndex:
    _pricer: Pricer

    def __init__(self, ticker: str, definition: ReferenceDefinition, state: ReferenceState, context: Context) -> None:
        self.ticker = ticker
        self.definition = definition
        self.state = state
        self._publication, self._problems = context.publication, context.problems
        self._assets: list[str] = []
        self._columns: dict[str, int] = {}  # Of each asset, in the pricer.
        self._doubts: dict[str, Status] = {}  # The assets whose price is carried or disputed.
        self._steady_until = 0  # Before this second, nothing is due that would change its supplies.
        self._is_lacking = False  # Its supplies are not what they should be.
        self.has_changed = True  # If so, `join` must be called before it is priced.

    def assets(self) -> list[str]:
        self._assets = self._assets or self.state.supplies.assets(self.definition)
        return self._assets

    def wake(self) -> None:
        """Its supplies, its penalties or its reviews may have changed."""
        self._assets, self._steady_until, self.has_changed = [], 0, True

    def join(self, pricer: Pricer, penalties: Penalties) -> None:
        pair, assets = self.definition.pair, self.assets()
        self._pricer = pricer
        self._columns = {asset: pricer.column(pair(asset), penalties.get(asset, {})) for asset in assets}
        self._publication.set_assets(self.ticker, list(map(pair, sorted({*assets, *self.state.contenders}))))

    def take_up_currency(self) -> None:
        """A price or divisor in another currency is of no use, so a change of currency starts the index afresh."""
        state = self.state
        if state.currency != self.definition.currency:
            state.prices, state.priced_at, state.anchored = {}, {}, None
            state.supplies, state.currency = Supplies(holdings=state.supplies.holdings), self.definition.currency

    def has_no_members(self, day: date) -> bool:
        return not (self.definition.asset or self.state.supplies.members(self.definition, day))

    def calculate(self, second: int) -> None:
        ticker, publication = self.ticker, self._publication
        self.price(second)
        has_level = self._tick(second)
        if second % self.definition.constituents_seconds == 0:
            if has_level and not publication.series(ticker).halt:
                publication.constituents(ticker, self.workings())
            else:
                publication.venues(ticker, self._quotes())

    def price(self, second: int) -> None:
        """Take this second's prices from the pricer."""
        prices, priced_at, pricer = self.state.prices, self.state.priced_at, self._pricer
        for asset, column in self._columns.items():
            if (price := pricer.prices.values[column]) > 0:
                prices[asset], priced_at[asset] = price, second
        if (doubts := pricer.doubts) or self._doubts:
            self._doubts = {asset: doubts[column] for asset, column in self._columns.items() if column in doubts}

    def _tick(self, second: int) -> bool:
        """Returns whether it has a level."""
        definition, prices, publication = self.definition, self.state.prices, self._publication
        if second >= self._steady_until:
            self._keep_supplies(second)
        if asset := definition.asset:
            if asset not in prices:
                return False
            level, status = prices[asset], self._doubts.get(asset, _OK)
        elif basis := self.state.supplies.basis:
            level = basis.level(prices)
            status = combined_status({self._doubts.get(each, _OK) for each in basis.supplies}) if self._doubts else _OK
        else:
            return False
        if self._is_lacking and status is _OK:  # It still holds the old members.
            status = Status.DEGRADED
        if publication.lost:
            status = publication.unless_lost(status, definition.max_quote_age_seconds)
        repeats = status is _STALE and publication.series(self.ticker).level  # New supplies would give another level.
        publication.tick(self.ticker, None if repeats else format_level(level, definition.places(level)), status)
        return True

    def _keep_supplies(self, second: int) -> None:
        """Start, switch and anchor as is due."""
        definition, day = self.definition, self.definition.opening.last_day(second)
        members = self.state.supplies.members(definition, day)
        lacking, overdue, for_anchor = list[str](), list[str](), list[str]()
        if unpriced := [asset for asset in members if asset not in self.state.prices]:
            lacking = [self._quotes_for(unpriced)]
        elif not definition.asset:
            lacking = self._start(second, day) or self.change_members(second, day)
            overdue = [] if lacking else self.overdue_review(day)
            for_anchor = self._follow_anchor(second)
        self._publication.set_waiting(self.ticker, lacking + overdue + for_anchor)
        self._is_lacking = bool(lacking or overdue)
        # No price can end an overdue review. Only a load can, which wakes the index.
        if not (lacking or for_anchor or (definition.anchor and definition.anchor.second > second)):
            self._steady_until = definition.opening.second(day + ONE_DAY)

    def carry(self, settled: Mapping[str, float], firm: Iterable[str], window_start: int) -> None:
        """An asset that has had no price from quotes since a window began is carried at its settlement price."""
        state, firm = self.state, set(firm)
        state.settled_at = max(state.settled_at, window_start)
        for asset, price in settled.items() if state.supplies.basis else ():
            if state.priced_at.get(asset, 0) <= window_start:
                state.prices[asset], state.priced_at[asset] = price, window_start - (asset not in firm)

    def opens_within(self, moment: Second) -> list[tuple[int, str, date]]:
        """The second, its ticker and the date of any new supplies that fall due in the time that a step jumps over."""
        opening, supplies = self.definition.opening, self.state.supplies
        due = [(opening.second(day), self.ticker, day) for day in supplies.holdings] if supplies.basis else []
        return [each for each in due if moment.previous < each[0] < moment.second]

    def change_members(self, second: int, day: date) -> list[str]:
        """Take up new weights or supplies, if every price is firm. Returns what that is waiting for."""
        definition, supplies = self.definition, self.state.supplies
        before, had_supplies = supplies.basis, supplies.weights is None
        for prices in self._firm_prices(second, day):
            unpriced = [] if supplies.due(day) else supplies.reweigh(definition.weights or {}, prices, second)
            if not (unpriced := unpriced or supplies.switch(day, prices, second)):
                break
        if supplies.basis is not before and had_supplies:
            self._warn_if_late(second, day)
        if supplies.assets(definition) != self.assets():
            self.wake()
        return [f"{self._quotes_for(unpriced)}, {NEW_MEMBERS}"] if unpriced else []

    def _firm_prices(self, second: int, day: date) -> tuple[dict[str, float], dict[str, float]]:
        """Sets of `ok` prices of one moment: the last settlement's, where no quotes have followed, and this second's.

        A switch at a carried price would book for good a move from while the index did not hold the asset. But a leaver
        that has long had no price may never have one again.
        """
        prices, priced_at, settled_at = self.state.prices, self.state.priced_at, self.state.settled_at
        leavers = self.state.supplies.leavers(self.definition, day) & prices.keys()
        dead = {
            each: prices[each] for each in leavers if second - priced_at.get(each, 0) > MAX_QUIET_DAYS * DAY_SECONDS
        }
        settled = {asset: prices[asset] for asset, at in priced_at.items() if at == settled_at}
        return settled | dead, {asset: prices[asset] for asset in self._columns if asset not in self._doubts} | dead

    def _warn_if_late(self, second: int, day: date) -> None:
        """Every later level keeps the old members' moves since the open."""
        due = [each for each in self.state.supplies.holdings if each <= day]
        if due and self.definition.opening.second(max(due)) < second:
            detail = f"its supplies of {max(due)} took over at {format_second(second)}, and not at that day's open"
            self._problems.append(Problem("carried", f"{self.ticker}: {detail}"))

    def anchor(self, factor: float, measured: int, now: int) -> None:
        """Raises ValueError, having changed nothing, if it cannot be."""
        basis, prices = self.state.supplies.basis, self.state.prices
        was = basis.level(prices) if basis else 0.0
        step = self.state.supplies.anchor(factor, measured, now)
        if format_figure(step) != "1":
            self._publication.rescale(self.ticker, step, was)

    def _quotes_for(self, assets: list[str]) -> str:
        count = self.definition.min_venues
        return f"quotes from {count} venue{'s' * (count > 1)} for {', '.join(assets)}"

    def _start(self, second: int, day: date) -> list[str]:
        definition, supplies = self.definition, self.state.supplies
        if supplies.basis is None and (definition.anchor is None or definition.anchor.second == second):
            if definition.divisor and not supplies.due(day):
                return ["the supplies that go with its divisor"]
            if self.has_no_members(day):
                return [FIRST_REVIEW]
            doubtful = [asset for asset in supplies.members(definition, day) if asset in self._doubts]
            if doubtful and not definition.divisor:
                return [self._quotes_for(doubtful)]
            supplies.start(definition, day, self.state.prices)
            self.wake()
        return []

    def overdue_review(self, day: date) -> list[str]:
        """What it is waiting for, if it lacks the supplies that a review should have given it by a day."""
        if not (missed := self.missed_review(day)):
            return []
        if self.definition.rebalance:
            return [f"its review for {missed - ONE_DAY}: load its candidates' closes"]
        return [f"its review for {missed}: load assets.csv and its candidates' closes, or its holdings"]

    def missed_review(self, day: date) -> date | None:
        """Its effective date."""
        schedule, due = self.definition.rebalance, self.state.review_due
        if not (schedule or (due and due.effective <= day)):
            return None
        since = max((each for each in self.state.supplies.holdings if each <= day), default=None)
        if schedule:
            missed = _first_rebalance(schedule, since, day) if since else None
            return missed and missed + ONE_DAY
        return due.effective if due and (since or date.min) <= due.reference else None

    def _follow_anchor(self, second: int) -> list[str]:
        """Apply the definition's anchor in its second. Returns what that is waiting for."""
        anchor, basis = self.definition.anchor, self.state.supplies.basis
        if anchor is None or self.state.anchored == (anchor.second, anchor.level):
            return []
        if anchor.second > second:
            return [] if basis else [f"its anchor time, {format_second(anchor.second)}"]
        cause = f"it had no `ok` prices at {format_second(anchor.second)}"
        if anchor.second == second and basis and self._doubts.keys().isdisjoint(basis.supplies):
            try:
                self.anchor(anchor.level / basis.level(self.state.prices), second, second)
            except ValueError:
                self.state.refused_anchor = (anchor.second, anchor.level)
            else:
                self.state.anchored = (anchor.second, anchor.level)
                return []
        if self.state.refused_anchor == (anchor.second, anchor.level):
            cause = f"a level of {anchor.level:g} is out of range"
        return [f"another anchor: {cause}; remove it from the definition and use `indexwire anchor`"]

    def workings(self) -> Message:
        """Every input of the level of the second that was last priced."""
        prices, basis = self.state.prices, self.state.supplies.current(self.definition)
        if basis is None or not basis.supplies.keys() <= prices.keys():
            return self._quotes()
        value, venues = basis.value(prices), self._pricer.workings()
        waiting_for = self._publication.series(self.ticker).waiting_for
        return {
            "unrounded_level": format_figure(value / basis.divisor),
            "divisor": lasting_figure(basis.divisor),
            **self._publication.anchors(self.ticker),
            **({"waiting_for": waiting_for} if waiting_for else {}),
            "constituents": [
                {
                    "symbol": asset,
                    "shares": lasting_figure(supply),
                    "price": format_figure(prices[asset]),
                    "weight": format_figure(supply * prices[asset] / value),
                    "status": self._doubts.get(asset, _OK),
                    **venues[self._columns[asset]],
                }
                for asset, supply in basis.supplies.items()
            ],
        }

    def _quotes(self) -> Message:
        return {"constituents": [{"symbol": a, **self._pricer.workings()[at]} for a, at in self._columns.items()]}


@lru_cache(maxsize=1024)
def _first_rebalance(schedule: Rebalance, since: date, before: date) -> date | None:
    days = map(date.fromordinal, range(since.toordinal(), before.toordinal()))
    return next((day for day in days if schedule.falls_on(day, day - ONE_DAY, lambda each: each + ONE_DAY)), None)
