"""A real-time crypto index: its assets' prices each second, and its level."""

from collections.abc import Callable, Collection, Mapping, Set
from dataclasses import dataclass, field
from datetime import date
from functools import lru_cache
from typing import NamedTuple

from indexwire_engine.common.numbers import format_figure, format_level
from indexwire_engine.common.problems import Problem
from indexwire_engine.common.times import ONE_DAY, SECOND_NS, format_second
from indexwire_engine.definitions.by_rule import Rebalance
from indexwire_engine.definitions.crypto import ReferenceDefinition
from indexwire_engine.indices.crypto.realtime.pricer import Priced, Pricer
from indexwire_engine.indices.crypto.realtime.venues import Rules
from indexwire_engine.indices.crypto.realtime.workings import venue_workings
from indexwire_engine.indices.crypto.supplies import Supplies
from indexwire_engine.indices.family import Context
from indexwire_engine.model.messages import Message, Status
from indexwire_engine.sequencing.sequencer import Second

Penalties = Mapping[str, Mapping[str, float]]  # By asset and venue: the product of the three.

FIRST_REVIEW = "its first review: load its candidates' closes up to its base date"

_NO_PENALTIES: Mapping[str, float] = {}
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
    currency: str = "USD"
    contenders: list[str] = field(default_factory=list)  # By rule: the assets that a review may soon bring in.
    review_due: ReviewDue | None = None  # With a review table: the next for which it has no supplies.


class ReferenceIndex:
    def __init__(
        self,
        ticker: str,
        definition: ReferenceDefinition,
        state: ReferenceState,
        pricer_for: Callable[[Rules], Pricer],
        unlisted: Mapping[str, Collection[str]],
        context: Context,
    ) -> None:
        """`unlisted` holds, by pair, the venues that do not list it."""
        self.ticker = ticker
        self.definition = definition
        self.state = state
        self._publication, self._problems = context.publication, context.problems
        max_age_ns = round(definition.max_quote_age_seconds * SECOND_NS)
        min_with_volume = definition.min_venues
        limits = (definition.outlier_limit, definition.outlier_return, min_with_volume)
        still = (definition.max_still_seconds, definition.still_limit) if definition.max_still_seconds else (0, 0.0)
        self._pricer = pricer_for(Rules(definition.venues, max_age_ns, *limits, *still))
        self._unlisted = unlisted
        self._suffix = definition.pair("")  # Adding it to an asset is quicker than a call, and is done each second.
        self._listed: object = None
        self._inputs: dict[str, Priced] = {}
        self._fresh: set[str] = set()  # The assets whose price is this second's, and not carried.

    def assets(self) -> list[str]:
        return self.state.supplies.assets(self.definition)

    def take_up_currency(self) -> None:
        """A price or divisor in another currency is of no use, so a change of currency starts the index afresh."""
        state = self.state
        if state.currency != self.definition.currency:
            state.prices, state.priced_at, state.anchored = {}, {}, None
            state.supplies, state.currency = Supplies(holdings=state.supplies.holdings), self.definition.currency

    def has_no_members(self, day: date) -> bool:
        return not self.state.supplies.members(self.definition, day)

    def calculate(self, second: int, day: date, penalties: Penalties) -> None:
        ticker, publication, assets = self.ticker, self._publication, self.assets()
        if (assets, self.state.contenders) != self._listed:
            self._listed = assets, self.state.contenders
            publication.set_assets(
                ticker, [asset + self._suffix for asset in sorted({*assets, *self.state.contenders})]
            )
        self.price(assets, second, penalties)
        has_level = self._tick(second, day, assets)
        if second % self.definition.constituents_seconds == 0:
            if has_level and not publication.series(ticker).halt:
                publication.constituents(ticker, self.workings(second))
            else:
                publication.venues(ticker, self._quotes(second))

    def _tick(self, second: int, day: date, assets: list[str]) -> bool:
        """Returns whether it has a level."""
        ticker, definition, prices, publication = self.ticker, self.definition, self.state.prices, self._publication
        if not definition.asset and definition.market_open:
            day = definition.market_open.last_day(second)
        all_fresh = len(self._fresh) == len(assets)
        members = () if all_fresh else self.state.supplies.members(definition, day)
        if members and (unpriced := [asset for asset in members if asset not in prices]):
            publication.set_waiting(ticker, [self._quotes_for(unpriced)])
            return False
        if definition.asset:
            publication.set_waiting(ticker, [])
            unrounded, status = prices[definition.asset], _OK if all_fresh else _STALE
        else:
            lacking = self._start(second, day) or self.change_members(second, day) or self.overdue_review(day)
            publication.set_waiting(ticker, lacking + self._follow_anchor(second))
            if (basis := self.state.supplies.basis) is None:
                return False
            unrounded, status = basis.level(prices), self._status(basis.supplies.keys())
            if lacking and status is Status.OK:  # It still holds the old members.
                status = Status.DEGRADED
        if publication.lost:
            status = publication.unless_lost(status, definition.max_quote_age_seconds)
        repeats = status is _STALE and publication.series(ticker).level  # New supplies would give another level.
        publication.tick(ticker, None if repeats else format_level(unrounded, definition.decimals), status)
        return True

    def price(self, assets: list[str], second: int, penalties: Penalties) -> None:
        prices, priced_at = self.state.prices, self.state.priced_at
        self._inputs, self._fresh = inputs, fresh = {}, set()
        price, suffix, min_venues = self._pricer.price, self._suffix, self.definition.min_venues
        for asset in assets:
            priced = inputs[asset] = price(asset + suffix, penalties.get(asset, _NO_PENALTIES))
            if priced.price and len(priced.screen.mids) >= min_venues:
                prices[asset], priced_at[asset] = priced.price, second
                fresh.add(asset)

    def carry(self, settled: Mapping[str, float], window_start: int) -> None:
        """An asset that has had no price from quotes since a window began is carried at its settlement price."""
        state = self.state
        for asset, price in settled.items() if state.supplies.basis else ():
            is_older = self.definition.market_open and state.priced_at.get(asset, 0) <= window_start
            if asset not in state.prices or is_older:
                state.prices[asset], state.priced_at[asset] = price, window_start

    def opens_within(self, moment: Second) -> list[tuple[int, str, date]]:
        """The second, its ticker and the date of any new supplies that fall due in the time that a step jumps over."""
        opening, supplies = self.definition.market_open, self.state.supplies
        due = (
            [(opening.second(day), self.ticker, day) for day in supplies.holdings] if opening and supplies.basis else []
        )
        return [each for each in due if moment.previous < each[0] < moment.second]

    def change_members(self, second: int, day: date) -> list[str]:
        """Take up new weights or supplies at the present prices. Returns what that is waiting for."""
        definition, supplies, prices = self.definition, self.state.supplies, self.state.prices
        before, now = supplies.basis, second if definition.market_open else None
        had_supplies = supplies.weights is None
        unpriced = supplies.reweigh(definition.weights or {}, prices, now)
        if definition.market_open or definition.settlement is None:
            unpriced += supplies.switch(day, prices, now)
        after = supplies.basis
        changed = {*before.supplies, *after.supplies} if before and after and after is not before else ()
        if carried := sorted(asset for asset in changed if asset not in self._fresh):
            detail = f"its members changed at {format_second(second)} at carried prices of {', '.join(carried)}"
            self._problems.append(Problem("carried", f"{self.ticker}: {detail}"))
        if changed and had_supplies:
            self._warn_if_late(second, day)
        return [f"{self._quotes_for(unpriced)}, to take up its new members"] if unpriced else []

    def _warn_if_late(self, second: int, day: date) -> None:
        """Every later level keeps the old members' moves since the open."""
        opening, due = self.definition.market_open, [each for each in self.state.supplies.holdings if each <= day]
        if opening and due and opening.second(max(due)) < second:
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
            supplies.start(definition, day, self.state.prices)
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
        cause = f"it had no prices at {format_second(anchor.second)}"
        if anchor.second == second and basis:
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

    def _status(self, assets: Set[str]) -> Status:
        if assets <= self._fresh:
            return _OK
        return Status.STALE if assets.isdisjoint(self._fresh) else Status.DEGRADED

    def workings(self, second: int) -> Message:
        """Every input of this second's level."""
        prices, basis = self.state.prices, self.state.supplies.current(self.definition)
        if basis is None or any(asset not in prices for asset in basis.supplies):
            return self._quotes(second)
        value = basis.value(prices)
        return {
            "unrounded_level": format_figure(value / basis.divisor),
            "divisor": format_figure(basis.divisor),
            **self._publication.anchors(self.ticker),
            "constituents": [
                {
                    "symbol": asset,
                    "shares": format_figure(supply),
                    "price": format_figure(prices[asset]),
                    "weight": format_figure(supply * prices[asset] / value),
                    "status": _OK if asset in self._fresh else _STALE,
                    **self._venues(asset, second),
                }
                for asset, supply in basis.supplies.items()
            ],
        }

    def _quotes(self, second: int) -> Message:
        return {"constituents": [{"symbol": asset, **self._venues(asset, second)} for asset in self._inputs]}

    def _venues(self, asset: str, second: int) -> Message:
        priced, limits = self._inputs[asset], (self.definition.min_venues, self.definition.max_quote_age_seconds)
        if limits not in priced.workings:
            unlisted = self._unlisted.get(asset + self._suffix, ())
            is_used = asset in self._fresh
            priced.workings[limits] = venue_workings(priced, self.definition, unlisted, second, is_used=is_used)
        return priced.workings[limits]


@lru_cache(maxsize=1024)
def _first_rebalance(schedule: Rebalance, since: date, before: date) -> date | None:
    days = map(date.fromordinal, range(since.toordinal(), before.toordinal()))
    return next((day for day in days if schedule.falls_on(day, day - ONE_DAY, lambda each: each + ONE_DAY)), None)
