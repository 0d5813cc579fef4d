"""The live indices, calculated again by stand-ins. That can be done a few at a time, before the result is needed."""

from collections import deque
from collections.abc import Callable, Iterable
from datetime import date

from indexwire_engine.indices.daily.live.index import LiveIndex
from indexwire_engine.indices.daily.live.recent_data import RecentData

Days = tuple[date, date | None]  # The last day whose close is due, and the day that is open, if one is.

_CLOSES_AT_A_TIME = 300


class Rehearsal:
    """`days` says how far each is run from the frozen day. `waiting` are to be run ahead, each after its underlying."""

    def __init__(
        self, store: RecentData, frozen_day: date, days: Callable[[LiveIndex], Days], waiting: Iterable[LiveIndex] = ()
    ) -> None:
        self.store = store
        self.market_data = store.market_data()
        self.stand_ins: dict[str, LiveIndex] = {}
        self._frozen_day = frozen_day
        self._days = days
        self._waiting = deque(waiting)

    def go_on(self) -> bool:
        """Run some more. Says whether there were any."""
        closes, had_any = 0, bool(self._waiting)
        while self._waiting and closes < _CLOSES_AT_A_TIME:
            live = self._waiting.popleft()
            if live.underlying is None or live.underlying.ticker in self.stand_ins:
                try:
                    closes += 1 + len(self.stand_in(live).closes)
                except Exception:
                    continue  # The step meets the failure again, and contains it.
        return had_any

    def stand_in(self, live: LiveIndex) -> LiveIndex:
        """Its underlying must have had its turn."""
        if (stand_in := self.stand_ins.get(live.ticker)) is None:
            stand_in = live.stand_in(live.underlying and self.stand_ins[live.underlying.ticker])
            stand_in.rewind(self.market_data, self._frozen_day)
            stand_in.advance(*self._days(live), self._frozen_day)
            self.stand_ins[live.ticker] = stand_in
        return stand_in
