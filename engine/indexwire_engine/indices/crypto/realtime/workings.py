"""What each venue gave to an asset's real-time price, as constituents and `explain` show it."""

from collections.abc import Collection, Mapping, Sequence

import msgspec
import numpy as np
from msgspec import UNSET, UnsetType

from indexwire_engine.common.numbers import format_figure, format_figures
from indexwire_engine.common.times import SECOND_NS, format_time
from indexwire_engine.indices.crypto.consensus import Screen
from indexwire_engine.indices.crypto.realtime.venues import NO_QUOTE, Prices, Venues, Weighting, why_left_out
from indexwire_engine.model.messages import Message
from indexwire_engine.model.wire import fragment


class _Venue(msgspec.Struct, gc=False):
    bid: str | UnsetType | None = UNSET
    ask: str | UnsetType | None = UNSET
    mid: str | UnsetType | None = UNSET
    received: str | UnsetType = UNSET
    age_seconds: str | UnsetType = UNSET
    regular_volume: str | UnsetType | None = UNSET
    penalty: str | UnsetType | None = UNSET
    weight: str | UnsetType | None = UNSET
    held_at: str | UnsetType = UNSET
    left_out: str | UnsetType = UNSET


class Workings:
    def __init__(self, venues: Venues, symbols: Sequence[str], unlisted: Mapping[str, Collection[str]]) -> None:
        self._venues, self._symbols, self._unlisted = venues, symbols, unlisted
        self._last: tuple[Weighting, list[list[str | None]]] | None = None

    @np.errstate(all="ignore")
    def of(self, prices: Prices, now_ns: int) -> list[Message]:
        """By column. The venues are JSON already, since many indices may show them."""
        quotes, rules, weighting = prices.quotes, self._venues.rules, prices.weighting
        figures = iter(format_figures(np.array((quotes.bid, quotes.ask, (quotes.bid + quotes.ask) * 0.5)).T))
        received_ns = quotes.received_ns.T.ravel()
        ages = (("%.3f," * len(received_ns)) % (*((now_ns - received_ns) / SECOND_NS).tolist(),)).split(",")
        times = map(format_time, received_ns.tolist())
        cells = map(_Venue, figures, figures, figures, times, ages, *self._lasting(weighting))
        venues = [dict(zip(rules.venues, cells, strict=False)) for _ in self._symbols]
        weightings: list[str | None] = ["volume" if each else "equal" for each in weighting.by_volume.tolist()]
        for column in weighting.unpriced:
            weightings[column] = None
            for cell in venues[column].values():
                cell.weight, cell.left_out = UNSET, f"fewer than {rules.min_venues} venues remain"
        self._note_screens(venues, prices, now_ns)
        found: list[Message] = [
            {"weighting": by, "venues": fragment(each)} for by, each in zip(weightings, venues, strict=True)
        ]
        for column, doubt in prices.disagreements.items():
            found[column]["doubt"] = doubt
        return found

    def _note_screens(self, venues: list[dict[str, _Venue]], prices: Prices, now_ns: int) -> None:
        rules = self._venues.rules
        for row, column in zip(*(each.tolist() for each in (prices.held != prices.mids).nonzero()), strict=True):
            cell = venues[column][venue := rules.venues[row]]
            if (held := prices.held.item(row, column)) > 0:
                cell.held_at = format_figure(held)
                continue
            screen, cause = why_left_out(prices, row, column, now_ns, rules)
            if screen in (Screen.DOWN, Screen.OLD) and venue in self._unlisted.get(self._symbols[column], ()):
                screen, cause = Screen.NO_QUOTE, NO_QUOTE  # What an earlier feed last said of it no longer holds.
            if screen in (Screen.DOWN, Screen.NO_QUOTE):
                cell = venues[column][venue] = _Venue()
            cell.weight, cell.left_out = UNSET, cause

    def _lasting(self, weighting: Weighting) -> list[list[str | None]]:
        if self._last is None or self._last[0] is not weighting:
            volumes = np.where(self._venues.regular_volumes > 0, self._venues.regular_volumes, np.nan)
            tables = volumes, self._venues.penalties, weighting.weights / weighting.totals
            self._last = weighting, [format_figures(each.T) for each in tables]
        return self._last[1]
