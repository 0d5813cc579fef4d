"""What every check looks at: a folder, beside the indices that would use it."""

from collections import defaultdict
from collections.abc import Collection
from datetime import date
from functools import cache, cached_property
from itertools import pairwise, zip_longest
from pathlib import Path

from indexwire_engine.definitions.by_rule import ByRule
from indexwire_engine.definitions.catalogue import Catalogue, of_kind, underlyings, with_inputs
from indexwire_engine.definitions.crypto import ReferenceDefinition
from indexwire_engine.definitions.daily import BasketDefinition, ConvertedDefinition, DailyDefinition
from indexwire_engine.model.reference_data import Action, Holding
from indexwire_feeds.files.reference.folder import Folder


class Case:
    """`asked` are the indices that are about to be calculated, if that is known."""

    def __init__(self, folder: Folder, catalogue: Catalogue, asked: Collection[str], shipped: Collection[str]) -> None:
        self.folder, self.data, self.catalogue = folder, folder.data, catalogue
        self.asked = with_inputs(catalogue, list(asked))
        self._shipped = shipped
        self.symbols_of = cache(self._symbols_of)
        self.actions: dict[str, list[Action]] = {}
        for action in self.data.actions:
            self.actions.setdefault(action.symbol, []).append(action)
        self._holdings: dict[str, list[Holding]] = {}
        for holding in self.data.holdings:
            self._holdings.setdefault(holding.ticker, []).append(holding)

    def _symbols_of(self, ticker: str) -> dict[str, str | None]:
        """Those whose prices it needs, each with the currency that the index takes it to be in, if it has one."""
        definition = self.catalogue[ticker]
        rows = self._holdings.get(ticker.upper(), [])
        if isinstance(definition, ByRule) and definition.is_by_rule:
            named = definition.pair if isinstance(definition, ReferenceDefinition) else str
            listed = {named(symbol): currency for symbol, currency in self._candidates.items()}
            own = {named(each.symbol): each.currency or listed.get(each.symbol) for each in definition.members}
            candidates = own or {
                symbol: listed.get(symbol) for symbol in self.data.prices if not listed or symbol in listed
            }
            return {symbol: currency or definition.currency for symbol, currency in candidates.items()}
        if isinstance(definition, ReferenceDefinition):
            assets = [row.symbol for row in rows] or definition.weights or [definition.asset or ""]
            return dict.fromkeys(map(definition.pair, assets), definition.currency)
        if isinstance(definition, BasketDefinition):
            rows = rows or self._holdings.get((definition.holdings_of or "").upper(), [])
            members = definition.members or rows
            stated: dict[str, str | None] = {each.symbol: each.currency for each in members if each.currency}
            return dict.fromkeys([each.symbol for each in members], definition.currency) | stated
        link = definition.links().get("underlying")
        currency = (
            getattr(definition, "underlying_currency", definition.currency) if ticker in self._converted else None
        )
        return {link.ticker.upper(): currency} if link and link.ticker not in self.catalogue else {}

    @cached_property
    def _converted(self) -> set[str]:
        """The indices that convert, and those below them. To other overlays, a currency is only a label."""
        tops = of_kind(self.catalogue, ConvertedDefinition)
        return {each for ticker in tops for each in underlyings(self.catalogue, ticker)}

    @cached_property
    def _candidates(self) -> dict[str, str | None]:
        """Of any date's universe, each with its currency if that is given."""
        found: dict[str, str | None] = {}
        for symbols, columns in self.data.candidates.values():
            currencies = [str(cell) if cell else None for cell in columns.get("currency", ())]
            found.update(zip_longest(symbols, currencies))
        return found

    def leaving(self, ticker: str) -> dict[str, date]:
        """For each symbol in its holdings, when holdings that lack it take over for good, or else `date.max`."""
        rows = self._holdings.get((getattr(self.catalogue[ticker], "holdings_of", None) or "").upper(), [])
        rows = self._holdings.get(ticker.upper(), rows)
        following = dict(pairwise([*sorted({row.effective for row in rows}), date.max]))
        return {row.symbol: following[row.effective] for row in rows}

    @cached_property
    def users(self) -> dict[str, dict[str, str | None]]:
        """The indices that the folder is for, with their symbols. It is a shipped one's if it has most of them."""
        found = {ticker: self.symbols_of(ticker) for ticker in self.asked or self.catalogue}
        return {
            ticker: symbols
            for ticker, symbols in found.items()
            if symbols
            and (
                self.asked
                or ticker not in self._shipped
                or len(symbols.keys() & self.data.prices.keys()) * 2 > len(symbols)
            )
        }

    @cached_property
    def daily_users(self) -> dict[str, DailyDefinition]:
        return {ticker: each for ticker in self.users if isinstance(each := self.catalogue[ticker], DailyDefinition)}

    @cached_property
    def baskets_of(self) -> dict[str, dict[str, BasketDefinition]]:
        """By symbol, then ticker."""
        found: dict[str, dict[str, BasketDefinition]] = defaultdict(dict)
        for ticker, basket in of_kind(self.daily_users, BasketDefinition).items():
            for symbol in self.users[ticker]:
                found[symbol][ticker] = basket
        return dict(found)

    def currency_of(self, symbol: str) -> str | None:
        """As its first basket has it."""
        return next((self.users[ticker][symbol] for ticker in self.baskets_of.get(symbol, ())), None)

    @cached_property
    def coins(self) -> set[str]:
        listed = (asset for ticker in of_kind(self.catalogue, ReferenceDefinition) for asset in self.symbols_of(ticker))
        candidates = (asset.symbol for asset in self.data.assets)
        held = (self.users[ticker] for ticker in of_kind(self.daily_users, BasketDefinition))
        return self.folder.prices.coins | {*listed, *candidates}.difference(*held)

    @cached_property
    def unused(self) -> list[str]:
        """The symbols with prices that no index or review knows."""
        data = self.data
        known = {symbol for ticker in self.catalogue for symbol in (ticker.upper(), *self.symbols_of(ticker))}
        known.update(self._candidates, (row.symbol for row in data.assets))
        known.update(action.other for action in data.actions if action.other)
        return [symbol for symbol in data.prices if symbol not in known]

    def place(self, symbol: str, day: date | int) -> str:
        """Of a close."""
        return self.folder.prices.closes.place(symbol, day if isinstance(day, int) else day.toordinal())

    def where_is(self, table: str) -> object:
        """The table's file, or its folder if it has several."""
        first, *others = (file.path for file in self.folder.files[table])
        return first.parent if others and isinstance(first, Path) else first

    def source(self, row: Action | Holding) -> str:
        """With the folders, which a row's own `source` leaves out."""
        name, comma, rest = row.source.rpartition(", line ")
        tables = ("holdings",) if isinstance(row, Holding) else ("actions", "prices")
        paths = [path for table in tables for path in self._paths.get((table, name.partition(", sheet ")[0]), ())]
        return f"{paths[0].with_name(name)}{comma}{rest}" if len(paths) == 1 else row.source

    @cached_property
    def _paths(self) -> dict[tuple[str, str], list[Path]]:
        files = ((table, file.path) for table, files in self.folder.files.items() for file in files)
        return {(table, path.name): [path] for table, path in files if isinstance(path, Path)}
