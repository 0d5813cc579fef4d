"""Settlement windows as the market topic holds them now, with all that came after their finals."""

from collections.abc import AsyncGenerator, Collection
from contextlib import aclosing

from indexwire_engine.common.errors import InputError
from indexwire_engine.common.times import LATEST_NS, SECOND_NS, format_second
from indexwire_engine.formats.cuts import MAX_VENUE_AHEAD_SECONDS, encode_cut
from indexwire_engine.formats.packed import Kind, Rows, as_rows
from indexwire_engine.formats.records import Partition, Record, Topic
from indexwire_engine.indices.crypto.settlement.tally import Span
from indexwire_engine.indices.crypto.settlement.windows import Window, WindowsState, WindowState
from indexwire_engine.log import Log
from indexwire_engine.log.reading import offset_before, skips_expired
from indexwire_engine.sequencing.batch import sort_events, where
from indexwire_engine.sequencing.partitions import MarketPartition, Position
from indexwire_engine.sequencing.sequencer import plausible_rows

_LAST_CUT = Record(2**62, LATEST_NS, None, encode_cut(LATEST_NS // SECOND_NS - 1))


def expired(start: int) -> InputError:
    return InputError(
        f"the log no longer holds all the market data from {format_second(start)} on; give the trades with --trades"
    )


async def logged_windows(log: Log, spans: Collection[Span]) -> dict[Span, Window]:
    """Reads as a calculator does, so that what it refused is refused here too. Raises InputError if data is gone."""
    start, end_ns = min(span.start for span in spans), max(span.end for span in spans) * SECOND_NS
    windows = {span: Window(WindowState(span, opened=0), WindowsState()) for span in spans}
    for partition in log.partitions(Topic.MARKET):
        async for rows in _rows_since(log, partition, start):
            batch = sort_events(where(rows, (rows["time_ns"] < end_ns) | (rows["received_ns"] < end_ns)), [])
            for window in windows.values():
                window.add_trades(batch.trades, [])
                for row in batch.spans:
                    if row.stream.kind is Kind.REFUSED:
                        window.add_refusal(row)
                    elif row.stream.kind is not Kind.UNLISTED:
                        window.add_span(row)
    return windows


async def _rows_since(log: Log, partition: Partition, start: int) -> AsyncGenerator[Rows, None]:
    offset = await offset_before(log, partition, start - MAX_VENUE_AHEAD_SECONDS)
    if 0 < (await log.bounds(partition)).first >= offset:
        raise expired(start)
    async with aclosing(log.scan(partition, offset)) as batches:
        async for records in batches:
            if await skips_expired(log, partition, offset, records):
                raise expired(start)
            offset, reader = records[-1].offset + 1, MarketPartition(partition, Position(), [])
            reader.add(records)
            reader.add([_LAST_CUT])  # It gives out only what a cut follows.
            if packed := [record for segment in reader.segments for record in segment.records]:
                yield plausible_rows(as_rows(b"".join(record.value for record in packed)), packed, [])
