"""The fields of baskets, and of the indices that follow one underlying."""

from collections.abc import Mapping
from datetime import date, time
from typing import Annotated, Literal, Self

from pydantic import Field, StringConstraints, field_validator, model_validator

from indexwire_engine.definitions.base import Base, Definition, Link, PriceDefinition
from indexwire_engine.definitions.by_rule import ByRule
from indexwire_engine.definitions.reviews import CapitalStrengthRules
from indexwire_engine.model.calendars import OwnDays
from indexwire_engine.model.fields import (
    Amount,
    Count,
    Country,
    Currency,
    Day,
    Fraction,
    Model,
    Number,
    Symbol,
    Ticker,
    TimeOfDay,
    Zone,
    as_country,
    each_key_once,
)

Places = Annotated[Count, Field(ge=0, le=12)]

DEFAULT_WITHHOLDING = {"US": 0.30, "SE": 0.30, "GB": 0.0}
_LIVE_LIMITS = {"max_price_age_seconds", "max_price_move", "max_rate_move", "confirm_seconds", "max_price_factor"}


class Hours(Model):
    """When the index ticks. The close is struck at `end`."""

    zone: Zone = "UTC"
    start: TimeOfDay = time(0)
    end: TimeOfDay = time(23, 59, 59)

    @model_validator(mode="after")
    def _within_one_day(self) -> Self:
        if self.start >= self.end:
            raise ValueError("start must be before end")
        return self


class DailyDefinition(OwnDays, Definition):
    # Left out, these two are the underlying's; failing that, weekdays and the whole UTC day.
    calendar: tuple[str, ...] | None = Field(None, min_length=1, max_length=20)
    hours: Hours | None = None
    max_price_age_seconds: Number = Field(900, gt=0, le=86_400)
    # The guard on live prices and rates.
    max_price_move: Number = Field(0.2, gt=0, le=1e6)
    max_rate_move: Number = Field(0.05, gt=0, le=1e6)
    confirm_seconds: Number = Field(10, ge=0, le=86_400)
    max_price_factor: Number = Field(10, gt=1, le=1e6)

    @field_validator("calendar", mode="before")
    @classmethod
    def _one_or_several(cls, value: object) -> object:
        return [value] if isinstance(value, str) else value

    def calendars(self) -> tuple[str, ...]:
        return self.calendar or ()

    def rules(self) -> dict[str, object]:
        """The fields on which its closes depend."""
        # A new review or holiday holds for the days that are still open to revision, and needs no history.
        others = ("name", "note", "hours", "significant_digits", "review", "open_days", "closed_days")
        return {name: value for name, value in self if name not in others and name not in _LIVE_LIMITS}


class BasketDefinition(ByRule, DailyDefinition):
    PARENT_FIELD = "holdings_of"

    kind: Literal["basket"]
    base: Base
    return_: Literal["price", "gross", "net"] = Field("price", alias="return")
    holdings_of: Ticker | None = None  # Whose holdings to take if it has neither members nor holdings of its own.
    review: CapitalStrengthRules | None = None
    action_method: Literal["divisor", "non_market_cap"] = "divisor"
    withholding: Annotated[dict[Country, Fraction], each_key_once(as_country)] = {}
    closing_rates: Literal["official", "spot"] = "official"
    rates_time: TimeOfDay = time(16)
    rates_zone: Zone = "Europe/London"
    price_decimals: Places | None = None
    rate_decimals: Places | None = None
    divisor_decimals: Places | None = None

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.base.date is None:
            raise ValueError("base needs a date")
        if self.rebalance and not (self.members or self.is_by_rule):
            raise ValueError("rebalance needs members, whose weights it restores, or a selection")
        for member in self.members if self.return_ == "net" else ():
            self.tax_rate(member.symbol, member.country)
        return self

    def tax_rate(self, symbol: str, country: str | None) -> float:
        """What is withheld from a dividend. Raises ValueError if a net index has no rate for the country."""
        if self.return_ != "net":
            return 0.0
        if country is None:
            raise ValueError(f"{symbol} needs a country, since this is a net index")
        rate = self.withholding.get(country, DEFAULT_WITHHOLDING.get(country))
        if rate is None:
            raise ValueError(
                f"there is no withholding rate for {country}, the country of {symbol}; add it to withholding"
            )
        return rate


class OverlayDefinition(DailyDefinition):
    # An index, or the symbol of a price series.
    underlying: Annotated[str, StringConstraints(strip_whitespace=True, min_length=1, max_length=48)]

    def links(self) -> Mapping[str, Link]:
        return {"underlying": Link(self.underlying)}

    @property
    def lead_days(self) -> int:
        """For how many calculation days before its base date it needs the underlying's closes."""
        return 0


class KnownLevel(Model):
    date: Day
    level: Amount


class DecrementDefinition(OverlayDefinition):
    ALTERNATIVES = (("rate", "points"), ("base", "anchor"))

    kind: Literal["decrement"]
    rate: Fraction | None = None
    points: Annotated[Number, Field(ge=0, le=1e12)] | None = None
    days_in_year: Count = Field(365, ge=1, le=366)
    base: Base | None = None
    anchor: KnownLevel | None = None  # Levels before it are solved backwards, to the underlying's start.

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if (self.rate is None) == (self.points is None):
            raise ValueError("give either rate, such as 0.05 for 5% a year, or points")
        if (self.base is None) == (self.anchor is None):
            raise ValueError("give either base, where it starts, or anchor, a level that it must pass through")
        return self

    def anchor_day(self) -> date | None:
        return self.anchor.date if self.anchor else None


class CappedDefinition(OverlayDefinition):
    kind: Literal["capped"]
    decimals: Count = Field(4, ge=0, le=10)
    base: Base = Base(level=100)
    cap_rate: Fraction
    tranches: Count = Field(21, ge=1, le=1000)
    method: Annotated[Count, Field(ge=1, le=2)] = 2
    price_decimals: Places = 2
    unit_decimals: Places = 8
    unscheduled_closures: tuple[Day, ...] = ()  # Beside those that the calendar knows.


class ExposureDefinition(OverlayDefinition):
    """So much of the underlying, and the rest in cash."""

    base: Base = Base()
    cash_rate: Symbol | None = None  # A series of the interest table. Without one, cash earns nothing.
    days_in_year: Count = Field(360, ge=1, le=366)
    excess_return: bool = False


class LeveragedDefinition(ExposureDefinition):
    kind: Literal["leveraged"]
    leverage: Number = Field(ge=-100, le=100)


class VolatilityTargetDefinition(ExposureDefinition):
    kind: Literal["volatility_target"]
    target: Fraction = Field(gt=0)
    max_exposure: Number = Field(1, gt=0, le=100)
    windows: tuple[Annotated[Count, Field(ge=1, le=1300)], ...] = Field((20, 60), min_length=1, max_length=10)
    lag: Count = Field(2, ge=1, le=60)  # At 0, a day's exposure would rest on its own close.

    @property
    def lead_days(self) -> int:
        return max(self.windows) + self.lag - 1


class ConvertedDefinition(OverlayDefinition, PriceDefinition):
    kind: Literal["converted"]
    currency: Currency = Field()
    underlying_currency: Currency = "USD"  # Of a price series. An index has its own.
    base: Base | None = None

    def completed(self, catalogue: Mapping[str, Definition]) -> Self:
        underlying = catalogue.get(self.underlying)
        if underlying is None:
            return self
        completed = self.model_copy(update={"underlying_currency": underlying.currency})
        real_time = catalogue.get(getattr(underlying, "twin", self.underlying))
        return completed.as_price() if getattr(real_time, "asset", None) and not self.base else completed
