"""What the calculator and back-tests ask of a family: the indices that share their inputs and their state."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass, field
from datetime import date
from typing import Any, ClassVar, Generic, NamedTuple, TypeVar

from indexwire_engine.common.problems import Problem
from indexwire_engine.definitions.catalogue import Catalogue
from indexwire_engine.indices.containment import Containment
from indexwire_engine.indices.output import Publication
from indexwire_engine.indices.results import Close, Journal
from indexwire_engine.model.calendars import Calendar
from indexwire_engine.model.messages import Message
from indexwire_engine.model.reference_data import ReferenceData
from indexwire_engine.sequencing.batch import Batch
from indexwire_engine.sequencing.sequencer import Second

S = TypeVar("S")

Rules = Mapping[str, type[Any]]  # The class that calculates each kind.


class Context(NamedTuple):
    """What all the families of one calculator share."""

    publication: Publication
    problems: list[Problem]
    rules: Rules
    containment: Containment


@dataclass
class Past:
    """One back-test, which takes each index after its underlying."""

    catalogue: Catalogue
    calendars: Mapping[str, Calendar]
    rules: Rules
    data: ReferenceData
    asked: Collection[str]  # The others are only underlyings.
    to: date | None
    until: date  # Later than `to` if an anchor must be reached.
    closes: dict[str, list[Close]] = field(default_factory=dict)  # For the indices that are built on these.


# From a ticker, its journal and a way to report progress, to its closes. Raises ValueError, naming the cause.
Backtester = Callable[[str, Journal, Callable[[float], None]], list[Close]]


class Family(ABC, Generic[S]):
    """All that must outlast a restart is in `state`, a plain dataclass. `define` builds the rest from it.

    Work for one index goes through `containment`, and changes that index's state only once nothing more can fail. An
    exception that gets past it sets aside the whole family.
    """

    NAME: ClassVar[str]  # Its state is stored under this name.

    def __init__(self, state: S, context: Context) -> None:
        self._state = state
        self._publication, self._problems, self._rules, self._containment = context

    @classmethod
    @abstractmethod
    def backtester(cls, past: Past) -> Backtester: ...

    @abstractmethod
    def define(
        self, catalogue: Catalogue, calendars: Mapping[str, Calendar], changed: Collection[str], after: int
    ) -> None:
        """`changed` are the indices that are new, different or gone since the second `after`."""

    @abstractmethod
    def load(self, data: ReferenceData, rebuild: Collection[str]) -> None:
        """Take up a data folder. The indices in `rebuild` start again from its history."""

    @abstractmethod
    def calculate(self, moment: Second, batch: Batch) -> None: ...

    def conclude(self) -> None:
        """The rest of the second's work, for which its ticks need not wait. It gives no tick or settlement."""

    def prepare(self, second: int) -> bool:
        """Do a little of this coming second's work, changing no state and no result. Says whether there was any."""
        return False

    def reconsider(self) -> None:
        """A halt has ended, so what it held back can go out."""

    def workings(self, ticker: str, second: int) -> Message | None:
        """The inputs of an index's tick of the second just calculated, if it is of this family and has one."""
        return None
