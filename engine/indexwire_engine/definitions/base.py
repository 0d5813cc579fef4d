"""What the definitions of all kinds of index share."""

from collections.abc import Mapping
from datetime import date
from typing import TYPE_CHECKING, ClassVar, NamedTuple, Self

from pydantic import Field, model_validator

from indexwire_engine.model.fields import Amount, Count, Currency, Day, Model

# Earlier releases stored these fields, which chose among readings of the rules. Each has the value that means today's.
RETIRED_FIELDS = {"edition": 2, "without_volume": "leave_out", "too_few_venues": "repeat"}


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
