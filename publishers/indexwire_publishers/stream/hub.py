"""Hands each batch of the log to `Latest` and to the clients that are live."""

import asyncio
from collections import defaultdict
from collections.abc import Callable
from itertools import islice

from indexwire_engine.formats.records import Topic
from indexwire_publishers import metrics
from indexwire_publishers.state.consumer import Batch
from indexwire_publishers.state.latest import Latest
from indexwire_publishers.state.published import Series, read_all, read_level, read_listing
from indexwire_publishers.stream.outlet import Outlet, frame, gap_frame, write_each

_NUMBERED = (Topic.NOTICES, Topic.TICKS, Topic.SETTLEMENTS)
TOPICS = (Topic.CATALOGUE, *_NUMBERED)


class Hub:
    def __init__(self, latest: Latest) -> None:
        self.listed = asyncio.Event()  # Set once there is a catalogue.
        self.on_new_index: set[Callable[[str], None]] = set()
        self._latest = latest
        self._live: dict[Series, set[Outlet]] = {}

    def attach(self, series: Series, outlet: Outlet) -> None:
        """From now on. The caller must have written everything that `Latest` has, with no wait since."""
        self._live.setdefault(series, set()).add(outlet)

    def detach(self, series: Series, outlet: Outlet) -> None:
        outlets = self._live.get(series, set())
        outlets.discard(outlet)
        if not outlets:
            self._live.pop(series, None)

    async def apply(self, batch: Batch) -> None:
        """It never waits, so no client can join between a message reaching `Latest` and being written."""
        latest = self._latest
        known = len(latest.standings)
        for listing in read_all(read_listing, Topic.CATALOGUE, batch.get(Topic.CATALOGUE, ())):
            latest.add_listing(listing)
            self.listed.set()
        fresh = []
        for topic in _NUMBERED:
            for level in read_all(read_level, topic, batch.get(topic, ())):
                if (previous := latest.add_level(level)) is None:
                    metrics.SKIPPED.labels(topic, "repeated").inc()
                else:
                    fresh.append((level, previous))
        for ticker in islice(reversed(latest.standings), len(latest.standings) - known):
            for notify in self.on_new_index:
                notify(ticker)

        pending: dict[Outlet, bytes] = {}
        further: defaultdict[Outlet, list[bytes]] = defaultdict(list)  # For those that get more than one message.
        for level, previous in fresh:
            if outlets := self._live.get(level.series):
                frames = gap_frame(level.ticker, level.type, previous, level.number) if previous else b""
                whole = frames + frame(level.value)
                if level.type == "close":
                    for outlet in outlets:
                        shown = outlet.shown(level.value)
                        further[outlet].append(whole if shown is level.value else frames + frame(shown))
                elif not further and pending.keys().isdisjoint(outlets):
                    pending |= dict.fromkeys(outlets, whole)
                else:
                    for outlet in outlets:
                        further[outlet].append(whole)
        for outlet, parts in further.items():
            pending[outlet] = pending.get(outlet, b"") + b"".join(parts)
        write_each(pending.items())
        metrics.SENT_BYTES.inc(sum(map(len, pending.values())))
