"""The loop that runs a calculator on a log: restore, read, step, and commit output with its checkpoint."""

import asyncio
import logging
import time
from collections import Counter
from collections.abc import AsyncIterator, Callable
from contextlib import asynccontextmanager
from typing import TypeVar

import orjson

from engine import metrics
from engine.calculator import Calculator
from engine.checkpoints import last_checkpoint, progress_entry, snapshot_entries
from engine.log import Log, LogUnavailableError, Reader, Writer
from engine.messages import Stage, Status
from engine.records import Entry, Topic
from engine.times import SECOND_NS, format_second

logger = logging.getLogger(__name__)

LOOKAHEAD_CUTS = 64  # Per partition, how far reading may run ahead of calculating.

_WRITER_NAME = "calculator"
_MAX_BATCH_SECONDS = 0.1  # Of calculation between commits while catching up; other tasks run in between.
_MAX_BATCH_ENTRIES = 20_000
_RETRY_SECONDS = 1.0
_READY_WITHIN_SECONDS = 10
_MAX_LABELLED_INDICES = 200

_Closable = TypeVar("_Closable", Reader, Writer)


class Runner:
    def __init__(self, log: Log, snapshot_seconds: int = 60, clock_ns: Callable[[], int] = time.time_ns) -> None:
        self.published = 0  # The last second whose output is in the log.
        self._log = log
        self._snapshot_seconds = snapshot_seconds
        self._clock_ns = clock_ns
        self._snapshot_second = 0
        self._waiting: dict[str, list[str]] = {}

    @property
    def ready(self) -> bool:
        return self._log.available and self._clock_ns() / SECOND_NS - self.published < _READY_WITHIN_SECONDS

    async def run(self) -> None:
        """Until cancelled. Raises FencedError if another calculator takes over."""
        while True:
            try:
                await self._run_from_checkpoint()
            except LogUnavailableError as error:
                # Whether the last commit landed is unknown, so the log, not memory, says where to go on.
                logger.warning("the calculator is waiting for the log: %s", error)
                await asyncio.sleep(_RETRY_SECONDS)

    async def _run_from_checkpoint(self) -> None:
        # The name is taken first: after that no earlier calculator can add to what is about to be read.
        async with closing(await self._log.writer(_WRITER_NAME)) as writer:
            calculator, self.published = await last_checkpoint(self._log)
            self._snapshot_second = calculator.second
            if self.published:
                logger.info("the calculator goes on after %s", format_second(self.published))
            self._report_waiting(calculator)
            await self._warn_of_expired_input(calculator)
            async with closing(await self._log.reader(calculator.offsets())) as reader:
                await self._follow(calculator, reader, writer)

    async def _follow(self, calculator: Calculator, reader: Reader, writer: Writer) -> None:
        while True:
            entries, caught_up = self._calculate(calculator)
            _report_problems(calculator)
            if calculator.second > self.published:
                await self._commit(calculator, writer, entries)
            if caught_up:
                for partition, records in (await reader.poll(1.0, calculator.wanted(LOOKAHEAD_CUTS))).items():
                    calculator.add(partition, records)
            else:
                await asyncio.sleep(0)

    def _calculate(self, calculator: Calculator) -> tuple[list[Entry], bool]:
        entries: list[Entry] = []
        deadline = time.monotonic() + _MAX_BATCH_SECONDS
        while (output := calculator.step()) is not None:
            if calculator.second > self.published:
                entries += output
            else:
                calculator.problems.clear()  # They were reported the first time.
            if len(entries) > _MAX_BATCH_ENTRIES or time.monotonic() > deadline:
                return entries, False
        return entries, True

    async def _commit(self, calculator: Calculator, writer: Writer, entries: list[Entry]) -> None:
        await writer.commit([*entries, progress_entry(calculator.second)])
        self.published = calculator.second
        metrics.LAST_SECOND.labels(0).set(self.published)
        metrics.TICK_DELAY.observe(self._clock_ns() / SECOND_NS - self.published)
        for topic, count in Counter(entry.topic for entry in entries).items():
            metrics.MESSAGES.labels(topic).inc(count)
        _report_settlements(entries)
        if any(entry.topic is Topic.CATALOGUE for entry in entries):
            self._report_waiting(calculator)
        # In a commit of its own, so that no tick waits for it.
        if calculator.second - self._snapshot_second >= self._snapshot_seconds:
            snapshot = snapshot_entries(calculator.snapshot())
            await writer.commit(snapshot)
            self._snapshot_second = calculator.second
            metrics.SNAPSHOT_BYTES.labels(0).set(sum(len(entry.value) for entry in snapshot))
            await self._log.expire(calculator.offsets())

    def _report_waiting(self, calculator: Calculator) -> None:
        before, self._waiting = self._waiting, calculator.waiting()
        metrics.INDICES_WAITING.labels(0).set(len(self._waiting))
        metrics.WAITING.clear()
        for ticker, inputs in list(self._waiting.items())[:_MAX_LABELLED_INDICES]:
            metrics.WAITING.labels(ticker, "; ".join(inputs)[:200]).set(1)
            if inputs != before.get(ticker):
                logger.info("%s is waiting for %s", ticker, "; ".join(inputs))

    async def _warn_of_expired_input(self, calculator: Calculator) -> None:
        for partition, offset in calculator.offsets().items():
            if (
                partition.topic is Topic.MARKET
                and calculator.second
                and (await self._log.bounds(partition)).first > offset
            ):
                logger.error("market data after %s expired before it was calculated", format_second(calculator.second))


@asynccontextmanager
async def closing(resource: _Closable) -> AsyncIterator[_Closable]:
    try:
        yield resource
    finally:
        await resource.close()


def _report_problems(calculator: Calculator) -> None:
    for reason, detail, occurrences in calculator.problems:
        metrics.PROBLEMS.labels(reason).inc(occurrences)
        logger.warning("%s: %s%s", reason, detail, f" ({occurrences} of them)" if occurrences > 1 else "")
    calculator.problems.clear()


def _report_settlements(entries: list[Entry]) -> None:
    for entry in entries:
        if entry.topic is Topic.SETTLEMENTS and not entry.transient:
            message = orjson.loads(entry.value)
            if message.get("stage") in (Stage.FINAL, Stage.RESTATED):
                level = logging.INFO if message["status"] == Status.OK else logging.WARNING
                shown = [message[name] for name in ("date", "stage", "level", "status")] + message["reasons"]
                logger.log(level, "%s %s %s", entry.key, " ".join(shown), message.get("note", ""))
