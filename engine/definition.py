"""What the definitions of all index families share."""

from collections.abc import Mapping
from contextlib import suppress
from datetime import time
from typing import Annotated, ClassVar
from zoneinfo import ZoneInfo

from pydantic import AfterValidator, BaseModel, BeforeValidator, ConfigDict, Field, StringConstraints

from engine.events import MAX_AMOUNT, MIN_AMOUNT


def _known_zone(name: str) -> str:
    try:
        ZoneInfo(name)
    except (KeyError, ValueError, OSError):
        raise ValueError(f"{name!r} is not a time zone such as America/New_York") from None
    return name


def _not_a_switch(value: object) -> object:
    if isinstance(value, bool):
        raise ValueError("must be a number, not true or false")
    return value


def _time_of_day(value: object) -> time:
    with suppress(ValueError):
        parsed = time.fromisoformat(value) if isinstance(value, str) else value
        if isinstance(parsed, time) and not parsed.tzinfo and not parsed.microsecond:
            return parsed
    raise ValueError("must be a time of day in whole seconds and with no zone, such as 16:00:00")


TICKER_PATTERN = r"^[A-Za-z0-9][A-Za-z0-9._-]{0,47}$"

Ticker = Annotated[str, StringConstraints(pattern=TICKER_PATTERN)]
Currency = Annotated[str, StringConstraints(pattern=r"^[A-Za-z]{3}$", to_upper=True)]
Zone = Annotated[str, AfterValidator(_known_zone)]
TimeOfDay = Annotated[time, BeforeValidator(_time_of_day)]
Number = Annotated[float, BeforeValidator(_not_a_switch)]
Count = Annotated[int, BeforeValidator(_not_a_switch)]
Amount = Annotated[Number, Field(ge=MIN_AMOUNT, le=MAX_AMOUNT)]
Fraction = Annotated[Number, Field(ge=0, le=1)]


class Model(BaseModel):
    """Unknown fields are errors, so that a misspelt one cannot leave a default in force."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False, serialize_by_alias=True)


class Definition(Model):
    # A variant that sets one field of such a group drops the others that it would inherit.
    ALTERNATIVES: ClassVar[tuple[tuple[str, ...], ...]] = ()

    name: str = Field("", max_length=200)
    note: str = Field("", max_length=500)
    currency: Currency = "USD"
    decimals: Count = Field(2, ge=0, le=10)

    def calendars(self) -> tuple[str, ...]:
        """The exchange calendars that it needs."""
        return ()

    def links(self) -> Mapping[str, tuple[str, tuple[str, ...]]]:
        """By field, each index that it names and the kinds which that index may be of."""
        return {}
