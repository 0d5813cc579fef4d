"""The commands: everything but market data that can change a number. Format version 1."""

import hashlib
import operator
from dataclasses import fields
from datetime import date
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import (
    AfterValidator,
    Field,
    PlainSerializer,
    PlainValidator,
    StringConstraints,
    model_validator,
)

from indexwire_engine.common.errors import InputError
from indexwire_engine.definitions.catalogue import MAX_INDICES
from indexwire_engine.definitions.crypto import Asset
from indexwire_engine.indices.crypto.settlement.evidence import Evidence
from indexwire_engine.indices.kinds import AnyDefinition
from indexwire_engine.model.calendars import Calendar
from indexwire_engine.model.events import MAX_AMOUNT, MIN_AMOUNT, DailyVolume, is_amount
from indexwire_engine.model.fields import Amount, Model, Ticker
from indexwire_engine.model.reference_data import (
    Action,
    Candidates,
    CryptoAsset,
    Disruption,
    EsgRating,
    FundReport,
    Holding,
    ReferenceData,
    Security,
    Series,
    action_fault,
    report_fault,
)

DEFAULT_MAX_FILL_SECONDS = 3600
MAX_COMMAND_CHARACTERS = 512 * 2**20  # About 30 million closes.

_FIRST_DAY, _LAST_DAY = date(1800, 1, 1), date(2199, 12, 31)  # As in the data folder.
_TABLES = tuple(each.name for each in fields(ReferenceData) if each.name != "contenders")


def _to_series(value: object, lowest: float = MIN_AMOUNT) -> Series:
    try:
        days, values = value  # type: ignore[misc]
        series = Series(np.asarray(days, np.int32), np.asarray(values, np.float64))  # type: ignore[has-type]
    except (TypeError, OverflowError):
        raise ValueError("a series is a list of days and a list of values") from None
    if series.days.ndim != 1 or series.days.shape != series.values.shape or (np.diff(series.days) <= 0).any():
        raise ValueError("a series has one value for each of its days, which rise")
    if not ((series.days >= _FIRST_DAY.toordinal()) & (series.days <= _LAST_DAY.toordinal())).all():
        raise ValueError("a series has a day that is no date")
    if not ((series.values >= lowest) & (series.values <= MAX_AMOUNT)).all():
        raise ValueError("a series has a value that is not positive")
    return series


_AS_LISTS = PlainSerializer(lambda series: [column.tolist() for column in series])
StoredSeries = Annotated[Series, PlainValidator(lambda value: _to_series(value)), _AS_LISTS]
StoredInterest = Annotated[Series, PlainValidator(lambda value: _to_series(value, -MAX_AMOUNT)), _AS_LISTS]


def _one_line(text: str) -> str:
    if not text.isprintable():
        raise ValueError("must be one line of printable text")
    return text


Statement = Annotated[
    str, StringConstraints(strip_whitespace=True, min_length=1, max_length=1000), AfterValidator(_one_line)
]


class Versioned(Model):
    v: Literal[1] = 1


class _Signed(Versioned):
    """Release 0.1.0 did not say who logged these, or why."""

    by: Statement | None = Field(None, exclude_if=operator.not_)
    why: Statement | None = Field(None, exclude_if=operator.not_)

    def signed(self, by: str | None, why: str | None) -> Self:
        """Raises ValueError for text that a calculator would refuse. Take any digest first: it is of the contents."""
        return self.model_copy(update=_Signed(by=by, why=why).model_dump())


class Define(_Signed):
    """The indices to calculate: all of them, or with `partial` some more, changing none that exists."""

    type: Literal["define"] = "define"
    definitions: dict[Ticker, AnyDefinition] = Field(max_length=MAX_INDICES)
    calendars: dict[str, Calendar]
    partial: bool = False
    simulated: bool = False
    max_fill_seconds: int = Field(DEFAULT_MAX_FILL_SECONDS, ge=1)
    notices: bool = Field(True, exclude=True)  # Release 0.2.0 stored it, and nothing reads it.


class FetchedVolumes(Versioned):
    type: Literal["volumes"] = "volumes"
    volumes: list[DailyVolume]

    @model_validator(mode="after")
    def _sound(self) -> Self:
        _check_volumes(self.volumes)
        return self


class Load(_Signed):
    """A data folder. The indices in `rebuild` start again from its history."""

    type: Literal["load"] = "load"
    digest: str = ""  # Of the rest, so that a process which starts again can tell that it is loaded.
    rebuild: list[Ticker] = []
    # Why each of these needs a rebuild after it. Only its writer can compare old rows with the loads before.
    outdated: dict[Ticker, Annotated[str, Field(max_length=1000)]] = Field({}, exclude_if=operator.not_)
    prices: dict[str, StoredSeries] = {}
    rates: dict[str, StoredSeries] = {}
    actions: list[Action] = []
    holdings: list[Holding] = []
    volumes: list[DailyVolume] = []
    disruptions: list[Disruption] = []
    funds: list[FundReport] = []
    interest: dict[str, StoredInterest] = Field({}, exclude_if=operator.not_)
    # The indices by rule that were reviewed with it, each with the assets that the feeds should carry for it.
    reviewed: dict[Ticker, list[Asset]] = Field({}, exclude_if=operator.not_)
    is_whole: bool = Field(False, exclude_if=operator.not_)  # Reviews need no load from before this one.
    # The other holdings that reviews give: those in force, and those that are pending.
    results: list[Holding] = Field([], exclude_if=operator.not_)
    # By effective date, what each index's last and next reviews lack. Empty text means nothing.
    lacks: dict[Ticker, dict[date, Annotated[str, Field(max_length=1000)]]] = Field({}, exclude_if=operator.not_)
    # From a watched folder: its changes, all of it, or all of it under the corrections that were loaded by hand.
    watched: Literal["changes", "folder", "corrected"] | None = Field(None, exclude_if=operator.not_)
    withdrawn: list[tuple[date, str]] = Field([], exclude_if=operator.not_)  # Coming actions, by ex-date and symbol.
    # Only reviews read these, and later reviews find them here.
    volumes_usd: dict[str, StoredSeries] = Field({}, exclude_if=operator.not_)
    universe: list[Security] = Field([], exclude_if=operator.not_)
    esg: list[EsgRating] = Field([], exclude_if=operator.not_)
    assets: list[CryptoAsset] = Field([], exclude_if=operator.not_)
    market_caps: dict[str, StoredSeries] = Field({}, exclude_if=operator.not_)
    candidates: dict[date, Candidates] = Field({}, exclude_if=operator.not_)

    @model_validator(mode="after")
    def _sound(self) -> Self:
        _check_volumes(self.volumes)
        if not all(is_amount(holding.shares) for holding in self.holdings + self.results):
            raise ValueError("a holding's shares are not a positive number")
        for action in self.actions:
            if fault := action_fault(action):
                raise ValueError(f"{action.symbol}'s {action.kind} of {action.ex_date}: {fault}")
        for report in self.funds:
            if fault := report_fault(report):
                raise ValueError(f"a report of {report.fund}: {fault}")
        if any(len(cells) != len(each.symbols) for each in self.candidates.values() for cells in each.columns.values()):
            raise ValueError("a column of the universe has not one cell for each symbol")
        days = [*(action.ex_date for action in self.actions), *(row.effective for row in self.holdings + self.results)]
        if not all(_FIRST_DAY <= day <= _LAST_DAY for day in days):
            raise ValueError("an action or a holding is not dated between 1800 and 2200")
        return self

    @staticmethod
    def tables_of(data: "ReferenceData | Load") -> dict[str, Any]:
        return {name: getattr(data, name) for name in _TABLES}

    def given(self) -> ReferenceData:
        """Without the holdings that reviews made."""
        return ReferenceData(**self.tables_of(self) | {"holdings": [row for row in self.holdings if not row.fixed]})

    def data(self) -> ReferenceData:
        made = {"holdings": self.holdings + self.results, "contenders": self.reviewed}
        return ReferenceData(**self.tables_of(self) | made)

    def with_digest(self) -> "Load":
        """Raises InputError if it is too large for the log."""
        closes = sum(len(series.days) for series in (*self.prices.values(), *self.rates.values()))
        _check_size(closes * len("738000,1.0,"))  # Spelling them all out would take far more memory.
        return self.model_copy(update={"digest": digest_of(as_text(self))})


class Decision(Versioned):
    index: Ticker
    by: Statement
    why: Statement


class Halt(Decision):
    type: Literal["halt"] = "halt"


class Resume(Decision):
    type: Literal["resume"] = "resume"


class Rescale(Decision):
    """An anchor: the index should have stood at `level` at `second`, when it stood at `was`."""

    type: Literal["anchor"] = "anchor"
    second: int
    level: Amount
    was: Amount


class Restate(Decision):
    """A new revision. It brings its evidence, since the calculator holds no trades of past days."""

    type: Literal["restate"] = "restate"
    evidence: Evidence


class Together(Versioned):
    """The restatements of one correction, which are logged together or not at all."""

    type: Literal["together"] = "together"
    commands: list[Restate]


Command = Define | FetchedVolumes | Load | Halt | Resume | Rescale | Restate | Together


def as_text(command: Command) -> str:
    text = command.model_dump_json()
    _check_size(len(text))
    return text


def _check_size(characters: int) -> None:
    if characters > MAX_COMMAND_CHARACTERS:
        raise InputError(
            f"the data is larger than the limit of {MAX_COMMAND_CHARACTERS >> 20} MiB for one load; "
            "leave out the symbols and years that no index needs"
        )


def digest_of(text: str) -> str:
    return hashlib.sha256(text.encode()).hexdigest()


def _check_volumes(volumes: list[DailyVolume]) -> None:
    if not all(each.volume == 0 or is_amount(each.volume) for each in volumes):
        raise ValueError("a daily volume is negative or not a number")
