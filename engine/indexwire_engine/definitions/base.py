"""What the definitions of all kinds of index share."""

import operator
from collections.abc import Mapping
from datetime import date
from decimal import Decimal
from typing import TYPE_CHECKING, Any, ClassVar, NamedTuple, Self

from pydantic import Field, model_validator

from indexwire_engine.model.fields import Amount, Count, Currency, Day, Model

# Earlier releases stored these fields, which chose among readings of the rules. Each has the value that means today's.
RETIRED_FIELDS = {"edition": 2, "without_volume": "leave_out", "too_few_venues": "repeat"}

_PRICE_DIGITS = 6
_PRICED = {"asset", "twin", "underlying"}  # The fields that say what a level is the price of.


class Base(Model):
    """Where a series starts. Without a date, that is the first day on which it can."""

    date: Day | None = None
    level: Amount = 1000


class Link(NamedTuple):
    """An index that a definition names. With no `kinds` it may be of any kind, or a price series instead."""

    ticker: str
    kinds: tuple[str, ...] = ()


class Definition(Model):
    # A variant that sets one field of such a group drops the others that it would inherit.
    ALTERNATIVES: ClassVar[tuple[tuple[str, ...], ...]] = ()

    # The field, if any, in which a variant notes the index that it extends, unless it inherits a value there.
    PARENT_FIELD: ClassVar[str | None] = None

    if TYPE_CHECKING:  # Each kind declares it as a literal.
        kind: str

    name: str = Field("", max_length=200)
    note: str = Field("", max_length=500)
    currency: Currency = "USD"
    decimals: Count = Field(2, ge=0, le=10)

    @model_validator(mode="before")
    @classmethod
    def _migrated(cls, fields: object) -> object:
        """A stored definition opens under today's rules, whichever reading it chose."""
        if not isinstance(fields, dict) or RETIRED_FIELDS.keys().isdisjoint(fields):
            return fields
        retired = {*RETIRED_FIELDS, *(["max_still_seconds"] if fields.get("max_still_seconds") == 0 else [])}
        return {name: value for name, value in fields.items() if name not in retired}

    @classmethod
    def inherited(cls, parent: Mapping[str, Any], own: Mapping[str, Any]) -> dict[str, Any]:
        """The fields that a variant takes from the index that it extends or replaces."""
        displaced = {field for group in cls.ALTERNATIVES if any(field in own for field in group) for field in group}
        return {field: value for field, value in parent.items() if field not in displaced}

    def places(self, level: float | Decimal) -> int:
        """The decimals to which this level is published."""
        return self.decimals

    def calendars(self) -> tuple[str, ...]:
        """The exchange calendars that it needs."""
        return ()

    def completed(self, catalogue: Mapping[str, "Definition"]) -> Self:
        """With the defaults that depend on the other definitions."""
        return self

    def anchor_day(self) -> date | None:
        """A day from which its earlier levels are solved, and which a back-test must therefore reach."""
        return None

    def links(self) -> Mapping[str, Link]:
        """The indices that it needs, by the field that names each."""
        return {}


class PriceDefinition(Definition):
    """A kind whose level may be the price of one asset, and so of any size."""

    significant_digits: Count | None = Field(None, ge=1, le=12, exclude_if=operator.not_)

    @classmethod
    def inherited(cls, parent: Mapping[str, Any], own: Mapping[str, Any]) -> dict[str, Any]:
        """The decimals that suit one asset's price may round another's to nothing."""
        fields = super().inherited(parent, own)
        if "decimals" in own:
            fields.pop("significant_digits", None)
        elif "decimals" in fields and any(parent.get(name) != own[name] for name in own.keys() & _PRICED):
            fields.setdefault("significant_digits", _PRICE_DIGITS)
        return fields

    def as_price(self) -> Self:
        if self.model_fields_set & {"decimals", "significant_digits"}:
            return self
        return self.model_copy(update={"significant_digits": _PRICE_DIGITS})

    def places(self, level: float | Decimal) -> int:
        digits = self.significant_digits
        return max(self.decimals, digits - 1 - Decimal(level).adjusted()) if digits and level else self.decimals
