"""Symbols that an index needs and the files lack, or spell in another way."""

import re
from collections.abc import Iterable, Iterator
from difflib import get_close_matches
from itertools import chain

import numpy as np

from indexwire.checks.case import Case
from indexwire_engine.definitions.catalogue import of_kind
from indexwire_engine.definitions.crypto import ReferenceDefinition
from indexwire_engine.definitions.daily import BasketDefinition, CappedDefinition
from indexwire_engine.model.reference_data import ActionKind
from indexwire_feeds.files.findings import Finding, Severity, finding
from indexwire_feeds.files.tabular.names import as_asset, as_one_of
from indexwire_feeds.files.tabular.problems import listed

_WORD = re.compile(r"[^\W_]+")
_MAX_GUESSES = 50
_REMEDY = "Spell them alike: name a file for its symbol, or set symbol for it in data.toml"


def adopt_pairs(case: Case) -> None:
    """The closes and volumes of BTC-USD are those of the asset BTC, unless it has its own."""
    data, closes = case.data, case.folder.prices.closes
    assets = {asset for ticker in of_kind(case.catalogue, ReferenceDefinition) for asset in case.symbols_of(ticker)}
    assets.update(asset.symbol for asset in data.assets)
    daily = set(chain.from_iterable(map(case.symbols_of, case.catalogue))) - assets
    for pair in list(data.prices):
        if (asset := as_one_of(assets, pair)) in assets and asset not in data.prices and pair not in assets:
            closes.alias(pair, asset)
            for table in (data.prices, data.market_caps, data.volumes_usd):
                if pair in table:
                    table[asset] = table[pair] if pair in daily else table.pop(pair)
            case.folder.prices.coins |= {pair, asset}
    named = {row[:3] for row in data.volumes}
    respelt = (row._replace(symbol=as_one_of(assets, row.symbol)) for row in data.volumes)
    pairs = zip(data.volumes, respelt, strict=True)
    data.volumes = sorted(row if new[:3] in named or new.symbol not in assets else new for row, new in pairs)


def near_misses(symbol: str, others: Iterable[str]) -> list[str]:
    """As BRK-B is of BRK.B, and so are a suffix or a download's name around it."""
    own = _letters(symbol)

    def holds(text: str, letters: str) -> bool:
        words = _WORD.findall(text)
        return any(
            "".join(words[start:end]) == letters
            for start in range(len(words))
            for end in range(start + 1, len(words) + 1)
        )

    others = list(others)
    found = [each for each in others if holds(each, own) or holds(symbol, _letters(each))]
    return found or get_close_matches(symbol, others, 2, 0.75)


def check_members(case: Case) -> Iterator[Finding]:
    prices, guesses = case.data.prices, 0
    renamed = {each.symbol for each in case.data.actions if each.kind is ActionKind.RENAME and each.other in prices}
    rows = sum(len(prices[symbol].days) for symbol in case.unused)
    spare = f"{rows:,} closes of {listed(map(repr, case.unused))} are used by no index" if case.unused else ""
    for ticker, symbols in case.users.items() if prices else ():
        definition = case.catalogue[ticker]
        absent = [symbol for symbol in symbols if symbol not in prices and symbol not in renamed]
        is_crypto = isinstance(definition, ReferenceDefinition)
        is_given = is_crypto and any(
            name and name.upper() in prices for name in (ticker, getattr(definition, "settlement", None))
        )
        # Without spare symbols, a folder that has none of its members is simply meant for other indices.
        if not absent or is_given or (len(absent) == len(symbols) and not case.asked and not case.unused):
            continue
        hints = {}
        for symbol in absent[: max(0, _MAX_GUESSES - guesses)]:
            if near := near_misses(symbol, case.unused):
                hints[symbol] = f"Is {listed(map(repr, near), 3)} meant to be {symbol}?"
            guesses += 1
        if len(absent) == len(symbols):
            held = spare or f"the files hold {listed(map(repr, prices))}"
            text = f"{ticker} finds no prices of {listed(absent)}: {held}. {' '.join([*list(hints.values())[:5], ''])}"
            is_fatal = bool(case.asked and isinstance(definition, BasketDefinition) and definition.members)
            where = _file(case, next(iter(case.unused or prices)))
            yield finding("no_prices", where, text + _REMEDY, None, Severity.ERROR if is_fatal else Severity.WARNING)
            continue
        for symbol in absent:
            hint = f". {hints[symbol]} {_REMEDY}" if symbol in hints else ""
            text = f"{symbol}, of {ticker}, has no prices here{hint}" + (
                f"; {spare}" if spare and symbol == absent[0] else ""
            )
            where = _file(case, near_misses(symbol, case.unused)[0]) if hint else None
            yield finding("no_prices", where, text, symbol)


def check_unused_rows(case: Case) -> Iterator[Finding]:
    """Spare symbols are harmless, unless one is a priced member in another spelling, with closes that it lacks."""
    data = case.data
    used = dict.fromkeys(chain.from_iterable(case.users.values()))
    members = {_letters(symbol): symbol for symbol in used if symbol in data.prices}
    for spare in case.unused:
        member = members.get(_letters(spare)) or members.get(as_asset(spare))
        if member and (count := len(np.setdiff1d(data.prices[spare].days, data.prices[member].days))):
            text = f"{count:,} closes of {spare!r} are not used, on days for which {member} has none. {_REMEDY}"
            yield finding("unused_rows", _file(case, spare), text, member)
    if data.disruptions:
        capped = of_kind(case.catalogue, CappedDefinition)
        known = {name.upper() for ticker, each in capped.items() for name in (ticker, each.underlying)}
        if idle := [row.symbol for row in data.disruptions if row.symbol not in known]:
            text = f"no capped index follows {idle[0]}, so its disruptions are not used ({len(idle):,} in all)"
            yield finding("unused_rows", case.where_is("disruptions"), text)


def _letters(symbol: str) -> str:
    return "".join(_WORD.findall(symbol))


def _file(case: Case, symbol: str) -> object:
    return case.folder.prices.closes.files(symbol)[0]


def check_action_symbols(case: Case) -> Iterator[Finding]:
    data = case.data
    if not data.actions:
        return
    members = {symbol for ticker in case.catalogue for symbol in case.symbols_of(ticker)}
    known = {*data.prices, *members, *(action.other for action in data.actions)}
    # A symbol that is spelt otherwise than in the prices would lose its dividends.
    if data.prices and (idle := [action for action in data.actions if action.symbol not in known]):
        near = near_misses(idle[0].symbol, data.prices)
        text = f"{idle[0].symbol} has an action, but no prices here and no index ({len(idle)} such actions)"
        yield finding(
            "idle_action", case.source(idle[0]), text + (f"; is it {near[0]}?" if near else ""), idle[0].symbol
        )
    for action in (each for each in data.actions if each.kind is ActionKind.TAKEOVER and each.ratio == 1):
        baskets = case.baskets_of.get(action.symbol, {})
        leaves = [ticker for ticker in baskets if action.other not in case.users[ticker]]
        if not action.amount and (leaves or (not baskets and action.other not in members)):
            text = (
                f"{action.symbol} is taken over one for one by {action.other}, which is no member, so it leaves "
                "the index; if only its symbol changed, make the action a rename"
            )
            yield finding("rename", case.source(action), text, action.symbol)
