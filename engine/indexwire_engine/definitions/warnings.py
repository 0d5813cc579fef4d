"""What a definition may validly say, but its writer hardly means."""

from collections.abc import Collection, Iterator
from datetime import date, timedelta
from math import fsum, isclose

from indexwire_engine.definitions.base import Definition
from indexwire_engine.definitions.crypto import ReferenceDefinition
from indexwire_engine.formats.records import MAX_RECORD_BYTES
from indexwire_engine.model.calendars import recorded_days

_NOTICE = timedelta(days=90)
_ROUNDING = 0.01
_FEW_MEMBERS = 1000  # These fit in a record whatever their names.


def definition_warnings(definition: Definition, today: date) -> Iterator[str]:
    members = getattr(definition, "members", ())
    weights = getattr(definition, "weights", None)
    if doubt := odd_total(weights.values() if weights else [each.weight for each in members if each.weight]):
        yield doubt
    if len(members) > _FEW_MEMBERS and len(definition.model_dump_json().encode()) > MAX_RECORD_BYTES:
        yield "it has too many members for a live engine to list it; give them as holdings"
    if (
        isinstance(definition, ReferenceDefinition)
        and definition.anchor
        and not 1e-6 <= definition.anchor.level <= 1e12
    ):
        yield f"its anchor's level of {definition.anchor.level:g} is out of range for an index that is already running"
    start = getattr(getattr(definition, "base", None), "date", None) or today
    own = getattr(definition, "closed_days", ())
    for name in definition.calendars():
        first, last = recorded_days(name)
        if own:  # A year that has a closed day of the definition's counts as recorded.
            first, last = min(first, date(min(own).year, 1, 1)), max(last, date(max(own).year, 12, 31))
        if start < first:
            yield f"the holidays of {name} are known from {first}; before that it counts as open on them"
        if last < today + _NOTICE:
            yield (
                f"the holidays of {name} are known up to {last}; after that it counts as open on them. "
                "List the later ones in closed_days, or upgrade exchange-calendars, and restart any calculator"
            )


def odd_total(weights: Collection[float]) -> str | None:
    """Weights are relative, so a slip in one shows only in their sum. Whole numbers are a ratio, such as 3 to 1."""
    total = fsum(weights)
    if min(weights, default=1) >= 1 or any(isclose(total, whole, rel_tol=_ROUNDING) for whole in (1, 100)):
        return None
    return f"its weights add up to {total:g}, not 1 or 100, and are scaled to fit"
