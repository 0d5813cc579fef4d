"""The one comparison of a published message with what its inputs give now."""

from collections.abc import Iterator
from math import isclose

from indexwire_engine.model.messages import MESSAGES, Message
from indexwire_engine.model.wire import DECIMAL, wire_fields

# Any other field that a message lacks was added after it was published, and is no difference.
_REQUIRED = {field.name for each in MESSAGES for field in wire_fields(each).values() if field.is_required}
_MEANT_IF_ABSENT = {"simulated", "scale", "stated", "ended", "by", "why", "reinvested", "dividends"}
_KEYED_BY_DATA = {"prices", "venues", "left_out", "weights", "changes"}  # By asset, venue, member or field.

# Between releases, wording may change, and so may the last digits of the workings.
_WORDING = {"reasons", "left_out"}
_RELATIVE_TOLERANCE = 1e-6
_ROUNDING_OF_ZERO = 1e-24

_Place = tuple[str | int, ...]


def compare(published: Message, calculated: Message, *, across_releases: bool = False) -> list[str]:
    """Gives a sentence for each difference. The level and the status must always be the same."""
    expected = {"type", "v", *_REQUIRED, *_MEANT_IF_ABSENT}
    if across_releases:
        expected.remove("stated")  # Release 0.1.0 showed that only in `method`.

    def differences(was: object, now: object, place: _Place) -> Iterator[str]:
        if was == now or (across_releases and _is_close_enough(was, now, place)):
            return
        if isinstance(was, list) and isinstance(now, list):
            was, now = dict(enumerate(was)), dict(enumerate(now))
        if not (isinstance(was, dict) and isinstance(now, dict)):
            yield f"{'.'.join(map(str, place))} was published as {was!s:.200} and recalculates as {now!s:.200}"
            return
        for name in now | was:
            if name in was or isinstance(name, int) or (place[-1] in _KEYED_BY_DATA if place else name in expected):
                yield from differences(was.get(name), now.get(name), (*place, name))

    return list(differences(published, calculated, ()))


def _is_close_enough(was: object, now: object, place: _Place) -> bool:
    if not (isinstance(was, str) and isinstance(now, str)) or place == ("level",):
        return False
    if DECIMAL.fullmatch(was) and DECIMAL.fullmatch(now):
        return isclose(float(was), float(now), rel_tol=_RELATIVE_TOLERANCE, abs_tol=_ROUNDING_OF_ZERO)
    return not _WORDING.isdisjoint(place)
