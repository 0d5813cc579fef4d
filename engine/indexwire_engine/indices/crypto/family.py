"""The crypto indices of one calculator, and the quotes, volumes and windows that they share."""

from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass, field
from datetime import date
from operator import attrgetter

from indexwire_engine.common.problems import Problem
from indexwire_engine.common.times import SECOND_NS, utc_day
from indexwire_engine.definitions.catalogue import Catalogue, of_kind
from indexwire_engine.definitions.crypto import ReferenceDefinition, SettlementDefinition
from indexwire_engine.indices.crypto.backtest import crypto_closes, unused_actions
from indexwire_engine.indices.crypto.consensus import Screened
from indexwire_engine.indices.crypto.quotes import STAND_SAMPLE_SECONDS, QuoteBoard
from indexwire_engine.indices.crypto.realtime.index import ReferenceIndex, ReferenceState
from indexwire_engine.indices.crypto.realtime.pricer import Outliers, Pricer
from indexwire_engine.indices.crypto.realtime.venues import Rules
from indexwire_engine.indices.crypto.settlement.index import SettlementIndex
from indexwire_engine.indices.crypto.settlement.state import SettlementState
from indexwire_engine.indices.crypto.settlement.striking import Shared
from indexwire_engine.indices.crypto.settlement.windows import Windows, WindowsState
from indexwire_engine.indices.crypto.volumes import Volumes, VolumeState
from indexwire_engine.indices.family import Backtester, Context, Family, Past
from indexwire_engine.model.calendars import Calendar
from indexwire_engine.model.messages import Message
from indexwire_engine.model.reference_data import ReferenceData
from indexwire_engine.model.wire import as_read
from indexwire_engine.sequencing.batch import Batch, received_by
from indexwire_engine.sequencing.sequencer import Second

_has_changed = attrgetter("has_changed")


@dataclass
class CryptoState:
    board: QuoteBoard = field(default_factory=QuoteBoard)
    volumes: VolumeState = field(default_factory=VolumeState)
    windows: WindowsState = field(default_factory=WindowsState)
    outliers: Outliers = field(default_factory=list)
    references: dict[str, ReferenceState] = field(default_factory=dict)
    settlements: dict[str, SettlementState] = field(default_factory=dict)


class CryptoFamily(Family[CryptoState]):
    NAME = "crypto"

    def __init__(self, state: CryptoState, context: Context) -> None:
        super().__init__(state, context)
        self._context = context
        self.volumes = Volumes(state.volumes)
        self.references: dict[str, ReferenceIndex] = {}
        self.settlements: dict[str, SettlementIndex] = {}
        self._windows = Windows(state.windows, context.problems)
        self._shared = Shared(self._windows, self.volumes, self._publication)
        self._defined: list[tuple[ReferenceDefinition, ReferenceState]] = []  # Even if they are set aside or retiring.
        self._pricers: dict[Pricer, list[str]] = {}  # Each with its indices.
        self._symbols: frozenset[str] | None = None  # None until they are laid out.
        self._quiet_until = 0  # No window opens before this second.

    @classmethod
    def backtester(cls, past: Past) -> Backtester:
        return lambda ticker, journal, _: crypto_closes(past, ticker, journal)

    def define(
        self, catalogue: Catalogue, calendars: Mapping[str, Calendar], changed: Collection[str], after: int
    ) -> None:
        state, self._defined, self._symbols, self._quiet_until = self._state, [], None, 0
        defined = of_kind(catalogue, SettlementDefinition)
        for ticker, settlement in self.settlements.items():
            if ticker not in defined:
                settlement.retire(after)
        self.references, self.settlements, self._shared.groups = {}, {}, {}
        for ticker, reference in of_kind(catalogue, ReferenceDefinition).items():
            with self._containment.guard([ticker]):
                self.references[ticker] = self._reference(ticker, reference)
                self.references[ticker].take_up_currency()
        retiring = {ticker: each.retiring for ticker, each in state.settlements.items() if each.retiring}
        for ticker in sorted({*defined, *retiring}):
            with self._containment.guard([ticker]):
                if definition := defined.get(ticker):
                    twin = self.references[definition.twin]
                else:
                    definition, reference = retiring[ticker]
                    twin = self._reference(definition.twin, reference)
                settlement = SettlementIndex(
                    ticker,
                    definition,
                    definition.amended(calendars[definition.calendar]),
                    state.settlements.setdefault(ticker, SettlementState()),
                    twin,
                    [index for index in self.references.values() if index.definition.settlement == ticker],
                    self._shared,
                )
                # One that was set aside as it was defined has never had a schedule.
                if ticker in defined and (ticker in changed or settlement.state.next_day == date.min):
                    settlement.reschedule(after)
                self.settlements[ticker] = settlement

    def load(self, data: ReferenceData, rebuild: Collection[str]) -> None:
        """The holdings of a settlement index belong to its twin."""
        self.volumes.record(data.volumes, loaded=True)
        owners = {ticker.upper(): index for ticker, index in self.references.items()}
        owners |= {ticker.upper(): index.twin for ticker, index in self.settlements.items()}
        loaded: dict[tuple[ReferenceIndex, date], dict[str, float]] = {}
        for holding in data.holdings:
            if (index := owners.get(holding.ticker.upper())) and not index.definition.asset:
                loaded.setdefault((index, holding.effective), {})[holding.symbol] = holding.shares
        for ticker in data.contenders.keys() & self.references.keys():  # Its reviews bring all its holdings anew.
            index = self.references[ticker]
            index.state.contenders = data.contenders[ticker]
            if any(owner is index for owner, _ in loaded):
                index.state.supplies.holdings = {}
        for (index, effective), supplies in loaded.items():
            index.state.supplies.holdings[effective] = dict(sorted(supplies.items()))
        for index in owners.values():
            index.wake()
        for ticker, index in self.references.items():
            self._problems += [Problem("carried", f"{ticker}: {text}") for text in unused_actions(index.assets(), data)]

    def symbols(self) -> frozenset[str]:
        """Those whose events it needs. It is the same object for as long as nothing has changed."""
        if self._symbols is None or any(map(_has_changed, self.references.values())):
            self._symbols = self._lay_out()
        return self._symbols

    def calculate(self, moment: Second, batch: Batch) -> None:
        state, second = self._state, moment.second
        if moment.commands or second >= self._quiet_until:  # A command may have changed when a window opens.
            self._open_windows(moment)
        self._windows.follow(self.symbols(), moment.previous)
        for first, last in moment.lost:
            self.volumes.note_loss(first, last)
        if second - moment.previous > 1:
            self._catch_up_on_opens(moment)
        self._take(moment, batch)
        if state.windows.open or moment.commands:
            self._settle(moment)
        self._tick(second)
        if second // 60 != moment.previous // 60:
            state.board = state.board.without_old(second * SECOND_NS)

    def prepare(self, second: int) -> bool:
        return self.volumes.prepare(second)

    def _take(self, moment: Second, batch: Batch) -> None:
        board, second = self._state.board, moment.second
        try:
            board.update(batch.quotes, self._problems)
            if second // STAND_SAMPLE_SECONDS != moment.previous // STAND_SAMPLE_SECONDS:
                board.sample_stands(second)
            self._windows.update(second, batch.trades, batch.spans)
            self.volumes.observe(second, batch.trades, board)
        except Exception as error:
            self._containment.lose_input(error)
            self.volumes.note_loss(second, second)
            self._state.volumes.held_trades = []  # Whatever failed among them would fail again.

    def _open_windows(self, moment: Second) -> None:
        openings = []
        for ticker, settlement in self.settlements.items():
            with self._containment.guard([ticker]):  # Even if it is set aside, so that it can settle once it is back.
                openings.append(settlement.open_windows(moment.second, moment.previous))
        self._quiet_until = min(openings, default=0)

    def _settle(self, moment: Second) -> None:
        self._shared.forget()  # An administrator may have had a held final struck since.
        self._containment.each(self.settlements, lambda settlement: settlement.advance(moment.second, moment.resumed))
        self._shared.forget()
        for ticker, settlement in list(self.settlements.items()):
            if settlement.state.retiring and not settlement.state.open_days:
                settlement.state.retiring = None
                del self.settlements[ticker]
        self._windows.keep_only({day.span for each in self._state.settlements.values() for day in each.open_days})

    def workings(self, ticker: str, second: int) -> Message | None:
        return as_read(self.references[ticker].workings()) if ticker in self.references else None

    def screened(self) -> Iterator[tuple[str, Screened]]:
        """The venues that are held or out, in the last tick and in each index's last settlement."""
        yield from (("tick", each) for pricer in self._pricers for each in pricer.screened())
        yield from (("settlement", each) for index in self.settlements.values() for each in index.state.screened)

    def unsettled_since(self) -> int | None:
        """The start of the oldest window that is still open."""
        return min((window.span.start for window in self._state.windows.open), default=None)

    def _reference(self, ticker: str, definition: ReferenceDefinition) -> ReferenceIndex:
        state = self._state.references.setdefault(ticker, ReferenceState())
        self._defined.append((definition, state))
        return ReferenceIndex(ticker, definition, state, self._context)

    def _lay_out(self) -> frozenset[str]:
        """Give each index its columns in the pricer of its rules."""
        state, by_rules, self._pricers = self._state, dict[Rules, Pricer](), {}

        def join(index: ReferenceIndex) -> None:
            if (rules := Rules.of(index.definition)) not in by_rules:
                by_rules[rules] = Pricer(rules, self.volumes, state.windows.unlisted)
            settlement = state.settlements.get(index.definition.settlement or "")
            index.join(by_rules[rules], settlement.penalties if settlement else {})
            if index.assets():
                self._pricers.setdefault(by_rules[rules], []).append(index.ticker)

        self._containment.each(self.references, join)
        for index in self.references.values():
            index.has_changed = False
        return frozenset(
            definition.pair(asset)
            for definition, own in self._defined
            for assets in (own.supplies.assets(definition), own.contenders, *own.supplies.last_members())
            for asset in assets
        )

    def _catch_up_on_opens(self, moment: Second) -> None:
        """Where time has jumped over a market open, new supplies still take over at that second's prices."""
        opens: list[tuple[int, str, date]] = []
        self._containment.each(self.references, lambda index: opens.extend(index.opens_within(moment)))
        for at, ticker, day in sorted(opens):
            with self._containment.guard([ticker]):
                index = self.references[ticker]
                self._state.board.update(received_by(moment.events, at).quotes, [])
                self._price(at)
                index.price(at)
                index.change_members(at, day)

    def _price(self, second: int) -> None:
        self.symbols()
        for pricer, tickers in self._pricers.items():
            try:
                pricer.price(self._state.board, second, utc_day(second), self._state.outliers)
            except Exception as error:
                self._containment.fail(tickers, error)

    def _tick(self, second: int) -> None:
        self._price(second)
        self._containment.each(self.references, lambda index: index.calculate(second))
        self._state.outliers = [outlier for pricer in self._pricers for outlier in pricer.outliers()]
