import csv
from datetime import UTC, date, datetime
from decimal import Decimal
from statistics import median

import orjson
import pytest

from indexwire import from_file
from indexwire.inputs import read_data
from indexwire_engine.indices.kinds import resolve
from indexwire_feeds.files.events.reader import read_events
from indexwire_feeds.files.tabular.options import NO_OPTIONS
from tests.support import settlement_model
from tests.support.commands import indexwire
from tests.support.real_data import real_file

TRADES = """type,time,venue,symbol,price,size,id,received
trade,2026-03-09T19:49:59Z,kraken,BTC,1,1,1,
trade,2026-03-09T19:50:00Z,kraken,BTC,100,3,2,
trade,2026-03-09T19:50:00Z,kraken,BTC,100,3,2,
trade,2026-03-09T19:59:59Z,coinbase,BTC,100.8,1,2,
trade,2026-03-09T19:59:59Z,coinbase,BTC,90,1,3,2026-03-09T20:05:01Z
"""


@pytest.fixture
def trades(tmp_path):
    (tmp_path / "trades.csv").write_text(TRADES)
    return tmp_path / "trades.csv"


def test_json_is_the_final_settlement_message_and_a_trade_that_came_too_late_is_named(trades):
    done = indexwire("settle", trades, "--index", "NQBTCS", "--date", "2026-03-09", "--json")
    message = orjson.loads(done.stdout)
    head = {"type": "settlement", "index": "NQBTCS", "date": "2026-03-09", "stage": "final", "revision": 1}
    assert (head | {"level": "100.20", "status": "ok"}).items() <= message.items()
    assert message["prices"]["BTC"]["venues"]["kraken"]["weight"] == "0.75"
    assert "1 trades of the window were received after the final" in done.stderr


def test_the_default_is_a_table(trades):
    lines = [
        line.split()
        for line in indexwire("settle", trades, "--index", "NQBTCS", "--date", "2026-03-09").stdout.splitlines()
    ]
    assert lines[0] == ["NQBTCS", "2026-03-09", "final,", "revision", "1", "100.20", "ok"]
    assert ["coinbase", "kraken"] in lines
    assert ["weight", "0.25", "0.75"] in lines


def test_a_day_after_the_last_trades_repeats_the_price_as_stale(trades):
    message = orjson.loads(indexwire("settle", trades, "--index", "NQBTCS", "--date", "2026-03-11", "--json").stdout)
    assert (message["level"], message["status"]) == ("100.20", "stale")


@pytest.mark.parametrize(
    ("index", "day", "cause"),
    [
        ("NQBTCS", "2026-03-08", "no usable trades in BTC from 2026-03-08T19:50:00Z to 2026-03-08T20:00:00Z"),
        ("NCIUSS", "2026-03-09", "no usable trades in ETH, XRP, SOL, ADA, XLM"),
        ("NQBTC", "2026-03-09", "its settlement is NQBTCS"),
        ("NQBTCS", "09/03/2026", "is not a date such as"),
    ],
)
def test_what_cannot_be_settled_exits_2_with_the_cause(trades, index, day, cause):
    assert cause in indexwire("settle", trades, "--index", index, "--date", day, status=2).stderr


@pytest.mark.slow
def test_21_real_days_across_the_clock_change_and_coinbases_missing_window(tmp_path):
    bars = []
    for venue, time_column in (("coinbase", "time"), ("kraken", "timestamp")):
        with real_file(f"trades/{venue}-btcusd-1m-2023-03.csv").open() as file:
            rows = [row for row in csv.DictReader(file) if Decimal(row["volume"])]
        bars += [
            (venue, n, int(row[time_column]), Decimal(row["close"]), Decimal(row["volume"]))
            for n, row in enumerate(rows)
        ]
    daily = {}
    for venue, _, second, _, size in bars:
        key = (datetime.fromtimestamp(second, UTC).date(), venue)
        daily[key] = daily.get(key, 0) + size
    lines = [f"{venue},{number},{second},{price},{size},BTC\n" for venue, number, second, price, size in bars]
    (tmp_path / "bars.csv").write_text("venue,id,time,price,size,symbol\n" + "".join(lines))
    (tmp_path / "data").mkdir()
    lines = [f"{day},{venue},BTC,{size}\n" for (day, venue), size in daily.items()]
    (tmp_path / "data/volumes.csv").write_text("date,venue,symbol,volume\n" + "".join(lines))

    catalogue, price = resolve(), None
    events, data = list(read_events(tmp_path / "bars.csv")), read_data(tmp_path / "data", NO_OPTIONS, catalogue)
    for day in (date(2023, 3, number) for number in range(1, 22)):
        end = int(datetime(2023, 3, day.day, 21 if day.day < 12 else 20, tzinfo=UTC).timestamp())
        before = {
            venue: [size for key, size in daily.items() if key[0] < day and key[1] == venue]
            for venue in ("coinbase", "kraken")
        }
        volumes = {venue: median(sizes) for venue, sizes in before.items() if sizes}
        own, weights = settlement_model.settle(bars, volumes, end - 600, end)
        price = own if len(weights) > 1 else price  # One venue cannot set it, so the last one repeats.

        message = from_file.settle(events, catalogue, "NQBTCS", day, data)
        assert Decimal(message["level"]) == price.quantize(Decimal("0.01"), "ROUND_HALF_UP"), day
        assert (
            list(message["prices"]["BTC"]["venues"])
            == list(weights)
            == (["kraken"] if day.day == 4 else ["coinbase", "kraken"])
        )
        assert message["status"] == ("stale" if day.day == 4 else "ok")
        assert message["business_day"] == (day.weekday() < 5)
