"""What a running shard tells its operator: log lines and metrics."""

import logging
import time
from collections import Counter
from collections.abc import Callable, Mapping
from contextlib import suppress
from itertools import islice

import orjson
from prometheus_client import Gauge

from indexwire_engine.calculation.calculator import Calculator
from indexwire_engine.calculation.shards import Shard
from indexwire_engine.common import metrics
from indexwire_engine.common.problems import Problem
from indexwire_engine.common.times import SECOND_NS, format_second
from indexwire_engine.formats.records import Entry, Topic
from indexwire_engine.model.messages import Stage, Status
from indexwire_engine.runtime.breaks import Break

logger = logging.getLogger(__name__)

_LOGGED_PROBLEMS = 20  # Of each reason, in one batch of seconds.
_SCREENED_SECONDS = 5

_CLOSE = b'{"type":"close"'

_Series = tuple[Gauge, tuple[str, ...]]


class ShardMonitor:
    def __init__(self, shard: Shard, clock_ns: Callable[[], int]) -> None:
        self._shard = shard
        self._label = str(shard.number)
        self._clock_ns = clock_ns
        self._taken_at: float | None = time.monotonic()
        self._waiting: dict[str, list[str]] = {}
        self._series: set[_Series] = set()
        self._screened: set[_Series] = set()
        self._screened_due = 0

    def close(self) -> None:
        """The shard's next owner reports from here on, and our last figures would read as a shard that is stuck."""
        self._remove(self._series)

    def restored(self, calculator: Calculator, published: int) -> None:
        if published:
            self._set(metrics.LAST_SECOND, published, self._label)
        self._report_waiting(calculator)

    def committed(self, calculator: Calculator, entries: list[Entry], *, has_ticks: bool = True) -> None:
        if has_ticks:
            self._set(metrics.LAST_SECOND, calculator.second, self._label)
            metrics.TICK_DELAY.observe(self._clock_ns() / SECOND_NS - calculator.second)
            if calculator.second >= self._screened_due:
                self._report_screened(calculator)
        counts = Counter(entry.topic for entry in entries)
        for topic, count in counts.items():
            metrics.MESSAGES.labels(topic).inc(count)
        _report_settlements(entries)
        # What was calculated again without publishing may have changed the listings too.
        if Topic.CATALOGUE in counts or self._taken_at is not None:
            self._report_waiting(calculator)
        if self._taken_at is not None:
            self._set(metrics.RESTORE_SECONDS, time.monotonic() - self._taken_at, self._label)
            self._taken_at = None

    def saved(self, snapshot: list[Entry]) -> None:
        self._set(metrics.SNAPSHOT_BYTES, sum(len(entry.value) for entry in snapshot), self._label)

    def broke(self, record: Break) -> None:
        number, after = self._shard.number, format_second(record.second)
        if record.releases:
            logger.info("shard %d passes from release %s to %s after %s", number, *record.releases, after)
        elif not record.lost:
            logger.warning("shard %d reads %d market partitions after %s", number, record.market_partitions, after)
        if not record.lost:
            return
        first, last = record.lost
        metrics.LOST_INPUT.inc(last - first + 1)
        logger.error(
            "shard %d: market data from %s to %s was lost before it was calculated%s",
            *(number, format_second(first), format_second(last)),
            "; so was its snapshot, and its indices are halted" if record.halted else "",
        )

    def lag(self, records_behind: Mapping[Topic, int]) -> None:
        for topic, count in records_behind.items():
            self._set(metrics.LAG, count, self._label, topic)

    def problems(self, calculator: Calculator) -> None:
        by_reason: dict[str, list[Problem]] = {}
        for problem in calculator.problems:
            by_reason.setdefault(problem.reason, []).append(problem)
        for reason, problems in by_reason.items():
            metrics.PROBLEMS.labels(reason).inc(sum(occurrences for _, _, occurrences in problems))
            for _, detail, occurrences in problems[:_LOGGED_PROBLEMS]:
                logger.warning("%s: %s%s", reason, detail, f" ({occurrences} of them)" if occurrences > 1 else "")
            if len(problems) > _LOGGED_PROBLEMS:  # A line costs as much as ten events, even if it is held back.
                logger.warning("%s: and %d more", reason, len(problems) - _LOGGED_PROBLEMS)
        calculator.problems.clear()

    def _report_waiting(self, calculator: Calculator) -> None:
        before, self._waiting = self._waiting, calculator.waiting()
        self._set(metrics.INDICES_WAITING, len(self._waiting), self._label)
        self._set(metrics.INDICES_SET_ASIDE, len(calculator.aside), self._label)
        self._remove({series for series in self._series if series[0] is metrics.WAITING})
        for ticker, inputs in islice(self._waiting.items(), metrics.MAX_LABELLED_INDICES // self._shard.of):
            self._set(metrics.WAITING, 1, ticker, "; ".join(inputs)[:200])
            if inputs != before.get(ticker):
                logger.info("%s is waiting for %s", ticker, "; ".join(inputs))

    def _report_screened(self, calculator: Calculator) -> None:
        """The leader commits between the calculator's steps, so no thread is changing what this reads."""
        self._screened_due = calculator.second + _SCREENED_SECONDS
        named, counts = Counter[tuple[str, ...]](), Counter[tuple[str, ...]]()
        for where, (screen, venue, symbol) in sorted(calculator.screened()):
            group = self._label, where, screen, venue
            named[group] += 1
            counts[*group, symbol if named[group] <= metrics.MAX_SCREENED_SYMBOLS else metrics.OTHER_SYMBOLS] += 1
        for labels, count in counts.items():
            self._set(metrics.SCREENED, count, *labels)
        before, self._screened = self._screened, {(metrics.SCREENED, labels) for labels in counts}
        self._remove(before - self._screened)

    def _set(self, gauge: Gauge, value: float, *labels: str) -> None:
        gauge.labels(*labels).set(value)
        self._series.add((gauge, labels))

    def _remove(self, series: set[_Series]) -> None:
        for gauge, labels in series:
            with suppress(KeyError):
                gauge.remove(*labels)
        self._series = self._series - series


def _report_settlements(entries: list[Entry]) -> None:
    for entry in entries:
        if entry.topic is Topic.SETTLEMENTS and not entry.transient and not entry.value.startswith(_CLOSE):
            message = orjson.loads(entry.value)
            if message.get("stage") in (Stage.FINAL, Stage.RESTATED):
                level = logging.INFO if message["status"] == Status.OK else logging.WARNING
                shown = [message[name] for name in ("date", "stage", "level", "status")] + message["reasons"]
                logger.log(level, "%s %s %s", entry.key, " ".join(shown), message.get("note", ""))
