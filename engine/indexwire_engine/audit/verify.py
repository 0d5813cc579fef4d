"""Recalculates the log and compares the result with what was published."""

from collections.abc import AsyncIterator, Callable, Mapping
from contextlib import aclosing
from dataclasses import dataclass, field
from functools import partial
from typing import NamedTuple

import orjson

from indexwire_engine.audit.comparison import compare
from indexwire_engine.audit.evidence.recalculation import disagreements, struck
from indexwire_engine.audit.reading import open_evidence, packed_evidence
from indexwire_engine.audit.recalculation import (
    InputGoneError,
    Stretch,
    earlier_stretches,
    logged_placement,
    oldest_start,
    recalculate,
)
from indexwire_engine.calculation.shards import Shard
from indexwire_engine.common.release import RELEASE
from indexwire_engine.common.times import format_second
from indexwire_engine.common.validation import first_cause
from indexwire_engine.formats.close_evidence import KEY_PREFIX
from indexwire_engine.formats.records import Partition, Record, Topic
from indexwire_engine.log import Log
from indexwire_engine.log.reading import offset_before, read_message, records_of, settled_end
from indexwire_engine.model.messages import Message, Stage, Status
from indexwire_engine.runtime.breaks import Break, logged_breaks
from indexwire_engine.runtime.checkpoints import last_checkpoint, shards_of

_COMPARED = (Topic.TICKS, Topic.SETTLEMENTS, Topic.NOTICES)
_MAX_LISTED = 100
_MAX_CAUSES = 5  # For one message.
_MAX_UNMATCHED = 100_000


@dataclass
class Verdict:
    first_second: int = 0  # What every shard was calculated again for; both 0 if there is no such second.
    last_second: int = 0
    messages: int = 0
    settlements: int = 0  # Revisions struck again from their evidence, however old.
    difference_count: int = 0
    differences: list[str] = field(default_factory=list)  # The first hundred.
    lost: list[tuple[str, str]] = field(default_factory=list)  # From when to when market data was never calculated.
    earlier: list[Stretch] = field(default_factory=list)  # These were not calculated again.
    unchecked: dict[str, str] = field(default_factory=dict)  # The release of each settlement that only it can check.

    def differ(self, difference: str) -> None:
        self.difference_count += 1
        if len(self.differences) < _MAX_LISTED:
            self.differences.append(difference)

    def differ_in(self, name: str, causes: list[str]) -> None:
        if causes:
            self.differ(f"{name}: {'; '.join(causes[:_MAX_CAUSES])}")

    def leave_to(self, stretch: Stretch) -> None:
        """Shards change release at different seconds, and one stretch spans them all."""
        same = [stretch, *(each for each in self.earlier if each.release == stretch.release)]
        joined = Stretch(stretch.release, min(each.after for each in same), max(each.until for each in same))
        self.earlier = sorted([joined, *(each for each in self.earlier if each not in same)], key=lambda it: it.until)


async def verify(log: Log, on_progress: Callable[[float], None] = lambda fraction: None) -> Verdict:
    """Safe while the engine runs: it covers what was published when it began."""
    verdict = Verdict()
    # Taken before the checkpoints, so nothing below these offsets can be about a later second.
    ends = {topic: await settled_end(log, Partition(topic)) for topic in (*_COMPARED, Topic.EVIDENCE)}
    published = {shard: (await last_checkpoint(log, shard))._replace(snapshot=None) for shard in shards_of(log)}
    placement = await logged_placement(log)
    covered = []
    for shard, checkpoint in published.items():
        for stretch in await earlier_stretches(log, shard, checkpoint):
            verdict.leave_to(stretch)
        if checkpoint.release != RELEASE:
            continue
        ticked, until = checkpoint.published, checkpoint.whole
        calculator = await oldest_start(log, shard)
        scope = _Scope(shard, placement, *map(format_second, (calculator.second, until, ticked)))
        comparisons = {}
        for topic in _COMPARED:
            records = records_of(log, topic, await offset_before(log, Partition(topic), calculator.second))
            comparisons[topic] = _Comparison(records, ends[topic], scope, verdict)
        first = 0
        try:
            async for output in recalculate(log, calculator, until):
                first = first or calculator.second
                for entry in output:
                    if entry.topic in comparisons:
                        await comparisons[entry.topic].expect(entry.value)
                on_progress((shard.number + (calculator.second - first) / max(1, until - first)) / shard.of)
        except InputGoneError as error:
            verdict.differ(f"output was published up to {scope.until}, but {error}")
        else:
            if calculator.second < until:
                verdict.differ(f"output was published up to {scope.until}, but the log's cuts end before that")
            for comparison in comparisons.values():
                await comparison.finish()
        covered += [(first, calculator.second)] if first else []
    if covered:
        firsts, lasts = zip(*covered, strict=True)
        verdict.first_second, verdict.last_second = max(firsts), min(lasts)
    breaks = {shard.number: await logged_breaks(log, shard) for shard in published}
    spans = sorted({each.lost for own in breaks.values() for each in own if each.lost})
    verdict.lost = [(format_second(first), format_second(last)) for first, last in spans]
    settlements = await _verify_official(log, lambda ticker: breaks[placement.get(ticker, 0)], verdict)
    await _verify_evidence(log, settlements, ends[Topic.EVIDENCE], verdict)
    return verdict


class _Scope(NamedTuple):
    """The messages that one shard's recalculation answers for. Those of no known index fall to the first shard."""

    shard: Shard
    placement: Mapping[str, int]
    after: str
    until: str
    ticked: str  # The seconds after `until` and up to this one are published only in part.


class _Comparison:
    """Pairs recalculated messages with published ones, reading in step so that memory stays small."""

    def __init__(self, records: AsyncIterator[Record], end: int, scope: _Scope, verdict: Verdict) -> None:
        self._records = records
        self._next: Record | None = None  # Read, and not yet looked at.
        self._end = end
        self._scope = scope
        self._verdict = verdict
        self._expected: dict[str, Message] = {}
        self._found: dict[str, Message] = {}

    async def expect(self, value: bytes) -> None:
        self._verdict.messages += 1
        if not (self._expected or self._found or self._next):
            self._next = await anext(self._records, None)
            if self._next and self._next.value == value:  # In step and the same bytes, as nearly all are.
                self._next = None
                return
        message = orjson.loads(value)
        self._expected[name := _name(message)] = message
        self._match(name)
        await self._read_one()
        if len(self._expected) + len(self._found) > _MAX_UNMATCHED:
            self._report_unmatched()

    async def finish(self) -> None:
        while await self._read_one():
            pass
        self._report_unmatched()

    async def _read_one(self) -> bool:
        shard, placement, after, until, ticked = self._scope
        while record := self._next or await anext(self._records, None):
            message, self._next = read_message(record), None
            time = str(message.get("time"))
            if placement.get(str(message.get("index")), 0) != shard.number:
                continue
            if time <= after or (time > until and (time <= ticked or record.offset >= self._end)):
                continue
            if (name := _name(message)) in self._found:
                self._verdict.differ(f"{name}: published more than once")
            self._found[name] = message
            self._match(name)
            return True
        return False

    def _match(self, name: str) -> None:
        if name in self._expected and name in self._found:
            self._verdict.differ_in(name, compare(self._found.pop(name), self._expected.pop(name)))

    def _report_unmatched(self) -> None:
        for name, message in self._expected.items():
            self._verdict.differ(f"{name}: recalculated as {_gist(message)}, but not published")
        for name, message in self._found.items():
            self._verdict.differ(f"{name}: published as {_gist(message)}, but the log does not give it")
        self._expected, self._found = {}, {}


async def _verify_official(log: Log, breaks_of: Callable[[str], list[Break]], verdict: Verdict) -> dict[str, bytes]:
    """What must hold of settlements and closes however old they are. Gives the settlements, by their evidence's key."""
    settlements: dict[str, bytes] = {}
    counts: dict[tuple[str, str], int] = {}
    async for record in records_of(log, Topic.SETTLEMENTS):
        message = read_message(record)
        ticker, is_close = str(message.get("index")), message.get("type") == "close"
        key = f"{ticker}/{message.get('date')}/{message.get('revision')}"
        is_official = message.get("type") == "settlement" and message.get("stage") in (Stage.FINAL, Stage.RESTATED)
        if is_official and settlements.setdefault(key, record.value) is not record.value:
            verdict.differ(f"settlement {key}: published more than once")
        elif isinstance(count := message.get(counter := "close_seq" if is_close else "seq"), int):
            if count <= (before := counts.get((ticker, counter), 0)):
                verdict.differ(f"{_name(message)}: {counter} went from {before} back to {count}")
            counts[ticker, counter] = count
        if is_official and any(_hides(message, each) for each in breaks_of(ticker)):
            verdict.differ(f"settlement {key}: published as ok, though market data of its window was lost")
    return settlements


def _hides(message: Message, loss: Break) -> bool:
    window = message.get("window")
    if not loss.lost or not isinstance(window, dict) or message.get("status") != Status.OK:
        return False
    first, last = map(format_second, loss.lost)
    is_struck_after = message["stage"] == Stage.FINAL and str(message.get("time")) > format_second(loss.second)
    return is_struck_after and str(window.get("start")) <= last and first < str(window.get("end"))


async def _verify_evidence(log: Log, published: dict[str, bytes], evidence_end: int, verdict: Verdict) -> None:
    async with aclosing(packed_evidence(log)) as pieces:
        async for record, packed in pieces:
            if (record.key or "").startswith(KEY_PREFIX):
                continue
            name, value = f"settlement {record.key}", published.pop(record.key or "", None)
            try:
                evidence = open_evidence(packed)
            except ValueError as error:
                verdict.differ(f"{name}: its evidence cannot be read: {first_cause(error)}")
                continue
            if value is None:
                if evidence.terms.revision and record.offset < evidence_end:
                    verdict.differ(f"{name}: it has evidence, but it was not published")
                continue
            release = evidence.terms.release
            causes = disagreements(orjson.loads(value), release, partial(struck, evidence))
            if causes and release != RELEASE:
                verdict.unchecked[record.key or ""] = release
            else:
                verdict.settlements += 1
                verdict.differ_in(f"{name}, from its evidence", causes)
    for key in published:
        verdict.differ(f"settlement {key}: published, but its evidence is missing")


def _name(message: Message) -> str:
    parts = (
        message.get("index"),
        message.get("stage") or message.get("type"),
        message.get("date") or message.get("notice_seq"),
        message.get("time"),
    )
    return " ".join(str(part)[:60] for part in parts if part) or "a record that is no message"


def _gist(message: Message) -> object:
    return message.get("level", message.get("kind"))
