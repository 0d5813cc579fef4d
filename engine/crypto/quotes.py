"""The latest quote of every venue, as each feed last told it."""

from dataclasses import dataclass, field
from typing import NamedTuple

from engine.market import Row
from engine.packed import Kind

# Longer than any definition's limit on a quote's age.
_FORGET_AFTER_NS = 2 * 3600 * 10**9


class HeldQuote(NamedTuple):
    time_ns: int
    received_ns: int
    bid: float
    ask: float
    down: bool


@dataclass
class QuoteBoard:
    quotes: dict[str, dict[str, dict[str, HeldQuote]]] = field(default_factory=dict)  # By asset, venue and feed.

    def update(self, rows: list[Row]) -> None:
        for (kind, feed, venue, asset), time_ns, received_ns, bid, ask, _ in rows:
            by_feed = self.quotes.setdefault(asset, {}).setdefault(venue, {})
            if feed not in by_feed or by_feed[feed].received_ns <= received_ns:
                by_feed[feed] = HeldQuote(time_ns, received_ns, bid, ask, kind is Kind.DOWN)

    def latest(self, asset: str, fresh_since_ns: int) -> dict[str, HeldQuote]:
        """Each venue's quote. A venue is down only if all its feeds are, and a lagging copy hides no newer quote."""

        def rank(quote: HeldQuote) -> tuple[int, int]:
            usable = not quote.down and quote.received_ns >= fresh_since_ns
            return quote.time_ns if usable else 0, quote.received_ns

        return {venue: max(by_feed.values(), key=rank) for venue, by_feed in self.quotes.get(asset, {}).items()}

    def live_pairs(self, fresh_since_ns: int) -> list[tuple[str, str]]:
        """The assets and venues that some feed is delivering."""
        return [
            (asset, venue)
            for asset in self.quotes
            for venue, quote in self.latest(asset, fresh_since_ns).items()
            if not quote.down and quote.received_ns >= fresh_since_ns
        ]

    def forget_old(self, now_ns: int) -> None:
        held, self.quotes = self.quotes, {}
        for asset, by_venue in held.items():
            for venue, by_feed in by_venue.items():
                if kept := {feed: q for feed, q in by_feed.items() if now_ns - q.received_ns < _FORGET_AFTER_NS}:
                    self.quotes.setdefault(asset, {})[venue] = kept
