"""What is remembered of all that each index has published."""

from dataclasses import dataclass, field
from datetime import date
from decimal import Decimal
from typing import NamedTuple

from indexwire_engine.common.numbers import PRECISE
from indexwire_engine.model.messages import Message, Status


class Rescaling(NamedTuple):
    """An anchor: at `second` the level, which stood at `was`, was multiplied by `factor`."""

    second: int
    factor: float
    was: float


class ScaledLevel(NamedTuple):
    level: str
    status: Status
    scale: str | None

    def unscaled(self) -> Decimal:
        """What the level would be with no anchor. Indices that are built on it follow this."""
        return PRECISE.divide(Decimal(self.level), Decimal(self.scale)) if self.scale else Decimal(self.level)


@dataclass
class SeriesState:
    seq: int = 0
    close_seq: int = 0
    notice_seq: int = 0
    level: str | None = None
    halt: dict[str, str] | None = None  # Who, why and since when.
    waiting_for: list[str] = field(default_factory=list)
    assets: list[str] = field(default_factory=list)
    # By date, the last revision of closes that were published in seconds which the state has passed over.
    revisions: dict[str, int] = field(default_factory=dict)
    rescalings: list[Rescaling] = field(default_factory=list)
    scale: str | None = None  # The product of their factors, if there are any.
    level_scale: str | None = None  # That of `level`, which a halt may have kept from before an anchor.
    ticked_at: int = 0
    set_aside: dict[str, str] | None = None  # Which index failed, when and why.
    outlook: Message = field(default_factory=dict)  # For its listing: its next review, and the data that it misses.
    ended: str | None = None  # The date of its last close, if that ended it.


@dataclass
class PublicationState:
    simulated: bool = False
    # A series outlives its definition, so that an index which is defined again goes on counting.
    series: dict[str, SeriesState] = field(default_factory=dict)
    lost: list[tuple[int, int]] = field(default_factory=list)  # The first and last second of each loss of input.
    # After a break: by index, the texts of the notices that went out in the seconds which are passed over.
    told: dict[str, list[str]] = field(default_factory=dict)
    # The level and status of those seconds' closes, by index and date; and their settlements, for the next step.
    told_closes: dict[str, tuple[str, Status]] = field(default_factory=dict)
    settled: list[tuple[str, date, ScaledLevel]] = field(default_factory=list)
