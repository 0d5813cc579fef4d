"""The JSON events among many records of the market topic, packed at once."""

from collections.abc import Sequence
from typing import NamedTuple, Self

import numpy as np
import numpy.typing as npt

from indexwire_engine.common.times import SECOND_NS
from indexwire_engine.formats.cuts import MAX_AHEAD_SECONDS, MAX_VENUE_AHEAD_SECONDS
from indexwire_engine.formats.json_columns import pack_usual_records
from indexwire_engine.formats.packed import MARK, Rows, as_rows, whole_numbers
from indexwire_engine.formats.records import Record, RecordColumns

_MANY_RECORDS = 24  # Fewer are read sooner one by one.


class PackedRun(NamedTuple):
    rows: Rows  # One for each record.
    offsets: npt.NDArray[np.int64]
    unusual: list[int]  # The positions of those that must be read by themselves. No other is ahead of the log's clock.
    earlier_ns: npt.NDArray[np.int64]  # Of each one's receipt and its append.
    last_appended_ns: int

    @classmethod
    def of(cls, records: Sequence[Record], next_offset: int) -> Self | None:
        """None if they must all be read one by one."""
        try:
            if isinstance(records, RecordColumns):
                offsets, appended_ns, values = records.offsets, records.appended_ns, records.values
            else:
                offsets, values = whole_numbers([each.offset for each in records]), [each.value for each in records]
                appended_ns = whole_numbers([each.appended_ns for each in records])
            if offsets[0] < next_offset or np.count_nonzero(offsets[1:] <= offsets[:-1]):
                return None
            packed, unusual = pack_usual_records(values)
            rows = as_rows(packed)
            is_unusual = ahead_of_log(rows, appended_ns)
            is_unusual[unusual] = True
            earlier_ns = np.minimum(rows["received_ns"], appended_ns)
            return cls(rows, offsets, np.flatnonzero(is_unusual).tolist(), earlier_ns, int(appended_ns.max()))
        except MemoryError:
            raise
        except Exception:
            return None  # Then it costs only the record that caused it.


def ahead_of_log(rows: Rows, appended_ns: npt.NDArray[np.int64]) -> npt.NDArray[np.bool_]:
    return (rows["received_ns"] > appended_ns + MAX_AHEAD_SECONDS * SECOND_NS) | (
        rows["time_ns"] > appended_ns + MAX_VENUE_AHEAD_SECONDS * SECOND_NS
    )


def has_json_events(records: Sequence[Record]) -> bool:
    """By a sample. Only speed depends on it."""
    sample = records[:: len(records) // 8] if len(records) >= _MANY_RECORDS else ()
    return sum(each.value[:1] != bytes([MARK]) and b'"cut"' not in each.value for each in sample) > 2
