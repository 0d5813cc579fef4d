"""A settlement as a function of its evidence: the trades of the window and the terms that applied."""

from collections.abc import Mapping
from dataclasses import dataclass
from datetime import date
from decimal import Decimal, localcontext
from functools import cached_property, lru_cache
from typing import Annotated, Literal, NamedTuple, Self

from pydantic import Field, model_validator

from indexwire_engine.common.numbers import PRECISE, as_written, format_figure, format_level
from indexwire_engine.common.release import RELEASE
from indexwire_engine.common.times import EARLIEST_NS, LATEST_NS, SECOND_NS, format_second
from indexwire_engine.definitions.crypto import SettlementDefinition
from indexwire_engine.indices.crypto.settlement.fixing import ONE, ZERO, Fixing, VenueFigures, fix_price, vwap
from indexwire_engine.indices.crypto.settlement.tally import Execution, Span, Tally
from indexwire_engine.indices.crypto.volumes import NO_REGULAR_VOLUME, without_volume
from indexwire_engine.model.events import is_amount
from indexwire_engine.model.fields import Amount, Model, Ticker
from indexwire_engine.model.messages import Message, Stage, Status, combined_status

Positive = Annotated[Decimal, Field(gt=Decimal("1e-60"), lt=Decimal("1e60"))]


class AssetTerms(Model):
    supply: Positive | None = None  # None for an asset that is priced but is no member yet.
    regular_volumes: dict[str, Positive] = {}
    incomplete: dict[str, str] = {}  # Why each such venue's trades may be short.
    previous_price: Positive | None = None


class Terms(Model):
    """Everything but the trades."""

    ticker: Ticker
    day: date
    revision: int = Field(ge=0, le=1_000_000)
    definition: SettlementDefinition
    span: Span
    business_day: bool
    assets: dict[str, AssetTerms]
    divisor: Positive
    struck: int  # The second at which the supplies and the divisor were taken.
    excluded_venues: tuple[str, ...] = ()
    stated_level: Amount | None = None
    by: str = ""
    why: str = ""
    scale: Positive | None = None  # The product of the anchors' factors, which the divisor includes.
    doubts: tuple[str, ...] = ()  # Why the level is degraded, whatever the prices are.
    held: bool = False  # It was corrected while a halt held it back, and so is the final.
    release: str = RELEASE  # The one that calculated it.

    @model_validator(mode="before")
    @classmethod
    def _migrated(cls, fields: object) -> object:
        """Releases 0.1.0 and 0.2.0 did not name themselves, and only the second wrote an `edition`."""
        if not isinstance(fields, dict) or "release" in fields:
            return fields
        kept = {name: value for name, value in fields.items() if name != "edition"}
        return kept | {"release": "0.2.0" if "edition" in fields else "0.1.0"}

    @property
    def stage(self) -> Stage:
        return Stage.RESTATED if self.by and not self.held else Stage.FINAL

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        start, end, interval_seconds = self.span
        if not (EARLIEST_NS <= start * SECOND_NS < end * SECOND_NS < LATEST_NS and interval_seconds > 0):
            raise ValueError("the window is not a span of time")
        if not any(asset.supply for asset in self.assets.values()):
            raise ValueError("no asset has a supply")
        return self


class Evidence(Model):
    """What is kept for good of each revision, enough to strike it again."""

    v: Literal[1] = 1
    terms: Terms
    trades: dict[str, dict[str, list[Execution]]]  # By asset and venue.

    @model_validator(mode="after")
    def _sound_trades(self) -> Self:
        for by_venue in self.trades.values():
            for executions in by_venue.values():
                if not all(is_amount(each.price) and is_amount(each.size) for each in executions):
                    raise ValueError("a trade's price or size is not a positive number")
        return self

    def tallies(self) -> "Tallies":
        return {
            asset: {venue: Tally(self.terms.span, executions) for venue, executions in by_venue.items()}
            for asset, by_venue in self.trades.items()
        }


Tallies = Mapping[str, Mapping[str, Tally]]  # By asset and venue.


class HeldFinal(NamedTuple):
    as_struck: Evidence
    corrected: Evidence | None


@dataclass
class AssetPrice:
    price: Decimal | None
    status: Status
    fixing: Fixing
    tallies: Mapping[str, Tally]
    method: str

    @cached_property
    def venue_fields(self) -> Message:
        return {venue: _venue_fields(figures, self.method) for venue, figures in self.fixing.venues.items()}


def pricing_rules(definition: SettlementDefinition) -> str:
    """The same for any definitions that give an asset the same terms and price in a window."""
    return definition.model_dump_json(exclude={"name", "note", "decimals", "twin"})


def lacking_volume(
    tallies: Mapping[str, Tally], terms: AssetTerms, definition: SettlementDefinition, excluded: tuple[str, ...] = ()
) -> list[str]:
    """The venues that do not count, whatever they traded, since they have no regular volume and enough others do."""
    has_all = terms.regular_volumes.keys() >= set(definition.venues)
    if has_all or definition.method != "twap":
        return []
    venues = [venue for venue in definition.venues if venue not in excluded]
    usable = [each for each in venues if each not in terms.regular_volumes or _has_trades(tallies, each)]
    return without_volume(usable, terms.regular_volumes, definition.min_venues)


def price_asset(
    tallies: Mapping[str, Tally], terms: AssetTerms, definition: SettlementDefinition, excluded: tuple[str, ...] = ()
) -> AssetPrice:
    lacking = lacking_volume(tallies, terms, definition, excluded)
    venues = [venue for venue in definition.venues if venue not in excluded and venue not in lacking]
    used = {venue: tally for venue in venues if (tally := tallies.get(venue)) and tally.intervals}
    fixing = fix_price(used, terms.regular_volumes, definition)
    for venue in definition.venues:
        if venue in excluded:
            fixing.left_out[venue] = "an administrator excluded it"
        elif venue not in used:
            fixing.left_out[venue] = NO_REGULAR_VOLUME if _has_trades(tallies, venue) else "no trades"
    for venue in venues:
        if venue in terms.incomplete:
            fixing.doubts.append(f"{venue} is incomplete: {terms.incomplete[venue]}")
        if venue in used and used[venue].conflicts:
            fixing.doubts.append(f"{venue} gave trade {used[venue].conflicts[0]} twice, with different figures")
    if fixing.price is None:
        outcome = "so the previous price repeats" if terms.previous_price else "and there is no previous price"
        fixing.doubts.append(f"no venue can be used, {outcome}")
    elif len(fixing.venues) < definition.min_venues and terms.previous_price:
        fixing.doubts.append(f"the previous price repeats instead of {format_figure(fixing.price)}")
    else:
        status = Status.DEGRADED if fixing.doubts else Status.OK
        return AssetPrice(fixing.price, status, fixing, used, definition.method)
    return AssetPrice(terms.previous_price, Status.STALE, fixing, used, definition.method)


def _has_trades(tallies: Mapping[str, Tally], venue: str) -> bool:
    return venue in tallies and bool(tallies[venue].intervals)


class Settlement:
    def __init__(self, terms: Terms, prices: Mapping[str, AssetPrice]) -> None:
        self.terms = terms
        self.prices = prices
        self._supplies = {asset: each.supply for asset, each in terms.assets.items() if each.supply}
        self.unpriced = [asset for asset in self._supplies if prices[asset].price is None]

    @classmethod
    def from_evidence(cls, evidence: Evidence) -> Self:
        terms, tallies = evidence.terms, evidence.tallies()
        prices = {
            asset: price_asset(tallies.get(asset, {}), asset_terms, terms.definition, terms.excluded_venues)
            for asset, asset_terms in terms.assets.items()
        }
        return cls(terms, prices)

    @cached_property
    def level(self) -> Decimal | None:
        """Sum of supply times price, over the divisor; None if a member has no price."""
        if self.terms.stated_level is not None:
            return as_written(self.terms.stated_level)
        if self.unpriced:
            return None
        with localcontext(PRECISE):
            value = sum((supply * (self.prices[a].price or ZERO) for a, supply in self._supplies.items()), ZERO)
            return value / self.terms.divisor

    def require_sound(self) -> None:
        """Raises ValueError unless it can be published."""
        if self.level is None:
            raise ValueError(f"there is no price for {', '.join(self.unpriced)}")
        figures = [self.level, *(priced.price for priced in self.prices.values() if priced.price)]
        if not all(is_amount(float(figure)) for figure in figures):
            raise ValueError("its level or one of its prices is out of range")

    def fields(self, *, workings: bool = False) -> Message:
        """The settlement message, but for its stage, time and seq. `workings` adds each step's figures."""
        terms, level = self.terms, self.level
        members = {asset: self.prices[asset] for asset in self._supplies}
        stated = terms.stated_level is not None
        statuses = {price.status for price in members.values()}
        reasons = [f"{asset}: {doubt}" for asset, price in members.items() for doubt in price.fixing.doubts]
        fields: Message = {
            "date": terms.day.isoformat(),
            "revision": terms.revision,
            "level": None if level is None else format_level(level, terms.definition.decimals),
            "status": Status.OK if stated else Status.DEGRADED if terms.doubts else combined_status(statuses),
            "reasons": [*terms.doubts, *reasons],
            "business_day": terms.business_day,
            "method": "stated" if stated else terms.definition.method,
            "window": {"start": format_second(terms.span.start), "end": format_second(terms.span.end)},
            "divisor": _lasting_figure(terms.divisor),
            "prices": {asset: self._asset_fields(asset, price, workings) for asset, price in members.items()},
        }
        if stated:
            fields["stated"] = True
        if workings:
            fields |= {"unrounded_level": _figure(level), "deviation": terms.definition.deviation}
        optional = {"scale": _figure(terms.scale), "note": terms.definition.note, "by": terms.by, "why": terms.why}
        return fields | {name: text for name, text in optional.items() if text}

    def _asset_fields(self, asset: str, priced: AssetPrice, workings: bool) -> Message:
        fixing = priced.fixing
        fields: Message = {
            "price": _figure(priced.price),
            "status": priced.status,
            "supply": _lasting_figure(self._supplies[asset]),
            "venues": priced.venue_fields,
            "left_out": fixing.left_out and dict(sorted(fixing.left_out.items())),
        }
        if fixing.venues:
            by_regular = next(iter(fixing.venues.values())).relative_volume is not None  # All have one, or none.
            fields["weighting"] = "regular_volume" if by_regular else "window_volume"
        if workings:
            fields["spreads"] = {
                name: {"median": format_figure(spread.median), "deviation": format_figure(spread.deviation)}
                for name, spread in fixing.spreads.items()
            }
            fields["intervals"] = {venue: _interval_fields(tally) for venue, tally in priced.tallies.items()}
            fields["interval_medians"] = {
                format_second(start): format_figure(price) for start, price in fixing.interval_medians.items()
            }
        return fields


def _figure(value: Decimal | None) -> str | None:
    return None if value is None else format_figure(value)


_lasting_figure = lru_cache(maxsize=1024)(_figure)  # For those that stay the same through a window.


def _venue_fields(figures: VenueFigures, price_name: str) -> Message:
    return {
        price_name: format_figure(figures.price),
        "volume": format_figure(figures.volume),
        "regular_volume": _lasting_figure(figures.regular_volume),
        "volatility": None if figures.volatility is None else format_figure(figures.volatility),
        "relative_volume": None if figures.relative_volume is None else format_figure(figures.relative_volume),
        "penalties": {
            name: "1" if factor is ONE else format_figure(factor) for name, factor in figures.penalties.items()
        },
        "weight": format_figure(figures.weight),
    }


def _interval_fields(tally: Tally) -> list[Message]:
    return [
        {
            "start": format_second(start),
            "trades": len(interval.trades),
            "volume": format_figure(interval.size),
            "vwap": format_figure(vwap(interval)),
        }
        for start, interval in sorted(tally.intervals.items())
    ]
