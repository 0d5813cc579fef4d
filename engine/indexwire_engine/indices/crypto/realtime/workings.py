"""What each venue gave to an asset's real-time price, as constituents and `explain` show it."""

from collections.abc import Collection, Mapping, Sequence

import numpy as np

from indexwire_engine.common.numbers import format_figure, format_figures
from indexwire_engine.common.times import SECOND_NS, format_time
from indexwire_engine.indices.crypto.consensus import Screen, counts
from indexwire_engine.indices.crypto.realtime.venues import NO_QUOTE, Prices, Venues, Weighting, why_left_out
from indexwire_engine.model.messages import Message


class Workings:
    def __init__(self, venues: Venues, symbols: Sequence[str], unlisted: Mapping[str, Collection[str]]) -> None:
        self._venues, self._symbols, self._unlisted = venues, symbols, unlisted
        self._last: tuple[Weighting, list[list[str | None]]] | None = None

    @np.errstate(all="ignore")
    def of(self, prices: Prices, now_ns: int) -> list[Message]:
        """By column."""
        quotes, names, weighting = prices.quotes, self._venues.rules.venues, prices.weighting
        figures = format_figures(np.stack((quotes.bid, quotes.ask, (quotes.bid + quotes.ask) * 0.5)).T)
        received_ns = quotes.received_ns.T.ravel()
        ages = (("%.3f," * len(received_ns)) % (*((now_ns - received_ns) / SECOND_NS).tolist(),)).split(",")
        times = map(format_time, received_ns.tolist())
        cells: list[Message] = [
            {
                "bid": bid,
                "ask": ask,
                "mid": mid,
                "received": time,
                "age_seconds": age,
                "regular_volume": volume,
                "penalty": penalty,
                "weight": weight,
            }
            for bid, ask, mid, time, age, volume, penalty, weight in zip(
                figures[::3], figures[1::3], figures[2::3], times, ages, *self._lasting(weighting), strict=False
            )
        ]
        found: list[Message] = [
            {
                "weighting": "volume" if by_volume else "equal",
                "venues": dict(zip(names, cells[column * len(names) : (column + 1) * len(names)], strict=True)),
            }
            for column, by_volume in enumerate(weighting.by_volume.tolist())
        ]
        self._note_doubts(found, prices, now_ns)
        return found

    def _note_doubts(self, found: list[Message], prices: Prices, now_ns: int) -> None:
        rules = self._venues.rules
        for column in prices.weighting.unpriced:
            found[column]["weighting"] = None
            for fields in found[column]["venues"].values():
                del fields["weight"]
                fields["left_out"] = f"fewer than {rules.min_venues} venues remain"
        for column, doubt in prices.disagreements.items():
            found[column]["doubt"] = doubt
        counted = counts(prices.mids)
        for row, column in zip(*(each.tolist() for each in (prices.held != prices.mids).nonzero()), strict=True):
            venues, venue = found[column]["venues"], rules.venues[row]
            if counted[row, column]:
                venues[venue]["held_at"] = format_figure(prices.held.item(row, column))
                continue
            screen, cause = why_left_out(prices, row, column, now_ns, rules)
            if screen in (Screen.DOWN, Screen.OLD) and venue in self._unlisted.get(self._symbols[column], ()):
                screen, cause = Screen.NO_QUOTE, NO_QUOTE  # What an earlier feed last said of it no longer holds.
            if screen in (Screen.DOWN, Screen.NO_QUOTE):
                venues[venue] = {}
            venues[venue].pop("weight", None)
            venues[venue]["left_out"] = cause

    def _lasting(self, weighting: Weighting) -> list[list[str | None]]:
        if self._last is None or self._last[0] is not weighting:
            volumes = np.where(self._venues.regular_volumes > 0, self._venues.regular_volumes, np.nan)
            tables = volumes, self._venues.penalties, weighting.weights / weighting.totals
            self._last = weighting, [format_figures(each.T) for each in tables]
        return self._last[1]
