"""Log lines for people and collectors: on standard error, as text or JSON, at a limited rate."""

import logging
import sys
import time
from contextlib import suppress
from dataclasses import dataclass

import orjson

from engine.times import format_time

_BURST = 30
_PERIOD_SECONDS = 60
_MAX_SUBJECTS = 10_000
_OUR_PACKAGES = ("engine", "feeds", "indexwire", "publishers")


@dataclass
class _Allowance:
    since: float
    lines: int = 0


class RateLimit(logging.Filter):
    """Lets through a burst a minute of each kind of line, and then says how many it held back.

    A kind is a template with its first argument, so one noisy venue cannot silence another.
    """

    def __init__(self) -> None:
        super().__init__()
        self._allowances: dict[tuple[str, str], _Allowance] = {}

    def filter(self, record: logging.LogRecord) -> bool:
        subject = record.args[0] if isinstance(record.args, tuple) and record.args else ""
        kind = (str(record.msg), subject if isinstance(subject, str) else "")
        if len(self._allowances) > _MAX_SUBJECTS:
            self._allowances.clear()
        allowance = self._allowances.setdefault(kind, _Allowance(record.created))
        if record.created - allowance.since >= _PERIOD_SECONDS:
            if allowance.lines > _BURST:
                record.msg = f"{record.msg} ({allowance.lines - _BURST} more like this were not shown)"
            allowance.since, allowance.lines = record.created, 0
        allowance.lines += 1
        return allowance.lines <= _BURST


class _TextFormatter(logging.Formatter):
    converter = staticmethod(time.gmtime)

    def formatMessage(self, record: logging.LogRecord) -> str:
        # A line may quote a venue's frame or a user's file, which must not forge lines or steer the terminal.
        line = super().formatMessage(record)
        return line if line.isprintable() else "".join(c if c.isprintable() else ascii(c)[1:-1] for c in line)


class _JsonFormatter(logging.Formatter):
    def format(self, record: logging.LogRecord) -> str:
        fields = {
            "time": format_time(int(record.created * 1000) * 10**6),
            "level": record.levelname.lower(),
            "logger": record.name,
            "message": record.getMessage().encode(errors="backslashreplace").decode(),
        }
        if record.exc_info:
            fields["exception"] = self.formatException(record.exc_info)
        return orjson.dumps(fields).decode()


class _StandardError(logging.Handler):
    """Looks `sys.stderr` up each time, since a live table takes it over to print lines above itself."""

    def emit(self, record: logging.LogRecord) -> None:
        with suppress(OSError):
            print(self.format(record), file=sys.stderr, flush=True)


def start_logging(log_format: str = "text") -> None:
    handler = _StandardError()
    handler.addFilter(RateLimit())
    text = _TextFormatter("%(asctime)s %(levelname)s %(message)s", "%Y-%m-%dT%H:%M:%SZ")
    handler.setFormatter(_JsonFormatter() if log_format == "json" else text)
    logging.basicConfig(level=logging.WARNING, handlers=[handler], force=True)
    for package in _OUR_PACKAGES:
        logging.getLogger(package).setLevel(logging.INFO)
    # It reports every retry as an error; our own log code says once what matters.
    logging.getLogger("aiokafka").setLevel(logging.CRITICAL)
