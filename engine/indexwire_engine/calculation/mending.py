"""A state from which a shard can go on when the seconds since its snapshot cannot be calculated again.

Those seconds are passed over, as after a long stop: the next step takes their commands and what is left of their
events, and strikes what fell due in them. Only what was published in them has to be told.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field
from datetime import date

from indexwire_engine.calculation.snapshot import read_snapshot, write_snapshot
from indexwire_engine.common.times import ONE_DAY
from indexwire_engine.indices.crypto.settlement.state import SettlementState
from indexwire_engine.indices.series import SeriesState
from indexwire_engine.sequencing.partitions import Position
from indexwire_engine.sequencing.sequencer import Gap

_REMEMBERED_CLOSES = 64  # No kind of index strikes an older one again.


@dataclass
class Published:
    """What one index has put out. No later message may bear these numbers."""

    seq: int = 0
    close_seq: int = 0
    notice_seq: int = 0
    level: str | None = None
    settlements: dict[date, int] = field(default_factory=dict)  # The last revision of each day, as below.
    closes: dict[date, int] = field(default_factory=dict)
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
        series.level = known.level or series.level
        series.revisions |= {day.isoformat(): known.closes[day] for day in sorted(known.closes)[-_REMEMBERED_CLOSES:]}
        if known.settlements:
            settlement = state.crypto.settlements.setdefault(ticker, SettlementState())
            settlement.revisions |= known.settlements
            settlement.open_days = [each for each in settlement.open_days if each.day not in known.settlements]
            settlement.next_day = max(settlement.next_day, max(known.settlements) + ONE_DAY)
    return write_snapshot(state)
