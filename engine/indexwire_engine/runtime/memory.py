"""Keeping a large calculator's memory from costing time, and from staying with the process."""

import ctypes
import gc
from collections.abc import Iterator
from contextlib import contextmanager, suppress

_MANY_OBJECTS = 10_000


@contextmanager
def collector_paused() -> Iterator[None]:
    """For work that may make a million lasting objects. If it does, the collector is kept off them from then on.

    With 10,000 baskets it would otherwise walk their state every ten seconds or so, for half a second each time.
    """
    was_enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if gc.get_count()[0] > _MANY_OBJECTS:
            gc.freeze()
        if was_enabled:
            gc.enable()


def settle_state() -> None:
    """Collect all garbage, that which the collector was kept off too, and keep it off all that is left."""
    gc.unfreeze()
    gc.collect()
    gc.freeze()
    return_freed_memory()


def return_freed_memory() -> None:
    """glibc would keep what a load, a close or a snapshot needed for a moment."""
    with suppress(AttributeError, OSError, TypeError):  # Other systems have no such call.
        ctypes.CDLL(None).malloc_trim(0)
