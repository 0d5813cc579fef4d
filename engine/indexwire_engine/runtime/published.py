"""What a shard has published, read back from the output topics when its own state no longer tells."""

from collections import defaultdict
from collections.abc import AsyncGenerator, Mapping
from contextlib import aclosing, suppress
from datetime import date
from decimal import Decimal
from math import prod
from typing import Annotated, Any, NamedTuple

from pydantic import AwareDatetime, BaseModel, Field, FiniteFloat, TypeAdapter

from indexwire_engine.calculation.calculator import Calculator
from indexwire_engine.calculation.mending import Official, Published
from indexwire_engine.calculation.shards import Shard, place
from indexwire_engine.common.times import SECOND_NS
from indexwire_engine.definitions.base import Definition
from indexwire_engine.definitions.crypto import SettlementDefinition
from indexwire_engine.formats.cuts import MAX_AHEAD_SECONDS
from indexwire_engine.formats.records import Partition, Topic
from indexwire_engine.indices.kinds import AnyDefinition
from indexwire_engine.indices.series import ScaledLevel
from indexwire_engine.log import Log
from indexwire_engine.log.reading import first_record, offset_before, read_message, records_of
from indexwire_engine.model.messages import Stage, Status

_TICKS, _SETTLEMENTS = Partition(Topic.TICKS), Partition(Topic.SETTLEMENTS)
_LOOK_BACK_SECONDS = 1800  # The longest time between snapshots.
_BROKERS_DIFFER_SECONDS = 60
_DEFINITION: TypeAdapter[Any] = TypeAdapter(AnyDefinition)
_Count = Annotated[int, Field(ge=0, lt=2**61)]
_Figure = Annotated[Decimal, Field(max_digits=100)]


class _Venue(BaseModel):
    penalties: dict[str, FiniteFloat] = {}


class _Asset(BaseModel):
    price: _Figure | None = None
    venues: dict[str, _Venue] = {}


class _Message(BaseModel):
    index: str
    time: AwareDatetime
    seq: _Count = 0
    close_seq: _Count = 0
    notice_seq: _Count = 0
    text: str = ""
    revision: _Count = 0
    day: date | None = Field(None, alias="date", lt=date.max)
    stage: Stage | None = None
    level: _Figure | None = None
    status: Status = Status.OK
    scale: _Figure | None = None
    method: str = ""
    divisor: str = ""
    prices: dict[str, _Asset] = {}
    definition: dict[str, Any] | None = None

    @property
    def second(self) -> int:
        return int(self.time.timestamp())

    def scaled(self, level: Decimal) -> ScaledLevel:
        return ScaledLevel(f"{level:f}", self.status, f"{self.scale:f}" if self.scale else None)

    def official(self, level: Decimal) -> Official:
        is_stated_price = self.method == "stated" and self.divisor == "1" and len(self.prices) == 1
        prices = {a: float(level if is_stated_price else each.price) for a, each in self.prices.items() if each.price}
        penalties = {
            asset: {venue: prod(figures.penalties.values(), start=1.0) for venue, figures in each.venues.items()}
            for asset, each in self.prices.items()
        }
        return Official(self.revision, self.scaled(level), prices, penalties)


class Listed(NamedTuple):
    since: int
    definition: Definition
    is_defined: bool = True  # Still.


async def listed_indices(log: Log, shard: Shard) -> dict[str, Listed]:
    """Every index that the shard has ever listed."""
    listed: dict[str, Listed] = {}
    arrivals: dict[int, dict[str, Definition]] = defaultdict(dict)
    async for message, _ in _messages(log, Topic.CATALOGUE):
        if known := listed.get(message.index):
            listed[message.index] = known._replace(is_defined=message.definition is not None)
            continue
        with suppress(Exception):  # A stray record.
            definition = arrivals[message.second][message.index] = _DEFINITION.validate_python(message.definition)
            listed[message.index] = Listed(message.second, definition)
    catalogue: dict[str, Definition] = {}
    placement: dict[str, int] = {}
    for _, definitions in sorted(arrivals.items()):
        catalogue |= definitions
        with suppress(ValueError):
            placement = place(catalogue, placement, shard.of)
    return {ticker: each for ticker, each in listed.items() if placement.get(ticker, shard.number) == shard.number}


async def last_second(log: Log, shard: Shard, now: int) -> int:
    """A second after which the shard has published nothing; 0 if it never has."""
    if not (listed := await listed_indices(log, shard)):
        return 0
    last = dict.fromkeys((Topic.CATALOGUE, Topic.SETTLEMENTS, Topic.NOTICES, Topic.TICKS), 0)
    for topic in last:
        async for message, _ in _messages(log, topic):
            if message.index in listed:
                last[topic] = max(last[topic], message.second)
    return max(*last.values(), 0 if last[Topic.TICKS] else await _ticks_kept_from(log, now))


async def published_since(
    log: Log, calculator: Calculator, listed: Mapping[str, Listed], until: int, noted_ns: int, *, is_lossy: bool
) -> dict[str, Published]:
    """What went out after the calculator's second. The second `until` was the last, and was written at `noted_ns`.

    Where messages have expired, `seq` is the highest that they can have reached. Indicative values outlast the
    input that they came from, so they can be missing only if it `is_lossy`.
    """
    after = calculator.second
    found = {ticker: Published(seq=calculator.seq(ticker)) for ticker in listed}
    known_to = {ticker: max(after, each.since - 1) for ticker, each in listed.items()}

    def take(message: _Message) -> None:
        if message.index not in found or not after < message.second <= until:
            return
        each = found[message.index]
        each.close_seq = max(each.close_seq, message.close_seq)
        if message.notice_seq:
            each.notice_seq = max(each.notice_seq, message.notice_seq)
            each.notices.append(message.text)
        if message.day and message.revision and message.level is not None:
            (each.settlements if message.stage else each.closes)[message.day] = message.official(message.level)
        if message.seq > each.seq:
            each.seq = message.seq
            if message.level is not None and message.stage is not Stage.RESTATED:
                each.level = message.scaled(message.level)
            # The oldest expire first, so after a tick or an indicative value that is kept, none is missing.
            known_to[message.index] = until if message.stage in (None, Stage.INDICATIVE) else message.second

    async for message, _ in _messages(log, Topic.NOTICES):
        take(message)
    indicative_from = until if is_lossy and (await log.bounds(_SETTLEMENTS)).end else 0
    start = 0 if is_lossy else await offset_before(log, _SETTLEMENTS, after)
    async for message, appended_second in _messages(log, Topic.SETTLEMENTS, start):
        take(message)
        if message.stage is Stage.INDICATIVE:
            indicative_from = min(indicative_from, appended_second + MAX_AHEAD_SECONDS)
    read_from = max(after, until - _LOOK_BACK_SECONDS) if is_lossy else after
    ticks_from = max(await _ticks_kept_from(log, until), read_from)
    start = await offset_before(log, _TICKS, read_from)
    async with aclosing(_messages(log, Topic.TICKS, start)) as ticks:
        async for message, appended_second in ticks:
            if appended_second > noted_ns // SECOND_NS + _BROKERS_DIFFER_SECONDS:
                break
            take(message)
    for ticker, each in found.items():
        if isinstance(listed[ticker].definition, SettlementDefinition):
            each.seq += 2 * max(0, indicative_from - known_to[ticker])  # New hours can make two windows overlap.
        else:
            each.seq += max(0, min(until, ticks_from) - known_to[ticker])
    return found


async def _ticks_kept_from(log: Log, now: int) -> int:
    """No tick of a later second has expired."""
    if not (await log.bounds(_TICKS)).first:
        return 0
    oldest = await first_record(log, _TICKS)
    return min(now, oldest.appended_ns // SECOND_NS + MAX_AHEAD_SECONDS) if oldest else now


async def _messages(log: Log, topic: Topic, start: int = 0) -> AsyncGenerator[tuple[_Message, int], None]:
    """Each with the second in which it was appended."""
    async with aclosing(records_of(log, topic, start)) as records:
        async for record in records:
            try:
                message = _Message.model_validate(read_message(record))
            except ValueError:
                continue
            if message.second <= (appended_second := record.appended_ns // SECOND_NS) + _BROKERS_DIFFER_SECONDS:
                yield message, appended_second
