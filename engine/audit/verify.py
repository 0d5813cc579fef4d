"""Recalculates the log and compares the result with what was published."""

from collections.abc import Callable
from contextlib import aclosing
from dataclasses import dataclass, field

import orjson

from engine.audit.reading import offset_before, open_evidence, packed_evidence, read_message, records_of
from engine.audit.recalculation import oldest_start, recalculate
from engine.checkpoints import last_checkpoint
from engine.crypto.settlement import Settlement
from engine.log import Log
from engine.messages import Message, Stage
from engine.records import Partition, Topic
from engine.times import format_second
from engine.validation import first_cause

_MAX_LISTED = 100
_MAX_UNMATCHED = 100_000


@dataclass
class Verdict:
    first_second: int = 0  # Both 0 if no second could be calculated again.
    last_second: int = 0
    messages: int = 0
    settlements: int = 0  # Revisions struck again from their evidence, however old.
    difference_count: int = 0
    differences: list[str] = field(default_factory=list)  # The first hundred.

    def differ(self, difference: str) -> None:
        self.difference_count += 1
        if len(self.differences) < _MAX_LISTED:
            self.differences.append(difference)


async def verify(log: Log, on_progress: Callable[[float], None] = lambda fraction: None) -> Verdict:
    """Safe while the engine runs: it covers what was published when it began."""
    verdict = Verdict()
    # Taken before the checkpoint, so nothing below these offsets can be about a later second.
    ends = {
        topic: (await log.bounds(Partition(topic))).end for topic in (Topic.TICKS, Topic.SETTLEMENTS, Topic.EVIDENCE)
    }
    until = (await last_checkpoint(log)).published
    calculator = await oldest_start(log)
    after = calculator.second
    comparisons = {
        topic: _Comparison(log, topic, await offset_before(log, topic, after), ends[topic], (after, until), verdict)
        for topic in (Topic.TICKS, Topic.SETTLEMENTS)
    }
    async for output in recalculate(log, calculator, until):
        verdict.first_second, verdict.last_second = verdict.first_second or calculator.second, calculator.second
        for entry in output:
            if entry.topic in comparisons:
                await comparisons[entry.topic].expect(entry.value)
        on_progress((calculator.second - verdict.first_second) / max(1, until - verdict.first_second))
    if calculator.second < until:
        verdict.differ(f"output was published up to {format_second(until)}, but the log's cuts end before that")
    for comparison in comparisons.values():
        await comparison.finish()
    await _verify_evidence(log, ends[Topic.EVIDENCE], verdict)
    return verdict


class _Comparison:
    """Pairs recalculated messages with published ones, reading in step so that memory stays small."""

    def __init__(
        self, log: Log, topic: Topic, start: int, end: int, seconds: tuple[int, int], verdict: Verdict
    ) -> None:
        self._records = records_of(log, topic, start)
        self._end = end
        self._after, self._until = map(format_second, seconds)
        self._verdict = verdict
        self._expected: dict[str, Message] = {}
        self._found: dict[str, Message] = {}

    async def expect(self, value: bytes) -> None:
        message = orjson.loads(value)
        self._verdict.messages += 1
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
        async for record in self._records:
            message = read_message(record)
            time = str(message.get("time"))
            if time <= self._after or (time > self._until and record.offset >= self._end):
                continue
            if (name := _name(message)) in self._found:
                self._verdict.differ(f"{name}: published more than once")
            self._found[name] = message
            self._match(name)
            return True
        return False

    def _match(self, name: str) -> None:
        if name in self._expected and name in self._found:
            _compare(name, self._found.pop(name), self._expected.pop(name), self._verdict)

    def _report_unmatched(self) -> None:
        for name, message in self._expected.items():
            self._verdict.differ(f"{name}: recalculated as {message['level']}, but not published")
        for name, message in self._found.items():
            self._verdict.differ(f"{name}: published as {message.get('level')}, but the log does not give it")
        self._expected, self._found = {}, {}


async def _verify_evidence(log: Log, evidence_end: int, verdict: Verdict) -> None:
    published: dict[str, bytes] = {}
    async for record in records_of(log, Topic.SETTLEMENTS):
        message = read_message(record)
        if message.get("type") == "settlement" and message.get("stage") in (Stage.FINAL, Stage.RESTATED):
            key = f"{message.get('index')}/{message.get('date')}/{message.get('revision')}"
            if published.setdefault(key, record.value) is not record.value:
                verdict.differ(f"settlement {key}: published more than once")
    async with aclosing(packed_evidence(log)) as pieces:
        async for record, packed in pieces:
            name, value = f"settlement {record.key}", published.pop(record.key or "", None)
            try:
                struck = Settlement.from_evidence(open_evidence(packed)).fields()
            except ValueError as error:
                verdict.differ(f"{name}: its evidence cannot be read: {first_cause(error)}")
                continue
            if value is not None:
                verdict.settlements += 1
                message = orjson.loads(value)
                _compare(f"{name}, from its evidence", {key: message.get(key) for key in struck}, struck, verdict)
            elif struck["level"] is not None and record.offset < evidence_end:
                verdict.differ(f"{name}: its evidence gives {struck['level']}, but it was not published")
    for key in published:
        verdict.differ(f"settlement {key}: published, but its evidence is missing")


def _name(message: Message) -> str:
    parts = (
        message.get("index"),
        message.get("stage") or message.get("type"),
        message.get("date"),
        message.get("time"),
    )
    return " ".join(str(part)[:60] for part in parts if part) or "a record that is no message"


def _compare(name: str, published: Message, recalculated: Message, verdict: Verdict) -> None:
    if published != recalculated:
        fields = [key for key in {**recalculated, **published} if published.get(key) != recalculated.get(key)]
        causes = [
            f"{key} differ"
            if isinstance(recalculated.get(key), dict | list)
            else f"{key} was published as {published.get(key)} and recalculates as {recalculated.get(key)}"
            for key in fields
        ]
        verdict.differ(f"{name}: {'; '.join(causes)}")
