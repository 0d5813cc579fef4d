"""itBit, through Paxos: one socket for every market's book and one for every market's trades.

Paxos announced the venue's retirement, so it is off by default, and its deprecated trade history is not used.
"""

import re
from typing import Any

from engine.times import parse_time
from feeds.dialogue import Limits
from feeds.venues.adapter import Adapter
from feeds.venues.pair import Pair

_SIDES = {"BUY": "buy", "SELL": "sell"}


class ItBit(Adapter):
    name = "itbit"
    enabled = False
    url = "wss://ws.paxos.com"
    paths = ("/executiondata", "/marketdata")  # In this order, a book's arrival shows that trades are streaming.
    limits = Limits(idle_seconds=30, backoff_min_seconds=2, backoff_max_seconds=60, protocol_ping_seconds=2)
    incremental_book = True
    not_listed = re.compile(r"(invalid|unknown) market", re.IGNORECASE)
    book_mark = re.compile(r'"(SNAPSHOT|UPDATE|side)"')
    trade_mark = re.compile(r'"(executed_at|match_number)"')

    def __init__(self, silence_seconds: float) -> None:
        super().__init__(silence_seconds)
        self._listed: set[str] = set()  # Markets whose opening book has gone by.
        self._list_is_whole = False
        self._replayed: set[str] = set()

    def pair_name(self, asset: str) -> str:
        return f"{asset}USD"

    def read_time(self, value: Any) -> int:
        return parse_time(value)

    def opened(self, now_ns: int) -> None:
        super().opened(now_ns)
        self._listed, self._list_is_whole, self._replayed = set(), False, set()

    def subscribe(self, pair: Pair) -> None:
        """There is no such message: only a new connection brings a book."""
        if not pair.booked_ns and (pair.restarting or pair.name in self._listed):
            self.reconnect_reason = f"{pair.asset} needs a new book"

    def fell_silent(self, pair: Pair, now_ns: int) -> None:
        if self._list_is_whole and pair.name not in self._listed:
            self.unlist(pair, "it is not among the books that the venue sent", now_ns)
        else:
            super().fell_silent(pair, now_ns)

    def handle(self, message: dict[str, Any], now_ns: int) -> None:
        kind = message.get("type")
        if kind == "UPDATE":
            pair = self.pairs.get(message["market"])
            change = (_SIDES[message["side"]], message["price"], message["amount"])
            if pair is not None and (book := pair.book) is not None and book.apply([change]):
                self.quote(pair, book.bid, book.ask, now_ns, now_ns)
        elif kind == "SNAPSHOT":
            self._handle_snapshot(message, now_ns)
        elif "match_number" in message or "executed_at" in message:
            if (pair := self.pairs.get(message["market"])) is not None:
                # The first after connecting is the latest past one.
                time_ns = self.venue_time(message.get("executed_at"), now_ns, live=pair.name in self._replayed)
                self._replayed.add(pair.name)
                self.trade(pair, time_ns, message["price"], message["amount"], message["match_number"], now_ns)
        elif "error" in message or kind == "ERROR":
            self.refused(None, str(message), now_ns)

    def _handle_snapshot(self, message: dict[str, Any], now_ns: int) -> None:
        self._listed.add(message["market"])
        self._list_is_whole |= message.get("final_snapshot") in (True, "true")
        if (pair := self.pairs.get(message["market"])) is not None:
            sides = (("buy", message["bids"]), ("sell", message["asks"]))
            levels = [(side, level["price"], level["amount"]) for side, listed in sides for level in listed]
            self.open_book(pair, levels, now_ns, now_ns)
            self.streaming(pair, now_ns)
