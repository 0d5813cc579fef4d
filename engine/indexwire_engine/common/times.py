"""Instants as integer nanoseconds since the Unix epoch, and their ISO 8601 spelling. Nothing here reads a clock."""

from datetime import UTC, date, datetime, time, timedelta
from functools import lru_cache
from zoneinfo import ZoneInfo

MILLISECOND_NS = 1_000_000
SECOND_NS = 1_000_000_000
DAY_SECONDS = 86_400
DAY_NS = DAY_SECONDS * SECOND_NS
ONE_DAY = timedelta(days=1)

# Outside these bounds a time is a placeholder (year 1, epoch zero) or in the wrong unit.
EARLIEST_NS = 315_532_800 * SECOND_NS  # 1980
LATEST_NS = 7_258_118_400 * SECOND_NS  # 2200

_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
_EPOCH_ORDINAL = _EPOCH.toordinal()
_MICROSECOND = timedelta(microseconds=1)
_SECONDS = [f"{second:02}Z" for second in range(60)]


def to_ns(moment: datetime) -> int:
    """Convert an aware datetime, exactly."""
    return (moment - _EPOCH) // _MICROSECOND * 1000


def parse_time(text: str) -> int:
    """Read an ISO 8601 time to the microsecond. Raises ValueError if it is none, or names no zone."""
    moment = datetime.fromisoformat(text)
    if moment.tzinfo is None:
        raise ValueError(f"{text!r} has no time zone; end it with Z or an offset")
    return to_ns(moment)


def format_time(time_ns: int) -> str:
    """Spell an instant in UTC, with a fraction only if it has one."""
    second, microseconds = divmod(time_ns // 1000, 1_000_000)
    return _with_fraction(second) % microseconds if microseconds else format_second(second)


def format_second(second: int) -> str:
    return _minute(second // 60) + _SECONDS[second % 60]


@lru_cache(maxsize=256)
def _minute(minute: int) -> str:
    return (_EPOCH + timedelta(minutes=minute)).isoformat()[:-8]


@lru_cache(maxsize=256)
def _with_fraction(second: int) -> str:
    return f"{format_second(second)[:-1]}.%06dZ"


def utc_day(second: int) -> date:
    return date.fromordinal(_EPOCH_ORDINAL + second // DAY_SECONDS)


def local_day(second: int, zone: str) -> date:
    return _local_day(second // 60, zone)


@lru_cache(maxsize=4096)
def _local_day(minute: int, zone: str) -> date:
    return datetime.fromtimestamp(minute * 60, ZoneInfo(zone)).date()


@lru_cache(maxsize=4096)
def local_second(day: date, time_of_day: time, zone: str) -> int:
    return to_ns(datetime.combine(day, time_of_day, ZoneInfo(zone))) // SECOND_NS


def settlement_window(day: date, closing: time, zone: str, length_seconds: int) -> tuple[int, int]:
    """The start and end of a day's window, in seconds since the epoch."""
    end = local_second(day, closing, zone)
    return end - length_seconds, end


def second_due(time_ns: int) -> int:
    """The first whole second at or after an instant: the tick in which something that happened then counts."""
    return -(-time_ns // SECOND_NS)
