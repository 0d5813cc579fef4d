"""From TOML tables to checked definitions: overrides, `extends`, and every error at once."""

import re
import tomllib
from collections.abc import Iterable, Mapping
from difflib import get_close_matches
from importlib.resources import files
from typing import Any, NamedTuple

from pydantic import TypeAdapter, ValidationError

from indexwire_engine.common.errors import InputError
from indexwire_engine.common.validation import causes
from indexwire_engine.definitions.base import RETIRED_FIELDS, Definition
from indexwire_engine.definitions.catalogue import (
    MAX_INDICES,
    MAX_MEMBERS,
    Catalogue,
    broken_links,
    underlyings,
)
from indexwire_engine.definitions.daily import ConvertedDefinition, ExposureDefinition
from indexwire_engine.model.calendars import unknown_calendar
from indexwire_engine.model.fields import TICKER_PATTERN, Currency

_CURRENCY = TypeAdapter(Currency)
_SHIPPED = "the catalogue"
_MAX_EXTENDS_DEPTH = 50
_MAX_ERRORS = 200

Kinds = Mapping[str, type[Definition]]


class _Table(NamedTuple):
    file: str
    fields: dict[str, Any]


def resolve_as(kinds: Kinds, documents: Iterable[tuple[str, Mapping[str, Any]]]) -> Catalogue:
    """The shipped definitions and those of the documents, of these kinds. Raises InputError with all the errors."""
    resolver = _Resolver(kinds)
    for resource in sorted((files(__package__) / "shipped").iterdir(), key=lambda resource: resource.name):
        if resource.name.endswith(".toml"):
            resolver.add(_SHIPPED, tomllib.loads(resource.read_text("utf-8")))
    for file, document in documents:
        resolver.add(file, document)
    return resolver.finish()


def find_ticker(tickers: Iterable[str], typed: str) -> str:
    """The index that a person means, in any letter case. Raises InputError."""
    known = {ticker.upper(): ticker for ticker in tickers}
    if typed.upper() in known:
        return known[typed.upper()]
    near = [known[match] for match in get_close_matches(typed.upper(), known)]
    hint = f"did you mean {' or '.join(near)}?" if near else "`indexwire indices` lists them, and --indices adds yours"
    raise InputError(f"there is no index {typed!r}; {hint}")


def _overridden(kinds: Kinds, inherited: Mapping[str, Any], own: Mapping[str, Any]) -> dict[str, Any]:
    model = kinds.get(str(inherited.get("kind")))
    fields = (model or Definition).inherited(inherited, own) | dict(own)
    if isinstance(inherited.get("review"), dict) and isinstance(own.get("review"), dict):
        fields["review"] = inherited["review"] | own["review"]
    return fields


def _in_its_underlyings_currency(catalogue: Catalogue, ticker: str) -> Definition:
    definition, chain = catalogue[ticker], [catalogue[each] for each in underlyings(catalogue, ticker)]
    currency = next((each for each in chain if isinstance(each, ConvertedDefinition)), chain[-1]).currency
    return definition if definition.currency == currency else definition.model_copy(update={"currency": currency})


class _Resolver:
    def __init__(self, kinds: Kinds) -> None:
        self._kinds = kinds
        self._tables: dict[str, _Table] = {}
        self._spellings: dict[str, str] = {}
        self._errors: list[str] = []
        self._members = 0

    def add(self, file: str, document: Mapping[str, Any]) -> None:
        self._errors += [
            f"{file}: {key}: unknown; a definition starts [index.NAME]" for key in document if key != "index"
        ]
        tables = document.get("index", {})
        if not document or not isinstance(tables, dict):
            self._errors.append(f"{file}: holds no [index.NAME] table")
            return
        for ticker, fields in tables.items():
            if cause := self._add_table(file, ticker, fields):
                self._errors.append(f"{file}: index.{ticker}: {cause}")
        if len(self._tables) > MAX_INDICES:
            raise InputError(f"{file}: with it there are more than the limit of {MAX_INDICES:,} definitions")

    def _add_table(self, file: str, ticker: str, fields: object) -> str | None:
        if not isinstance(fields, dict):
            return "must be a table, started by [index.NAME]"
        if not re.fullmatch(TICKER_PATTERN, ticker):
            return "a name is up to 48 letters, digits, dots, dashes and underscores"
        if (spelling := self._spellings.setdefault(ticker.upper(), ticker)) != ticker:
            return f"differs from {spelling} only in letter case"
        if earlier := self._tables.get(ticker):
            if earlier.file != _SHIPPED:
                return f"is also defined in {earlier.file}"
            kind = earlier.fields.get("kind")
            if fields.get("extends", ticker) == ticker and fields.get("kind", kind) == kind:
                fields = _overridden(
                    self._kinds, earlier.fields, {name: value for name, value in fields.items() if name != "extends"}
                )
        self._tables[ticker] = _Table(file, fields)
        return None

    def finish(self) -> Catalogue:
        inherited = {ticker: fields for ticker in self._tables if (fields := self._with_inherited(ticker)) is not None}
        catalogue = {ticker: found for ticker in inherited if (found := self._validate(ticker, inherited[ticker]))}
        for ticker, field, cause in broken_links(catalogue):
            other = catalogue[ticker].links()[field].ticker
            if other in catalogue or other not in self._tables:  # Otherwise its own error says it all.
                self._fail(ticker, field, cause)
        for ticker, definition in catalogue.items():
            if self._tables[ticker].file != _SHIPPED:
                for cause in filter(None, map(unknown_calendar, definition.calendars())):
                    self._fail(ticker, "calendar", cause)
                if (review := getattr(definition, "review", None)) and (unknown := unknown_calendar(review.calendar)):
                    self._fail(ticker, "review.calendar", unknown)
        if self._errors:
            raise InputError("\n".join(self._errors))
        catalogue = {ticker: _in_its_underlyings_currency(catalogue, ticker) for ticker in catalogue}
        completed = {ticker: definition.completed(catalogue) for ticker, definition in catalogue.items()}
        self._refuse_overruled_currencies(completed)
        return completed

    def _refuse_overruled_currencies(self, catalogue: Catalogue) -> None:
        """Whoever gives an overlay another currency than its underlying's expects a conversion."""
        for ticker, definition in catalogue.items():
            if isinstance(definition, ExposureDefinition | ConvertedDefinition):
                field = "currency" if isinstance(definition, ExposureDefinition) else "underlying_currency"
                own, taken = self._tables[ticker].fields.get(field), getattr(definition, field)
                if own and _CURRENCY.validate_python(own) != taken:
                    cause = f"{definition.underlying} is in {taken}; leave this out, and let a converted index convert"
                    self._fail(ticker, field, cause)
        if self._errors:
            raise InputError("\n".join(self._errors))

    def _with_inherited(self, ticker: str) -> dict[str, Any] | None:
        try:
            fields = self._inherit([ticker])
        except ValueError as error:
            self._fail(ticker, "extends", str(error))
            return None
        # Counted before any is built: each variant has its own copy of them.
        self._members += len(members) if isinstance(members := fields.get("members"), list | tuple) else 0
        if self._members > MAX_MEMBERS:
            self._fail(ticker, "members", f"the definitions have more than the limit of {MAX_MEMBERS:,} in all")
            raise InputError(self._errors[-1])
        return fields

    def _validate(self, ticker: str, fields: dict[str, Any]) -> Definition | None:
        model = self._kinds.get(str(fields.get("kind")))
        inner = [name for name, each in fields.items() if isinstance(each, dict) and each.keys() & {"kind", "extends"}]
        if model is None and inner:
            self._fail(ticker, "kind", f'is missing; a name with a dot needs quotes: [index."{ticker}.{inner[0]}"]')
            return None
        if model is None:
            self._fail(ticker, "kind", f"must be one of {', '.join(self._kinds)}; or name another index in extends")
            return None
        for field in (name for name, value in RETIRED_FIELDS.items() if fields.get(name, value) != value):
            self._fail(ticker, field, "asks for an old reading, and there is now one set of rules; remove it")
        try:
            return model.model_validate(fields)
        except ValidationError as error:
            for field, cause in causes(error, model):
                self._fail(ticker, field, cause)
            return None

    def _inherit(self, chain: list[str]) -> dict[str, Any]:
        own = dict(self._tables[chain[-1]].fields)
        parent = own.pop("extends", None)
        if parent is None:
            return own
        if not isinstance(parent, str) or parent not in self._tables:
            spelling = self._spellings.get(str(parent).strip().upper())
            raise ValueError(f"the index is spelt {spelling}" if spelling else f"there is no index {parent}")
        if parent in chain:
            raise ValueError(f"goes round in a cycle: {' -> '.join([*chain, parent])}")
        if len(chain) > _MAX_EXTENDS_DEPTH:
            raise ValueError(f"is nested more than {_MAX_EXTENDS_DEPTH} deep")
        inherited = self._inherit([*chain, parent])
        inherited.pop("name", None)  # A variant must not pass for the index that it was made from.
        if (model := self._kinds.get(str(inherited.get("kind")))) and model.PARENT_FIELD:
            inherited.setdefault(model.PARENT_FIELD, parent)
            if own.keys() & {"review", "selection", "weighting"}:  # Its parent's holdings must not stand in.
                del inherited[model.PARENT_FIELD]
        return _overridden(self._kinds, inherited, own)

    def _fail(self, ticker: str, field: str, cause: str) -> None:
        place = f"index.{ticker}.{field}" if field else f"index.{ticker}"
        self._errors.append(f"{self._tables[ticker].file}: {place}: {cause}")
        if len(self._errors) > _MAX_ERRORS:
            raise InputError("\n".join([*self._errors[:_MAX_ERRORS], "there are more errors; mend these first"]))
