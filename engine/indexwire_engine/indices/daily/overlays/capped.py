"""Capped performance indices: N tranches of an underlying, each capped, and reset in turn every N index days."""

from dataclasses import dataclass
from datetime import date
from decimal import Decimal, localcontext
from typing import Literal

from indexwire_engine.common.numbers import PRECISE, as_written, format_figure, round_half_up
from indexwire_engine.definitions.daily import CappedDefinition
from indexwire_engine.indices.daily.overlays.overlay import Overlay
from indexwire_engine.indices.results import Close
from indexwire_engine.model.messages import Message, Status


@dataclass
class Tranche:
    units: Decimal = Decimal(0)
    cap: Decimal | None = None  # None before its first reset.
    reset_due: bool = False


@dataclass
class CappedState:
    level: Decimal
    price: Decimal
    tranches: list[Tranche]
    index_days: int = 0  # Since the base date.
    kind: Literal["capped"] = "capped"


class Capped(Overlay[CappedDefinition, CappedState]):
    _opening: tuple[Decimal, Decimal, list[tuple[Decimal, Decimal]]] | None = None  # Level, price, units and caps.

    def base_day(self) -> date | None:
        return self.definition.base.date

    @property
    def underlying_close(self) -> Decimal:
        return self.state.price

    def level_at(self, underlying: Decimal, day: date) -> Decimal:
        """I(t) = I(t-1) + the sum over tranches of U x (min(P(t), cap) - min(P(t-1), cap))."""
        state, price = self.state, self._price(underlying, day)
        with localcontext(PRECISE):
            return state.level + sum(
                each.units * (min(price, each.cap) - min(state.price, each.cap)) for each in state.tranches if each.cap
            )

    def closing_fields(self) -> Message:
        state = self.state
        return {
            "constituents": [{"symbol": self.definition.underlying, "price": format_figure(state.price)}],
            "tranches": [
                {"tranche": number, "units": format_figure(each.units), "cap": format_figure(each.cap)}
                for number, each in enumerate(state.tranches, 1)
                if each.cap
            ],
            **({"formula": self._closing_formula(*self._opening)} if self._opening else {}),
        }

    def workings(self, underlying: Decimal, day: date) -> Message:
        price, state = self._price(underlying, day), self.state
        formula = f"{state.level} + sum(units x (min({price}, cap) - min({state.price}, cap)))"
        return {"formula": formula, "tranches": self.closing_fields()["tranches"]}

    def _start(self, day: date) -> Close:
        definition, underlying = self.definition, self._underlying_on(day)
        price = round_half_up(underlying.level, definition.price_decimals)
        level = round_half_up(as_written(definition.base.level), definition.decimals)
        self.state = CappedState(level, price, [Tranche() for _ in range(definition.tranches)])
        self._reset_tranches(day)
        return Close(day, level, underlying.status)

    def _close(self, previous: Close, day: date) -> Close:
        state, underlying = self.state, self._underlying_on(day)
        self._opening = state.level, state.price, [(each.units, each.cap) for each in state.tranches if each.cap]
        # The old caps hold for the level of a reset day; the new one holds from the next.
        level = max(Decimal(0), self.level_at(underlying.level, day))
        state.level, state.price = round_half_up(level, self.definition.decimals), self._price(underlying.level, day)
        state.index_days += 1
        ended = not state.level or not underlying.level
        if not ended:
            self._reset_tranches(day)
        return Close(day, state.level, Status.STALE if day in self.timetable.unscheduled else underlying.status, ended)

    def _closing_formula(self, level: Decimal, before: Decimal, tranches: list[tuple[Decimal, Decimal]]) -> str:
        """With the units and caps from before the day's resets. Tranches that moved alike are added up."""
        units_by_move: dict[tuple[Decimal, Decimal], Decimal] = {}
        for units, cap in tranches:
            move = min(self.state.price, cap), min(before, cap)
            units_by_move[move] = PRECISE.add(units_by_move.get(move, 0), units)
        terms = [
            f"{units:f} x ({format_figure(now)} - {format_figure(was)})"
            for (now, was), units in units_by_move.items()
            if now != was
        ]
        return " + ".join([f"{level:f}", *terms])

    def _price(self, underlying: Decimal, day: date) -> Decimal:
        if day in self.timetable.unscheduled:
            return self.state.price
        return round_half_up(underlying, self.definition.price_decimals)

    def _reset_tranches(self, day: date) -> None:
        definition, state = self.definition, self.state
        state.tranches[state.index_days % definition.tranches].reset_due = True
        # A hedge delay or a closure puts the reset off to the next clean day. The grid stays.
        if day in self.timetable.unscheduled or self.market_data.is_disrupted(day, definition.underlying, self.ticker):
            return
        if not state.price:
            raise ValueError(f"its underlying rounds to 0 on {day}; raise price_decimals")
        for tranche in state.tranches:
            if tranche.reset_due:
                with localcontext(PRECISE):
                    tranche.units = round_half_up(self._new_units(tranche), definition.unit_decimals)
                    tranche.cap = state.price * (1 + as_written(definition.cap_rate))
                tranche.reset_due = False

    def _new_units(self, tranche: Tranche) -> Decimal:
        definition, state = self.definition, self.state
        if tranche.cap is None:
            return as_written(definition.base.level) / (definition.tranches * state.price)
        if definition.method == 1:
            return state.level / (definition.tranches * state.price)
        return tranche.units * min(state.price, tranche.cap) / state.price
