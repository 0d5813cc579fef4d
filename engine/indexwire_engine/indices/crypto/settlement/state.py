"""What a settlement index carries from one second to the next."""

from dataclasses import dataclass, field
from datetime import date

from indexwire_engine.definitions.crypto import ReferenceDefinition, SettlementDefinition
from indexwire_engine.indices.crypto.consensus import Screened
from indexwire_engine.indices.crypto.settlement.evidence import Evidence
from indexwire_engine.indices.crypto.settlement.tally import Span


@dataclass
class OpenDay:
    day: date
    span: Span
    provisional_sent: bool = False
    waited_until: int = 0  # The last second in which its final was due and held back.
    correction: Evidence | None = None  # An administrator's, which goes out as the final.


@dataclass
class SettlementState:
    next_day: date = date.min
    open_days: list[OpenDay] = field(default_factory=list)
    revisions: dict[date, int] = field(default_factory=dict)  # The last of each day; 0 if it could not be struck.
    previous_prices: dict[str, float] = field(default_factory=dict)
    penalties: dict[str, dict[str, float]] = field(default_factory=dict)  # By asset and venue.
    screened: list[Screened] = field(default_factory=list)  # In the last final.
    unsettled: list[str] = field(default_factory=list)  # What the last day lacked.
    # Once it is removed: its last definition and its twin's, until the windows that had begun are finished.
    retiring: tuple[SettlementDefinition, ReferenceDefinition] | None = None
    currency: str = "USD"
