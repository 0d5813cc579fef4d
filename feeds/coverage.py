"""The ledger of which of a pair's trades are in the log. No I/O; spans are in the venue's time.

It starts with all time missing and strikes out only what the stream or a back-fill has proved. So a gap needs no
detecting: a reconnect, a silence and a restart all leave time that nobody vouched for.
"""

from collections import deque
from collections.abc import Iterable

from engine.events import Complete, Lost
from engine.times import SECOND_NS
from feeds.spans import Span, Spans

RETRY_LOST_NS = 2 * 3600 * SECOND_NS  # How long a span that was reported lost is still asked for.
MAX_GAPS = 64  # Beyond this, the nearest gaps merge.


class Coverage:
    def __init__(self, venue: str, asset: str, missing: Iterable[Span]) -> None:
        self.venue = venue
        self.asset = asset
        self.missing = Spans(missing)
        self.heard = False  # The venue has sent market data for the pair, so it lists it.
        self.unlisted = False
        self._doubted = Spans()  # Missing, and beyond the stream's power to prove.
        self._reported = Spans()  # Missing, and already reported lost.
        self._deadlines: deque[tuple[int, Span]] = deque()

    def doubt(self, start_ns: int, end_ns: int) -> None:
        """The stream may have missed a trade in this span, even if it was called complete."""
        self.missing.add(start_ns, end_ns)
        self._doubted.add(start_ns, end_ns)
        self._doubted.coarsen(MAX_GAPS)

    def streamed(self, start_ns: int, end_ns: int, now_ns: int) -> list[Complete]:
        """The stream was whole over this span, apart from any doubts."""
        return self.fetched(self._doubted.outside([(start_ns, end_ns)]), now_ns)

    def fetched(self, spans: Iterable[Span], now_ns: int) -> list[Complete]:
        """Every trade of these spans is on its way to the log."""
        proved = [part for span in spans for part in self.missing.within(*span)]
        for span in proved:
            self._forget(*span)
        return [Complete(self.venue, self.asset, now_ns, *span) for span in proved]

    def lose(self, start_ns: int, end_ns: int, now_ns: int) -> list[Lost]:
        """Report what is missing of a span, once, and go on wanting it for a while."""
        news = self._reported.outside(self.missing.within(start_ns, end_ns))
        for span in news:
            self._reported.add(*span)
            self._deadlines.append((now_ns + RETRY_LOST_NS, span))
        return [Lost(self.venue, self.asset, now_ns, *span) for span in news]

    def abandon(self, start_ns: int, end_ns: int, now_ns: int) -> list[Lost]:
        """Report what is missing of a span, and stop asking for it."""
        lost = self.lose(start_ns, end_ns, now_ns)
        self._forget(start_ns, end_ns)
        return lost

    def expire(self, now_ns: int) -> None:
        """Call now and then, to keep the ledger small."""
        while self._deadlines and self._deadlines[0][0] <= now_ns:
            for span in self._reported.within(*self._deadlines.popleft()[1]):
                self._forget(*span)
        if self.unlisted:
            self._forget(0, now_ns - RETRY_LOST_NS)

    def _forget(self, start_ns: int, end_ns: int) -> None:
        for spans in (self.missing, self._doubted, self._reported):
            spans.remove(start_ns, end_ns)
