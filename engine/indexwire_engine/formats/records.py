"""The log's vocabulary: topics, partitions and records. Free of I/O, so that calculation code can use it."""

from collections.abc import Iterator, Sequence
from enum import Enum, StrEnum, auto
from typing import TYPE_CHECKING, NamedTuple, overload

import msgspec

if TYPE_CHECKING:  # The command imports this module before it knows whether it needs NumPy.
    import numpy as np
    import numpy.typing as npt

    _Numbers = npt.NDArray[np.int64]

MAX_RECORD_BYTES = 900_000  # Under Kafka's default limit of 1 MiB, with room for framing.


class Topic(StrEnum):
    MARKET = "market"
    CONTROL = "control"
    TICKS = "ticks"
    SETTLEMENTS = "settlements"
    CATALOGUE = "catalogue"
    CONSTITUENTS = "constituents"
    EVIDENCE = "evidence"
    CHECKPOINTS = "checkpoints"
    SHARDS = "shards"
    NOTICES = "notices"


PER_SHARD = (Topic.CHECKPOINTS, Topic.SHARDS)  # These have one partition for each shard.
ADDED_TOPICS = (Topic.NOTICES,)  # A log of release 0.1.0 lacks these.


class Retention(Enum):
    EXPIRE = auto()  # Records go once they are older than the retention period.
    LATEST = auto()  # The same, but the last record of each key stays.
    KEEP = auto()  # Records stay for good, unless written as `transient`.


RETENTION = {
    Topic.MARKET: Retention.EXPIRE,
    Topic.CONTROL: Retention.KEEP,
    Topic.TICKS: Retention.EXPIRE,
    Topic.SETTLEMENTS: Retention.KEEP,
    Topic.CATALOGUE: Retention.KEEP,
    Topic.CONSTITUENTS: Retention.LATEST,
    Topic.EVIDENCE: Retention.KEEP,
    Topic.CHECKPOINTS: Retention.LATEST,
    Topic.SHARDS: Retention.KEEP,
    Topic.NOTICES: Retention.KEEP,
}


class Partition(NamedTuple):
    topic: Topic
    number: int = 0


class Entry(msgspec.Struct, frozen=True, gc=False):  # Made in a quarter of the time of a named tuple.
    """A record to be written.

    Without a `partition`, the key decides, and equal keys go to one partition. `transient` lets a record of a kept
    topic expire with the ticks, where the log can expire single records; Kafka cannot, and keeps it.
    """

    topic: Topic
    value: bytes
    key: str | None = None
    partition: int | None = None
    transient: bool = False


class Record(msgspec.Struct, frozen=True, gc=False):
    """A record as read. Offsets start at 0 and rise, with holes. `appended_ns` is the log's time, not the writer's."""

    offset: int
    appended_ns: int
    key: str | None
    value: bytes


class RecordColumns(Sequence[Record]):
    """Records a field at a time. Each becomes an object only if it is asked for, which JSON events never are."""

    def __init__(
        self, offsets: "_Numbers", appended_ns: "_Numbers", keys: list[bytes | None], values: list[bytes]
    ) -> None:
        self.offsets, self.appended_ns, self.keys, self.values = offsets, appended_ns, keys, values

    def __len__(self) -> int:
        return len(self.values)

    def __iter__(self) -> Iterator[Record]:
        return map(Record, self.offsets.tolist(), self.appended_ns.tolist(), map(_as_text, self.keys), self.values)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Sequence) and list(self) == list(other)

    @overload
    def __getitem__(self, at: int) -> Record: ...

    @overload
    def __getitem__(self, at: slice) -> "RecordColumns": ...

    def __getitem__(self, at: int | slice) -> "Record | RecordColumns":
        if isinstance(at, slice):
            return RecordColumns(self.offsets[at], self.appended_ns[at], self.keys[at], self.values[at])
        return Record(self.offsets.item(at), self.appended_ns.item(at), _as_text(self.keys[at]), self.values[at])


def _as_text(key: bytes | None) -> str | None:
    return None if key is None else key.decode("utf-8", "replace")


class Bounds(NamedTuple):
    """The offsets that can be read: from `first` up to, and not including, `end`."""

    first: int
    end: int


def history_key(ticker: str, first_day: str) -> str:
    """Of a stretch of an index's back-tested closes, which displaces only an earlier copy of itself."""
    return f"{ticker}/history/{first_day}"


def venues_key(ticker: str) -> str:
    """Of an index's `venues` records, which must not displace its last constituents."""
    return f"{ticker}/venues"
