"""The fields of a real-time crypto index and of its settlement twin."""

import operator
import re
from collections.abc import Mapping
from datetime import date, datetime, time
from typing import Annotated, Any, Literal, Self

from pydantic import AwareDatetime, Field, StringConstraints, field_validator, model_validator

from indexwire_engine.common.times import (
    EARLIEST_NS,
    LATEST_NS,
    ONE_DAY,
    SECOND_NS,
    local_day,
    local_second,
    settlement_window,
    to_ns,
)
from indexwire_engine.definitions.base import Base, Definition, Link, PriceDefinition
from indexwire_engine.definitions.by_rule import ByRule, Rebalance
from indexwire_engine.definitions.members import Members
from indexwire_engine.definitions.reviews import CryptoRules
from indexwire_engine.model.calendars import OwnDays, market_open
from indexwire_engine.model.events import MAX_SYMBOL_BYTES, MAX_VENUE_BYTES, PROMPT_SECONDS, pair_symbol
from indexwire_engine.model.fields import (
    Amount,
    Count,
    Day,
    Fraction,
    Model,
    Number,
    Ticker,
    TimeOfDay,
    Zone,
    each_key_once,
)

CORE_EXCHANGES = ("bitstamp", "coinbase", "gemini", "itbit", "kraken", "lmax")
MAX_WINDOW_SECONDS = 4 * 3600

ASSET_PATTERN = r"^[A-Za-z0-9]{1,20}$"

Asset = Annotated[str, StringConstraints(pattern=ASSET_PATTERN, to_upper=True)]
Venue = Annotated[str, StringConstraints(pattern=r"^[A-Za-z0-9._-]+$", max_length=MAX_VENUE_BYTES, to_lower=True)]
QuoteCurrency = Annotated[str, StringConstraints(pattern=r"^[A-Za-z]{3,5}$", to_upper=True)]
Weights = Annotated[dict[Asset, Amount], Field(min_length=1, max_length=500), each_key_once(str.upper)]


class Anchor(Model):
    time: AwareDatetime
    level: Amount

    @field_validator("time")
    @classmethod
    def _in_our_time(cls, moment: datetime) -> datetime:
        if not EARLIEST_NS <= to_ns(moment) < LATEST_NS:  # Such as 20260309, taken for seconds since the epoch.
            raise ValueError("must be a time from 1980 to 2200, such as 2026-03-09T19:50:00Z")
        return moment

    @property
    def second(self) -> int:
        return to_ns(self.time) // SECOND_NS


class MarketOpen(Model):
    time: TimeOfDay
    zone: Zone

    def second(self, day: date) -> int:
        return local_second(day, self.time, self.zone)

    def last_day(self, second: int) -> date:
        """The last day whose open is at or before this second."""
        day = local_day(second, self.zone)
        return day if self.second(day) <= second else day - ONE_DAY


_MIDNIGHT = MarketOpen(time=time(0), zone="UTC")


class _CryptoDefinition(PriceDefinition):
    currency: QuoteCurrency = "USD"  # Only pairs that are quoted in it are used.
    venues: tuple[Venue, ...] = Field(CORE_EXCHANGES, min_length=1, max_length=32)
    min_venues: Count = Field(2, ge=1)
    outlier_limit: Fraction = Field(0.10, gt=0)
    hold_limit: Fraction = 0.0025
    disagreement_limit: Fraction = Field(0.01, gt=0)

    @field_validator("venues")
    @classmethod
    def _in_fixed_order(cls, venues: tuple[str, ...]) -> tuple[str, ...]:
        return tuple(sorted(set(venues)))

    @model_validator(mode="after")
    def _enough_venues(self) -> Self:
        if self.min_venues > len(self.venues):
            raise ValueError(f"min_venues is {self.min_venues}, but venues lists only {len(self.venues)}")
        return self

    def pair(self, asset: str) -> str:
        """The symbol of the asset's quotes, trades, volumes and daily prices."""
        return pair_symbol(asset, self.currency)


class ReferenceDefinition(ByRule, _CryptoDefinition):
    """One asset's price, or an index of several that starts from `weights` until supplies are loaded, or by rule."""

    ALTERNATIVES = (("asset", "weights", "selection"), ("anchor", "divisor"))

    kind: Literal["reference"]
    asset: Asset | None = None
    weights: Weights | None = None
    weights_date: Day | None = None  # The first review after it overtakes them.
    base: Base = Base()  # Its date is for back-tests; live, the index starts when it has prices.
    anchor: Anchor | None = None
    divisor: Amount | None = None
    settlement: Ticker | None = None
    market_open: MarketOpen | None = None  # When new supplies take over on their effective date.
    max_quote_age_seconds: Number = Field(30, gt=0, le=3600)
    max_late_seconds: Number = Field(30, ge=PROMPT_SECONDS, le=86_400)
    spread_limit: Fraction = Field(0.02, gt=0)
    # A quote that has not moved for so long is out while it is over `still_limit` from those that have.
    max_still_seconds: Count = Field(60, ge=1, le=3600)
    still_limit: Fraction = 0.002
    outlier_return: Fraction = 0.05
    constituents_seconds: Count = Field(5, ge=1)
    review: CryptoRules | None = None
    members: Members = Field((), exclude_if=operator.not_)
    rebalance: Rebalance | None = Field(None, exclude_if=operator.not_)

    @model_validator(mode="before")
    @classmethod
    def _weights_as_candidates(cls, fields: object) -> object:
        """An index by rule never starts from `weights`."""
        if (
            not isinstance(fields, dict)
            or "members" in fields
            or fields.get("selection") is fields.get("weighting") is None
        ):
            return fields
        if isinstance(weights := fields.get("weights"), dict):
            return fields | {"weights": None, "members": [{"symbol": a, "weight": w} for a, w in weights.items()]}
        return fields

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if [bool(self.asset), bool(self.weights), self.is_by_rule].count(True) != 1:
            raise ValueError("give either asset, for one price, or weights, for an index of several, or a selection")
        if (self.members or self.rebalance) and not self.is_by_rule:
            raise ValueError("members and rebalance need a selection or a weighting")
        for member in self.members:
            if member.currency not in (None, self.currency) or not re.fullmatch(ASSET_PATTERN, member.symbol):
                raise ValueError(f"{member.symbol!r} is not an asset's name, such as BTC, priced in {self.currency}")
        if self.asset and (self.anchor or self.divisor):
            raise ValueError("the price of one asset takes no anchor or divisor")
        if self.anchor and self.divisor:
            raise ValueError("give anchor or divisor, not both")
        for pair in map(self.pair, self.named_assets()):
            if len(pair) > MAX_SYMBOL_BYTES:
                raise ValueError(f"{pair} is longer than {MAX_SYMBOL_BYTES} characters")
        if self.outlier_return > self.outlier_limit:
            raise ValueError(f"outlier_return ({self.outlier_return}) is above outlier_limit ({self.outlier_limit})")
        return self

    @classmethod
    def inherited(cls, parent: Mapping[str, Any], own: Mapping[str, Any]) -> dict[str, Any]:
        fields = super().inherited(parent, own)
        if "weights" not in fields:
            fields.pop("weights_date", None)
        return fields

    @property
    def opening(self) -> MarketOpen:
        return self.market_open or _MIDNIGHT

    def named_assets(self) -> list[str]:
        return [self.asset] if self.asset else list(self.weights or (member.symbol for member in self.members))

    def links(self) -> Mapping[str, Link]:
        return {"settlement": Link(self.settlement, ("settlement",))} if self.settlement else {}

    def completed(self, catalogue: Mapping[str, Definition]) -> Self:
        if self.asset:
            return self.as_price()
        settlement = catalogue.get(self.settlement or "")
        if self.market_open or not isinstance(settlement, SettlementDefinition):
            return self
        opening, zone = market_open(settlement.calendar)
        return self.model_copy(update={"market_open": MarketOpen(time=opening, zone=zone)})


class SettlementDefinition(OwnDays, _CryptoDefinition):
    """A daily fixing from trades, with the assets, supplies and divisor of its real-time `twin`."""

    kind: Literal["settlement"]
    twin: Ticker
    method: Literal["twap", "median"] = "twap"
    zone: Zone = "America/New_York"
    window_end: TimeOfDay = time(16)
    window_seconds: Count = Field(600, ge=1, le=MAX_WINDOW_SECONDS)
    interval_seconds: Count = Field(60, ge=1)
    final_after_seconds: Count = Field(300, ge=0, le=6 * 3600)
    max_wait_seconds: Count = Field(900, ge=0, le=12 * 3600)
    dust_limit: Fraction = 0.01  # Of a venue's regular volume for so long a time.
    # A pause in a flow of trades counts as a loss if it lasts so long, and so many times the flow's usual spacing.
    silence_seconds: Count = Field(15, ge=1)
    silence_factor: Number = Field(20, ge=1)
    deviation: Literal["sample", "population"] = "sample"
    days: Literal["all", "business"] = "all"
    calendar: str = "XNYS"

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.window_seconds % self.interval_seconds:
            raise ValueError(f"interval_seconds must divide window_seconds ({self.window_seconds}) evenly")
        return self

    def calendars(self) -> tuple[str, ...]:
        return (self.calendar,)

    def links(self) -> Mapping[str, Link]:
        return {"twin": Link(self.twin, ("reference",))}

    def completed(self, catalogue: Mapping[str, Definition]) -> Self:
        return self.as_price() if getattr(catalogue[self.twin], "asset", None) else self

    def window(self, day: date) -> tuple[int, int]:
        return settlement_window(day, self.window_end, self.zone, self.window_seconds)

    def next_day(self, second: int) -> date:
        """The day of the first window that ends after this second."""
        day = local_day(second, self.zone)
        return day if self.window(day)[1] > second else day + ONE_DAY
