"""A settlement index through its day: the window opens, values are indicative, then provisional, then final."""

from datetime import date

from indexwire_engine.common.release import RELEASE
from indexwire_engine.common.times import LATEST_NS, ONE_DAY
from indexwire_engine.definitions.crypto import SettlementDefinition
from indexwire_engine.formats.blobs import split_blob
from indexwire_engine.formats.cuts import MAX_VENUE_AHEAD_SECONDS
from indexwire_engine.formats.records import Entry, Topic
from indexwire_engine.indices.crypto.realtime.index import FIRST_REVIEW, ReferenceIndex
from indexwire_engine.indices.crypto.settlement.evidence import Evidence, HeldFinal, Settlement
from indexwire_engine.indices.crypto.settlement.state import OpenDay, SettlementState
from indexwire_engine.indices.crypto.settlement.striking import Shared, Striker
from indexwire_engine.indices.crypto.settlement.tally import Span
from indexwire_engine.model.calendars import Calendar
from indexwire_engine.model.messages import Stage, Status

_OPEN_EARLY_SECONDS = MAX_VENUE_AHEAD_SECONDS + 5  # A venue's clock may enter the window before ours does.


def evidence_key(ticker: str, day: date, revision: int) -> str:
    return f"{ticker}/{day.isoformat()}/{revision}"


class SettlementIndex:
    def __init__(
        self,
        ticker: str,
        definition: SettlementDefinition,
        calendar: Calendar,
        state: SettlementState,
        twin: ReferenceIndex,
        followers: list[ReferenceIndex],
        shared: Shared,
    ) -> None:
        """`followers` take their penalties from this index, and carry its prices where they have none."""
        self.ticker = ticker
        self.definition = definition
        self.state = state
        self._calendar = calendar
        self.twin = twin
        self._followers = followers
        self._windows, self._publication = shared.windows, shared.publication
        self._striker = Striker(ticker, definition, calendar, state, twin, followers, shared)

    def reschedule(self, after: int) -> None:
        """Follow a new definition from the next window on. One that has begun runs its course; no day is done twice."""
        state = self.state
        if state.currency != self.definition.currency:
            state.previous_prices, state.penalties, state.currency = {}, {}, self.definition.currency
        state.open_days, state.retiring = [each for each in state.open_days if each.span.start <= after], None
        begun = [*state.revisions, *(each.day for each in state.open_days)]
        state.next_day = max([self.definition.next_day(after), *(day + ONE_DAY for day in begun)])

    def retire(self, after: int) -> None:
        """It is no longer defined, but a window that has begun is finished."""
        state = self.state
        state.open_days = [each for each in state.open_days if each.span.start <= after]
        state.retiring = (self.definition, self.twin.definition) if state.open_days else None

    def open_windows(self, second: int, previous: int) -> int:
        """Gives the second at which the next one opens."""
        state, definition = self.state, self.definition
        while not state.retiring and (window := definition.window(state.next_day))[0] - _OPEN_EARLY_SECONDS <= second:
            if definition.days == "all" or self._calendar.is_open(state.next_day):
                span = Span(*window, definition.interval_seconds)
                self._windows.open(span, second, previous)
                state.open_days.append(OpenDay(state.next_day, span))
            state.next_day += ONE_DAY
        return LATEST_NS if state.retiring else window[0] - _OPEN_EARLY_SECONDS

    def advance(self, second: int, resumed: int) -> None:
        """`resumed` is when the clock last came back from an outage."""
        waiting_for = []
        for open_day in list(self.state.open_days):
            start, end, _ = open_day.span
            if self._striker.has_no_members(open_day, second):
                waiting_for.append(FIRST_REVIEW)
                if second >= end:
                    self.state.open_days.remove(open_day)
                continue
            if start <= second < end:
                self._publish(Stage.INDICATIVE, self._striker.strike(open_day, second, final=False))
            elif second >= end and not open_day.provisional_sent:
                self._publish(Stage.PROVISIONAL, self._striker.strike(open_day, second, final=False))
                open_day.provisional_sent = True
            due = end + self.definition.final_after_seconds
            if second < due or open_day is not self.state.open_days[0]:
                continue
            if self._publication.series(self.ticker).halt:
                waiting_for.append(f"its resumption, to settle {open_day.day}")
            elif second < max(due, resumed) + self.definition.max_wait_seconds and self._striker.awaits_feeds(open_day):
                waiting_for.append(f"the feeds to complete the trades of {open_day.day}")
            else:
                self._finalise(open_day, second)
            open_day.waited_until = second
        self._publication.set_waiting(self.ticker, waiting_for + self.state.unsettled)

    def held_final(self, day: date, second: int) -> HeldFinal | None:
        """A day whose window has ended, and whose final is still to come."""
        if (open_day := self._ended(day, second)) is None:
            return None
        return HeldFinal(
            self._evidence(open_day, self._striker.strike(open_day, second, final=True)), open_day.correction
        )

    def restate(self, evidence: Evidence, second: int) -> None:
        """Raises ValueError, and changes nothing, unless this is the day's next revision or corrects a held final."""
        terms, revisions = evidence.terms, self.state.revisions
        open_day = self._ended(terms.day, second) if terms.held else None
        if terms.ticker != self.ticker or not (open_day or terms.day in revisions):
            raise ValueError(f"{self.ticker} has no settlement of {terms.day}")
        if terms.held and not open_day:  # The halt ended first, and the final is out.
            terms = terms.model_copy(update={"held": False, "revision": revisions[terms.day] + 1})
            evidence = evidence.model_copy(update={"terms": terms})
        if terms.revision != (last := revisions.get(terms.day, 0)) + 1:
            raise ValueError(f"{terms.day} is at revision {last}; this is {terms.revision}")
        settlement = Settlement.from_evidence(evidence)
        settlement.require_valid()
        if open_day:
            open_day.correction = evidence
            return
        self._record(Stage.RESTATED, settlement, evidence)
        for follower in self._followers:
            if follower.definition.currency == terms.definition.currency:
                self._lend_prices(settlement, follower)

    def _publish(self, stage: Stage, settlement: Settlement) -> None:
        if settlement.level is not None:
            self._publication.settlement(self.ticker, stage, settlement.content())

    def _ended(self, day: date, second: int) -> OpenDay | None:
        return next((each for each in self.state.open_days if each.day == day and each.span.end <= second), None)

    def _evidence(self, open_day: OpenDay, settlement: Settlement) -> Evidence:
        tally, pair = self._windows[open_day.span].tally, self.definition.pair
        used = {asset: trades for asset in settlement.terms.assets if (trades := tally.executions(pair(asset)))}
        return Evidence.model_construct(terms=settlement.terms, trades=used)

    def _finalise(self, open_day: OpenDay, second: int) -> None:
        corrected = open_day.correction
        settlement = (
            Settlement.from_evidence(corrected) if corrected else self._striker.strike(open_day, second, final=True)
        )
        self._record(Stage.FINAL, settlement, corrected or self._evidence(open_day, settlement))
        self._windows.note_final(open_day.span)
        prices, twin = _prices(settlement), self.twin
        unstarted = twin.state.supplies.current(twin.definition) is None
        # Every later level would keep the error of a doubtful price at the start.
        is_firm = all(
            settlement.prices[a].status is Status.OK for a, own in settlement.terms.assets.items() if own.supply
        )
        if unstarted and is_firm and twin in self._followers and not twin.definition.anchor:
            twin.state.supplies.start(twin.definition, self._striker.supplies_day(open_day, second), prices)
        for follower in self._followers:
            self._lend_prices(settlement, follower)

    def _lend_prices(self, settlement: Settlement, follower: ReferenceIndex) -> None:
        """A price that only repeats must not replace a later one from quotes."""
        lent = {
            asset: price
            for asset, price in _prices(settlement).items()
            if settlement.prices[asset].status is not Status.STALE or asset not in follower.state.prices
        }
        firm = [asset for asset in lent if settlement.prices[asset].status is Status.OK]
        follower.carry(lent, firm, settlement.terms.span.start)
        follower.wake()

    def _record(self, stage: Stage, settlement: Settlement, evidence: Evidence) -> None:
        """All that could fail comes before the message, so that none goes out unrecorded."""
        state, terms = self.state, settlement.terms
        key = evidence_key(self.ticker, terms.day, terms.revision)
        evidence = evidence.model_copy(update={"terms": terms.model_copy(update={"release": RELEASE})})
        parts = [Entry(Topic.EVIDENCE, part, key) for part in split_blob(evidence.model_dump_json().encode())]
        penalties = {asset: priced.penalties() for asset, priced in settlement.prices.items()}
        screened = [each for priced in settlement.prices.values() for each in priced.screened()]
        self._publish(stage, settlement)
        self._publication.store(parts)
        state.open_days = [each for each in state.open_days if each.day != terms.day]
        state.revisions[terms.day] = terms.revision
        if terms.day < max(state.revisions) or terms.definition.currency != self.definition.currency:
            return
        lacking = ", ".join(_unpriced(asset, settlement.prices[asset].doubts[:-1]) for asset in settlement.unpriced)
        state.unsettled = (
            [] if settlement.level else [f"a restatement of {terms.day}, which had no price for {lacking}"]
        )
        state.previous_prices |= _prices(settlement)
        if terms.stated_level and self.twin.definition.asset:
            state.previous_prices[self.twin.definition.asset] = terms.stated_level
        state.penalties, state.screened = penalties, screened


def _unpriced(asset: str, causes: list[str]) -> str:
    return f"{asset} ({'; '.join(causes)})" if causes else asset


def _prices(settlement: Settlement) -> dict[str, float]:
    return {asset: priced.price for asset, priced in settlement.prices.items() if priced.price}
