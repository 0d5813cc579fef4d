"""Telling a basket's subscribers of its members' corporate actions, ahead of their ex-dates."""

from collections.abc import Iterable
from datetime import timedelta

from indexwire_engine.common.numbers import format_figure
from indexwire_engine.common.times import utc_day
from indexwire_engine.indices.daily.basket.index import Basket
from indexwire_engine.indices.daily.live.index import LiveIndex
from indexwire_engine.indices.output import Publication
from indexwire_engine.model.messages import Message, NoticeKind
from indexwire_engine.model.reference_data import Action

NOTICE_PERIOD = timedelta(14)


class ComingActions:
    """Those near one second, in any zone."""

    def __init__(self, actions: Iterable[Action], second: int) -> None:
        self._second = second
        first, last = utc_day(second) - timedelta(1), utc_day(second) + NOTICE_PERIOD + timedelta(1)
        self._by_symbol: dict[str, list[Action]] = {}
        for action in actions:
            if first <= action.ex_date <= last:
                self._by_symbol.setdefault(action.symbol, []).append(action._replace(source=""))

    def announce(self, live: LiveIndex, publication: Publication) -> None:
        """Each one once. One whose terms change is withdrawn, and announced anew."""
        state, basket = live.state, live.index
        has_work = self._by_symbol or state.announced
        if not has_work or not isinstance(basket, Basket) or basket.last is None:
            return
        today = live.timetable.day_at(self._second)
        told = [action for action in state.announced if action.ex_date >= today]
        kept = [action for action in told if action in self._by_symbol.get(action.symbol, ())]
        new = [
            action
            for symbol in sorted(self._by_symbol.keys() & basket.state.positions.held().keys())
            for action in self._by_symbol[symbol]
            if today <= action.ex_date <= today + NOTICE_PERIOD and action not in told
        ]
        for action in (*(action for action in told if action not in kept), *new):
            _tell(publication, live.ticker, action, is_withdrawn=action not in new)
        state.announced = kept + new


def _tell(publication: Publication, ticker: str, action: Action, *, is_withdrawn: bool) -> None:
    given = {
        "amount": None if action.amount is None else format_figure(action.amount),
        "currency": action.amount_currency,
        "ratio": None if action.ratio is None else format_figure(action.ratio),
        "other": action.other,
    }
    terms = {name: value for name, value in given.items() if value is not None}
    details: Message = {"symbol": action.symbol, "action": action.kind, **terms}
    details |= {"withdrawn": True} if is_withdrawn else {}
    spelt = f" ({', '.join(f'{name} {value}' for name, value in terms.items())})" if terms else ""
    outcome = f"of {action.ex_date} is withdrawn" if is_withdrawn else f"takes effect on {action.ex_date}"
    text = f"{action.symbol}'s {action.kind.replace('_', ' ')}{spelt} {outcome}."
    publication.notice(ticker, NoticeKind.CORPORATE_ACTION, action.ex_date, text, details)
