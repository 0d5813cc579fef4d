"""Open settlement windows: their trades, and how much of each venue's trading the feeds vouch for."""

from collections.abc import Collection
from dataclasses import dataclass, field

from indexwire_engine.common.problems import Problem
from indexwire_engine.common.times import DAY_SECONDS, SECOND_NS, format_second, second_due
from indexwire_engine.formats.packed import Kind, Rows, Stream
from indexwire_engine.indices.crypto.settlement.tally import Execution, Span, Tally, add_trades
from indexwire_engine.sequencing.batch import Row, known_streams, named, where

# A pair whose feed has said nothing for this long, while others have, is no longer waited for.
_FORGET_AFTER_SECONDS = 7 * DAY_SECONDS
_LATE_SECONDS = 3600

_Ranges = list[tuple[int, int]]  # Disjoint [start_ns, end_ns), in order.


@dataclass
class WindowState:
    span: Span
    opened: int  # The second from which its trades were collected.
    missed: bool = False  # Whether the log had trades of it before that, which no feed will send again.
    trades: dict[str, dict[str, list[Execution]]] = field(default_factory=dict)  # By asset and venue, as below.
    complete: dict[str, dict[str, _Ranges]] = field(default_factory=dict)
    accounted: dict[str, dict[str, _Ranges]] = field(default_factory=dict)  # Complete, or given up as lost.


@dataclass
class WindowsState:
    open: list[WindowState] = field(default_factory=list)
    # When a feed last spoke of each pair's completeness. Users' own producers never do, and are taken on trust.
    heard: dict[str, dict[str, int]] = field(default_factory=dict)
    closed: list[Span] = field(default_factory=list)  # Lately, so that trades which come too late are noticed.
    unlisted: dict[str, list[str]] = field(default_factory=dict)  # By asset, until a feed vouches for the pair.


class Window:
    def __init__(self, state: WindowState, windows: WindowsState) -> None:
        self.state = state
        self.tallies: dict[str, dict[str, Tally]] = {}
        self._windows = windows
        for asset, by_venue in state.trades.items():
            for venue, executions in by_venue.items():
                self._begin_tally(asset, venue, executions)

    def add_trades(self, streams: list[Stream], rows: Rows) -> None:
        """They must lie in the window."""
        executions = named(Execution, *(rows[name].tolist() for name in ("time_ns", "first", "second", "id")))
        tallies = []
        for stream in streams:
            try:
                tallies.append(self.tallies[stream.symbol][stream.venue])
            except KeyError:
                tallies.append(self._begin_tally(stream.symbol, stream.venue, []))
        add_trades(self.state.span, tallies, list(executions))

    def _begin_tally(self, asset: str, venue: str, executions: list[Execution]) -> Tally:
        tally = self.tallies.setdefault(asset, {})[venue] = Tally(self.state.span, executions)
        self.state.trades.setdefault(asset, {})[venue] = tally.kept
        return tally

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
            elif state.opened > state.span.start + 1 and venue in state.trades.get(asset, {}):
                causes[venue] = f"trades were collected only from {format_second(state.opened)}"
        return causes

    def known_venues(self, asset: str, regular_volumes: Collection[str]) -> set[str]:
        """Those that may have traded it."""
        return {*self._windows.heard.get(asset, ()), *self.state.trades.get(asset, ()), *regular_volumes}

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

    def __getitem__(self, span: Span) -> Window:
        return self._open[span]

    def open(self, span: Span, second: int, previous: int) -> None:
        if span not in self._open:
            self._state.open.append(WindowState(span, previous or second, missed=previous >= span.start))
            self._open[span] = Window(self._state.open[-1], self._state)
            self._forget_silent_pairs()

    def keep_only(self, spans: Collection[Span]) -> None:
        self._state.closed += [span for span in self._open if span not in spans]
        self._open = {span: window for span, window in self._open.items() if span in spans}
        self._state.open = [window.state for window in self._open.values()]

    def update(self, second: int, trades: Rows, spans: list[Row]) -> None:
        for span, window in self._open.items():
            window.add_trades(*known_streams(_inside(trades, span), self._problems))
        if self._state.closed:
            self._note_late(second, trades)
        for row in spans:
            self._note_listing(second, row.stream)
            if row.stream.kind is not Kind.UNLISTED:
                for window in self._open.values():
                    window.add_span(row)

    def _note_late(self, second: int, trades: Rows) -> None:
        """Only of pairs that no feed vouches for: a feed's are copies, or the final has named them as missing."""
        state = self._state
        state.closed = [span for span in state.closed if span.end <= second < span.end + _LATE_SECONDS]
        for span in state.closed:
            streams, _ = known_streams(_inside(trades, span), [])
            if count := sum(each.venue not in state.heard.get(each.symbol, ()) for each in streams):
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


def _inside(trades: Rows, span: Span) -> Rows:
    return where(trades, (trades["time_ns"] >= span.start * SECOND_NS) & (trades["time_ns"] < span.end * SECOND_NS))


def _merged(ranges: _Ranges, start_ns: int, end_ns: int) -> _Ranges:
    touching = [known for known in ranges if known[0] <= end_ns and known[1] >= start_ns]
    joined = (min([start_ns, *(known[0] for known in touching)]), max([end_ns, *(known[1] for known in touching)]))
    return sorted([known for known in ranges if known not in touching] + [joined])
