"""Which partition an entry goes to, and which entries are refused. Every back uses this, so that all agree."""

from collections.abc import Iterable
from zlib import crc32

from indexwire_engine.formats.records import MAX_RECORD_BYTES, PER_SHARD, RETENTION, Entry, Partition, Retention, Topic
from indexwire_engine.log.interface import ReplacedError

MAX_KEY_BYTES = 10_000


class Layout:
    """The partitions of a log. Only the market topic and those that go by shard can have more than one."""

    def __init__(self, market_partitions: int, shards: int = 1) -> None:
        if market_partitions < 1:
            raise ValueError(f"the market topic needs at least one partition, not {market_partitions}")
        counts = {Topic.MARKET: market_partitions} | dict.fromkeys(PER_SHARD, shards)
        self._partitions = {topic: [Partition(topic, n) for n in range(counts.get(topic, 1))] for topic in Topic}

    def partitions(self, topic: Topic) -> list[Partition]:
        return list(self._partitions[topic])

    def require(self, partitions: Iterable[Partition]) -> None:
        for topic, number in partitions:
            if not 0 <= number < len(self._partitions[topic]):
                raise ValueError(f"the {topic} topic has no partition {number}")

    def route(self, entries: Iterable[Entry]) -> dict[Partition, list[Entry]]:
        """Group entries by partition, keeping their order. Raises ValueError if any of them cannot be written."""
        routed: dict[Partition, list[Entry]] = {}
        last: object = None
        group: list[Entry] = []
        for entry in entries:
            topic, value, key, number = entry.topic, entry.value, entry.key, entry.partition
            if len(value) > MAX_RECORD_BYTES or key is None or len(key) > MAX_KEY_BYTES or not key.isascii():
                _check(entry)
            if number is None:
                count = len(self._partitions[topic])
                number = crc32((key or "").encode()) % count if count > 1 else 0
            if (topic, number) != last:
                last, group = (topic, number), routed.setdefault(Partition(topic, number), [])
            group.append(entry)
        self.require(routed)
        return routed


def _check(entry: Entry) -> None:
    key = (entry.key or "").encode()
    if len(entry.value) > MAX_RECORD_BYTES:
        raise ValueError(f"a {entry.topic} record has {len(entry.value)} bytes; the limit is {MAX_RECORD_BYTES}")
    if len(key) > MAX_KEY_BYTES:
        raise ValueError(f"the key of a {entry.topic} record has {len(key)} bytes; the limit is {MAX_KEY_BYTES}")
    if entry.key is None and RETENTION[entry.topic] is Retention.LATEST:
        raise ValueError(f"a {entry.topic} record needs a key, as the topic keeps the last record of each key")


def past_the_end(partition: Partition, offset: int, end: int) -> ReplacedError:
    return ReplacedError(partition, f"offset {offset} is past the end ({end})")
