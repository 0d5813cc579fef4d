"""Which class calculates each kind of daily index, and in which order."""

from typing import Any

from engine.catalogue.kinds import Catalogue, of_kind, underlyings
from engine.daily.basket import Basket
from engine.daily.capped import Capped
from engine.daily.decrement import Decrement
from engine.daily.definitions import DailyDefinition
from engine.daily.index import DailyIndex

CLASSES: dict[str, type[DailyIndex[Any, Any]]] = {"basket": Basket, "decrement": Decrement, "capped": Capped}


def in_order(catalogue: Catalogue) -> list[str]:
    """The daily indices, each after its underlying."""
    return sorted(of_kind(catalogue, DailyDefinition), key=lambda ticker: len(underlyings(catalogue, ticker)))
