"""Indexwire's public Python API. The other packages are its internals."""

from importlib import import_module
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from engine.errors import InputError as InputError
    from indexwire.client import Close as Close
    from indexwire.client import GapError as GapError
    from indexwire.client import Settlement as Settlement
    from indexwire.client import Stream as Stream
    from indexwire.client import StreamError as StreamError
    from indexwire.client import Tick as Tick
    from indexwire.client import Update as Update
    from indexwire.client import connect as connect

# Imported on first use, so that the command starts without the libraries behind them.
_HOMES = {
    "engine.errors": ("InputError",),
    "indexwire.client": ("Close", "GapError", "Settlement", "Stream", "StreamError", "Tick", "Update", "connect"),
}


def __getattr__(name: str) -> object:
    for module, names in _HOMES.items():
        if name in names:
            return getattr(import_module(module), name)
    raise AttributeError(f"module 'indexwire' has no attribute {name!r}")


def __dir__() -> list[str]:
    return [name for names in _HOMES.values() for name in names]
