"""Values too large for one record: compressed, then split into numbered parts. Format version 1."""

import struct
import zlib

from indexwire_engine.formats.records import MAX_RECORD_BYTES

_HEAD = struct.Struct("<3sBII")  # Mark, version, part, parts.
_MARK = b"IWB"
_VERSION = 1
_PART_BYTES = MAX_RECORD_BYTES - 1000
_MAX_BYTES = 2**31


def split_blob(value: bytes) -> list[bytes]:
    return split_packed(pack_blob(value))


def pack_blob(value: bytes) -> bytes:
    return zlib.compress(value, 1)


class BlobPacker:
    """For values that mostly start with the same large head, which is then compressed only once."""

    def __init__(self, head: bytes) -> None:
        self._compressor = zlib.compressobj(1)
        self._start = [self._compressor.compress(head)]

    def extend(self, head: bytes) -> None:
        self._start.append(self._compressor.compress(head))

    def pack(self, *rest: bytes | memoryview) -> bytes:
        compressor = self._compressor.copy()
        return b"".join([*self._start, *map(compressor.compress, rest), compressor.flush()])


def split_packed(packed: bytes) -> list[bytes]:
    starts = range(0, len(packed), _PART_BYTES)
    return [
        _HEAD.pack(_MARK, _VERSION, part, len(starts)) + packed[start : start + _PART_BYTES]
        for part, start in enumerate(starts)
    ]


class BlobJoiner:
    """Give it one writer's records in order. A blob's parts are written together, so they come together."""

    def __init__(self) -> None:
        self._parts: list[bytes] = []

    def add(self, record_value: bytes) -> bytes | None:
        """The compressed blob, if this part completes one. Whatever is no part of a whole blob is passed over."""
        if len(record_value) < _HEAD.size or not record_value.startswith(_MARK):
            return None
        _, version, part, parts = _HEAD.unpack_from(record_value)
        if version != _VERSION:
            return None
        if part != len(self._parts):
            self._parts = []
        if part == len(self._parts):
            self._parts.append(record_value[_HEAD.size :])
        if not self._parts or len(self._parts) < parts:
            return None
        packed, self._parts = b"".join(self._parts), []
        return packed


def open_blob(packed: bytes) -> bytes:
    """Raises ValueError if it is damaged."""
    decompressor = zlib.decompressobj()
    try:
        value = decompressor.decompress(packed, _MAX_BYTES)
    except zlib.error as error:
        raise ValueError(f"it is damaged: {error}") from None
    if not decompressor.eof:
        raise ValueError("it is cut short, or larger than 2 GiB")
    return value
