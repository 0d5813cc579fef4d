"""A calculator fed from memory instead of a log. Its cuts come from the events' own times, never from a clock."""

from collections.abc import Iterator

from indexwire_engine.calculation.calculator import Calculator
from indexwire_engine.calculation.commands import DEFAULT_MAX_FILL_SECONDS, Command, Define
from indexwire_engine.calculation.control import encode_command
from indexwire_engine.common.times import LATEST_NS
from indexwire_engine.definitions.catalogue import Catalogue
from indexwire_engine.formats.cuts import encode_cut
from indexwire_engine.formats.records import Entry, Partition, Record, Topic
from indexwire_engine.model.calendars import exchange_calendar


def define(
    catalogue: Catalogue,
    *,
    partial: bool = False,
    simulated: bool = False,
    max_fill_seconds: int = DEFAULT_MAX_FILL_SECONDS,
) -> Define:
    """The command for these definitions, with the calendars that they need."""
    of_reviews = {rules.calendar for each in catalogue.values() if (rules := getattr(each, "review", None))}
    names = sorted(of_reviews.union(*(definition.calendars() for definition in catalogue.values())))
    return Define(
        definitions=dict(catalogue),
        calendars={name: exchange_calendar(name) for name in names},
        partial=partial,
        simulated=simulated,
        max_fill_seconds=max_fill_seconds,
    )


class OfflineCalculator:
    def __init__(self) -> None:
        self.calculator = Calculator()
        self._offset = 0

    def command(self, command: Command) -> None:
        for entry in encode_command(command):
            self.add(Topic.CONTROL, entry.value)

    def events(self, packed: bytes) -> None:
        if packed:
            self.add(Topic.MARKET, packed)

    def cut(self, second: int) -> Iterator[list[Entry]]:
        """The output of each second up to this one. Nothing is calculated until it is read."""
        for topic in (Topic.CONTROL, Topic.MARKET):
            self.add(topic, encode_cut(second))
        return iter(self.calculator.step, None)

    def add(self, topic: Topic, value: bytes) -> None:
        # Appended at the end of time, so that nothing counts as ahead of the log's clock.
        self.calculator.add(Partition(topic), [Record(self._offset, LATEST_NS, None, value)])
        self._offset += 1
