"""What Indexwire publishes: the same JSON on WebSocket, Kafka and REST.

Each message is described here and nowhere else. `wire.py` writes, checks and reads it from its class, the OpenAPI
document is made from it, and the client hands it to users. A field that is added later needs a default, and is left
out of the JSON while it has that value:

    note: str | None = field(default=None, kw_only=True, metadata={"about": "For the OpenAPI document."})
"""

from dataclasses import dataclass, field
from datetime import date, datetime
from decimal import Decimal
from enum import StrEnum
from typing import Any, ClassVar, get_args

VERSION = 1
INDEX_PATTERN = r"[A-Za-z0-9][A-Za-z0-9._-]{0,47}"
MAX_SEQ = 2**62
# In a shard of more indices than this, ticks may overtake closes and notices, by up to so many seconds.
MANY_INDICES = 500
MAX_OVERTAKING_SECONDS = 30

Message = dict[str, Any]


class Status(StrEnum):
    OK = "ok"
    DEGRADED = "degraded"  # Some input is carried or short.
    STALE = "stale"  # Nothing is fresh, and the level repeats.
    HALTED = "halted"


class Stage(StrEnum):
    INDICATIVE = "indicative"
    PROVISIONAL = "provisional"
    FINAL = "final"
    RESTATED = "restated"


class NoticeKind(StrEnum):
    RECONSTITUTION = "reconstitution"
    REBALANCE = "rebalance"
    CORPORATE_ACTION = "corporate_action"
    HALT = "halt"
    RESUMPTION = "resumption"
    RESTATEMENT = "restatement"
    ANCHOR = "anchor"
    DEFINITION = "definition"
    ENDED = "ended"
    SET_ASIDE = "set_aside"
    BROUGHT_BACK = "brought_back"


@dataclass(frozen=True, slots=True)
class Published:
    """Its `type` in JSON is the name of its class, in lower case."""

    topic: ClassVar[str]

    index: str = field(metadata={"pattern": INDEX_PATTERN})
    time: datetime

    @dataclass
    class InRaw:
        """The fields that every such message has, but that are no attributes."""


@dataclass(frozen=True, slots=True)
class _Level(Published):
    level: Decimal = field(metadata={"about": "A decimal number."})
    status: Status
    simulated: bool
    raw: Message = field(repr=False, compare=False)  # The whole message, with any field that has no attribute here.
    scale: Decimal | None = field(
        default=None, kw_only=True, metadata={"about": "Once it is anchored: compare levels as level / scale."}
    )


@dataclass(frozen=True, slots=True)
class Tick(_Level):
    topic = "ticks"

    seq: int = field(metadata={"counts_from": 1})


@dataclass(frozen=True, slots=True)
class Settlement(_Level):
    topic = "settlements"

    seq: int = field(metadata={"counts_from": 1})
    date: date
    stage: Stage
    revision: int
    stated: bool = field(
        default=False, kw_only=True, metadata={"about": "An administrator stated the level, and no prices made it."}
    )

    @dataclass
    class InRaw:
        prices: dict[str, Any]


@dataclass(frozen=True, slots=True)
class Close(_Level):
    topic = "settlements"

    close_seq: int = field(metadata={"counts_from": 1})
    date: date
    revision: int

    @dataclass
    class InRaw:
        tick_seq: int = field(metadata={"counts_from": 0})


@dataclass(frozen=True, slots=True)
class Constituents(Published):
    topic = "constituents"

    constituents: list[dict[str, Any]]
    divisor: Decimal | None = field(default=None, kw_only=True)


@dataclass(frozen=True, slots=True)
class Notice(Published):
    topic = "notices"

    notice_seq: int = field(metadata={"counts_from": 1})
    kind: str = field(metadata={"about": f"One of {', '.join(NoticeKind)}. Later releases may add others."})
    effective: date = field(metadata={"about": "The day that it is about."})
    text: str
    details: dict[str, Any]
    simulated: bool
    raw: Message = field(repr=False, compare=False)

    @dataclass
    class InRaw:
        tick_seq: int = field(metadata={"counts_from": 0})


@dataclass(frozen=True, slots=True)
class Venues(Published):
    """What a real-time index sees of its venues while it has no constituents to show. Only publishers read it."""

    topic = "constituents"


Update = Tick | Settlement | Close  # What the client yields, unless it is asked for notices too.
MESSAGES: tuple[type[Published], ...] = (*get_args(Update), Constituents, Notice)


def combined_status(parts: set[Status]) -> Status:
    """The status of a level whose inputs have these."""
    return next(iter(parts)) if len(parts) == 1 else Status.DEGRADED
