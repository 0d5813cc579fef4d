"""An index's reviews, whatever its rule book: their dates, the data that they lack, and the holdings that they give."""

from collections.abc import Iterator
from dataclasses import replace
from datetime import date
from itertools import takewhile

from indexwire_engine.common.times import ONE_DAY
from indexwire_engine.definitions.by_rule import is_by_rule
from indexwire_engine.definitions.catalogue import Catalogue, of_kind
from indexwire_engine.definitions.crypto import ReferenceDefinition, SettlementDefinition
from indexwire_engine.definitions.daily import BasketDefinition
from indexwire_engine.model.reference_data import Holding, ReferenceData
from indexwire_engine.review.books import Book, CapitalStrengthBook, CryptoBook, RuleBook
from indexwire_engine.review.by_rule import commonest_reason
from indexwire_engine.review.milestones import Dates, RuleDates
from indexwire_engine.review.outcome import Review


def is_reviewed(catalogue: Catalogue, ticker: str) -> bool:
    return _book(catalogue, _reviewer(catalogue, ticker), ReferenceData()) is not None


class Reviews:
    """Of an index that `is_reviewed`. Methods raise ValueError, naming the cause, if data is lacking."""

    def __init__(self, catalogue: Catalogue, ticker: str, data: ReferenceData) -> None:
        reviewer = _reviewer(catalogue, ticker)
        book = _book(catalogue, reviewer, data)
        assert book is not None
        self.book, self._data, self.definition = book, data, catalogue[reviewer]
        self.owner = reviewer if isinstance(book, RuleBook) else _owner(catalogue, reviewer, data)
        twins = (name for name, each in of_kind(catalogue, SettlementDefinition).items() if each.twin == self.owner)
        names = {name.upper() for name in (self.owner, *twins)}
        parent = (getattr(self.definition, "holdings_of", None) or "").upper() if isinstance(book, RuleBook) else ""
        shared: dict[date, list[Holding]] = {}
        self.holdings: dict[date, list[Holding]] = {}  # By effective date.
        for holding in data.holdings:
            if holding.ticker in names:
                self.holdings.setdefault(holding.effective, []).append(holding)
            elif holding.ticker == parent and not holding.fixed:
                shared.setdefault(holding.effective, []).append(holding)
        self.holdings = shared | self.holdings
        self.made: list[Holding] = []

    def dates(self, after: date) -> Iterator[Dates]:
        """Of the reviews that take effect after a day."""
        return self.book.dates(after)

    def unmade(self, until: date) -> Iterator[Dates]:
        """The reviews with a reference date up to a day that have no holdings. Those that were loaded win."""
        first = min(self.book.first_day(), until, *self.holdings)
        for dates in takewhile(lambda dates: dates.reference <= until, self.dates(first)):
            if not self.has_holdings(dates):
                yield dates

    def lacking(self, dates: Dates) -> str:
        """What keeps a review from being made, or nothing."""
        try:
            if not (awaited := self.book.awaited(dates)):
                self._result(dates)
        except ValueError as error:
            return str(error)
        return awaited

    def foreseen(self, dates: Dates, day: date) -> str:
        """What a coming review would lack if it were made on an earlier day, or nothing."""
        awaited = "" if isinstance(self.book, RuleBook) else self.book.awaited(dates)
        try:
            if not awaited and not (review := self.as_of(min(day, dates.reference))).holdings:
                return f"candidates that pass: {commonest_reason(review)}"
        except ValueError as error:
            return str(error)
        return awaited

    def keep(self, made: list[Holding]) -> None:
        """The result of an earlier review stands, unless holdings were loaded in its place."""
        if made and (dates := next(self.dates(made[0].effective - ONE_DAY), None)) and not self.has_holdings(dates):
            self.holdings.setdefault(made[0].effective, made)

    def make(self, dates: Dates) -> Review:
        """Its holdings count from now on, and a live index takes them in a load."""
        review = self._result(dates)
        self.holdings[review.holdings[0].effective] = review.holdings
        self.made += review.holdings
        return review

    def held_on(self, day: date) -> list[Holding]:
        """As the last reconstitution left them. Before any, a crypto index holds its definition's weights."""
        if effective := [each for each in self.holdings if each <= day]:
            return self.holdings[max(effective)]
        weights = self.definition.weights if isinstance(self.definition, ReferenceDefinition) else None
        return [Holding(day, self.owner, symbol, weight, is_weight=True) for symbol, weight in (weights or {}).items()]

    def as_of(self, day: date, weighed_on: date | None = None) -> Review:
        return self.book.review(self.owner.upper(), day, self._members(day), weighed_on or day)

    def fill(self, until: date, *, strict: bool = True) -> list[str]:
        """Make each review that takes effect by a day, unless it has holdings or awaits its data. Gives the warnings.

        Unless `strict`, one that cannot be made is a warning too, and leaves the members as they were.
        """
        warnings, missed = [], []
        for dates in self.unmade(until):
            if (dates.rebalance if isinstance(dates, RuleDates) else dates.effective) > until:
                break
            try:
                if not self.book.awaited(dates):
                    warnings += self.make(dates).warnings
                elif not strict and self._is_outdated(dates):
                    missed.append(dates.effective)
            except ValueError as error:
                if strict:
                    raise
                warnings.append(f"it keeps its members on {dates.effective}, since the review cannot be made: {error}")
        if missed:
            more = f" and {len(missed) - 1} later" if missed[1:] else ""
            warnings.append(f"it keeps its members at the review of {missed[0]}{more}: add holdings, or assets.csv")
        return list(dict.fromkeys(warnings))

    def data(self) -> ReferenceData:
        """With the holdings that have been made."""
        return replace(self._data, holdings=self._data.holdings + self.made)

    def has_holdings(self, dates: Dates) -> bool:
        starts = isinstance(dates, RuleDates) and dates.rebalance == self.book.first_day()
        return any((starts or dates.rebalance < each) and each <= dates.effective for each in self.holdings)

    def _members(self, day: date) -> list[str]:
        return [holding.symbol for holding in self.held_on(day)]

    def _is_outdated(self, dates: Dates) -> bool:
        """Whether it has holdings, and they are from before this review's selection."""
        return max((each for each in self.holdings if each <= dates.effective), default=date.max) <= dates.reference

    def _result(self, dates: Dates) -> Review:
        if isinstance(self.book, RuleBook) and isinstance(dates, RuleDates):
            review = self.book.review_for(self.owner.upper(), dates, self._members(dates.reference))
        else:
            review = self.as_of(dates.reference)
        if not review.holdings:
            why = f"`indexwire review` says why: {commonest_reason(review)}"
            raise ValueError(f"its review of {dates.reference} selects nothing; {why}")
        return review


def _reviewer(catalogue: Catalogue, ticker: str) -> str:
    """The index whose definition has the rules."""
    definition = catalogue[ticker]
    if isinstance(definition, SettlementDefinition):
        return definition.twin
    if (
        isinstance(definition, BasketDefinition)
        and definition.holdings_of
        and not (definition.is_by_rule or definition.members)
    ):
        return definition.holdings_of if is_by_rule(catalogue.get(definition.holdings_of)) else ticker
    return ticker


def _book(catalogue: Catalogue, ticker: str, data: ReferenceData) -> Book | None:
    """A variant with members or a rule of its own has no use for the review that it inherits."""
    match definition := catalogue[ticker]:
        case ReferenceDefinition(is_by_rule=True) | BasketDefinition(is_by_rule=True):
            return RuleBook(catalogue, ticker, definition, data)
        case ReferenceDefinition(asset=None, review=crypto, venues=venues) if crypto:
            return CryptoBook(crypto, venues, data)
        case BasketDefinition(members=(), review=equities) if equities:
            return CapitalStrengthBook(equities, data)
    return None


def _owner(catalogue: Catalogue, ticker: str, data: ReferenceData) -> str:
    """The index in whose name the holdings stand. Return versions share them."""
    definition = catalogue[ticker]
    if isinstance(definition, BasketDefinition) and definition.holdings_of:
        has_its_own = any(holding.ticker == ticker.upper() for holding in data.holdings)
        return ticker if has_its_own else definition.holdings_of
    return ticker
