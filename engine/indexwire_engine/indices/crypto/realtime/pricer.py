"""The real-time prices of one second, each worked out once for all the indices that have the same rules."""

from collections.abc import Mapping
from datetime import date

import msgspec

from indexwire_engine.indices.crypto.quotes import QuoteBoard, Stand
from indexwire_engine.indices.crypto.realtime.venues import Rules, Screen, screen_venues, venue_weights, weighted_mean
from indexwire_engine.indices.crypto.volumes import Volumes
from indexwire_engine.model.messages import Message

Outliers = list[tuple[str, Rules, list[str]]]  # The venues that are out, by asset and rules.

_NO_STANDS: Mapping[str, Stand] = {}


class Weighting(msgspec.Struct):
    """It stays the same from second to second, until a venue comes or goes or a day ends."""

    regular_volumes: Mapping[str, float]
    penalties: Mapping[str, float]
    weights: dict[str, float]
    figures: dict[str, tuple[str | None, str, str]]  # For the workings: each venue's volume, penalty and weight.


class Priced(msgspec.Struct):
    screen: Screen
    weighting: Weighting
    price: float | None
    workings: dict[tuple[int, float], Message]  # Spelled once for all indices with these limits on venues and age.


class Pricer:
    def __init__(self, rules: Rules, board: QuoteBoard, volumes: Volumes) -> None:
        self._rules = rules
        self._board = board
        self._volumes = volumes
        self._priced: dict[str, Priced] = {}
        self._weightings: dict[str, Weighting] = {}

    def begin(self, now_ns: int, day: date, outliers: Outliers) -> None:
        self._now_ns, self._day, self._priced = now_ns, day, {}
        self._fresh_since_ns = now_ns - self._rules.max_quote_age_ns
        self._outliers = (
            {asset: venues for asset, rules, venues in outliers if rules == self._rules} if outliers else {}
        )

    def price(self, asset: str, penalties: Mapping[str, float]) -> Priced:
        if (known := self._priced.get(asset)) is None:
            regular: Mapping[str, float] = self._volumes.regular(asset, self._day)
            quotes = self._board.latest(asset, self._fresh_since_ns)
            outliers, stands = self._outliers.get(asset, ()), self._board.stands.get(asset, _NO_STANDS)
            screen = screen_venues(quotes, self._now_ns, self._rules, outliers, regular, stands)
        elif known.weighting.penalties == penalties:
            return known
        else:
            screen, regular = known.screen, known.weighting.regular_volumes
        mids, last = screen.mids, self._weightings.get(asset)
        if not (
            last and last.regular_volumes is regular and last.penalties == penalties and [*last.weights] == [*mids]
        ):
            last = self._weightings[asset] = Weighting(regular, penalties, venue_weights(mids, regular, penalties), {})
        price = weighted_mean(mids.values(), last.weights.values()) if mids else None
        known = self._priced[asset] = Priced(screen, last, price, {})
        return known

    def outliers(self) -> Outliers:
        """To be carried to the next second."""
        return [(asset, self._rules, out) for asset, each in self._priced.items() if (out := each.screen.outliers)]
