"""Open settlement windows: their trades, and how much of each venue's trading the feeds vouch for."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass, field

import numpy as np

from indexwire_engine.common.problems import Problem
from indexwire_engine.common.times import DAY_SECONDS, SECOND_NS, format_second, second_due
from indexwire_engine.formats.packed import Kind, Rows, Stream, all_between
from indexwire_engine.indices.crypto.settlement.silence import LEAD_IN_SECONDS
from indexwire_engine.indices.crypto.settlement.tally import Execution, Span, Tally, TallyState
from indexwire_engine.sequencing.batch import Row, known_streams, where

# A pair whose feed has said nothing for this long, while others have, is no longer waited for.
_FORGET_AFTER_SECONDS = 7 * DAY_SECONDS
_LATE_SECONDS = 7 * DAY_SECONDS

_Ranges = list[tuple[int, int]]  # Disjoint [start_ns, end_ns), in order.


@dataclass
class WindowState:
    span: Span
    opened: int  # The second from which its trades were collected.
    missed: bool = False  # Whether the log had trades of it before that, which no feed will send again.
    joined: dict[str, int] = field(default_factory=dict)  # Likewise, for a symbol that no index used until then.
    tally: TallyState = field(default_factory=TallyState)
    trades: dict[str, dict[str, list[Execution]]] = field(default_factory=dict)  # Only snapshots before version 3.
    # By symbol and venue, as are those below. A refused trade has "" for a name that could not be read.
    refused: dict[str, dict[str, list[int]]] = field(default_factory=dict)
    lead_ins: dict[str, dict[str, int]] = field(default_factory=dict)  # A bit for each second that had trades.
    complete: dict[str, dict[str, _Ranges]] = field(default_factory=dict)
    accounted: dict[str, dict[str, _Ranges]] = field(default_factory=dict)  # Complete, or given up as lost.


@dataclass
class WindowsState:
    open: list[WindowState] = field(default_factory=list)
    # When a feed last spoke of each pair's completeness. Users' own producers never do.
    heard: dict[str, dict[str, int]] = field(default_factory=dict)
    closed: list[Span] = field(default_factory=list)  # Lately, so that trades which come too late are noticed.
    short: list[tuple[Span, str, str]] = field(default_factory=list)  # The pairs that a feed had not completed then.
    followed: list[str] | None = None  # The symbols whose trades are collected.
    unlisted: dict[str, list[str]] = field(default_factory=dict)  # By asset, until a feed vouches for the pair.


class Window:
    def __init__(self, state: WindowState, windows: WindowsState) -> None:
        self.state = state
        self.tally = Tally(state.span, state.tally)
        self._windows = windows
        for symbol, by_venue in state.trades.items():
            for venue, executions in by_venue.items():
                self.tally.add(symbol, venue, executions)
        state.trades = {}

    def add_trades(self, trades: Rows, problems: list[Problem]) -> None:
        start, end, _ = self.state.span
        if all_between(trades["time_ns"], start * SECOND_NS, end * SECOND_NS - 1):
            self.tally.add_rows(trades, problems)
            return
        self.tally.add_rows(_between(trades, start, end), problems)
        streams, before = known_streams(_between(trades, start - LEAD_IN_SECONDS, start), [])
        for stream, early in zip(streams, (start - 1 - before["time_ns"] // SECOND_NS).tolist(), strict=True):
            by_venue = self.state.lead_ins.setdefault(stream.symbol, {})
            by_venue[stream.venue] = by_venue.get(stream.venue, 0) | 1 << early

    def add_refusal(self, row: Row) -> None:
        """Its time may be the very thing that is wrong."""
        if self.state.span.holds(row.time_ns) or self.state.span.holds(row.received_ns):
            self.state.refused.setdefault(row.stream.symbol, {}).setdefault(row.stream.venue, []).append(row.id)

    def has_doubts(self) -> bool:
        """Whether any trades may be missing, by what is known before the window ends."""
        state = self.state
        began_late = state.missed or state.opened > state.span.start + 1 or state.joined
        return bool(began_late or state.refused or state.complete != state.accounted)

    def refused(self, symbol: str, venues: Collection[str]) -> dict[str, list[int]]:
        """One whose names cannot be read may be of any pair that has trades, and that no feed vouches for."""
        found = {}
        for venue in venues if self.state.refused else ():
            may_be = self.tally.has_pair(symbol, venue) and venue not in self._windows.heard.get(symbol, ())
            names = [(symbol, venue), *([(symbol, ""), ("", venue), ("", "")] if may_be else ())]
            if ids := [each for one, other in names for each in self.state.refused.get(one, {}).get(other, ())]:
                found[venue] = ids
        return found

    def lead_ins(self, symbol: str, venues: Collection[str]) -> dict[str, list[int]]:
        """For the venues that no feed vouches for."""
        heard, seconds = self._windows.heard.get(symbol, ()), self.state.lead_ins.get(symbol, {})
        marks = {venue: seconds.get(venue, 0) for venue in venues if venue not in heard}
        return {venue: [at + 1 for at in range(bits.bit_length()) if bits >> at & 1] for venue, bits in marks.items()}

    def short_pairs(self) -> list[tuple[str, str]]:
        pairs = ((symbol, venue) for symbol, by_venue in self._windows.heard.items() for venue in by_venue)
        return [pair for pair in pairs if self._holes(self.state.complete, *pair)]

    def add_span(self, row: Row) -> None:
        start_ns = max(row.time_ns, self.state.span.start * SECOND_NS)
        end_ns = min(row.id, self.state.span.end * SECOND_NS)
        if start_ns < end_ns:
            state = self.state
            for ranges in (state.complete, state.accounted) if row.stream.kind is Kind.COMPLETE else (state.accounted,):
                by_venue = ranges.setdefault(row.stream.symbol, {})
                by_venue[row.stream.venue] = _merged(by_venue.get(row.stream.venue, []), start_ns, end_ns)

    def awaits(self, asset: str, venues: Collection[str]) -> bool:
        """Whether a feed has yet to account for part of the window, or no venue at all is complete."""
        fed = [venue for venue in venues if venue in self._windows.heard.get(asset, {})]
        if any(self._holes(self.state.accounted, asset, venue) for venue in fed):
            return True
        return bool(fed) and all(self._holes(self.state.complete, asset, venue) for venue in fed)

    def incomplete(self, asset: str, venues: Collection[str], *, final: bool) -> dict[str, str]:
        """Why each venue's trades may be short. Until the final, only spans that a feed gave up on count."""
        state, heard, causes = self.state, self._windows.heard.get(asset, {}), {}
        for venue in venues:
            if venue in heard:
                may_have_lost = final or state.complete.get(asset) != state.accounted.get(asset)
                holes = self._holes(state.complete, asset, venue) if may_have_lost else []
                if holes and (final or holes != self._holes(state.accounted, asset, venue)):
                    first, last = holes[0][0] // SECOND_NS, second_due(holes[-1][1])
                    causes[venue] = f"trades may be missing between {format_second(first)} and {format_second(last)}"
            elif state.opened > state.span.start + 1 and self.tally.has_pair(asset, venue):
                causes[venue] = f"trades were collected only from {format_second(state.opened)}"
        return causes

    def may_have_traded(self, symbol: str, venue: str) -> bool:
        return venue in self._windows.heard.get(symbol, ()) or self.tally.has_pair(symbol, venue)

    def _holes(self, ranges: dict[str, dict[str, _Ranges]], asset: str, venue: str) -> _Ranges:
        edges = [edge for known in ranges.get(asset, {}).get(venue, []) for edge in known]
        edges = [self.state.span.start * SECOND_NS, *edges, self.state.span.end * SECOND_NS]
        return [(start, end) for start, end in zip(edges[::2], edges[1::2], strict=True) if start < end]


class Windows:
    """Indices whose windows coincide share one."""

    def __init__(self, state: WindowsState, problems: list[Problem]) -> None:
        self._state = state
        self._problems = problems
        self._open = {window.span: Window(window, state) for window in state.open}
        self._followed: object = None

    def __getitem__(self, span: Span) -> Window:
        return self._open[span]

    def open(self, span: Span, second: int, previous: int) -> None:
        if span not in self._open:
            self._state.open.append(WindowState(span, previous or second, missed=previous >= span.start))
            self._open[span] = Window(self._state.open[-1], self._state)
            self._forget_silent_pairs()

    def follow(self, symbols: frozenset[str], previous: int) -> None:
        """The trades of other symbols, up to the second `previous`, have been dropped."""
        if symbols is not self._followed:
            state, self._followed = self._state, symbols
            new = sorted(symbols - set(symbols if state.followed is None else state.followed))
            state.followed = sorted(symbols)
            for window in state.open:
                window.joined |= dict.fromkeys(new if previous >= window.span.start else (), previous)

    def note_final(self, span: Span) -> None:
        """From now on, its trades come too late."""
        state = self._state
        if span not in state.closed:
            state.closed = [each for each in (*state.closed, span) if each.end > span.end - _LATE_SECONDS]
            state.short = [each for each in state.short if each[0] in state.closed]
            state.short += [(span, *pair) for pair in self._open[span].short_pairs()]

    def keep_only(self, spans: Collection[Span]) -> None:
        self._open = {span: window for span, window in self._open.items() if span in spans}
        self._state.open = [window.state for window in self._open.values()]

    def update(self, second: int, trades: Rows, spans: Sequence[Row]) -> None:
        if len(trades):
            for window in self._open.values():
                window.add_trades(trades, self._problems)
            if self._state.closed:
                self._note_late(trades)
        for row in spans:
            if row.stream.kind is Kind.REFUSED:
                for window in self._open.values():
                    window.add_refusal(row)
                continue
            self._note_listing(second, row.stream)
            if row.stream.kind is not Kind.UNLISTED:
                for window in self._open.values():
                    window.add_span(row)

    def _note_late(self, trades: Rows) -> None:
        """Where a feed had vouched for the whole window, they are copies."""
        state, earliest = self._state, np.minimum.reduce(trades["time_ns"]).item() // SECOND_NS
        for span in [each for each in state.closed if each.end > earliest]:
            short = {(symbol, venue) for each, symbol, venue in state.short if each == span}
            pairs = [(each.symbol, each.venue) for each in known_streams(_between(trades, span.start, span.end), [])[0]]
            if count := sum((s, venue) in short or venue not in state.heard.get(s, ()) for s, venue in pairs):
                detail = f"trades came after the final of the window that ended at {format_second(span.end)}"
                self._problems.append(Problem("late_trade", detail, count))

    def _note_listing(self, second: int, stream: Stream) -> None:
        kind, venue, asset = stream.kind, stream.venue, stream.symbol
        heard, unlisted = self._state.heard.setdefault(asset, {}), self._state.unlisted.setdefault(asset, [])
        if kind is Kind.UNLISTED:
            heard.pop(venue, None)
            if venue not in unlisted:
                unlisted.append(venue)
        elif venue not in unlisted:
            heard[venue] = second
        # A restarted feed gives up on a span before it learns again that the pair is not listed, so only proof counts.
        elif kind is Kind.COMPLETE:
            unlisted.remove(venue)
            heard[venue] = second

    def _forget_silent_pairs(self) -> None:
        heard = self._state.heard
        latest = max((second for by_venue in heard.values() for second in by_venue.values()), default=0)
        self._state.heard = {
            asset: kept
            for asset, by_venue in heard.items()
            if (kept := {venue: at for venue, at in by_venue.items() if latest - at < _FORGET_AFTER_SECONDS})
        }


def _between(trades: Rows, start: int, end: int) -> Rows:
    return where(trades, (trades["time_ns"] >= start * SECOND_NS) & (trades["time_ns"] < end * SECOND_NS))


def _merged(ranges: _Ranges, start_ns: int, end_ns: int) -> _Ranges:
    touching = [known for known in ranges if known[0] <= end_ns and known[1] >= start_ns]
    joined = (min([start_ns, *(known[0] for known in touching)]), max([end_ns, *(known[1] for known in touching)]))
    return sorted([known for known in ranges if known not in touching] + [joined])
