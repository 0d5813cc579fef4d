"""The latest quote of every venue, as each feed last told it."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from itertools import pairwise
from typing import Annotated, NamedTuple

import numpy as np
from pydantic import BeforeValidator, GetCoreSchemaHandler
from pydantic_core import CoreSchema, core_schema

from indexwire_engine.common.numbers import Floats, Integers
from indexwire_engine.common.problems import Problem
from indexwire_engine.common.times import LATEST_NS, SECOND_NS
from indexwire_engine.formats.packed import Kind, Rows, as_words, kinds, whole_numbers
from indexwire_engine.model.events import MAX_AMOUNT, MIN_AMOUNT, PROMPT_SECONDS
from indexwire_engine.sequencing.batch import known_streams

STAND_SAMPLE_SECONDS = 5

_FORGET_AFTER_NS = 2 * 3600 * SECOND_NS  # Longer than any definition's limit on a quote's age.
_LIVE_SECONDS = 30
_TIME, _RECEIVED, _BID, _ASK, _LATE, _DOWN = range(6)  # As in a packed row, up to the last.
_WITHDRAWAL = int(Kind.DOWN)


class Quotes(NamedTuple):
    """Arrays of one shape. Where there is no quote, all are zero."""

    received_ns: Integers
    bid: Floats
    ask: Floats
    late_ns: Integers  # From its venue's time to its first arrival.
    down: Integers


# The fields of a held quote, with `down` before the lateness, which snapshots before version 3 lack.
_StoredQuote = Annotated[tuple[int, int, float, float, bool, int], BeforeValidator(lambda row: (*row, 0)[:6])]


@dataclass
class _StoredBoard:
    quotes: dict[str, dict[str, dict[str, _StoredQuote]]] = field(default_factory=dict)  # By asset, feed and venue.
    stands: dict[str, dict[str, tuple[float, int]]] = field(default_factory=dict)  # By asset and venue.


class QuoteBoard:
    """Each pair of an asset and a venue has a place, and in it a lane for each of its feeds. Place 0 stays empty."""

    def __init__(self, stored: _StoredBoard | None = None) -> None:
        self.layout = object()  # Another whenever a place is added or moved.
        self._places: dict[tuple[str, str], int] = {}
        self._lanes: list[dict[str, int]] = [{}]
        self._slots: dict[bytes, int] = {}  # Of each stream, in the flattened lanes.
        self._held = np.zeros((6, 1, 1), np.int64)  # By field, lane and place.
        self.stand_mids = np.zeros(1)
        self.stand_seconds = np.zeros(1, np.int64)  # The first sample in which each had that mid.
        if stored:
            self._restore(stored)

    @classmethod
    def __get_pydantic_core_schema__(cls, _: object, handler: GetCoreSchemaHandler) -> CoreSchema:
        stored = handler.generate_schema(_StoredBoard)
        written = core_schema.plain_serializer_function_ser_schema(cls._stored, return_schema=stored)
        return core_schema.no_info_after_validator_function(cls, stored, serialization=written)

    def update(self, rows: Rows, problems: list[Problem]) -> None:
        """`rows` are a batch's quotes."""
        try:
            slots = whole_numbers(list(map(self._slots.__getitem__, rows["stream"].tolist())))
        except KeyError:
            streams, rows = known_streams(rows, problems)
            slots = self._admit([(each.symbol, each.feed, each.venue) for each in streams])
            self._slots.update(zip(rows["stream"].tolist(), slots.tolist(), strict=True))
        kind, fields = kinds(rows), as_words(rows)[:, -5:].T
        if _WITHDRAWAL not in kind.tobytes():
            self._hold(slots, fields)
            return
        for start, end in pairwise([0, *(np.diff(kind).nonzero()[0] + 1).tolist(), len(rows)]):
            (self._withdraw if kind[start] == _WITHDRAWAL else self._hold)(slots[start:end], fields[:, start:end])

    def places(self, assets: Sequence[str], venues: Sequence[str]) -> Integers:
        """By venue and asset."""
        return np.array([[self._places.get((asset, venue), 0) for asset in assets] for venue in venues], np.int64)

    def latest(self, places: Integers, fresh_since_ns: int, max_late_ns: int = LATEST_NS) -> Quotes:
        """A venue is down only if all its feeds are, and a lagging copy hides no newer quote."""
        held = self._held.take(places, axis=2)
        if held.shape[1] > 1:
            is_usable = (held[_RECEIVED] >= fresh_since_ns) & (held[_LATE] <= max_late_ns) & (held[_DOWN] == 0)
            best = np.lexsort((*held[_BID:], held[_RECEIVED], held[_TIME] * is_usable), axis=0)[-1:]
            held = np.take_along_axis(held, best[np.newaxis], axis=1)
        prices = held.view(np.float64)
        return Quotes(held[_RECEIVED, 0], prices[_BID, 0], prices[_ASK, 0], held[_LATE, 0], held[_DOWN, 0])

    def live_pairs(self, fresh_since_ns: int) -> list[tuple[str, str]]:
        """The assets and venues that some feed is delivering."""
        is_live = ((self._held[_RECEIVED] >= fresh_since_ns) & (self._held[_DOWN] == 0)).any(axis=0).tolist()
        return sorted([pair for pair, place in self._places.items() if is_live[place]])

    def sample_stands(self, second: int) -> None:
        """Note which mids have moved. A feed that reconnects to the same quote has not made it move."""
        quotes = self.latest(np.arange(len(self._lanes)), (second - _LIVE_SECONDS) * SECOND_NS)
        with np.errstate(all="ignore"):
            mids = (quotes.bid + quotes.ask) * 0.5
        moved = (mids != self.stand_mids) & (mids >= MIN_AMOUNT) & (mids <= MAX_AMOUNT) & (quotes.down == 0)
        self.stand_mids = np.where(moved, mids, self.stand_mids)
        self.stand_seconds = np.where(moved, second, self.stand_seconds)

    def without_old(self, now_ns: int) -> "QuoteBoard":
        received_ns, since_ns = self._held[_RECEIVED], now_ns - _FORGET_AFTER_NS
        return QuoteBoard(self._stored(since_ns)) if ((received_ns > 0) & (received_ns <= since_ns)).any() else self

    def _hold(self, slots: Integers, fields: Integers) -> None:
        held = self._held.reshape(6, -1)
        if np.count_nonzero(is_older := fields[_RECEIVED] < held[_RECEIVED].take(slots)):
            slots, fields = slots[~is_older], fields[:, ~is_older]
        if np.count_nonzero(fields[_LATE] > PROMPT_SECONDS * SECOND_NS):
            before, fields, compared = held.take(slots, axis=1), fields.copy(), [_TIME, _BID, _ASK]
            confirms = (before[compared] == fields[compared]).all(axis=0)
            np.minimum(fields[_LATE], before[_LATE], out=fields[_LATE], where=confirms)
        held[:_DOWN, slots] = fields
        held[_DOWN][slots] = 0

    def _withdraw(self, slots: Integers, fields: Integers) -> None:
        """The quote is kept, since the feed may confirm it when it is back."""
        held = self._held.reshape(6, -1)
        is_newer = fields[_RECEIVED] >= held[_RECEIVED, slots]
        held[_RECEIVED, slots[is_newer]], held[_DOWN, slots[is_newer]] = fields[_RECEIVED, is_newer], 1

    def _admit(self, streams: list[tuple[str, str, str]]) -> Integers:
        """The slot of each asset, feed and venue, with room made for those that are new."""
        found = np.zeros((2, len(streams)), np.int64)
        for number, (asset, feed, venue) in enumerate(streams):
            if (place := self._places.setdefault((asset, venue), len(self._lanes))) == len(self._lanes):
                self._lanes.append({})
            found[:, number] = self._lanes[place].setdefault(feed, len(self._lanes[place])), place
        _, lanes, places = self._held.shape
        more_lanes, more_places = max(0, found[0].max(initial=0) + 1 - lanes), len(self._lanes) - places
        if more_lanes or more_places:
            self._held = np.pad(self._held, ((0, 0), (0, more_lanes), (0, more_places)))
            self.stand_mids = np.pad(self.stand_mids, (0, more_places))
            self.stand_seconds = np.pad(self.stand_seconds, (0, more_places))
            self._slots, self.layout = {}, object()
        slots: Integers = found[0] * len(self._lanes) + found[1]
        return slots

    def _restore(self, stored: _StoredBoard) -> None:
        quotes = {
            (asset, feed, venue): quote
            for asset, by_feed in stored.quotes.items()
            for feed, by_venue in by_feed.items()
            for venue, quote in by_venue.items()
        }
        slots = self._admit(list(quotes)).tolist()
        held = self._held.reshape(6, -1)
        for slot, (time_ns, received_ns, bid, ask, down, late_ns) in zip(slots, quotes.values(), strict=True):
            held[:, slot] = time_ns, received_ns, 0, 0, late_ns, down
            held.view(np.float64)[_BID:_LATE, slot] = bid, ask
        for (asset, venue), place in self._places.items():
            self.stand_mids[place], self.stand_seconds[place] = stored.stands.get(asset, {}).get(venue, (0, 0))

    def _stored(self, since_ns: int = 0) -> _StoredBoard:
        stored, whole, prices = _StoredBoard(), self._held.T.tolist(), self._held.view(np.float64).T.tolist()
        for (asset, venue), place in sorted(self._places.items()):
            for feed, lane in sorted(self._lanes[place].items()):
                time_ns, received_ns, _, _, late_ns, down = whole[place][lane]
                if received_ns > since_ns:
                    bid, ask = prices[place][lane][_BID:_LATE]
                    quote = time_ns, received_ns, bid, ask, bool(down), late_ns
                    stored.quotes.setdefault(asset, {}).setdefault(feed, {})[venue] = quote
                    stand = self.stand_mids.item(place), self.stand_seconds.item(place)
                    stored.stands.setdefault(asset, {})[venue] = stand
        return stored
