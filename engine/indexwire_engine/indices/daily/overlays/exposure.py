"""Indices that hold so much of an underlying and the rest in cash, reset daily. The simplest is a leveraged one."""

from abc import abstractmethod
from dataclasses import dataclass
from datetime import date
from decimal import Decimal, localcontext
from typing import Literal, TypeVar

from indexwire_engine.common.numbers import PRECISE, as_written, format_figure
from indexwire_engine.definitions.daily import ExposureDefinition, LeveragedDefinition
from indexwire_engine.indices.daily.board import Board
from indexwire_engine.indices.daily.overlays.overlay import Chained, ChainState
from indexwire_engine.indices.results import MAX_QUIET_DAYS, Close
from indexwire_engine.model.messages import Message


@dataclass
class ExposureState(ChainState):
    # Of the day that was opened last.
    exposure: Decimal = Decimal(0)
    cash_rate: Decimal = Decimal(0)  # In percent a year.
    is_rate_fresh: bool = True


D = TypeVar("D", bound=ExposureDefinition)
S = TypeVar("S", bound=ExposureState)


class Exposure(Chained[D, S]):
    def base_day(self) -> date | None:
        return self.definition.base.date

    def level_at(self, underlying: Decimal, day: date) -> Decimal:
        """I' = I x (1 + e x u + (1 - e) x c), or as an excess return I x (1 + e x (u - c))."""
        state = self.state
        with localcontext(PRECISE):
            cash = state.cash_rate * (day - state.day).days / (100 * self.definition.days_in_year)
            growth = 1 + state.exposure * (underlying / state.underlying - 1) + self._in_cash() * cash
            return max(Decimal(0), state.unrounded_level * growth)

    def take_live_rates(self, board: Board, second: int) -> bool:
        return self.state.is_rate_fresh

    def workings(self, underlying: Decimal, day: date) -> Message:
        state = self.state
        level, exposure, rate = map(format_figure, (state.unrounded_level, state.exposure, state.cash_rate))
        cash = f"{format_figure(self._in_cash())} x {rate}% x {(day - state.day).days} / {self.definition.days_in_year}"
        return {"formula": f"{level} x (1 + {exposure} x ({underlying} / {state.underlying} - 1) + {cash})"}

    @abstractmethod
    def _exposure(self) -> Decimal:
        """For the day after the last close."""

    def _in_cash(self) -> Decimal:
        return PRECISE.subtract(int(not self.definition.excess_return), self.state.exposure)

    def _open(self, previous: Close, day: date) -> None:
        state, name = self.state, self.definition.cash_rate
        if name:
            dated, rate = self.market_data.interest(name, previous.day)
            state.cash_rate, state.is_rate_fresh = as_written(rate), (previous.day - dated).days <= MAX_QUIET_DAYS
            if not state.is_rate_fresh:
                self.journal.warn(f"rate {name}", f"the {name} rate of {dated} is still carried on {day}")
        state.exposure = self._exposure()

    def _close(self, previous: Close, day: date) -> Close:
        state, underlying = self.state, self._underlying_on(day)
        state.day, state.unrounded_level, state.underlying = day, self.level_at(underlying.level, day), underlying.level
        return self._published(underlying.status, on_fresh_rates=state.is_rate_fresh)


@dataclass
class LeveragedState(ExposureState):
    kind: Literal["leveraged"] = "leveraged"


class Leveraged(Exposure[LeveragedDefinition, LeveragedState]):
    def _exposure(self) -> Decimal:
        return as_written(self.definition.leverage)

    def _start(self, day: date) -> Close:
        underlying = self._positive_underlying(day)
        self.state = LeveragedState(day, as_written(self.definition.base.level), underlying.level)
        return self._published(underlying.status)
