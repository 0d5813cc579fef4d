"""What feeds tell the calculator.

`time_ns` is the venue's own time and `received_ns` is ours. A crypto `symbol` is the asset, priced in US dollars,
or a pair such as BTC/EUR.
"""

import hashlib
from collections.abc import Iterable
from datetime import date
from typing import NamedTuple

import orjson

MAX_FEED_BYTES = 8
MAX_VENUE_BYTES = 12
MAX_SYMBOL_BYTES = 24

# Prices and sizes outside this range are refused, which keeps every sum finite and every decimal sum exact.
MIN_AMOUNT = 1e-18
MAX_AMOUNT = 1e18

NO_ID = -1

PROMPT_SECONDS = 1  # No definition takes a quote for late that came so soon after its venue's time.


class Quote(NamedTuple):
    """A venue's best bid and ask; an empty side is NaN.

    Sent again with a new `received_ns` and the same `time_ns`, it confirms that the quote still stands.
    """

    venue: str
    symbol: str
    time_ns: int
    received_ns: int
    bid: float
    ask: float


class Trade(NamedTuple):
    """One execution. `id` comes from `trade_id`; trades with `NO_ID` are never taken for repeats."""

    venue: str
    symbol: str
    time_ns: int
    received_ns: int
    price: float
    size: float
    id: int


class Price(NamedTuple):
    """The last price of a share, or an exchange rate if the symbol is a pair such as EURUSD."""

    symbol: str
    time_ns: int
    received_ns: int
    price: float


class Down(NamedTuple):
    """This feed withdraws its quote: the connection dropped, the book failed a check, or the market is closed."""

    venue: str
    symbol: str
    received_ns: int


class Complete(NamedTuple):
    """Every trade whose venue time is in [start_ns, end_ns) is in the log ahead of this event."""

    venue: str
    symbol: str
    received_ns: int
    start_ns: int
    end_ns: int


class Lost(NamedTuple):
    """Trades in [start_ns, end_ns) may be missing and could not be fetched. A later `Complete` overrules this."""

    venue: str
    symbol: str
    received_ns: int
    start_ns: int
    end_ns: int


class Unlisted(NamedTuple):
    """The venue does not list the pair, or is switched off, so no settlement should wait for its trades."""

    venue: str
    symbol: str
    received_ns: int


Event = Quote | Trade | Price | Down | Complete | Lost | Unlisted


class DailyVolume(NamedTuple):
    """Coins traded in one whole UTC day. Reference data: it travels on the control topic, which never expires."""

    day: date
    venue: str
    symbol: str
    volume: float


def encode_volumes(volumes: Iterable[DailyVolume]) -> bytes:
    """The control record for volumes that a feed fetched from a venue."""
    return orjson.dumps({"type": "volumes", "v": 1, "volumes": [tuple(volume) for volume in volumes]})


def pair_symbol(asset: str, currency: str) -> str:
    """The symbol of an asset's events in a quote currency."""
    return asset if currency == "USD" else f"{asset}/{currency}"


def split_pair(symbol: str) -> tuple[str, str]:
    """The asset and the quote currency."""
    asset, _, currency = symbol.partition("/")
    return asset, currency or "USD"


def trade_id(venue_id: int | str) -> int:
    """A venue's trade id as 64 bits: a whole number is itself, and other text a negative hash of it."""
    text = str(venue_id)
    if text.isascii() and text.isdigit() and len(text) <= 19 and int(text) < 2**63:
        return int(text)
    digest = hashlib.blake2b(text.encode(errors="backslashreplace"), digest_size=8).digest()
    return -2 - (int.from_bytes(digest) >> 2)


def is_amount(value: float) -> bool:
    """Whether a number can be a price or a size. NaN cannot."""
    return MIN_AMOUNT <= value <= MAX_AMOUNT
