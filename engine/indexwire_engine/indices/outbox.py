"""One second's output, in two lanes: what is due at once, and what later ticks may overtake."""

from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from itertools import chain

import msgspec

from indexwire_engine.formats.records import Entry, Topic


class Deferred(msgspec.Struct, frozen=True, gc=False):
    """A close, its evidence, a notice, a listing or history. What it says is settled, and `spell` only writes it out.

    Whether it is spelled at once, later or twice, the bytes are the same.
    """

    topic: Topic
    spell: Callable[[], list[Entry]]
    is_long: bool = False  # Spelling it may take most of a second.
    is_urgent: bool = False  # No tick may overtake it.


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
