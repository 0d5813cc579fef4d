"""The real-time prices of one second, each worked out once for all the indices that have the same rules."""

from collections.abc import Collection, Iterator, Mapping
from datetime import date

import numpy as np

from indexwire_engine.common.times import SECOND_NS
from indexwire_engine.indices.crypto.consensus import Screen, Screened, counts
from indexwire_engine.indices.crypto.quotes import QuoteBoard
from indexwire_engine.indices.crypto.realtime.venues import Prices, Rules, Venues, price_assets, why_left_out
from indexwire_engine.indices.crypto.realtime.workings import Workings
from indexwire_engine.indices.crypto.volumes import Volumes
from indexwire_engine.model.messages import Message, Status

Outliers = list[tuple[str, Rules, list[str]]]  # The venues that are out, by symbol and rules.


class Pricer:
    """Call `column` for each asset, and then `price` each second."""

    prices: Prices
    _venues: Venues
    _workings: Workings

    def __init__(self, rules: Rules, volumes: Volumes, unlisted: Mapping[str, Collection[str]]) -> None:
        """`unlisted` holds, by symbol, the venues that do not list it."""
        self._rules, self._volumes, self._unlisted = rules, volumes, unlisted
        self._columns: dict[tuple[str, tuple[float, ...]], int] = {}  # By symbol and penalties.
        self._symbols: list[str] = []
        self._made_for: object = None
        self._now_ns = 0
        self._shown: list[Message] = []
        self.doubts: dict[int, Status] = {}  # The columns whose price is not `ok`.

    def column(self, symbol: str, penalties: Mapping[str, float]) -> int:
        key = symbol, tuple(penalties.get(venue, 1.0) for venue in self._rules.venues)
        if key not in self._columns:
            self._columns[key] = len(self._symbols)
            self._symbols.append(symbol)
        return self._columns[key]

    def price(self, board: QuoteBoard, second: int, day: date, outliers: Outliers) -> None:
        if self._made_for != (board.layout, day, self._volumes.changes):
            self._made_for = board.layout, day, self._volumes.changes
            names, penalties = self._rules.venues, np.array([each for _, each in self._columns]).T.copy()
            regular = self._volumes.table(self._symbols, names, day)
            self._venues = Venues(self._rules, board.places(self._symbols, names), regular, penalties)
            self._workings = Workings(self._venues, self._symbols, self._unlisted)
        before = None
        if outliers and (own := {symbol: out for symbol, rules, out in outliers if rules == self._rules}):
            before = np.array(
                [[each in own.get(symbol, ()) for symbol in self._symbols] for each in self._rules.venues]
            )
        self.prices = prices = price_assets(board, self._venues, second * SECOND_NS, before)
        self._now_ns, self._shown = second * SECOND_NS, []
        self.doubts = dict.fromkeys(prices.disagreements, Status.DEGRADED) if prices.disagreements else {}
        for column in prices.weighting.unpriced:
            self.doubts[column] = Status.STALE

    def outliers(self) -> Outliers:
        """To be carried to the next second."""
        if not self._now_ns or self.prices.outliers is None:
            return []
        found = zip(self._symbols, self.prices.outliers.T.tolist(), strict=True)
        names = {
            symbol: [v for v, is_out in zip(self._rules.venues, out, strict=True) if is_out] for symbol, out in found
        }
        return [(symbol, self._rules, out) for symbol, out in names.items() if out]

    def workings(self) -> list[Message]:
        """By column."""
        self._shown = self._shown or self._workings.of(self.prices, self._now_ns)
        return self._shown

    def screened(self) -> Iterator[Screened]:
        """The venues that have a quote which does not count as it stands."""
        if not self._now_ns:
            return
        prices, venues, symbols = self.prices, self._rules.venues, self._symbols
        for row, column in np.argwhere((prices.held != prices.mids) & (prices.quotes.received_ns > 0)).tolist():
            if counts(prices.mids)[row, column]:
                yield Screened(Screen.HELD, venues[row], symbols[column])
            elif venues[row] not in self._unlisted.get(symbols[column], ()):
                screen, _ = why_left_out(prices, row, column, self._now_ns, self._rules)
                yield Screened(screen, venues[row], symbols[column])
        yield from (Screened(Screen.DISAGREEMENT, "", symbols[column]) for column in prices.disagreements)
