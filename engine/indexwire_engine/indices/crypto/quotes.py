"""The latest quote of every venue, as each feed last told it."""

from collections.abc import Mapping
from dataclasses import dataclass, field

from indexwire_engine.common.times import SECOND_NS
from indexwire_engine.model.events import MAX_AMOUNT, MIN_AMOUNT
from indexwire_engine.sequencing.batch import HeldQuote, Quotes

# Longer than any definition's limit on a quote's age.
_FORGET_AFTER_NS = 2 * 3600 * 10**9
_LIVE_SECONDS = 30
STAND_SAMPLE_SECONDS = 5


Stand = tuple[float, int]  # A venue's mid, and the first sample in which it had that.


@dataclass
class QuoteBoard:
    quotes: dict[str, dict[str, dict[str, HeldQuote]]] = field(default_factory=dict)  # By asset, feed and venue.
    stands: dict[str, dict[str, Stand]] = field(default_factory=dict)  # By asset and venue.

    def update(self, quotes: Quotes) -> None:
        by_asset = self.quotes
        for stream, quote in zip(quotes.streams, quotes.quotes, strict=True):
            try:
                by_venue, venue = by_asset[stream.symbol][stream.feed], stream.venue
                if by_venue[venue].received_ns <= quote.received_ns:
                    by_venue[venue] = quote
            except KeyError:
                by_asset.setdefault(stream.symbol, {}).setdefault(stream.feed, {})[stream.venue] = quote

    def latest(self, asset: str, fresh_since_ns: int) -> Mapping[str, HeldQuote]:
        """Each venue's quote. A venue is down only if all its feeds are, and a lagging copy hides no newer quote."""
        by_feed = self.quotes.get(asset) or {}
        if len(by_feed) == 1:
            (only,) = by_feed.values()
            return only
        latest: dict[str, HeldQuote] = {}
        for by_venue in by_feed.values():
            for venue, quote in by_venue.items():
                if venue not in latest or _rank(quote, fresh_since_ns) > _rank(latest[venue], fresh_since_ns):
                    latest[venue] = quote
        return latest

    def live_pairs(self, fresh_since_ns: int) -> list[tuple[str, str]]:
        """The assets and venues that some feed is delivering."""
        return [
            (asset, venue)
            for asset in self.quotes
            for venue, quote in self.latest(asset, fresh_since_ns).items()
            if not quote.down and quote.received_ns >= fresh_since_ns
        ]

    def sample_stands(self, second: int) -> None:
        """Note which mids have moved. A feed that reconnects to the same quote has not made it move."""
        earlier, self.stands = self.stands, {}
        for asset in self.quotes:
            before, now = earlier.get(asset, {}), self.stands.setdefault(asset, {})
            for venue, quote in self.latest(asset, (second - _LIVE_SECONDS) * SECOND_NS).items():
                stand, mid = before.get(venue), (quote.bid + quote.ask) / 2
                if not quote.down and MIN_AMOUNT <= mid <= MAX_AMOUNT and (stand is None or stand[0] != mid):
                    now[venue] = mid, second
                elif stand:
                    now[venue] = stand

    def forget_old(self, now_ns: int) -> None:
        held, self.quotes = self.quotes, {}
        for asset, by_feed in held.items():
            for feed, by_venue in by_feed.items():
                if kept := {venue: q for venue, q in by_venue.items() if now_ns - q.received_ns < _FORGET_AFTER_NS}:
                    self.quotes.setdefault(asset, {})[feed] = kept


def _rank(quote: HeldQuote, fresh_since_ns: int) -> tuple[int, int]:
    usable = not quote.down and quote.received_ns >= fresh_since_ns
    return quote.time_ns if usable else 0, quote.received_ns
