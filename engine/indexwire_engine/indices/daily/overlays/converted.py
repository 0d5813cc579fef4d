"""Converted indices: an underlying in another currency, unhedged."""

from dataclasses import dataclass
from datetime import date
from decimal import Decimal, localcontext
from functools import partial
from typing import Literal, Self

from indexwire_engine.common.numbers import PRECISE, as_written, denoised, format_figure
from indexwire_engine.common.times import SECOND_NS
from indexwire_engine.definitions.daily import ConvertedDefinition
from indexwire_engine.indices.daily.board import Board
from indexwire_engine.indices.daily.overlays.overlay import Chained, ChainState
from indexwire_engine.indices.results import MAX_QUIET_DAYS, Close
from indexwire_engine.model.fx import Rate, convert, pair_name
from indexwire_engine.model.messages import Message


@dataclass
class ConvertedState(ChainState):
    rate: Decimal
    rate_day: int
    kind: Literal["converted"] = "converted"


class Converted(Chained[ConvertedDefinition, ConvertedState]):
    _spot: Decimal | None = None  # Of the tick, if it is later than the last close's rate.

    def base_day(self) -> date | None:
        return self.definition.base.date if self.definition.base else None

    def earliest_day(self) -> date | None:
        """The first with a rate. With none at all it is the underlying's first, where the error says so."""
        first, extent = super().earliest_day(), self.extent()
        day = first
        while day and extent and day <= extent[1] and not self._official(day):
            day = self.timetable.next_day(day)
        return day if day and extent and day <= extent[1] else first

    def can_start(self, day: date) -> bool:
        return day >= (self.earliest_day() or day)

    def level_at(self, underlying: Decimal, day: date) -> Decimal:
        return self._level(underlying, self._spot or self.state.rate)

    def take_live_rates(self, board: Board, second: int) -> bool:
        definition, state = self.definition, self.state
        fresh_ns = round((second - definition.max_price_age_seconds) * SECOND_NS)
        spot = board.spot_rate(definition.underlying_currency, definition.currency, None, fresh_ns)
        self.held_pairs = board.held_pairs(definition.underlying_currency, definition.currency, fresh_ns)
        # A closing rate is of the afternoon, so that day's spot rate may well be the later one.
        is_later = spot and spot.stamp >= self.timetable.midnight_after_ns(state.rate_day - 1)
        self._spot = denoised(spot.value) if spot and is_later else None
        return bool(spot and is_later and spot.stamp >= fresh_ns and not self.held_pairs)

    def workings(self, underlying: Decimal, day: date) -> Message:
        state = self.state
        level, now, before = map(format_figure, (state.unrounded_level, self._spot or state.rate, state.rate))
        return {"formula": f"{level} x ({underlying} x {now}) / ({state.underlying} x {before})"}

    def _about_to_close(self, opening: ConvertedState) -> Self:
        earlier = super()._about_to_close(opening)
        earlier._spot = self.state.rate
        return earlier

    def _level(self, underlying: Decimal, rate: Decimal) -> Decimal:
        """I' = I x (U' x X') / (U x X)."""
        with localcontext(PRECISE):
            return self.state.unrounded_level * (underlying * rate) / (self.state.underlying * self.state.rate)

    def _start(self, day: date) -> Close:
        base, underlying, (rate, dated) = self.definition.base, self._positive_underlying(day), self._closing_rate(day)
        scale = self.market_data.scale(self.definition.underlying, self.timetable.end(day))
        with localcontext(PRECISE):
            level = as_written(base.level) if base else underlying.level * scale * rate
        self.state = ConvertedState(day, level, underlying.level, rate, dated)
        return self._published(underlying.status, on_fresh_rates=dated == day.toordinal())

    def _close(self, previous: Close, day: date) -> Close:
        underlying, (rate, dated) = self._underlying_on(day), self._closing_rate(day)
        self.state = ConvertedState(day, self._level(underlying.level, rate), underlying.level, rate, dated)
        return self._published(underlying.status, on_fresh_rates=dated == day.toordinal())

    def _official(self, day: date) -> Rate | None:
        lookup = partial(self.market_data.rate, day=day, timetable=self.timetable, spot_second=None)
        return convert(lookup, self.definition.underlying_currency, self.definition.currency, None)

    def _closing_rate(self, day: date) -> tuple[Decimal, int]:
        pair = pair_name(self.definition.underlying_currency, self.definition.currency)
        if not (rate := self._official(day)):
            raise ValueError(f"it needs a {pair} rate on or before {day}, and fx.csv has none")
        if (age := day.toordinal() - rate.stamp) > MAX_QUIET_DAYS:
            self.journal.warn("rate", f"the {pair} rate is {age} days old on {day}")
        return denoised(rate.value), min(rate.stamp, day.toordinal())
