"""A shard's deferred output, from when it is calculated until it is in the log. It goes out in order."""

import time
from collections import Counter, deque
from collections.abc import Callable, Iterable
from math import inf
from typing import NamedTuple

from indexwire_engine.formats.records import Entry, Topic
from indexwire_engine.indices.deferred import Deferred
from indexwire_engine.runtime.checkpoints import Owed

_RANKS = {Topic.CATALOGUE: 0, Topic.EVIDENCE: 1}  # So that a close is never out without its evidence.


class _Waiting(NamedTuple):
    second: int
    number: int  # Among those of its second and topic.
    deferred: Deferred


class Backlog:
    def __init__(self, owed: Owed) -> None:
        self.owed = owed
        self._waiting: deque[_Waiting] = deque()
        self._calculated = 0
        self._urgent = 0

    def __len__(self) -> int:
        return len(self._waiting)

    @property
    def oldest_second(self) -> int:
        return self._waiting[0].second

    @property
    def is_next_long(self) -> bool:
        return self._waiting[0].deferred.is_long

    @property
    def has_urgent(self) -> bool:
        return self._urgent > 0

    def add(self, second: int, output: Iterable[Deferred]) -> None:
        """All that a second has deferred, even if that is nothing."""
        self._calculated, counts = second, Counter[Topic]()
        for deferred in sorted(output, key=lambda each: _RANKS.get(each.topic, len(_RANKS))):
            waiting = _Waiting(second, counts[deferred.topic], deferred)
            counts[deferred.topic] += 1
            if not self._is_out(waiting):
                self._waiting.append(waiting)
                self._urgent += deferred.is_urgent

    def spell(self, spelled: Callable[[list[Deferred]], list[Entry]], seconds: float = inf) -> tuple[list[Entry], Owed]:
        """All that is urgent, and what else can be spelled in so long; with what is owed once that is committed."""
        entries: list[Entry] = []
        second, sent = self.owed.second, dict(self.owed.sent)
        deadline, urgent = time.monotonic() + seconds, self._urgent
        for count, waiting in enumerate(self._waiting):
            at, number, deferred = waiting
            is_late = time.monotonic() >= deadline or (deferred.is_long and seconds < inf)
            if not urgent and is_late and (count or not seconds):
                return entries, Owed(second=second, sent=sent)
            urgent -= deferred.is_urgent
            if not self._is_out(waiting):
                second, sent = at, sent if at == second else {}
                entries += spelled([deferred])
                sent[deferred.topic] = number + 1
        return entries, Owed(second=self._calculated + 1) if self._calculated >= second else self.owed

    def note(self, owed: Owed) -> None:
        """The log has all but this."""
        if (owed.second, sum(owed.sent.values())) > (self.owed.second, sum(self.owed.sent.values())):
            self.owed = owed
        while self._waiting and self._is_out(self._waiting[0]):
            self._urgent -= self._waiting.popleft().deferred.is_urgent

    def _is_out(self, waiting: _Waiting) -> bool:
        return (waiting.second, waiting.number) < (self.owed.second, self.owed.sent.get(waiting.deferred.topic, 0))
