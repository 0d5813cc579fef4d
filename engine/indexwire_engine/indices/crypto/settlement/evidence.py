"""A settlement as a function of its evidence: the trades of the window and the terms that applied."""

from collections.abc import Mapping
from datetime import date
from functools import lru_cache
from math import fsum
from typing import Literal, NamedTuple, Self

import numpy as np
from pydantic import Field, model_validator

from indexwire_engine.common.numbers import format_figure, format_level, lasting_figure
from indexwire_engine.common.release import RELEASE
from indexwire_engine.common.times import EARLIEST_NS, LATEST_NS, SECOND_NS, format_second
from indexwire_engine.definitions.crypto import MAX_WINDOW_SECONDS, SettlementDefinition
from indexwire_engine.indices.crypto.settlement.fixing import Market, fix_prices
from indexwire_engine.indices.crypto.settlement.pricing import AssetPrice, AssetTerms, Positive, price_asset
from indexwire_engine.indices.crypto.settlement.tally import Execution, Span, Tally, TallyState
from indexwire_engine.indices.crypto.settlement.workings import step_fields, venue_fields
from indexwire_engine.model.events import is_amount, trade_id
from indexwire_engine.model.fields import Amount, Model, Ticker
from indexwire_engine.model.messages import Message, Stage, Status, combined_status
from indexwire_engine.model.wire import as_read

_OK = Status.OK  # Finding a member of an enum takes longer than a call.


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
        if end - start > MAX_WINDOW_SECONDS:
            raise ValueError(f"the window is longer than {MAX_WINDOW_SECONDS} seconds")
        if not any(asset.supply for asset in self.assets.values()):
            raise ValueError("no asset has a supply")
        return self


class Evidence(Model):
    """What is kept for good of each revision, enough to strike it again."""

    v: Literal[1] = 1
    terms: Terms
    trades: dict[str, dict[str, list[Execution]]]  # By asset and venue.

    @model_validator(mode="after")
    def _valid_trades(self) -> Self:
        for by_venue in self.trades.values():
            for executions in by_venue.values():
                if not all(is_amount(each.price) and is_amount(each.size) for each in executions):
                    raise ValueError("a trade's price or size is not a positive number")
        return self

    def prices(self) -> dict[str, AssetPrice]:
        terms, definition, tally = self.terms, self.terms.definition, Tally(self.terms.span, TallyState())
        for asset, own in terms.assets.items():
            for venue, executions in self.trades.get(asset, {}).items():
                struck_out = set(map(trade_id, own.excluded_trades.get(venue, ())))
                tally.add(asset, venue, (each for each in executions if each.id not in struck_out))
        assets, venues = terms.assets.values(), definition.venues
        regular = np.array([[each.regular_volumes.get(venue, 0.0) for each in assets] for venue in venues])
        excluded = np.array([[v in terms.excluded_venues + each.excluded_venues for each in assets] for v in venues])
        market = Market(list(terms.assets), tally.cells(list(terms.assets), venues), regular, excluded)
        fixings = fix_prices(tally, market, definition)
        found = enumerate(zip(terms.assets.items(), venue_fields(fixings), strict=True))
        return {asset: price_asset(fixings, column, fields, own) for column, ((asset, own), fields) in found}


class HeldFinal(NamedTuple):
    as_struck: Evidence
    corrected: Evidence | None


class Settlement:
    def __init__(self, terms: Terms, prices: Mapping[str, AssetPrice]) -> None:
        self.terms = terms
        self.prices = prices
        self._members = [(asset, each.supply, prices[asset]) for asset, each in terms.assets.items() if each.supply]
        values = [supply * priced.price for _, supply, priced in self._members if priced.price]
        # Sum of supply times price, over the divisor; None if a member has no price.
        self.level = terms.stated_level or (fsum(values) / terms.divisor if len(values) == len(self._members) else None)

    @classmethod
    def from_evidence(cls, evidence: Evidence) -> Self:
        return cls(evidence.terms, evidence.prices())

    @property
    def unpriced(self) -> list[str]:
        return [asset for asset, _, priced in self._members if priced.price is None]

    def require_valid(self) -> None:
        """Raises ValueError unless it can be published."""
        if self.level is None:
            raise ValueError(f"there is no price for {', '.join(self.unpriced)}")
        if not all(map(is_amount, [self.level, *(priced.price for priced in self.prices.values() if priced.price)])):
            raise ValueError("its level or one of its prices is out of range")

    def fields(self, *, workings: bool = False) -> Message:
        """The settlement message, but for its stage, time and seq. `workings` adds each step's figures."""
        return as_read(self.content(workings=workings))

    def content(self, *, workings: bool = False) -> Message:
        """The same, fit only to be written."""
        terms, level, stated = self.terms, self.level, self.terms.stated_level is not None
        reasons, prices = [*terms.doubts], {}
        for asset, supply, priced in self._members:
            own = prices[asset] = priced.shown.copy()
            own["supply"] = lasting_figure(supply)
            if priced.doubts:
                reasons += [f"{asset}: {doubt}" for doubt in priced.doubts]
            if workings:
                own |= step_fields(priced.fixings, priced.column)
        status = _OK
        if reasons and not stated:
            status = Status.DEGRADED if terms.doubts else combined_status({each.status for *_, each in self._members})
        fields: Message = {
            "date": terms.day.isoformat(),
            "revision": terms.revision,
            "level": level and format_level(level, terms.definition.places(level)),
            "status": status,
            "reasons": reasons,
            "business_day": terms.business_day,
            "method": "stated" if stated else terms.definition.method,
            "window": _window(terms.span),
            "divisor": lasting_figure(terms.divisor),
            "prices": prices,
        }
        if stated:
            fields["stated"] = True
        if workings:
            fields |= {"unrounded_level": level and format_figure(level), "deviation": terms.definition.deviation}
            fields["hold_limit"] = format_figure(terms.definition.hold_limit)
        if terms.scale or terms.definition.note or terms.by or terms.why:
            scale = terms.scale and format_figure(terms.scale)
            optional = {"scale": scale, "note": terms.definition.note, "by": terms.by, "why": terms.why}
            fields |= {name: text for name, text in optional.items() if text}
        return fields


@lru_cache(maxsize=256)
def _window(span: Span) -> Message:
    return {"start": format_second(span.start), "end": format_second(span.end)}
