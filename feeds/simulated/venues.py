"""All six simulated venues, and the truth about what they traded and quoted."""

import time
from collections.abc import Iterable, Mapping
from typing import Self

from engine.errors import InputError
from engine.events import Quote, Trade, trade_id
from feeds.simulated import bitstamp, coinbase, gemini, itbit, kraken, lmax
from feeds.simulated.faults import Fault, Schedule, Spell
from feeds.simulated.market import COIN, Listing
from feeds.simulated.profiles import listed_symbols
from feeds.simulated.server import VenueServer

_DIALECTS = {
    "coinbase": coinbase.DIALECT,
    "kraken": kraken.DIALECT,
    "bitstamp": bitstamp.DIALECT,
    "gemini": gemini.DIALECT,
    "lmax": lmax.DIALECT,
    "itbit": itbit.DIALECT,
}


class SimulatedVenues:
    """Serves while its `async with` block runs. `assets` are listed beside the usual ten.

    `urls` holds each venue's socket address; its REST endpoints are on the same port. Venues that `ports` does not
    name take a free one.
    """

    def __init__(
        self, seed: int = 1, assets: Iterable[str] = (), host: str = "127.0.0.1", ports: Mapping[str, int] | None = None
    ) -> None:
        self.urls: dict[str, str] = {}
        self._host = host
        self._ports = dict(ports or {})
        if unknown := sorted(self._ports.keys() - _DIALECTS.keys()):
            raise InputError(f"a port is given for unknown venue {unknown[0]!r}; choose from {', '.join(_DIALECTS)}")
        extra_assets = list(assets)
        self._faults = {venue: Schedule() for venue in _DIALECTS}
        self._listings = {
            venue: {symbol: Listing(seed, venue, symbol, faults) for symbol in listed_symbols(venue, extra_assets)}
            for venue, faults in self._faults.items()
        }
        self._servers = {
            venue: VenueServer(dialect, self._listings[venue], self._faults[venue])
            for venue, dialect in _DIALECTS.items()
        }

    async def __aenter__(self) -> Self:
        host = f"[{self._host}]" if ":" in self._host else self._host
        try:
            for venue, server in self._servers.items():
                port = await server.start(self._host, self._ports.get(venue, 0))
                self.urls[venue] = f"ws://{host}:{port}{_DIALECTS[venue].socket_path}"
        except BaseException:
            await self.__aexit__()
            raise
        return self

    async def __aexit__(self, *_: object) -> None:
        for server in self._servers.values():
            await server.stop()

    @property
    def gemini_current_url(self) -> str:
        """The socket of Gemini's current API; `urls` has that of v2."""
        return self.urls["gemini"].removesuffix(gemini.V2_PATH)

    def misbehave(self, fault: Fault) -> Spell:
        """Schedule a fault, counting from now. Returns when it will be in force."""
        return self._faults[fault.venue].add(fault, time.time_ns())

    def symbols(self, venue: str) -> list[str]:
        """The assets that a venue lists."""
        return list(self._listings[venue])

    def trades(self, venue: str, symbol: str, start_ns: int, end_ns: int) -> list[Trade]:
        """Every trade in [start_ns, end_ns), oldest first, each received at its own time. Needs no running server."""
        listing = self._listings[venue].get(symbol)
        if listing is None:
            return []
        return [
            Trade(venue, symbol, time_ns, time_ns, listing.usd(price), size / COIN, trade_id(listing.trade_id(number)))
            for number, time_ns, price, size, _ in listing.trades(*map(listing.trades_before, (start_ns, end_ns)))
        ]

    def quotes(self, venue: str, symbol: str, start_ns: int, end_ns: int) -> list[Quote]:
        """Every best bid and ask that stood at some time in [start_ns, end_ns), oldest first."""
        listing = self._listings[venue].get(symbol)
        if listing is None:
            return []
        books = map(listing.book, range(listing.book_number(start_ns), listing.book_number(end_ns - 1) + 1))
        return [
            Quote(venue, symbol, time_ns, time_ns, listing.usd(max(bids)), listing.usd(min(asks)))
            for _, time_ns, bids, asks in books
        ]
