"""The ticks of the daily indices that are open. A tick is the day's formula at live prices, and changes no state."""

from datetime import date
from decimal import Decimal
from typing import Any, NamedTuple

from indexwire_engine.common.numbers import as_written, format_figure, format_level
from indexwire_engine.common.times import ONE_DAY, SECOND_NS
from indexwire_engine.definitions.catalogue import Catalogue
from indexwire_engine.indices.containment import Containment
from indexwire_engine.indices.daily.basket.index import Basket
from indexwire_engine.indices.daily.basket.state import for_one_record
from indexwire_engine.indices.daily.board import Board
from indexwire_engine.indices.daily.live.index import LiveIndex
from indexwire_engine.indices.daily.live.valuation import Valuation
from indexwire_engine.indices.daily.overlays.overlay import Overlay
from indexwire_engine.indices.output import Publication
from indexwire_engine.model.messages import Message, Status

_CONSTITUENTS_SECONDS = 5  # With many indices, each waits longer for its turn.
_CONSTITUENTS_PER_SECOND = 10


class _Following(NamedTuple):
    overlay: Overlay[Any, Any]
    day: date
    source: str | None  # The index whose ticks it follows; None for a price series.


class Intraday:
    def __init__(self, board: Board, publication: Publication, containment: Containment) -> None:
        self._board = board
        self._publication = publication
        self._containment = containment
        self.valuation = Valuation([], board)
        self._expected: Valuation | None = None
        self._overlays: dict[str, _Following] = {}
        self._tickers: list[str] = []  # The baskets come first.
        self._last: dict[str, tuple[Decimal, Status]] = {}  # Each overlay's underlying in the last tick.

    def open(self, indices: list[LiveIndex], catalogue: Catalogue) -> None:
        """These, in the order of their dependence, tick from now on."""
        self._overlays = {}
        for live in indices:
            if isinstance(live.index, Overlay) and live.index.opened:
                name = live.index.definition.underlying
                source = getattr(catalogue[name], "twin", name) if name in catalogue else None
                self._overlays[live.ticker] = _Following(live.index, live.index.opened, source)
        self._value(_baskets(indices))

    def expect(self, indices: list[LiveIndex]) -> None:
        """If these are the baskets that are opened next, that will take no time."""
        if (baskets := _baskets(indices)) != self.valuation.baskets:
            self._expected = Valuation(baskets, self._board, self.valuation)

    def _value(self, baskets: list[Basket]) -> None:
        # A basket does not change while it is open: a copy of it closes.
        ready = [each for each in (self.valuation, self._expected) if each and each.baskets == baskets]
        self._expected = None
        try:
            if ready:
                self.valuation = ready[0]
                self.valuation.update_all()
            else:
                self.valuation = Valuation(baskets, self._board, self.valuation)
        except Exception:
            self.valuation = Valuation(self._sound(baskets, 0), self._board)
        self._tickers = [*self.valuation.numbers, *self._overlays]

    def _sound(self, baskets: list[Basket], second: int) -> list[Basket]:
        """Where valuing them together has failed: those that can be valued by themselves. The others are set aside."""
        by_ticker = {basket.ticker: basket for basket in baskets}
        self._containment.each(by_ticker, lambda basket: Valuation([basket], self._board).levels(second))
        return [basket for basket in baskets if basket.ticker not in self._containment.aside]

    def tick(self, second: int) -> None:
        publication, containment, scheduled = self._publication, self._containment, self._tickers
        try:
            levels, statuses = self.valuation.levels(second)
        except Exception:
            self._value(self._sound(self.valuation.baskets, second))
            levels, statuses = self.valuation.levels(second)
        if publication.lost:
            max_ages = (basket.definition.max_price_age_seconds for basket in self.valuation.baskets)
            statuses = list(map(publication.unless_lost, statuses, max_ages))
        # Not through `containment.each`, whose call for each basket would be felt at ten thousand.
        for ticker, level, decimals, status in zip(
            self._tickers, levels, self.valuation.decimals, statuses, strict=False
        ):
            try:
                publication.tick(ticker, format_level(level, decimals), status)
            except Exception as error:
                containment.fail([ticker], error)
        containment.each(self._overlays, lambda following: self._tick_overlay(following, second))
        period = max(_CONSTITUENTS_SECONDS, len(scheduled) // _CONSTITUENTS_PER_SECOND)
        containment.each({ticker: ticker for ticker in scheduled[second % period :: period]}, self._send_constituents)

    def _tick_overlay(self, following: _Following, second: int) -> None:
        overlay, day, _ = following
        underlying, status = self._last[overlay.ticker] = self._underlying(following, second)
        if not overlay.take_live_rates(self._board, second) and status is Status.OK:
            status = Status.DEGRADED
        unrounded = overlay.level_at(underlying, day)
        level = format_level(unrounded, overlay.definition.places(unrounded))
        self._publication.tick(overlay.ticker, level, Status.STALE if day in overlay.timetable.unscheduled else status)

    def _send_constituents(self, ticker: str) -> None:
        self._publication.constituents(ticker, for_one_record(self.workings(ticker) or {}))

    def workings(self, ticker: str) -> Message | None:
        """The inputs of the last tick; None if the index is not open."""
        if ticker in self.valuation.numbers:
            return self.valuation.workings(ticker)
        if (entry := self._overlays.get(ticker)) is None:
            return None
        (overlay, day, source), (underlying, status) = entry, self._last[entry.overlay.ticker]
        name = overlay.definition.underlying
        member = {"symbol": name, "price": format_figure(underlying), "status": status}
        held = self._board.reasons([*([] if source else [name.upper()]), *overlay.held_pairs])
        return {
            "unrounded_level": format_figure(overlay.level_at(underlying, day)),
            "underlying": name,
            "constituents": [member | {"held": held} if held else member],
            **overlay.workings(underlying, day),
            **(self._publication.anchors(source) if source else {}),
        }

    def _underlying(self, following: _Following, second: int) -> tuple[Decimal, Status]:
        overlay, day, source = following
        name, symbol = overlay.definition.underlying, overlay.definition.underlying.upper()
        if ticked := self._publication.ticked(source or ""):
            level, status = ticked.unscaled(), ticked.status
            if level > 0:  # It stands in for a close that comes late, as a share's last trade does.
                self._board.trades[symbol] = (second * SECOND_NS, float(level))
                self.valuation.update([symbol])
            return level, Status.STALE if status is Status.HALTED else status
        # A daily index whose hours end sooner has today's close by now; a price series's could be loaded ahead.
        latest_day = day if name in overlay.market_data.closes else day - ONE_DAY
        close = overlay.market_data.underlying(name, latest_day, overlay.timetable)
        time_ns, price = self._board.trades.get(symbol, (-1, 0))
        if close is None or time_ns < overlay.timetable.midnight_after_ns(close.day.toordinal()):
            return close.level if close else overlay.underlying_close, Status.STALE
        max_age = overlay.definition.max_price_age_seconds
        fresh = source is None and second - time_ns / SECOND_NS <= max_age and symbol not in self._board.doubts
        return as_written(price), self._publication.unless_lost(Status.OK, max_age) if fresh else Status.STALE


def _baskets(indices: list[LiveIndex]) -> list[Basket]:
    return [live.index for live in indices if isinstance(live.index, Basket)]
