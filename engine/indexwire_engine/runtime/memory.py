"""Keeping a large calculator's memory from costing time, and from staying with the process."""

import ctypes
import gc
from collections.abc import Iterator
from contextlib import contextmanager, suppress


@contextmanager
def collector_paused() -> Iterator[None]:
    """For work that makes a million lasting objects, which the collector would walk again and again."""
    was_enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_enabled:
            gc.enable()


def shelve_state() -> None:
    """Keep the collector off all that there is now, garbage too, until `settle_state`. It takes no time."""
    gc.freeze()


def settle_state() -> None:
    """Collect garbage now, and keep the collector off all that is left until the next call.

    With 10,000 baskets it would otherwise walk their state every ten seconds or so, for half a second each time.
    """
    gc.unfreeze()
    gc.collect()
    gc.freeze()
    return_freed_memory()


def return_freed_memory() -> None:
    """glibc would keep what a load, a close or a snapshot needed for a moment."""
    with suppress(AttributeError, OSError, TypeError):  # Other systems have no such call.
        ctypes.CDLL(None).malloc_trim(0)
