"""Every kind of index. To add one, add a line to `KINDS`: everything else follows from that."""

import operator
from collections.abc import Iterable, Mapping
from dataclasses import fields
from functools import reduce
from typing import TYPE_CHECKING, Annotated, Any, NamedTuple, get_args

from pydantic import Field

from indexwire_engine.definitions.base import Definition
from indexwire_engine.definitions.catalogue import Catalogue
from indexwire_engine.definitions.crypto import ReferenceDefinition, SettlementDefinition
from indexwire_engine.definitions.daily import (
    BasketDefinition,
    CappedDefinition,
    ConvertedDefinition,
    DecrementDefinition,
    LeveragedDefinition,
    VolatilityTargetDefinition,
)
from indexwire_engine.definitions.private_capital import PrivateCapitalDefinition
from indexwire_engine.definitions.resolve import resolve_as
from indexwire_engine.indices.crypto.family import CryptoFamily, CryptoState
from indexwire_engine.indices.daily.basket.index import Basket
from indexwire_engine.indices.daily.basket.state import BasketState
from indexwire_engine.indices.daily.live.family import DailyFamily
from indexwire_engine.indices.daily.live.state import DailyState
from indexwire_engine.indices.daily.overlays.capped import Capped, CappedState
from indexwire_engine.indices.daily.overlays.converted import Converted, ConvertedState
from indexwire_engine.indices.daily.overlays.decrement import Decrement, DecrementState
from indexwire_engine.indices.daily.overlays.exposure import Leveraged, LeveragedState
from indexwire_engine.indices.daily.overlays.volatility_target import VolatilityTarget, VolatilityTargetState
from indexwire_engine.indices.family import Family
from indexwire_engine.indices.private_capital.family import PrivateCapitalFamily, PrivateCapitalState


class Kind(NamedTuple):
    """`rules` is a `DailyIndex`, which the daily family runs, or a `Family` of its own. `state` is what it carries."""

    definition: type[Definition]
    rules: type[Any]
    state: type[Any]

    @property
    def name(self) -> str:
        return str(get_args(self.definition.model_fields["kind"].annotation)[0])

    @property
    def family(self) -> type[Family[Any]]:
        return self.rules if issubclass(self.rules, Family) else DailyFamily


# Each second, the families are calculated in the order in which they first appear here.
KINDS = {
    kind.name: kind
    for kind in (
        Kind(ReferenceDefinition, CryptoFamily, CryptoState),
        Kind(SettlementDefinition, CryptoFamily, CryptoState),
        Kind(BasketDefinition, Basket, BasketState),
        Kind(DecrementDefinition, Decrement, DecrementState),
        Kind(CappedDefinition, Capped, CappedState),
        Kind(LeveragedDefinition, Leveraged, LeveragedState),
        Kind(VolatilityTargetDefinition, VolatilityTarget, VolatilityTargetState),
        Kind(ConvertedDefinition, Converted, ConvertedState),
        Kind(PrivateCapitalDefinition, PrivateCapitalFamily, PrivateCapitalState),
    )
}


def _one_of(members: Iterable[type[Any]]) -> Any:
    return Annotated[reduce(operator.or_, members), Field(discriminator="kind")]


def _tagged(kind: Kind) -> type[Any]:
    """Without its tag, a snapshot could restore one kind's state as another's."""
    if not any(each.name == "kind" and each.default == kind.name for each in fields(kind.state)):
        raise TypeError(f'{kind.state.__name__} needs the field kind: Literal["{kind.name}"] = "{kind.name}"')
    return kind.state


def _family_states() -> dict[type[Family[Any]], Any]:
    tagged = _one_of(_tagged(kind) for kind in KINDS.values() if kind.family is DailyFamily)
    # Version 1 had these three, with no tags. Only a basket's fields are all optional, so it is tried last.
    untagged = DecrementState | CappedState | BasketState
    daily = DailyState[Annotated[tagged | untagged, Field(union_mode="left_to_right")]]  # type: ignore[valid-type]
    return {kind.family: daily if kind.family is DailyFamily else kind.state for kind in KINDS.values()}


FAMILY_STATES = _family_states()
RULES = {name: kind.rules for name, kind in KINDS.items()}

if TYPE_CHECKING:
    AnyDefinition = Definition
else:
    AnyDefinition = _one_of(kind.definition for kind in KINDS.values())


def resolve(documents: Iterable[tuple[str, Mapping[str, Any]]] = ()) -> Catalogue:
    """The shipped definitions together with those of users' TOML documents, each given with its file's name.

    A table named after a shipped index replaces the fields that it sets. Raises InputError with all the errors.
    """
    return resolve_as({name: kind.definition for name, kind in KINDS.items()}, documents)
