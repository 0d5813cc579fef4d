"""A state from which a shard can go on when the seconds since its snapshot cannot be calculated again.

Those seconds are passed over, as after a long stop: the next step takes their commands and what is left of their
events, and strikes what fell due in them. Only what was published in them has to be told.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field
from datetime import date
from typing import NamedTuple

from indexwire_engine.calculation.snapshot import read_snapshot, write_snapshot
from indexwire_engine.common.times import ONE_DAY
from indexwire_engine.indices.crypto.settlement.state import SettlementState
from indexwire_engine.indices.series import ScaledLevel, SeriesState
from indexwire_engine.sequencing.partitions import Position
from indexwire_engine.sequencing.sequencer import Gap

_REMEMBERED_CLOSES = 64  # No kind of index strikes an older one again.


class Official(NamedTuple):
    """A close, a final or a restatement, as it was published."""

    revision: int
    level: ScaledLevel
    prices: dict[str, float]  # By asset, for a settlement.
    penalties: dict[str, dict[str, float]]  # By asset and venue.


@dataclass
class Published:
    """What one index has put out. No later message may bear these numbers."""

    seq: int = 0
    close_seq: int = 0
    notice_seq: int = 0
    level: ScaledLevel | None = None
    settlements: dict[date, Official] = field(default_factory=dict)  # The last revision of each day, as below.
    closes: dict[date, Official] = field(default_factory=dict)
    notices: list[str] = field(default_factory=list)  # Their texts.


def mend(snapshot: bytes, second: int, market: list[Position], gap: Gap, published: Mapping[str, Published]) -> bytes:
    """The snapshot, moved on to `second` and to these places in the market topic."""
    state = read_snapshot(snapshot)
    sequencer = state.sequencer
    if earlier := sequencer.gap:
        gap = Gap(earlier.previous, earlier.lost + gap.lost, earlier.commands + gap.commands)
    sequencer.second, sequencer.market, sequencer.gap = second, market, gap
    for ticker, known in published.items():
        series = state.publication.series.setdefault(ticker, SeriesState())
        series.seq, series.close_seq = max(series.seq, known.seq), max(series.close_seq, known.close_seq)
        series.notice_seq = max(series.notice_seq, known.notice_seq)
        if known.notices:
            state.publication.told.setdefault(ticker, []).extend(known.notices)
        if known.level:
            series.level, _, series.level_scale = known.level
        for day, close in sorted(known.closes.items())[-_REMEMBERED_CLOSES:]:
            series.revisions[day.isoformat()] = close.revision
            state.publication.told_closes[f"{ticker}/{day}"] = close.level.level, close.level.status
        for day, final in sorted(known.settlements.items())[-_REMEMBERED_CLOSES:]:
            state.publication.settled.append((ticker, day, final.level))
        if known.settlements:
            _note_settled(state.crypto.settlements.setdefault(ticker, SettlementState()), known.settlements)
    return write_snapshot(state)


def _note_settled(state: SettlementState, settled: Mapping[date, Official]) -> None:
    """These days are not struck again, so what later days take from them comes from their messages."""
    state.revisions |= {day: each.revision for day, each in settled.items()}
    state.open_days = [each for each in state.open_days if each.day not in settled]
    state.next_day = max(state.next_day, max(settled) + ONE_DAY)
    if last := settled.get(max(state.revisions)):
        state.previous_prices |= last.prices
        state.penalties, state.unsettled = last.penalties, []
