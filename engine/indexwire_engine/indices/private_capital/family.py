"""The private capital indices of one calculator. A run goes out when it is due and its new quarter has reports."""

from collections.abc import Collection, Mapping
from contextlib import suppress
from copy import copy
from dataclasses import dataclass, field
from datetime import date
from typing import NamedTuple

from indexwire_engine.common.problems import Problem
from indexwire_engine.definitions.base import Base
from indexwire_engine.definitions.catalogue import Catalogue, of_kind
from indexwire_engine.definitions.private_capital import PrivateCapitalDefinition
from indexwire_engine.indices.family import Backtester, Context, Family, Past
from indexwire_engine.indices.private_capital.backtest import private_capital_closes
from indexwire_engine.indices.private_capital.evidence import close_fields, inputs_of
from indexwire_engine.indices.private_capital.funds import FundBook, QuarterRates, quarter_rates, quarters_later
from indexwire_engine.indices.private_capital.runs import (
    Chain,
    Runs,
    last_reference_due,
    open_quarters,
    publication_second,
)
from indexwire_engine.indices.results import Close
from indexwire_engine.model.calendars import Calendar
from indexwire_engine.model.messages import Message
from indexwire_engine.model.reference_data import FundReport, ReferenceData
from indexwire_engine.sequencing.batch import Batch
from indexwire_engine.sequencing.sequencer import Second

_NEVER = 2**62


@dataclass
class IndexState:
    base: Base | None = None  # As defined when its history was loaded; None until then.
    chain: Chain = field(default_factory=Chain)
    published: dict[date, tuple[int, Close]] = field(default_factory=dict)  # With their revisions.


@dataclass
class PrivateCapitalState:
    reports: list[FundReport] = field(default_factory=list)  # Only those that a later run can use.
    rates: QuarterRates = field(default_factory=dict)
    indices: dict[str, IndexState] = field(default_factory=dict)


class NextRun(NamedTuple):
    """What can be told of a run before it is made."""

    definition: PrivateCapitalDefinition
    calendar: Calendar
    chain: Chain
    state: PrivateCapitalState

    def reported(self, reference: date) -> dict[str, float]:
        """The NAVs that have come for its new quarter, of any class."""
        quarter = open_quarters(self.definition, reference)[1]
        reports = (each for each in self.state.reports if each.as_of == quarter and self.chain.closes)
        known = (each for each in reports if (each.known_on or reference) <= reference)
        return {f"{each.fund} {each.investor} {each.known_on}": each.nav or 0 for each in known}

    def weights(self, reference: date) -> dict[str, float]:
        """Of the funds in its new quarter. They are in proportion to their opening NAVs."""
        runs = Runs(self.definition, FundBook(self.state.reports, self.state.rates), copy(self.chain))
        weights: dict[str, float] = {}
        with suppress(ValueError):  # The run itself says what is wrong.
            found = runs.measure(open_quarters(self.definition, reference)[1], reference)
            for fund in found.selected if found else ():
                weights[fund.fund] = weights.get(fund.fund, 0) + float(fund.opening_nav)
        return weights


class PrivateCapitalFamily(Family[PrivateCapitalState]):
    NAME = "private_capital"

    def __init__(self, state: PrivateCapitalState, context: Context) -> None:
        super().__init__(state, context)
        self._definitions: dict[str, PrivateCapitalDefinition] = {}
        self._calendars: Mapping[str, Calendar] = {}
        self._next_second = 0

    @classmethod
    def backtester(cls, past: Past) -> Backtester:
        book = FundBook(past.data.funds, quarter_rates(past.data.rates, past.data.funds))
        definitions = of_kind(past.catalogue, PrivateCapitalDefinition)
        return lambda ticker, journal, _: private_capital_closes(definitions[ticker], book, past.to, journal)

    def define(
        self, catalogue: Catalogue, calendars: Mapping[str, Calendar], changed: Collection[str], after: int
    ) -> None:
        """Changed rules hold from the next run; fixed quarters stay."""
        indices = self._state.indices
        self._definitions, self._calendars = of_kind(catalogue, PrivateCapitalDefinition), calendars
        for ticker in self._definitions:
            indices.setdefault(ticker, IndexState())
        for ticker in indices.keys() - self._definitions.keys():
            indices[ticker] = IndexState(published=indices[ticker].published)
        self.reconsider()

    def load(self, data: ReferenceData, rebuild: Collection[str]) -> None:
        """Newer reports replace older ones. For a rebuild they replace all those of their quarters."""
        state, reports = self._state, data.funds
        for end, rates in quarter_rates(data.rates, state.reports + reports).items():
            state.rates[end] = state.rates.get(end, {}) | rates
            self.reconsider()
        if not (reports and self._definitions):
            return
        replaced = {report.as_of for report in reports} if self._definitions.keys() & set(rebuild) else set()
        kept = [report for report in state.reports if report.as_of not in replaced]
        state.reports = list({report.key(): report for report in kept + reports}.values())
        for ticker, definition in self._definitions.items():
            index = state.indices[ticker]
            if ticker in rebuild or not index.chain.closes:
                index.base, index.chain = definition.base, Chain()
        self.reconsider()

    def next_run(self, ticker: str) -> NextRun | None:
        if (definition := self._definitions.get(ticker)) is None:
            return None
        calendar = definition.amended(self._calendars[definition.calendar])
        return NextRun(definition, calendar, self._state.indices[ticker].chain, self._state)

    def reconsider(self) -> None:
        self._next_second = 0

    def calculate(self, moment: Second, batch: Batch) -> None:
        if (second := moment.second) < self._next_second:
            return
        book, self._next_second = FundBook(self._state.reports, self._state.rates), _NEVER

        def advance(ticker: str) -> None:
            definition = self._definitions[ticker]
            calendar = definition.amended(self._calendars[definition.calendar])
            due = last_reference_due(definition, calendar, second)
            self._next_second = min(self._next_second, publication_second(definition, calendar, quarters_later(due, 1)))
            if not self._publication.series(ticker).halt:
                self._publication.set_waiting(ticker, self._advance(ticker, book, due))

        self._containment.each({ticker: ticker for ticker in self._definitions}, advance)
        self._forget_fixed_quarters()

    def _advance(self, ticker: str, book: FundBook, due: date) -> list[str]:
        """Make the runs that are due, and say what the index is waiting for."""
        definition, index, extent = self._definitions[ticker], self._state.indices[ticker], book.extent()
        if index.base is None:
            return ["its funds' reports: load a data folder with funds.csv"]
        runs, waiting_for = Runs(definition, book, copy(index.chain)), []
        try:
            if extent:
                runs.run_to(min(due, quarters_later(extent[1], definition.lag_quarters)))
        except ValueError as error:
            waiting_for.append(f"better data: {error}")
        closes = runs.chain.closes
        if runs.measured and closes:
            self._publish(ticker, runs)
        index.chain = runs.chain  # Only now, so that a run which fails to go out is made again.
        if not closes:
            waiting_for.append("a run with eligible funds")
        elif not waiting_for and closes[-1].day < open_quarters(definition, due)[1]:
            waiting_for.append(f"reports of eligible funds as of {quarters_later(closes[-1].day, 1)}")
        if closes and index.base != definition.base:
            waiting_for.append(f"`indexwire load --rebuild {ticker}`: its base has changed")
        return waiting_for

    def _publish(self, ticker: str, runs: Runs) -> None:
        """A series that starts from history begins with its last run; the rest is what a back-test is for."""
        definition, published, closes = (
            self._definitions[ticker],
            self._state.indices[ticker].published,
            runs.chain.closes,
        )
        assert runs.chain.reference is not None
        oldest = min(open_quarters(definition, runs.chain.reference)[0], closes[-1].day)
        first_published = min(published, default=oldest)
        self._publication.history(ticker, [close for close in closes if close.day < first_published], whole=True)
        for previous, close in zip([None, *closes], closes, strict=False):
            revision, before = published.get(close.day, (0, None))
            is_restated = close.day >= oldest and close.day in runs.measured
            if is_restated or (close != before and close.day >= first_published):
                fields: Message = {"date": close.day.isoformat(), "revision": revision + 1}
                inputs = inputs_of(definition, runs, previous, self._state.reports, self._state.rates)
                found = runs.measured.get(close.day) if previous else None
                self._publication.close(ticker, fields | close_fields(close, found, inputs), before)
                self._publication.keep_evidence(lambda: None, {ticker: inputs})
                published[close.day] = (revision + 1, close)
        self._problems += [Problem("carried", f"{ticker}: {text}") for text in runs.warnings().values()]

    def _forget_fixed_quarters(self) -> None:
        needed = [date.max]
        for ticker, definition in self._definitions.items():
            index = self._state.indices[ticker]
            if index.chain.reference:
                oldest, _ = open_quarters(definition, index.chain.reference)
                needed += [oldest, *(close.day for close in index.chain.closes[-1:])]
            elif index.base:
                return
        since = min(needed)
        self._state.reports = [report for report in self._state.reports if report.as_of >= since]
