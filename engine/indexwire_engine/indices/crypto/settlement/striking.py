"""Striking a settlement from a window as it stands: the terms that apply, and each asset's price."""

from collections.abc import Collection
from dataclasses import dataclass, field
from datetime import date
from functools import lru_cache

from indexwire_engine.common.times import format_second
from indexwire_engine.definitions.crypto import SettlementDefinition
from indexwire_engine.formats.cuts import MAX_VENUE_AHEAD_SECONDS
from indexwire_engine.indices.crypto.realtime.index import ReferenceIndex
from indexwire_engine.indices.crypto.settlement.evidence import Settlement, Terms
from indexwire_engine.indices.crypto.settlement.fixing import Fixings, Market, fix_prices
from indexwire_engine.indices.crypto.settlement.pricing import AssetPrice, AssetTerms, needed_venues, price_asset
from indexwire_engine.indices.crypto.settlement.state import OpenDay, SettlementState
from indexwire_engine.indices.crypto.settlement.windows import Windows
from indexwire_engine.indices.crypto.settlement.workings import venue_fields
from indexwire_engine.indices.crypto.supplies import Basis
from indexwire_engine.indices.crypto.volumes import Volumes
from indexwire_engine.indices.output import Publication
from indexwire_engine.model.calendars import Calendar
from indexwire_engine.model.messages import Message

_OVERDUE = ("new supplies were due, and had not taken over by the end of the window",)
NOT_OF_PRICES = {"name", "note", "decimals", "significant_digits", "twin"}


@dataclass
class _Group:
    """The indices whose definitions give an asset the same price. Their assets are fixed together, once a second."""

    strikers: list["Striker"] = field(default_factory=list)
    fixed: dict[object, dict[str, tuple[Fixings, int, Message]]] = field(default_factory=dict)
    priced: dict[object, dict[tuple[str, float | None], AssetPrice]] = field(default_factory=dict)
    market: tuple[object, Market] | None = None  # The last, with all that it came from.


@dataclass
class Shared:
    """What the family's settlement indices share."""

    windows: Windows
    volumes: Volumes
    publication: Publication
    groups: dict[str, _Group] = field(default_factory=dict)

    def forget(self) -> None:
        """The prices of one second."""
        for group in self.groups.values():
            group.fixed, group.priced = {}, {}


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
        self._twin, self._users = twin, [twin, *(each for each in followers if each is not twin)]
        self._windows, self._volumes, self._publication = shared.windows, shared.volumes, shared.publication
        self._group = shared.groups.setdefault(definition.model_dump_json(exclude=NOT_OF_PRICES), _Group())
        self._group.strikers.append(self)
        self._terms: tuple[object, Terms] | None = None  # The last, with all that they came from.

    def has_no_members(self, open_day: OpenDay, second: int) -> bool:
        return not self._twin.state.supplies.basis and self._twin.has_no_members(self.supplies_day(open_day, second))

    def strike(self, open_day: OpenDay, second: int, *, final: bool) -> Settlement:
        twin, supplies = self._twin.definition, self._twin.state.supplies
        basis = supplies.at(twin, min(second, open_day.span.end) - 1)
        members = list(basis.supplies) if basis else supplies.members(twin, self.supplies_day(open_day, second))
        priced = self._prices(open_day, sorted({*self._assets(), *members}) if final else members, second, final=final)
        if basis is None:  # The twin has had no quotes, so this settlement is the index's first level.
            prices = {asset: priced[asset].price or 1.0 for asset in members}
            basis = supplies.opening(twin, self.supplies_day(open_day, second), prices)
        is_overdue = not twin.asset and self._is_overdue(basis, self.supplies_day(open_day, second))
        scale = self._publication.series(self._twin.ticker).scale
        inputs = open_day.day, open_day.span, basis.supplies, basis.divisor, scale, is_overdue, final
        if final or not self._terms or self._terms[0] != inputs:  # Only a final's terms are kept, so need be whole.
            assets = {each: priced[each].terms.model_copy(update={"supply": basis.supplies[each]}) for each in members}
            terms = Terms.model_construct(
                ticker=self.ticker,
                day=open_day.day,
                revision=int(final and all(priced[asset].price for asset in members)),
                definition=self._definition,
                span=open_day.span,
                business_day=self._calendar.is_open(open_day.day),
                assets=assets | {asset: each.terms for asset, each in priced.items() if asset not in assets},
                divisor=basis.divisor,
                struck=second,
                scale=float(scale) if scale else None,
                doubts=_OVERDUE if is_overdue else (),
            )
            self._terms = inputs, terms
        return Settlement(self._terms[1], priced)

    def supplies_day(self, open_day: OpenDay, second: int) -> date:
        twin = self._twin.definition
        return open_day.day if twin.asset else twin.opening.last_day(min(second, open_day.span.end) - 1)

    def awaits_feeds(self, open_day: OpenDay) -> bool:
        window, assets = self._windows[open_day.span], [] if open_day.correction else self._assets()
        fixed = self._fixed(open_day, assets, open_day.span.end)
        return any(window.awaits(self._definition.pair(each), needed_venues(*fixed[each][:2])) for each in assets)

    def _is_overdue(self, basis: Basis, day: date) -> bool:
        twin, supplies = self._twin, self._twin.state.supplies
        is_behind = supplies.due(day) not in (None, basis.supplies)
        return is_behind or supplies.weights not in (None, twin.definition.weights) or bool(twin.missed_review(day))

    def _assets(self) -> list[str]:
        return [asset for index in self._users for asset in index.assets()]

    def _prices(self, open_day: OpenDay, assets: list[str], second: int, *, final: bool) -> dict[str, AssetPrice]:
        known = self._group.priced.setdefault((open_day.day, open_day.span, open_day.waited_until, final), {})
        found, fixed, previous_prices = {}, None, self._state.previous_prices
        for asset in assets:
            if (priced := known.get(key := (asset, previous_prices.get(asset)))) is None:
                if fixed is None:
                    has_ended = second >= open_day.span.end
                    fixed = self._fixed(open_day, assets, None if has_ended else second)
                    is_plain = not (has_ended or self._publication.lost or self._windows[open_day.span].has_doubts())
                terms = (
                    _plain_terms(key[1])
                    if is_plain
                    else self._terms_of(open_day, asset, has_ended=has_ended, final=final)
                )
                priced = known[key] = price_asset(*fixed[asset], terms)
            found[asset] = priced
        return found

    def _fixed(
        self, open_day: OpenDay, assets: Collection[str], second: int | None
    ) -> dict[str, tuple[Fixings, int, Message]]:
        """Each asset's fixings, its column there and its venues' fields."""
        group, definition = self._group, self._definition
        fixed = group.fixed.setdefault((open_day.day, open_day.span, second), {})
        if not all(map(fixed.__contains__, assets)):
            others = (asset for each in group.strikers for asset in each._assets())
            wanted, tally = sorted({*assets, *others} - fixed.keys()), self._windows[open_day.span].tally
            inputs = wanted, tally, tally.pair_count, open_day.day, self._volumes.changes
            if group.market is None or group.market[0] != inputs:
                symbols, venues = list(map(definition.pair, wanted)), definition.venues
                regular = self._volumes.table(symbols, venues, open_day.day)
                group.market = inputs, Market(symbols, tally.cells(symbols, venues), regular)
            fixings = fix_prices(tally, group.market[1], definition, second)
            fixed |= {wanted[column]: (fixings, column, each) for column, each in enumerate(venue_fields(fixings))}
        return fixed

    def _terms_of(self, open_day: OpenDay, asset: str, *, has_ended: bool, final: bool) -> AssetTerms:
        window, venues, symbol = self._windows[open_day.span], self._definition.venues, self._definition.pair(asset)
        regular = self._volumes.regular(symbol, open_day.day)
        incomplete = window.incomplete(symbol, venues, final=final)
        if cause := self._unseen_trades(open_day, symbol):
            known = [venue for venue in venues if venue in regular or window.may_have_traded(symbol, venue)]
            incomplete |= dict.fromkeys(known or venues, cause)
        fields = {
            "regular_volumes": regular,
            "incomplete": incomplete,
            "refused": window.refused(symbol, venues),
            "lead_ins": window.lead_ins(symbol, venues) if has_ended else {},
            "previous_price": self._state.previous_prices.get(asset),
        }
        return AssetTerms.model_validate(fields)

    def _unseen_trades(self, open_day: OpenDay, symbol: str) -> str | None:
        """Why trades may be missing although the feeds wrote them to the log."""
        if self._publication.lost:
            start, end, _ = open_day.span
            until = max(end + self._definition.final_after_seconds, open_day.waited_until + 1)
            if lost := self._publication.lost_between(start - MAX_VENUE_AHEAD_SECONDS, until):
                return f"the input from {format_second(lost[0])} to {format_second(lost[1])} was lost"
        window = self._windows[open_day.span].state
        since = window.opened if window.missed else window.joined.get(symbol)
        return f"trades were collected only from {format_second(since)}" if since else None


@lru_cache(maxsize=4096)
def _plain_terms(previous_price: float | None) -> AssetTerms:
    """All that an indicative price needs beside its fixing, while no trade is in doubt."""
    return AssetTerms(previous_price=previous_price)
