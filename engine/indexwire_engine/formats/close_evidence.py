"""What the closes of one second were calculated from. They share one blob, so that a price is kept once for all."""

from collections.abc import Callable, Mapping
from decimal import Decimal
from typing import Any, Literal

import msgspec
import numpy as np
import orjson
from pydantic import BaseModel

from indexwire_engine.common.release import RELEASE
from indexwire_engine.formats.blobs import open_blob, split_blob
from indexwire_engine.formats.records import Entry, Topic

KEY_PREFIX = "/closes/"  # No ticker starts so, and the key of a settlement's evidence starts with its ticker.


class _Blob(msgspec.Struct):
    v: Literal[1]
    shared: msgspec.Raw
    indices: dict[str, tuple[int, msgspec.Raw]]  # The last `close_seq` that each answers for, and its own inputs.
    release: str = "0.2.0"  # That one did not name itself, and was the first to keep these.


def evidence_entries(time: str, shared: Callable[[], object], indices: Mapping[str, tuple[int, object]]) -> list[Entry]:
    ticker, (close_seq, _) = next(iter(indices.items()))
    parts = split_blob(as_json({"v": 1, "release": RELEASE, "shared": shared(), "indices": indices}))
    return [Entry(Topic.EVIDENCE, part, f"{KEY_PREFIX}{time}/{ticker}/{close_seq}") for part in parts]


def inputs_in(packed: bytes, ticker: str, close_seq: int) -> tuple[str, Any, Any] | None:
    """Gives the release, the shared inputs and the index's own. Ask a second's blobs in order. Raises ValueError."""
    try:
        blob = msgspec.json.decode(open_blob(packed), type=_Blob)
    except msgspec.DecodeError as error:
        raise ValueError(str(error)) from None
    last_close_seq, own = blob.indices.get(ticker, (0, msgspec.Raw()))
    if close_seq > last_close_seq:
        return None
    return blob.release, orjson.loads(bytes(blob.shared)), orjson.loads(bytes(own))


def as_json(value: object) -> bytes:
    return orjson.dumps(value, _plain, orjson.OPT_SERIALIZE_NUMPY | orjson.OPT_NON_STR_KEYS)


def _plain(value: object) -> object:
    match value:
        case tuple():
            return list(value)
        case Decimal():
            return str(value)
        case frozenset():
            return sorted(value)
        case np.ndarray():
            return value.tolist()
        case BaseModel():
            return value.model_dump(mode="json")
    raise TypeError(f"{type(value).__name__} cannot be kept as evidence")
