"""Each index's calendar: it announces reviews and rebalances on their dates, and lists what is next or lacking.

Reviews are made by whoever writes a load, and reach the calculator as holdings. Nothing here makes one.
"""

import hashlib
from collections.abc import Mapping
from dataclasses import dataclass, field
from datetime import date
from math import fsum

from indexwire_engine.calculation.schedules import (
    BasketSchedule,
    Change,
    CryptoSchedule,
    Result,
    RunSchedule,
    Schedule,
)
from indexwire_engine.common.numbers import format_figure
from indexwire_engine.common.problems import Problem
from indexwire_engine.common.times import ONE_DAY, utc_day
from indexwire_engine.definitions.catalogue import Catalogue
from indexwire_engine.indices.crypto.family import CryptoFamily
from indexwire_engine.indices.crypto.realtime.index import ReferenceIndex
from indexwire_engine.indices.daily.basket.index import Basket
from indexwire_engine.indices.daily.live.family import DailyFamily
from indexwire_engine.indices.daily.live.missing import missing_inputs
from indexwire_engine.indices.family import Context
from indexwire_engine.indices.private_capital.family import PrivateCapitalFamily
from indexwire_engine.model.calendars import Calendar
from indexwire_engine.model.messages import Message, NoticeKind
from indexwire_engine.review.books import closes_of
from indexwire_engine.review.milestones import WARNING_PERIOD

_ROUND_SECONDS = 6 * 3600
_INDICES_A_SECOND = 200  # So that a round of ten thousand holds up no tick.
_MAX_LISTED_MEMBERS = 4000  # A listing must fit in one record.
_DONE = {NoticeKind.RECONSTITUTION: "reconstituted", NoticeKind.REBALANCE: "rebalanced"}


@dataclass
class _Entry:
    first: date  # What took effect up to this day was before its time.
    passed: date  # What takes effect up to this day is in force.
    told: dict[str, str] = field(default_factory=dict)  # A digest of each announcement of the next change.
    missed: date | None = None  # The effective date of a change that came unannounced.


@dataclass
class AgendaState:
    """When it acts is state too, so that a restart cannot move a notice to another second."""

    next_round: int = 0
    pending: list[str] = field(default_factory=list)
    entries: dict[str, _Entry] = field(default_factory=dict)
    lacks: dict[str, dict[date, str]] = field(default_factory=dict)  # As the last load found.


class Agenda:
    def __init__(
        self,
        state: AgendaState,
        context: Context,
        crypto: CryptoFamily,
        daily: DailyFamily,
        funds: PrivateCapitalFamily,
    ) -> None:
        self._state, self._crypto, self._daily, self._funds = state, crypto, daily, funds
        self._publication, self._problems, _, self._containment = context

    def wake(self, lacks: dict[str, dict[date, str]] | None = None) -> None:
        """A command may have changed anything."""
        self._state.next_round = 0
        self._state.lacks = self._state.lacks if lacks is None else lacks

    def note_overtaken(self, second: int, calendars: Mapping[str, Calendar]) -> None:
        """Before any tick on new definitions or supplies, which may already be behind a review."""

        def note(index: ReferenceIndex) -> None:
            started = entry.first if (entry := self._state.entries.get(index.ticker)) else utc_day(second) + ONE_DAY
            CryptoSchedule(index, calendars, self._daily.last_close, second).note_due(started)

        self._containment.each(self._crypto.references, note)

    def keep(self, second: int, catalogue: Catalogue, calendars: Mapping[str, Calendar]) -> None:
        state = self._state
        if second >= state.next_round:
            state.pending, state.next_round = sorted(catalogue), (second // _ROUND_SECONDS + 1) * _ROUND_SECONDS
            for ticker in state.entries.keys() - catalogue.keys():
                del state.entries[ticker]
        if state.pending:
            due, state.pending = state.pending[:_INDICES_A_SECOND], state.pending[_INDICES_A_SECOND:]
            self._containment.each({t: t for t in due}, lambda t: self._look_at(t, second, catalogue, calendars))

    def _look_at(self, ticker: str, second: int, catalogue: Catalogue, calendars: Mapping[str, Calendar]) -> None:
        twin, live, outlook = getattr(catalogue[ticker], "twin", ticker), self._daily.live(ticker), {}
        schedule: Schedule | None = None
        if (index := self._crypto.references.get(twin)) and not index.definition.asset:
            schedule = CryptoSchedule(index, calendars, self._daily.last_close, second)
        elif live and isinstance(live.index, Basket):
            schedule = BasketSchedule(live.index, calendars, second)
        elif run := self._funds.next_run(ticker):
            schedule = RunSchedule(run, second)
        if schedule:
            outlook = self._follow(ticker, twin, schedule, second)
        if live and (missing := missing_inputs(live.index, second)):
            outlook["missing"] = missing
        self._publication.set_outlook(ticker, outlook)

    def _follow(self, ticker: str, owner: str, schedule: Schedule, second: int) -> Message:
        """`owner` is the index whose review it is."""
        entry, change = self._move_on(ticker, schedule, second)
        if isinstance(schedule, CryptoSchedule) and ticker == owner:
            schedule.note_due(entry.first)
        if change is None:
            return {}
        times = [change.in_force, *(each.second for each in change.announcements)]
        self._state.next_round = min(self._state.next_round, *(at for at in times if at > second))
        proforma = self._announce_what_is_due(ticker, entry, schedule, change, second)
        while change and not (change.reference or entry.told):  # Holdings of another day are no news until announced.
            change = schedule.next_change(change.effective)
        if change is None:
            return {}

        series, overdue = self._publication.series(ticker), schedule.overdue()
        lacks = self._lacks(owner, schedule, change, overdue, utc_day(second))
        is_news = lacks and lacks != series.outlook.get("next_review", {}).get("lacks")
        if is_news and ticker == owner and (series.seq or series.close_seq):
            self._problems.append(Problem("review", f"{ticker}: {'; '.join(lacks)}"))
        next_review = {
            "kind": str(change.announcements[0].kind),
            "reference": change.reference and str(change.reference),
            "announcement": str(change.announcements[0].day),
            "effective": str(change.effective),
            "stage": "announced" if entry.told else "made" if change.needs and schedule.result(change) else "scheduled",
            "lacks": lacks,
            "overdue": overdue and str(overdue),
        }
        return {"next_review": next_review} | ({"proforma": proforma} if proforma else {})

    def _move_on(self, ticker: str, schedule: Schedule, second: int) -> tuple[_Entry, Change | None]:
        """Past the changes that are in force. One that came unannounced is announced as soon as it has been made."""
        is_new, before = ticker not in self._state.entries, utc_day(second) - 2 * ONE_DAY
        entry = self._state.entries.setdefault(ticker, _Entry(before, before))
        while (change := schedule.next_change(entry.passed)) and change.in_force <= second:
            entry.missed = change.effective if change.reference and not (entry.told or is_new) else None
            entry.passed, entry.told = change.effective, {}
        entry.first = entry.passed if is_new else entry.first
        if entry.missed and (late := schedule.next_change(entry.missed - ONE_DAY)) and (made := schedule.result(late)):
            self._announce(ticker, late.announcements[0].kind, late, made, schedule)
            entry.missed = None
        return entry, change

    def _announce_what_is_due(
        self, ticker: str, entry: _Entry, schedule: Schedule, change: Change, second: int
    ) -> Message | None:
        """Gives the pro-forma weights that stand."""
        due, told, proforma = [each.kind for each in change.announcements if each.second <= second], {}, None
        if due and (result := schedule.result(change)):
            proforma = self._publication.series(ticker).outlook.get("proforma")
            digest = hashlib.sha256(repr(sorted(result.terms.items())).encode()).hexdigest()[:16]
            for kind in due:
                told[key := f"{kind} {change.effective}"] = digest
                if digest != entry.told.get(key):
                    proforma = self._announce(ticker, kind, change, result, schedule, is_revised=key in entry.told)
        entry.told = told
        return proforma

    def _lacks(self, owner: str, schedule: Schedule, change: Change, overdue: date | None, today: date) -> list[str]:
        found, lacks = self._state.lacks.get(owner, {}), []
        for each in (overdue and schedule.next_change(overdue - ONE_DAY), change):
            if not (each and each.reference and each.needs) or today < each.reference - WARNING_PERIOD:
                continue
            text = found.get(each.effective, "")
            if not text and not schedule.result(each):
                is_late = today > each.reference + ONE_DAY
                if each.effective not in found and each.needs != closes_of(each.reference):
                    text = each.needs
                elif is_late or each.effective == overdue:
                    text = closes_of(each.reference)
            lacks += [f"its review for {each.effective} lacks data: {text}"] if text else []
        return lacks

    def _announce(
        self,
        ticker: str,
        kind: NoticeKind,
        change: Change,
        result: Result,
        schedule: Schedule,
        *,
        is_revised: bool = False,
    ) -> Message | None:
        """Gives the pro-forma weights, unless they are too many to list."""
        values, members = result.values(), set(schedule.members())
        total = fsum(filter(None, values.values())) if all(values.values()) else 0
        weights = {name: format_figure(value / total) if value and total else None for name, value in values.items()}
        details: Message = {"weights": weights} if total else {"members": list(weights)}
        if members:
            details |= {"adds": sorted(weights.keys() - members), "drops": sorted(members - weights.keys())}
        details |= {"reference": str(change.reference)} if change.reference else {}
        text = f"{ticker} is {_DONE[kind]} with effect from {change.effective}."
        if is_revised:
            text, details["revised"] = f"The {kind} of {ticker} with effect from {change.effective} is revised.", True
        self._publication.notice(ticker, kind, change.effective, text, details)
        return weights if len(weights) <= _MAX_LISTED_MEMBERS else None
