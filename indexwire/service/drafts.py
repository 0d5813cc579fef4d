"""A settlement's next revision, as it is corrected one pair at a time."""

import logging
from collections.abc import Mapping
from typing import NamedTuple

from indexwire.service.late_trades import expired
from indexwire_engine.common.release import RELEASE
from indexwire_engine.common.times import SECOND_NS
from indexwire_engine.indices.crypto.settlement.evidence import Evidence
from indexwire_engine.indices.crypto.settlement.pricing import AssetTerms
from indexwire_engine.indices.crypto.settlement.striking import NOT_OF_PRICES
from indexwire_engine.indices.crypto.settlement.tally import Execution, Span
from indexwire_engine.indices.crypto.settlement.windows import Window
from indexwire_engine.model.events import NO_ID, trade_id

logger = logging.getLogger(__name__)

_OF_TIMING = {"zone", "window_end", "final_after_seconds", "max_wait_seconds", "days", "calendar"}


class Part(NamedTuple):
    """All that one asset's price comes from."""

    terms: AssetTerms
    trades: dict[str, list[Execution]]  # By venue.

    def ids(self, venue: str) -> set[int]:
        return {*(each.id for each in self.trades.get(venue, ())), *self.terms.refused.get(venue, ())}


class Draft:
    def __init__(self, revisions: Mapping[int, Evidence], asset: str | None, *, is_held: bool = False) -> None:
        """If the final is held, revision 0 is that as it was struck, and 1 as it would go out.

        `asset` is the one whose price the level is, if the index is of one.
        """
        self.revisions, self.is_held, self.last = revisions, is_held, revisions[max(revisions)]
        self.terms = terms = self.last.terms
        self.ticker, self.span, self.venues = terms.ticker, terms.span, terms.definition.venues
        self.own_pair = terms.definition.pair(asset) if asset and asset in terms.assets else None
        self.go_back(max(revisions))
        self._standing = dict(self.parts)

    def go_back(self, revision: int) -> None:
        evidence, first = self.revisions[revision], self.revisions[min(self.revisions)]
        self.base = terms = evidence.terms
        self.assets = {terms.definition.pair(each): each for each in terms.assets}  # By pair, as are the parts.
        self.stated_level = None if self.own_pair else terms.stated_level
        self.parts = {
            pair: Part(terms.assets[each], evidence.trades.get(each, {})) for pair, each in self.assets.items()
        }
        for pair, (own, trades) in self.parts.items():
            self.change(pair, excluded_venues=_joined(own.excluded_venues, *terms.excluded_venues))
            if terms.release != RELEASE:  # It did not note which trades came from a file.
                original = first.trades.get(self.assets[pair], {})
                self.change(pair, replaced=_joined(own.replaced, *(v for v in trades if trades[v] != original.get(v))))
        if self.own_pair and terms.stated_level:
            self.change(self.own_pair, stated_price=terms.stated_level)

    def changed(self) -> set[str]:
        return {pair for pair, part in self.parts.items() if part != self._standing.get(pair)}

    def shared(self, other: "Draft") -> list[str]:
        """The pairs on which both settled, if their windows overlap."""
        return [pair for pair in self.parts if pair in other.parts and overlap(self.span, other.span)]

    def prices_alike(self, other: "Draft") -> bool:
        one, another = (each.terms.definition.model_dump(exclude=NOT_OF_PRICES | _OF_TIMING) for each in (self, other))
        return self.span == other.span and one == another

    def change(self, pair: str, trades: Mapping[str, list[Execution]] | None = None, **terms: object) -> None:
        part = self.parts[pair]
        self.parts[pair] = Part(part.terms.model_copy(update=terms), {**part.trades, **(trades or {})})

    def adopt(self, pair: str, part: Part) -> None:
        own = self.parts[pair].terms
        self.parts[pair] = part
        self.change(pair, supply=own.supply, previous_price=own.previous_price)

    def exclude_venue(self, pair: str, venue: str) -> None:
        if venue in self.venues:
            self.change(pair, excluded_venues=_joined(self.parts[pair].terms.excluded_venues, venue))

    def exclude_trade(self, pair: str, venue: str, text: str) -> None:
        excluded = self.parts[pair].terms.excluded_trades
        if venue in self.venues and trade_id(text) not in map(trade_id, excluded.get(venue, ())):
            self.change(pair, excluded_trades=excluded | {venue: [*excluded.get(venue, ()), text]})

    def replace_trades(self, pair: str, venue: str, trades: list[Execution], whole: Span) -> None:
        """These are all the trades of the span `whole`, and say nothing of any other time."""
        own, by_venue = self.parts[pair]
        before = by_venue.get(venue, [])
        kept = [each for each in before if not whole.holds(each.time_ns)]
        after = kept + [each for each in trades if self.span.holds(each.time_ns)]
        logger.info("%s: %s %s has %d trades in place of %d", self.ticker, venue, pair, len(after), len(before))
        self.change(pair, {venue: after})
        if whole.start <= self.span.start and self.span.end <= whole.end:
            self._clear(pair, venue, "incomplete", "refused", "lead_ins")
        self.change(pair, replaced=_joined(own.replaced, venue))

    def add_late_trades(self, pair: str, window: Window) -> None:
        """`window` is this one as the log holds it now. Raises InputError if it lacks what the evidence has."""
        logged, refused = window.tally.executions(pair), window.refused(pair, self.venues)
        whole = [(self.span.start * SECOND_NS, self.span.end * SECOND_NS)]
        for venue in self.venues:
            own, by_venue = self.parts[pair]
            if venue in own.replaced:
                logger.info("%s: %s %s keeps the trades that a file gave", self.ticker, venue, pair)
                continue
            before, now = by_venue.get(venue, []), logged.get(venue, [])
            if not (known := set(map(_identity, before))).issubset(map(_identity, now)):
                raise expired(self.span.start)
            if late := [each for each in now if _identity(each) not in known]:
                logger.info("%s: %s %s gains %d late trades", self.ticker, venue, pair, len(late))
                self.change(pair, {venue: before + late})
            if more := sorted(set(refused.get(venue, ())).difference(own.refused.get(venue, ()))):
                self.change(pair, refused=own.refused | {venue: [*own.refused.get(venue, ()), *more]})
            if window.state.complete.get(pair, {}).get(venue) == whole:
                self._clear(pair, venue, "incomplete", "lead_ins")
            elif late and venue in window.state.accounted.get(pair, ()):
                self.change(pair, incomplete=own.incomplete | {venue: "its feed vouches for only part of the window"})
            elif late:  # An earlier release looked for no silence.
                self.change(pair, lead_ins={venue: []} | own.lead_ins)

    def evidence(self, **fields: object) -> Evidence:
        """`fields` are further terms."""
        parts = {self.assets[pair]: part for pair, part in self.parts.items()}
        everywhere = [v for v in self.venues if all(v in part.terms.excluded_venues for part in parts.values())]
        assets = {
            asset: own.model_dump() | {"excluded_venues": [v for v in own.excluded_venues if v not in everywhere]}
            for asset, (own, _) in parts.items()
        }
        terms = self.base.model_dump() | {
            "revision": 1 if self.is_held else max(self.revisions) + 1,
            "held": self.is_held,
            "release": RELEASE,
            "assets": assets,
            "excluded_venues": everywhere,
            "stated_level": self.parts[self.own_pair].terms.stated_price if self.own_pair else self.stated_level,
        }
        trades = {asset: part.trades for asset, part in parts.items() if part.trades}
        return Evidence.model_validate({"terms": terms | fields, "trades": trades})

    def _clear(self, pair: str, venue: str, *doubts: str) -> None:
        for name in doubts:
            by_venue = getattr(self.parts[pair].terms, name)
            self.change(pair, **{name: {each: doubt for each, doubt in by_venue.items() if each != venue}})


def overlap(one: tuple[int, ...], other: tuple[int, ...]) -> bool:
    return one[0] < other[1] and other[0] < one[1]


def _identity(trade: Execution) -> tuple[float, ...]:
    """One without an id that comes again after the final is taken for a copy."""
    return trade if trade.id == NO_ID else trade[1:]


def _joined(venues: tuple[str, ...], *more: str) -> tuple[str, ...]:
    return tuple(sorted({*venues, *more}))
