"""What every log promises. No call hangs: each has a deadline, after which it raises `LogUnavailableError`."""

from abc import ABC, abstractmethod
from collections.abc import AsyncGenerator, AsyncIterator, Collection, Mapping, Sequence
from contextlib import asynccontextmanager
from typing import NamedTuple, TypeVar

from indexwire_engine.formats.records import Bounds, Entry, Partition, Record, Topic


class LogError(Exception):
    """The log cannot be used, and trying again will not help. The message names the cause."""


class LogUnavailableError(Exception):
    """The log did not answer, or has no room. Wait and try again; a write that raised this may have landed."""


class FencedError(LogError):
    """A newer writer has taken this writer's name, or Kafka has timed its transaction out."""


class ReplacedError(LogError):
    """A partition is not the one that an offset came from. Waiting would skip records, and going back repeat them."""

    def __init__(self, partition: Partition, sign: str) -> None:
        super().__init__(
            f"{sign} of partition {partition.number} of the {partition.topic} topic; "
            "the topic was replaced or has lost records"
        )
        self.partition = partition


class Share(NamedTuple):
    """The shards that are placed with one calculator. Each placing differs from the last, if only in its number."""

    owned: frozenset[int]
    standby: frozenset[int]
    placing: int = 0


class Reader(ABC):
    """Follows partitions from given offsets. It sees committed records only."""

    @abstractmethod
    async def poll(
        self, timeout: float, only: Collection[Partition] | None = None
    ) -> dict[Partition, Sequence[Record]]:
        """The next records, a bounded number, as soon as there are any; nothing after `timeout` seconds.

        `only` holds the other partitions back for this call. An offset that has expired moves up to the first one
        kept. After `LogUnavailableError` the reader is still good, and goes on where it was.
        """

    @abstractmethod
    async def close(self) -> None: ...


class Writer(ABC):
    """The one holder of a name, writing in transactions."""

    @abstractmethod
    async def commit(self, entries: Sequence[Entry]) -> None:
        """Write all the entries or none. With no entries it does nothing, and so does not notice fencing.

        After `LogUnavailableError` the outcome is unknown: close this writer, take a new one, which settles the
        transaction one way or the other, and read the log to learn which.
        """

    @abstractmethod
    async def close(self) -> None: ...


class Membership(ABC):
    """A place among the calculators that share a log's shards."""

    @abstractmethod
    async def share(self, leading: Collection[int] = ()) -> Share:
        """Ours, freshly confirmed. Ask in a loop, which this paces. What we are `leading` stays with us if it can.

        A share only says who should work on a shard. Its writer's name says who can.
        """

    @abstractmethod
    async def close(self) -> None:
        """Hands our shards to the others at once."""


_Closable = TypeVar("_Closable", Reader, Writer, Membership)


@asynccontextmanager
async def closed_after(resource: _Closable) -> AsyncIterator[_Closable]:
    try:
        yield resource
    finally:
        await resource.close()


class Log(ABC):
    """Call `open` before anything else and `close` at the end, even if `open` failed."""

    @abstractmethod
    async def open(self) -> None:
        """Connect, and create any topic that is missing. May be called again after `LogUnavailableError`."""

    @abstractmethod
    async def close(self) -> None:
        """Returns promptly, whatever state the log is in."""

    @property
    @abstractmethod
    def available(self) -> bool:
        """Whether the log answered when last asked. Report it, but do not wait for it: a retry may be what mends it."""

    @abstractmethod
    def partitions(self, topic: Topic) -> list[Partition]: ...

    @abstractmethod
    async def append(self, entries: Sequence[Entry]) -> None:
        """Write entries, in order within each partition, outside any transaction.

        Here and in `Writer.commit`, an entry that is too large, names a partition that does not exist, or lacks the
        key that its topic needs is a ValueError, and nothing is written.
        """

    @abstractmethod
    async def writer(self, name: str) -> Writer:
        """Take a name, and fence whoever held it."""

    @abstractmethod
    def join(self) -> Membership: ...

    @abstractmethod
    async def reader(self, offsets: Mapping[Partition, int]) -> Reader:
        """An offset past the end is a `ReplacedError`: it must have come from another log."""

    @abstractmethod
    async def bounds(self, partition: Partition) -> Bounds:
        """`end` lies past every record that was committed before the call. No record need be at `end - 1`."""

    @abstractmethod
    def scan(
        self, partition: Partition, start: int = 0, end: int | None = None
    ) -> AsyncGenerator[Sequence[Record], None]:
        """The kept records with offsets in [start, end), in batches. Without `end`, up to the present end.

        It never stops short: if an open transaction in the range outlasts the deadline, the log is unavailable.
        """

    @abstractmethod
    async def expire(self, keep_from: Mapping[Partition, int]) -> None:
        """Apply retention, sparing the offsets from `keep_from` on. A log that expires by itself does nothing."""
