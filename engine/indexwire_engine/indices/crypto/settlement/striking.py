"""Striking a settlement from a window as it stands: the terms that apply, and each asset's price."""

from datetime import date
from decimal import Decimal
from typing import NamedTuple

from indexwire_engine.common.numbers import as_written
from indexwire_engine.common.times import format_second
from indexwire_engine.definitions.crypto import SettlementDefinition
from indexwire_engine.formats.cuts import MAX_VENUE_AHEAD_SECONDS
from indexwire_engine.indices.crypto.realtime.index import ReferenceIndex
from indexwire_engine.indices.crypto.settlement.evidence import (
    AssetPrice,
    AssetTerms,
    Settlement,
    Terms,
    lacking_volume,
    price_asset,
    pricing_rules,
)
from indexwire_engine.indices.crypto.settlement.state import OpenDay, SettlementState
from indexwire_engine.indices.crypto.settlement.windows import Windows
from indexwire_engine.indices.crypto.volumes import Volumes
from indexwire_engine.indices.output import Publication
from indexwire_engine.model.calendars import Calendar

_OVERDUE = ("new supplies were due, and had not taken over by the end of the window",)


class Shared(NamedTuple):
    """What the family's settlement indices share."""

    windows: Windows
    volumes: Volumes
    publication: Publication
    priced: dict[object, tuple[AssetTerms, AssetPrice]]  # In this second, by all that a price depends on.


class Striker:
    """`followers` need prices too, for the assets that they hold or soon will."""

    def __init__(
        self,
        ticker: str,
        definition: SettlementDefinition,
        calendar: Calendar,
        state: SettlementState,
        twin: ReferenceIndex,
        followers: list[ReferenceIndex],
        shared: Shared,
    ) -> None:
        self.ticker, self._definition, self._calendar, self._state = ticker, definition, calendar, state
        self._twin, self._followers = twin, followers
        self._windows, self._volumes, self._publication, self._priced = shared
        self._rules = pricing_rules(definition)
        # Terms seldom change within a window, and are slow to make. These are the last, with all that they came from.
        self._asset_terms: dict[str, tuple[object, AssetTerms]] = {}
        self._terms: tuple[object, Terms] | None = None

    def strike(self, open_day: OpenDay, second: int, *, final: bool) -> Settlement:
        twin, supplies, supplies_day = self._twin, self._twin.state.supplies, self.supplies_day(open_day, second)
        basis = supplies.at(twin.definition, min(second, open_day.span.end) - 1)
        members = list(basis.supplies) if basis else supplies.members(twin.definition, supplies_day)
        assets, priced = {}, {}
        for asset in sorted({*self._assets(), *members}):
            assets[asset], priced[asset] = self._price(open_day, asset, final=final)
        if basis is None:  # The twin has had no quotes, so this settlement is the index's first level.
            prices = {asset: float(priced[asset].price or 1) for asset in members}
            basis = supplies.opening(twin.definition, supplies_day, prices)
        is_overdue = twin.definition.market_open and supplies.due(supplies_day) not in (None, basis.supplies)
        is_overdue = is_overdue or bool(twin.overdue_review(supplies_day))
        scale = self._publication.series(twin.ticker).scale
        inputs = open_day.day, open_day.span, assets, members, basis, scale, is_overdue, final
        if final or not self._terms or self._terms[0] != inputs:  # Only a final's `struck` is ever read.
            held = {
                asset: assets[asset].model_copy(update={"supply": as_written(basis.supplies[asset])})
                for asset in members
            }
            terms = Terms.model_construct(
                ticker=self.ticker,
                day=open_day.day,
                revision=int(final and all(priced[asset].price for asset in members)),
                definition=self._definition,
                span=open_day.span,
                business_day=self._calendar.is_open(open_day.day),
                assets=held | {asset: each for asset, each in assets.items() if asset not in held},
                divisor=as_written(basis.divisor),
                struck=second,
                scale=Decimal(scale) if scale else None,
                doubts=_OVERDUE if is_overdue else (),
            )
            self._terms = inputs, terms
        return Settlement(self._terms[1], priced)

    def supplies_day(self, open_day: OpenDay, second: int) -> date:
        opening = self._twin.definition.market_open
        return opening.last_day(min(second, open_day.span.end) - 1) if opening else open_day.day

    def awaits_feeds(self, open_day: OpenDay) -> bool:
        window, definition = self._windows[open_day.span], self._definition
        for asset in () if open_day.correction else self._assets():
            terms = self._terms_of(open_day, asset, final=True)
            lacking = lacking_volume(window.tallies.get(definition.pair(asset), {}), terms, definition)
            if window.awaits(definition.pair(asset), [venue for venue in definition.venues if venue not in lacking]):
                return True
        return False

    def _assets(self) -> list[str]:
        return sorted({asset for index in {self._twin, *self._followers} for asset in index.assets()})

    def _price(self, open_day: OpenDay, asset: str, *, final: bool) -> tuple[AssetTerms, AssetPrice]:
        previous = str(self._state.previous_prices.get(asset))
        key = (self._rules, asset, open_day.day, open_day.span, open_day.waited_until, final, previous)
        if (known := self._priced.get(key)) is None:
            terms = self._terms_of(open_day, asset, final=final)
            tallies = self._windows[open_day.span].tallies.get(self._definition.pair(asset), {})
            known = self._priced[key] = terms, price_asset(tallies, terms, self._definition)
        return known

    def _terms_of(self, open_day: OpenDay, asset: str, *, final: bool) -> AssetTerms:
        window, venues = self._windows[open_day.span], self._definition.venues
        pair, previous = self._definition.pair(asset), self._state.previous_prices.get(asset)
        regular = self._volumes.regular(pair, open_day.day)
        incomplete = window.incomplete(pair, venues, final=final)
        if cause := self._unseen_trades(open_day):
            known = window.known_venues(pair, regular)
            incomplete |= dict.fromkeys([venue for venue in venues if venue in known] or venues, cause)
        inputs, last = (regular, incomplete, str(previous)), self._asset_terms.get(asset)
        if final or last is None or last[0] != inputs:
            volumes = {venue: as_written(volume) for venue, volume in regular.items()}
            last = inputs, AssetTerms(regular_volumes=volumes, incomplete=incomplete, previous_price=previous)
            self._asset_terms[asset] = last
        return last[1]

    def _unseen_trades(self, open_day: OpenDay) -> str | None:
        """Why trades may be missing although the feeds wrote them to the log."""
        start, end, _ = open_day.span
        until = max(end + self._definition.final_after_seconds, open_day.waited_until + 1)
        if self._publication.lost and (lost := self._publication.lost_between(start - MAX_VENUE_AHEAD_SECONDS, until)):
            return f"the input from {format_second(lost[0])} to {format_second(lost[1])} was lost"
        if (window := self._windows[open_day.span].state).missed:
            return f"trades were collected only from {format_second(window.opened)}"
        return None
