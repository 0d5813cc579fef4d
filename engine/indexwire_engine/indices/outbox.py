"""One second's output, in two lanes: what is due at once, and what later ticks may overtake."""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from itertools import chain

from indexwire_engine.formats.records import Entry
from indexwire_engine.indices.deferred import Deferred

Output = list[Entry | Deferred]


class Outbox:
    def __init__(self) -> None:
        self.section: Output = []  # Where output is being added.
        self._sections = [self.section]

    def reserve(self) -> Output:
        """A place for output that is made later, and belongs here."""
        reserved: Output = []
        self.section = []
        self._sections += reserved, self.section
        return reserved

    @contextmanager
    def filling(self, reserved: Output) -> Iterator[None]:
        """Until the end of the block, output goes to that place."""
        section, self.section = self.section, reserved
        try:
            yield
        finally:
            self.section = section

    def entries(self) -> list[Entry]:
        """Those so far that are due at once."""
        return [each for each in chain.from_iterable(self._sections) if type(each) is Entry]

    def empty(self, first: Iterable[Deferred]) -> Output:
        output: Output = [*first]
        for section in self._sections:
            output += section
        self.section = []
        self._sections = [self.section]
        return output
