"""The calculator's output: messages numbered per index, with halts and the label on simulated prices applied."""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from datetime import date
from decimal import Decimal
from math import ceil, prod
from typing import Protocol

from indexwire_engine.common.numbers import format_figure
from indexwire_engine.common.times import DAY_SECONDS, format_second
from indexwire_engine.definitions.catalogue import Catalogue
from indexwire_engine.formats.records import MAX_RECORD_BYTES, Entry, Topic, venues_key
from indexwire_engine.indices import deferred
from indexwire_engine.indices.outbox import Outbox, Output
from indexwire_engine.indices.results import Close
from indexwire_engine.indices.series import PublicationState, Rescaling, ScaledLevel, SeriesState
from indexwire_engine.model.messages import VERSION, Message, NoticeKind, Stage, Status
from indexwire_engine.model.wire import TickRecord, write_message, write_record

_LOST_KEPT_SECONDS = 45 * DAY_SECONDS  # Longer than any day stays open to settlement or revision.
# Finding a member of an enum is a tenth of the cost of a tick.
_TICKS, _SETTLEMENTS = Topic.TICKS, Topic.SETTLEMENTS
_INDICATIVE, _FINAL, _RESTATED = Stage.INDICATIVE, Stage.FINAL, Stage.RESTATED


class _Close(Protocol):
    @property
    def level(self) -> Decimal: ...

    @property
    def status(self) -> Status: ...


class Publication:
    def __init__(self, state: PublicationState) -> None:
        self._state = state
        self._outbox = Outbox()
        self._relist: dict[str, bool] = {}  # Whether each has a new definition.
        self._is_before_ticks = False
        self._second, self._time = 0, ""
        self.lost = state.lost
        # This second's output, for the indices that have another as their underlying.
        self._ticked: dict[str, Status] = {}
        self.settled: list[tuple[str, date, ScaledLevel]] = []

    def begin(self, second: int, lost: Iterable[tuple[int, int]] = ()) -> None:
        self._second = second
        if lost or self.lost:
            self.lost[:] = [span for span in (*self.lost, *lost) if second - span[1] < _LOST_KEPT_SECONDS]
        self._time = format_second(second)
        self._ticked, self.settled, self._state.settled = {}, self._state.settled, []

    def due_at_once(self) -> list[Entry]:
        """The second's ticks, settlements and constituents."""
        return self._outbox.entries()

    def finish(self, catalogue: Catalogue) -> Output:
        """All the second's output, led by the listings of the indices whose standing changed."""
        listings = [
            deferred.listing(self._envelope(ticker), catalogue.get(ticker), self.series(ticker), is_urgent=is_redefined)
            for ticker, is_redefined in sorted(self._relist.items())
        ]
        self._relist.clear()
        self._state.told.clear()
        return self._outbox.empty(listings)

    def reserve(self) -> Output:
        return self._outbox.reserve()

    @contextmanager
    def filling(self, reserved: Output, *, before_ticks: bool = False) -> Iterator[None]:
        """With `before_ticks`, closes and notices are numbered as if this second's ticks were still to come."""
        self._is_before_ticks = before_ticks
        try:
            with self._outbox.filling(reserved):
                yield
        finally:
            self._is_before_ticks = False

    def series(self, ticker: str) -> SeriesState:
        return self._state.series.get(ticker) or self._state.series.setdefault(ticker, SeriesState())

    def relist(self, ticker: str, *, is_redefined: bool = False) -> None:
        self.series(ticker)
        self._relist[ticker] = is_redefined or self._relist.get(ticker, False)

    def has_new_definitions(self) -> bool:
        return any(self._relist.values())

    def set_halt(self, ticker: str, decision: dict[str, str] | None) -> None:
        self.series(ticker).halt = decision and decision | {"time": self._time}
        self.relist(ticker)

    def set_waiting(self, ticker: str, waiting_for: list[str]) -> None:
        series = self._state.series.get(ticker) or self.series(ticker)
        if series.waiting_for != waiting_for and not series.set_aside:
            series.waiting_for = waiting_for
            self.relist(ticker)

    def set_outlook(self, ticker: str, outlook: Message) -> None:
        if self.series(ticker).outlook != outlook:
            self.series(ticker).outlook = outlook
            self.relist(ticker)

    def set_aside(self, ticker: str, failure: dict[str, str] | None) -> None:
        series = self.series(ticker)
        series.set_aside, series.waiting_for = failure, []
        if failure:
            cause = f"{'it' if failure['index'] == ticker else failure['index']} failed with {failure['why']}"
            series.waiting_for = [f"a corrected definition, a rebuild or `indexwire resume`: set aside, since {cause}"]
            self.notice(ticker, NoticeKind.SET_ASIDE, None, f"{ticker} is set aside, since {cause}", failure)
        else:
            self.notice(ticker, NoticeKind.BROUGHT_BACK, None, f"{ticker} is calculated again.")
        self.relist(ticker)

    def set_assets(self, ticker: str, assets: list[str]) -> None:
        """The crypto assets that the feeds must carry for this index."""
        if self.series(ticker).assets != assets:
            self.series(ticker).assets = assets
            self.relist(ticker)

    def rescale(self, ticker: str, factor: float, was: float) -> None:
        series = self.series(ticker)
        series.rescalings.append(Rescaling(self._second, factor, was))
        series.scale = format_figure(prod(each.factor for each in series.rescalings))

    def anchors(self, ticker: str) -> Message:
        """For the workings of an index that has been anchored, and of those that are built on it."""
        found = [
            {"index": ticker, "time": format_second(second), "factor": format_figure(factor)}
            for second, factor, _ in self.series(ticker).rescalings
        ]
        return {"anchors": found} if found else {}

    def note_lost(self, first: int, last: int) -> None:
        if self.lost and self.lost[-1][0] <= first <= self.lost[-1][1] + 1:
            first, earlier_last = self.lost.pop()
            last = max(last, earlier_last)
        self.lost.append((first, last))

    def lost_between(self, first: int, last: int) -> tuple[int, int] | None:
        """A loss of input that touches these seconds."""
        return next((span for span in self.lost if span[0] <= last and first <= span[1]), None)

    def unless_lost(self, status: Status, max_age_seconds: float) -> Status:
        """A price that still counts as fresh may have been replaced by one that was lost."""
        is_doubtful = status is Status.OK and self.lost_between(self._second - ceil(max_age_seconds), self._second)
        return Status.DEGRADED if is_doubtful else status

    def tick(self, ticker: str, level: str | None, status: Status) -> None:
        """With no level, the last one repeats."""
        state = self._state
        series = state.series.get(ticker) or self.series(ticker)
        if series.halt:
            level, status = None, Status.HALTED
        scale = series.scale if level else series.level_scale
        if not (level := level or series.level):
            return
        seq = series.seq + 1
        record = TickRecord(
            index=ticker,
            time=self._time,
            seq=seq,
            level=level,
            status=status,
            v=VERSION,
            simulated=state.simulated,
            scale=scale,
        )
        self._outbox.section.append(Entry(_TICKS, write_record(record), ticker))
        series.seq, series.level, series.level_scale, series.ticked_at = seq, level, scale, self._second
        self._ticked[ticker] = status

    def ticked(self, ticker: str) -> ScaledLevel | None:
        """Its tick of this second."""
        if (status := self._ticked.get(ticker)) is None:
            return None
        return ScaledLevel((series := self.series(ticker)).level or "", status, series.level_scale)

    def settlement(self, ticker: str, stage: Stage, fields: Message) -> None:
        """While the index is halted, only a restatement shows a new level."""
        series = self.series(ticker)
        if series.halt and stage is not Stage.RESTATED:
            if series.level is None:
                return
            fields |= {"level": series.level, "status": Status.HALTED, "reasons": [series.halt["why"]], "prices": {}}
            fields.pop("scale", None)
            fields |= {"scale": series.level_scale} if series.level_scale else {}
        message = self._message("settlement", ticker, {"seq": series.seq + 1, "stage": stage, **fields})
        self._outbox.section.append(Entry(_SETTLEMENTS, message, ticker, transient=stage is _INDICATIVE))
        series.seq += 1
        if stage is _RESTATED:
            self._announce_restatement(ticker, fields)
        else:
            series.level, series.level_scale = fields["level"], fields.get("scale")
        if stage is _FINAL or stage is _RESTATED:
            published = ScaledLevel(fields["level"], fields["status"], fields.get("scale"))
            self.settled.append((ticker, date.fromisoformat(fields["date"]), published))

    def close(
        self, ticker: str, fields: Message, replaced: _Close | None = None, workings: Callable[[], Message] = dict
    ) -> None:
        """Closes have a count of their own, so that the ticks' `seq` has no holes. `workings` may be called later."""
        series, day = self.series(ticker), fields["date"]
        is_new = self._state.told_closes.pop(f"{ticker}/{day}", None) != (fields["level"], fields["status"])
        if day in series.revisions:
            fields["revision"] = series.revisions[day] = max(fields["revision"], series.revisions[day] + is_new)
        if is_new:
            head = {"close_seq": series.close_seq + 1, "tick_seq": self._tick_seq(series)} | fields
            self._outbox.section.append(deferred.close(self._envelope(ticker), head, workings))
            series.close_seq += 1
        # A close that was not `ok` was expected to change, as one on last trades does every evening.
        if replaced and replaced.status is Status.OK and replaced.level != Decimal(fields["level"]):
            self._announce_restatement(ticker, fields)
        if fields.get("ended") and series.ended != day:
            series.ended, text = day, f"{ticker} has ended with its close of {day}, at {fields['level']}."
            self.notice(ticker, NoticeKind.ENDED, date.fromisoformat(day), text, {"level": fields["level"]})
        elif series.ended and day >= series.ended and not fields.get("ended"):
            series.ended, text = None, f"{ticker} goes on: the close that ended it has been revised."
            self.notice(ticker, NoticeKind.BROUGHT_BACK, date.fromisoformat(day), text)

    def notice(
        self, ticker: str, kind: NoticeKind, effective: date | None, text: str, details: Message | None = None
    ) -> None:
        """Tell an index's subscribers, halted or not. `effective` is the day that it is about; None is today, in UTC.

        Every call is published, so keep in your state what you have announced. `details` holds only what JSON does.
        """
        if text in (told := self._state.told.get(ticker, [])):
            told.remove(text)
            return
        series, day = self.series(ticker), effective.isoformat() if effective else self._time[:10]
        fields: Message = {"notice_seq": series.notice_seq + 1, "tick_seq": self._tick_seq(series)}
        fields |= {"kind": kind, "effective": day, "text": text}
        value = self._message("notice", ticker, fields | {"details": details or {}})
        if len(value) > MAX_RECORD_BYTES:  # The log would refuse it, and leave a hole in the numbers.
            value = self._message("notice", ticker, fields | {"details": {"too_large": True}})
        self._outbox.section.append(deferred.notice(ticker, value))
        series.notice_seq += 1

    def has_given_notice(self, ticker: str) -> bool:
        """After a break, the notices of the seconds passed over count only once their causes have come again."""
        return self.series(ticker).notice_seq > len(self._state.told.get(ticker, ()))

    def constituents(self, ticker: str, fields: Message) -> None:
        if not self.series(ticker).halt:
            self._outbox.section.append(
                Entry(Topic.CONSTITUENTS, self._message("constituents", ticker, fields), ticker)
            )

    def history(self, ticker: str, closes: Sequence[Close], *, whole: bool = False) -> None:
        """Closes from before its first live one, for charts. With `whole`, they replace all that were given before."""
        self._outbox.section += deferred.history(self._envelope(ticker), closes, whole=whole)

    def keep_evidence(self, shared: Callable[[], object], own: Mapping[str, object]) -> None:
        """What the closes that these indices have just published were calculated from. None of it may change later."""
        numbered = {ticker: (self.series(ticker).close_seq, inputs) for ticker, inputs in own.items()}
        self._outbox.section.append(deferred.evidence(self._time, shared, numbered))

    def venues(self, ticker: str, fields: Message) -> None:
        """What an index sees of the venues while it publishes no constituents, so that their health is still known."""
        self.store([Entry(Topic.CONSTITUENTS, self._message("venues", ticker, fields), venues_key(ticker))])

    def store(self, entries: list[Entry]) -> None:
        self._outbox.section += entries

    def _announce_restatement(self, ticker: str, fields: Message) -> None:
        details: Message = {
            name: fields[name] for name in ("revision", "level", "status", "stated", "by", "why") if name in fields
        }
        level = f"{'a stated level of ' if 'stated' in fields else ''}{fields['level']}"
        text = f"{ticker} of {fields['date']} is restated to {level}, in revision {fields['revision']}"
        ending = f": {fields['why']}" if "why" in fields else "."
        self.notice(ticker, NoticeKind.RESTATEMENT, date.fromisoformat(fields["date"]), text + ending, details)

    def _envelope(self, ticker: str) -> deferred.Envelope:
        return deferred.Envelope(ticker, self._time, self._state.simulated)

    def _message(self, kind: str, ticker: str, fields: Message) -> bytes:
        return write_message(kind, ticker, self._time, self._state.simulated, fields)

    def _tick_seq(self, series: SeriesState) -> int:
        return series.seq - (self._is_before_ticks and series.ticked_at == self._second)
