"""Turns the input partitions, read in any interleaving and any batch size, into one fixed series of seconds."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import msgspec
import numpy as np

from indexwire_engine.common.problems import Problem
from indexwire_engine.common.times import EARLIEST_NS, SECOND_NS, second_due
from indexwire_engine.formats.cuts import MAX_AHEAD_SECONDS, MAX_VENUE_AHEAD_SECONDS
from indexwire_engine.formats.packed import ROW_BYTES, Kind, Rows, all_between, as_rows, kinds
from indexwire_engine.formats.records import Partition, Record, Topic
from indexwire_engine.sequencing.batch import without_refused
from indexwire_engine.sequencing.partitions import ControlPartition, InputPartition, MarketPartition, Position
from indexwire_engine.sequencing.runs import ahead_of_log


@dataclass
class Gap:
    """Seconds that were passed over because their input is gone. The next one stands for them."""

    previous: int  # The last second before them.
    lost: list[tuple[int, int]]
    commands: list[bytes]  # They come after all others.


@dataclass
class SequencerState:
    second: int = 0  # The last one calculated; 0 before the first.
    control: Position = field(default_factory=Position)
    market: list[Position] = field(default_factory=list)
    early_events: bytes = b""  # Applied segments' events that were received after `second`.
    early_commands: list[tuple[int, bytes]] = field(default_factory=list)
    gap: Gap | None = None
    command_offsets: list[tuple[int, int]] = field(default_factory=list)  # So that no one need read years of cuts.


class Second(msgspec.Struct):
    """What one step of the calculator is given. `horizon` is the cut that let it happen, later after an outage."""

    second: int
    previous: int
    horizon: int
    commands: list[bytes]
    events: Rows  # In order of receipt.
    resumed: int = 0  # When the clock last came back from an outage. The calculator fills it in.
    # Spans [first, last] of receive time, in whole seconds, whose market input is missing. Each is given once.
    lost: tuple[tuple[int, int], ...] = ()


class Sequencer:
    def __init__(self, state: SequencerState, market_partitions: int, problems: list[Problem]) -> None:
        self._state = state
        self._problems = problems
        self._early = as_rows(state.early_events)
        self._early_received_ns = self._early["received_ns"].copy()
        self._control = ControlPartition(Partition(Topic.CONTROL), state.control, problems, state.second)
        self._market: list[MarketPartition] = []
        self._partitions: dict[Partition, InputPartition] = {self._control.partition: self._control}
        self.widen(market_partitions)

    def widen(self, market_partitions: int) -> None:
        """Read at least this many from the next second on, the new ones from their beginning."""
        state = self._state
        state.market += [Position() for _ in range(len(state.market), market_partitions)]
        for number in range(len(self._market), len(state.market)):
            added = MarketPartition(Partition(Topic.MARKET, number), state.market[number], self._problems, state.second)
            self._market.append(added)
            self._partitions[added.partition] = added

    def market_positions(self) -> list[Position]:
        return self._state.market

    def has_gap(self) -> bool:
        return self._state.gap is not None

    def add(self, partition: Partition, records: Sequence[Record]) -> None:
        self._partitions[partition].add(records)

    def offsets(self) -> dict[Partition, int]:
        """Where to read from after restoring a snapshot that is taken now."""
        return {partition: each.position.offset for partition, each in self._partitions.items()}

    def wanted(self, lookahead: int) -> list[Partition]:
        """The partitions that have fewer than `lookahead` cuts waiting. Reading only these bounds memory."""
        return [
            partition
            for partition, each in self._partitions.items()
            if len(each.segments) < lookahead or each.last_cut <= self._state.second
        ]

    def has_second(self) -> bool:
        """Whether every partition has shown a later cut."""
        return min([each.last_cut for each in self._partitions.values()]) > self._state.second

    def command_bytes(self) -> int:
        """The size of the control records that have been read and not yet given out."""
        waiting = [record.value for segment in self._control.segments for record in segment.records]
        return sum(map(len, waiting)) + sum(len(command) for _, command in self._state.early_commands)

    def save(self) -> None:
        """Bring the state up to date for a snapshot."""
        self._state.early_events = self._early.tobytes()

    def next_second(self, max_fill_seconds: int) -> Second | None:
        """None unless `has_second`. A gap of more than `max_fill_seconds` is skipped."""
        state = self._state
        previous = state.second
        if not self.has_second():
            return None
        self._take_segments(previous)
        horizon = min([each.position.cut for each in self._partitions.values()])
        state.second = second = horizon if not previous or horizon - previous > max_fill_seconds else previous + 1

        commands = [command for due, command in state.early_commands if due <= second]
        if commands:
            state.early_commands = [early for early in state.early_commands if early[0] > second]
        due = self._early_received_ns.searchsorted(second * SECOND_NS, side="right")
        events, self._early = self._early[:due], self._early[due:]
        self._early_received_ns = self._early_received_ns[due:]
        gap, state.gap = state.gap, None
        if gap:
            return Second(second, gap.previous, horizon, commands + gap.commands, events, lost=tuple(gap.lost))
        return Second(second, previous, horizon, commands, events)

    def _take_segments(self, previous: int) -> None:
        while self._control.position.cut <= previous:
            records = self._control.take()
            if records:
                self._state.command_offsets.append((records[0].offset, records[-1].offset + 1))
            # A decision made during an outage counts from when it was made, not from the first second filled in.
            cut = self._control.position.cut
            self._state.early_commands += [(min(second_due(each.appended_ns), cut), each.value) for each in records]
        records = []
        for partition in self._market:
            while partition.position.cut <= previous:
                records += partition.take()
        if not records:
            return
        rows = as_rows(b"".join([record.value for record in records]))
        received_ns, time_ns = rows["received_ns"].copy(), rows["time_ns"].copy()
        earliest_append_ns = min([record.appended_ns for record in records])
        if not (
            all_between(received_ns, EARLIEST_NS, earliest_append_ns + MAX_AHEAD_SECONDS * SECOND_NS)
            and all_between(time_ns, EARLIEST_NS, earliest_append_ns + MAX_VENUE_AHEAD_SECONDS * SECOND_NS)
        ):
            rows = plausible_rows(rows, records, self._problems)
            received_ns = rows["received_ns"].copy()
        if len(self._early):
            rows = as_rows(b"".join([self._early.data, rows.data]))
            received_ns = np.concatenate((self._early_received_ns, received_ns))
        if np.count_nonzero(received_ns[1:] < received_ns[:-1]):
            order = received_ns.argsort(kind="stable")
            rows, received_ns = rows.take(order), received_ns.take(order)
        self._early, self._early_received_ns = rows, received_ns


def plausible_rows(rows: Rows, records: list[Record], problems: list[Problem]) -> Rows:
    appended_ns = np.repeat(
        [record.appended_ns for record in records], [len(record.value) // ROW_BYTES for record in records]
    )
    ahead = ahead_of_log(rows, appended_ns) & (kinds(rows) != Kind.REFUSED)
    refused = ahead | (rows["time_ns"] < EARLIEST_NS) | (rows["received_ns"] < EARLIEST_NS)
    if count := int(ahead.sum()):
        problems.append(Problem("ahead_of_log", "events are stamped ahead of the log's clock", count))
    if count := int((refused & ~ahead).sum()):
        problems.append(Problem("malformed", "events are stamped before 1980", count))
    rows = rows.copy()
    rows["received_ns"][refused] = appended_ns[refused]
    return without_refused(rows, refused)
