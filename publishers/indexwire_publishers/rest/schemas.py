"""The schemas of responses, for the OpenAPI document. Stored messages go out as they are, and not through these."""

from typing import Any, Literal

from pydantic import BaseModel, ConfigDict, Field, create_model

from indexwire_engine.model import messages
from indexwire_engine.model.messages import Published
from indexwire_engine.model.wire import type_name, wire_fields


class _Labelled(BaseModel):
    model_config = ConfigDict(extra="allow")

    simulated: bool = Field(False, description="Present, and true, if the prices are simulated.")


class Error(BaseModel):
    type: Literal["error"]
    code: str
    message: str


def _members(message_class: type[Published], *only: str) -> dict[str, Any]:
    members = {}
    for field in wire_fields(message_class).values():
        kind: Any = Literal[tuple(field.choices)] if field.choices else field.json_kind
        default = ... if field.is_required else field.default
        if not only or field.name in only:
            members[field.name] = (kind | None if default is None else kind, Field(default, description=field.about))
    return members


def _schema(message_class: type[Published]) -> Any:
    tag: Any = Literal[type_name(message_class)]
    return create_model(message_class.__name__, __base__=_Labelled, type=(tag, ...), **_members(message_class))


Tick: Any = _schema(messages.Tick)
Settlement: Any = _schema(messages.Settlement)
Close: Any = _schema(messages.Close)
Constituents: Any = _schema(messages.Constituents)
Notice: Any = _schema(messages.Notice)
DailyLevel: Any = create_model(
    "DailyLevel",
    __base__=_Labelled,
    **_members(messages.Close, "index", "time", "level", "status", "date", "revision"),
    **_members(messages.Settlement, "stated"),
)


_SCALE: Any = Field(None, description="Once the index is anchored: compare levels as level / scale.")


class Bar(_Labelled):
    index: str
    time: str
    open: str
    high: str
    low: str
    close: str
    ticks: int
    ticks_not_ok: int
    local_time: str | None = Field(None, description="With `zone`: its start on that clock.")
    scale: str | None = _SCALE


class Reference(BaseModel):
    basis: Literal["close", "settlement", "tick"]
    level: str = Field(description="On the scale of the latest level, so that an anchor is no change.")
    date: str | None = None
    time: str | None = None
    scale: str | None = _SCALE
    stated: bool = False


class SettlementWindow(BaseModel):
    date: str
    zone: str
    start: str
    end: str
    final_due: str


class NextReview(BaseModel):
    kind: Literal["reconstitution", "rebalance"]
    reference: str | None = Field(description="None for holdings that were loaded for a day outside the schedule.")
    announcement: str
    effective: str
    stage: Literal["scheduled", "made", "announced"]
    lacks: list[str] = Field(description="The data that this review or an overdue one needs, and has not got.")
    overdue: str | None = Field(description="The effective date of an earlier review that has not been made.")


class Index(_Labelled):
    index: str
    name: str | None
    note: str | None
    kind: str | None
    currency: str | None
    decimals: int | None
    status: Literal["ok", "degraded", "stale", "halted", "waiting", "removed"]
    waiting_for: list[str]
    halt: dict[str, str] | None
    set_aside: dict[str, str] | None = Field(
        description="After a failure: the `index` that failed, the `time` and `why`."
    )
    settlement: str | None = Field(description="The index that settles this one.")
    twin: str | None = Field(description="The real-time index that this one settles.")
    latest: Tick | Settlement | Close | None
    reference: Reference | None = Field(description="What the day's change is measured from.")
    sparkline: list[str]
    next_settlement: SettlementWindow | None
    next_review: NextReview | None
    missing: dict[Literal["closes", "rates"], list[str]] = Field(description="Official figures that are late.")


class IndexDetail(Index):
    definition: dict[str, Any] | None


class _Page(_Labelled):
    next: str | None = Field(description="The address of the next page, if there is one.")


class Stream(BaseModel):
    port: int
    path: str
    url: str | None = Field(description="Set when the stream is reached through a proxy.")


class Indices(_Page):
    indices: list[Index]
    total: int = Field(description="How many match, on all pages.")
    kinds: dict[str, int] = Field(description="How many there are of each, whether or not they match.")
    statuses: dict[str, int] = Field(description="Likewise.")
    time: str
    stream: Stream


class Ticks(_Page):
    ticks: list[Tick]


class Bars(_Page):
    bars: list[Bar]


class _DailyPage(_Page):
    settled_by: str | None = Field(None, description="For a real-time index, the one to ask for its settlements.")


class Settlements(_DailyPage):
    settlements: list[Settlement | Close] = Field(description="One that a later revision replaces has `superseded`.")


class DailyLevels(_DailyPage):
    levels: list[DailyLevel]


class PastLevel(_Labelled):
    index: str
    date: str
    level: str
    status: str
    backtested: bool = Field(False, description="It was calculated from loaded history, and never published.")
    scale: str | None = _SCALE


class History(_DailyPage):
    levels: list[PastLevel]


class Evidence(BaseModel):
    type: Literal["evidence"]
    v: int
    message: Settlement | Close
    release: str = Field(description="The release of Indexwire that calculated it.")
    definition: dict[str, Any]
    inputs: dict[str, Any]
    digest: str = Field(description="SHA-256 of the other fields but `signature`, as compact JSON with sorted keys.")
    signature: str | None = Field(None, description="Ed25519, of the same bytes, in base64.")


class Notices(_Page):
    notices: list[Notice]


class Venue(BaseModel):
    venue: str
    time: str | None = Field(description="The earliest of the seconds at which its quotes were last judged.")
    counted: list[str]
    held: list[str] = Field(description="Those of `counted` whose mid is held nearer to the other venues'.")
    left_out: dict[str, str] = Field(description="The reason, by asset.")
    oldest_age_seconds: str | None = Field(description="Of the quotes that count.")


class Venues(_Labelled):
    venues: list[Venue]


class AllConstituents(_Page):
    constituents: list[Constituents]
