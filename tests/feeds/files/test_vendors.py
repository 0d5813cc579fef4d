"""Vendors' layouts, and the columns and signs that change what a figure means."""

import io
from datetime import date

import pandas
import pytest

from indexwire_engine.common.errors import InputError
from indexwire_engine.formats.packed import as_rows, unpack_stream
from indexwire_feeds.files.events.reader import read_events
from indexwire_feeds.files.reference.folder import read_folder, read_whole
from indexwire_feeds.files.tabular.names import as_asset
from indexwire_feeds.files.tabular.options import ReadOptions
from indexwire_feeds.files.tabular.workbook import with_true_code_page

DAY, NEXT = date(2024, 3, 14), date(2024, 3, 15)
ROWS = "2024-03-14,10,20\n2024-03-15,11,22\n"
WITH_VOLUMES = "2024-03-14,10,7,20,7\n2024-03-15,11,7,22,7\n"
TWO = {"A": {DAY: 10, NEXT: 11}, "B": {DAY: 20, NEXT: 22}}


@pytest.fixture
def read(write, tmp_path):
    def read(name, text, options=""):
        write(name, text)
        write("data.toml", f'[files."{name}"]\n{options}')
        return read_folder(tmp_path)

    return read


def by_day(series):
    return {name: each.between(date.min, date.max) for name, each in series.items()}


LAYOUTS = {
    "bloomberg": ",A,B\nDates,PX_LAST,PX_LAST\n" + ROWS,
    "bloomberg's wizard": "Start Date,3/1/2024\nEnd Date,\n,\n,A,,B,\n,Last Price,Volume,Last Price,Volume\n"
    "Dates,PX_LAST,PX_VOLUME,PX_LAST,PX_VOLUME\n" + WITH_VOLUMES,
    "bloomberg, side by side": "A,,,B,\nDate,PX_LAST,,Date,PX_LAST\n"
    "2024-03-14,10,,2024-03-15,22\n2024-03-15,11,,2024-03-14,20\n",
    "datastream": "Start,2024-03-14\nEnd,2024-03-15\nFrequency,D\nName,ALPHA,BETA\nCode,A,B\nCURRENCY,U$,U$\n" + ROWS,
    "datastream, with a gap and serial dates": "Code,A,B\n,,\nCURRENCY,U$,U$\n45365,10,20\n45366,11,22",
    "datastream, names only": "Name,A,B\nCURRENCY,U$,U$\n" + ROWS,
    "datastream's web service": "Instrument,A,A,B,B\nField,P,VO,P,VO\nDates,,,,\n" + WITH_VOLUMES,
    "yfinance with a column added": "Price,Close,Adj Close,Close,Adj Close,Signal\nTicker,A,A,B,B,\nDate,,,,,\n"
    + WITH_VOLUMES.replace("\n", ",1\n"),
    "a second column of dates": "Date,A,Date,B\n2024-03-14,10,2024-03-15,22\n2024-03-15,11,,\n,,2024-03-14,20\n",
    "second dates as serial numbers": "Date,A,Date.1,B\n2024-03-14,10,45366,22\n2024-03-15,11,45365,20\n",
    "a row of units": "Date,A,B\n,USD,USD\n" + ROWS,
    "a long table below facts": "Name,Export\nCurrency,USD\nsymbol,date,close\nA,2024-03-14,10\nA,2024-03-15,11\n"
    "B,2024-03-14,20\nB,2024-03-15,22\n",
    "a title": ",Closes\nDate,A,B\n" + ROWS,
}


@pytest.mark.parametrize("name", LAYOUTS)
def test_headers_of_several_rows(read, caplog, name):
    assert by_day(read("prices.csv", LAYOUTS[name]).prices) == TWO
    assert not caplog.records


@pytest.mark.parametrize(
    ("text", "options"),
    [
        (ROWS, 'header = ["date", "close"]'),
        ("Symbol,X\nCurrency,USD\nDate,Close\n2024-03-14,10\n2024-03-15,11", ""),
        ("sep=;\n" + ROWS.replace(",", ";"), 'header = ["date", "close", "volume"]'),
        ("date,series,close\n2024-03-14,EQ,10\n2024-03-14,N2,3\n2024-03-15,be ,11", 'where = {SERIES = ["EQ", "BE"]}'),
        ("date,PRC\n20240313,0\n20240314,10\n20240315,-11", 'negative_prices = "midpoint"'),
    ],
)
def test_options_for_what_a_file_does_not_say(read, caplog, text, options):
    assert by_day(read("prices/A.csv", text, options).prices) == {"A": TWO["A"]}
    assert not caplog.records


@pytest.mark.parametrize(
    ("name", "text", "pair"),
    [
        ("fx.csv", "observation_date,DEXJPUS\n2024-03-14,2\n2024-03-15,.", "USDJPY"),
        ("fx.csv", "date,base,SEK,CHF\n2024-03-14,CHF,2,1", "CHFSEK"),
        ("fx/USDSEK.csv", "Date,SEK\n2024-03-14,2", "USDSEK"),
        ("fx.csv", ",EURUSD BGN Curncy\nDates,PX_LAST\n2024-03-14,2", "EURUSD"),
    ],
)
def test_rates(read, name, text, pair):
    assert by_day(read(name, text).rates) == {pair: {DAY: 2}}


@pytest.mark.parametrize(
    "headings",
    ["divCash,splitFactor", "Ex-Dividend,Split Ratio", "7. dividend amount,8. split coefficient", "dividend,split"],
)
def test_dividends_and_splits_under_any_vendors_heading(read, caplog, headings):
    text = f"date,close,{headings}\n2024-03-14,10,0.0,1.0\n2024-03-15,4,1,2\n"
    assert [each[2:5] for each in read("prices/A.csv", text, "actions = true").actions] == [
        ("split", None, 2),
        ("dividend", 1, None),
    ]
    assert read("prices/A.csv", text).actions == []
    assert len(caplog.records) == 2


@pytest.mark.parametrize(
    ("column", "cells", "warning"),
    [
        ("Capital Gains", ("0", "1"), "'Capital Gains' is not used"),
        ("Unit", ("EUR", "EUR"), "'Unit' holds currencies"),
        ("FACPR", ("", "1"), "'FACPR' is not used"),
        ("Dywidenda", ("0", "0.5"), "'Dywidenda' is not used. If it holds cash"),
        ("Desdobramento", ("1", "1.25"), "'Desdobramento' is not used. If it holds the shares"),
        ("Halted", ("0", "1"), None),
        ("Volumen", ("0", "20"), None),
        ("ISO Currency", ("EUR", "EUR"), "'ISO Currency' holds currencies"),
        ("Unit", ("cents", "cents"), "'Unit' holds currencies"),
        ("AsOf", ("20240313", "20240314"), "'AsOf' differs"),
        ("Dividend Yield", ("2", "2"), None),
        ("Trade Date", ("2024-03-13", "2024-03-14"), "'Trade Date' differs"),
        ("Updated", ("2024-03-14 17:00", "2024-03-15 17:00"), None),
        ("SERIES", ("EQ", "N2"), "the series EQ, N2"),
    ],
)
def test_a_column_that_may_change_the_meaning_is_named(read, caplog, column, cells, warning):
    read("prices/A.csv", "date,close,{}\n2024-03-14,10,{}\n2024-03-15,9,{}".format(column, *cells), "actions = true")
    assert [warning in message for message in caplog.messages] == ([True] if warning else [])


@pytest.mark.parametrize(
    ("text", "currency"),
    [
        ("date,close\n2024-03-14,€5", "EUR"),
        ("date,close,currency\n2024-03-14,5,GBp", "GBX"),
        ("date,Close (CHF)\n2024-03-14,5", "CHF"),
        ("date,Close EUR\n2024-03-14,5", "EUR"),
        ("Code,X\nCURRENCY,SK\n2024-03-14,5", "SEK"),
    ],
)
def test_the_currency_of_prices_is_kept(write, tmp_path, text, currency):
    write("prices/A.csv", text)
    assert read_whole(tmp_path).prices.currencies["A"][0] == currency


def test_the_currency_of_an_amount_or_a_fund_is_kept(read):
    rows = "2024-03-14,A,dividend,£0.60,\n2024-03-14,B,dividend,1,eur\n2024-03-14,C,dividend,$1,CAD"
    actions = read("actions.csv", "ex_date,symbol,action,amount,currency\n" + rows).actions
    assert [action.amount_currency for action in actions] == ["GBP", "EUR", "CAD"]
    funds = "as_of,fund,vintage,asset_class,nav,contributions,distributions\n2024-03-31,F,2020,Debt,¥5,¥5,0"
    assert read("funds.csv", funds).funds[0].currency == "¥"


@pytest.mark.parametrize(
    ("name", "text", "options", "message"),
    [
        ("prices/A.csv", "date,close\n2024-03-14,$5\n2024-03-15,€5", "", "line 3: A is in EUR here"),
        ("prices/A.csv", "Date,Dividends\n2024-03-14,0.5", "", "'Dividends' holds no closes"),
        ("prices/A.csv", "date,close\n2024-03-14,-5", "", "negative_prices"),
        ("prices/A.csv", "date,close,volume_usd\n2024-03-14,5,€7", "", "is not in US dollars"),
        ("prices/A.csv", "date,close,s\n2024-03-14,5,N2", 'where = {s = "EQ"}', "keeps no row; 's' holds 'N2'"),
        ("prices/A.csv", "date,close\n2024-03-14,5", 'where = {s = "EQ"}', "where names 's'"),
        ("prices/A.csv", "date,close\n2024-03-14,5", "values = {colour = 1}", "values gives 'colour'"),
        ("prices/A.csv", ROWS, "", "name its columns"),
        ("prices.csv", "Date,A,Date,B\n2024-03-14,1,2024-03-14,2\n2024-03-15,1,,2", "", "line 3: B '2' has no date"),
        (
            "holdings/X.csv",
            "date,A,B\n2024-03-14,1,0\n2024-03-15,0,0",
            "",
            "every holding of X from 2024-03-15 is zero",
        ),
        ("prices.parquet", b"PAR1\x15 and no more", "", "cannot be read as Parquet"),
    ],
)
def test_refusals(read, name, text, options, message):
    with pytest.raises(InputError, match=message):
        read(name, text, options)


FUND = """Example Fund
Inception Date,"May 15, 2000"
\xa0
Name,Ticker,Weight (%),Currency,Market Currency
Total Example,A,60%,USD,EUR
Beta,B,40%,USD,USD
Written off,C,0.00%,USD,USD
Cash,-,-0.01%,USD,USD
\xa0
"Holdings are subject to change, and so on."
"""


def test_a_funds_file_of_holdings(read, caplog):
    rows = read("holdings.csv", FUND, 'values = { index = "X", effective = 2024-03-14 }').holdings
    assert [row[:5] for row in rows] == [(DAY, "X", "A", 60, "EUR"), (DAY, "X", "B", 40, "USD")]
    assert "line 8: a row with no symbol is left out" in caplog.text


def test_a_total_is_no_holding(read):
    rows = read("holdings/X.csv", "Ticker,Name,Weight\nA,Alpha,100\nTotal,,100", "values = {effective = 2024-03-14}")
    assert [row.symbol for row in rows.holdings] == ["A"]


def test_a_column_of_remarks_is_no_symbol(read):
    text = ",A,B,Remarks\nDates,PX_LAST,PX_LAST,Note\n" + ROWS.replace("\n", ",late\n")
    assert by_day(read("prices.csv", text).prices) == TWO


def test_a_vendors_file_of_splits(read):
    options = 'values = {symbol = "A", action = "split"}\ncolumns = {ex_date = "Date", ratio = "Stock Splits"}'
    (split,) = read("actions/A.csv", "Date,Stock Splits\n2024-03-14,4.000000 for 1.000000", options).actions
    assert split[:5] == (DAY, "A", "split", None, 4)


def test_a_series_that_datastream_lacks_is_left_out(read, caplog):
    text = 'Name,ALPHA,#ERROR,BETA\nCode,A,,B\n2024-03-14,10,"$$ER: E100,NO DATA",20\n2024-03-15,11,,22'
    assert by_day(read("prices.csv", text).prices) == TWO
    assert "column 3 holds '$$ER" in caplog.text


def test_parquet(read):
    frame = pandas.DataFrame({"A": [10.0, 11], "B": [20, 22]}, pandas.DatetimeIndex([DAY, NEXT]))
    frame.to_parquet(file := io.BytesIO())
    assert by_day(read("prices.parquet", file.getvalue()).prices) == TWO


def test_parquet_with_text_as_bytes(read):
    frame = pandas.DataFrame({"date": [DAY], "symbol": [b"A"], "close": [10.0], "hash": [b"\xff"]})
    frame.to_parquet(file := io.BytesIO())
    assert by_day(read("prices.parquet", file.getvalue()).prices) == {"A": {DAY: 10}}


def test_an_old_workbooks_code_page_is_put_right():
    def start(version, page):
        return b"\x09\x08\x10\x00\x00" + bytes([version]) + b"\x05\x00 \x42\x00\x02\x00" + page.to_bytes(2, "little")

    assert with_true_code_page(start(6, 1252), None) == start(6, 1200)
    assert with_true_code_page(start(5, 1252), None) == start(5, 1252)
    assert with_true_code_page(start(5, 1252), "windows-1251") == start(5, 1251)


def test_only_a_pair_in_dollars_is_its_coin():
    assert {as_asset(each) for each in ("BTC-USD", "XBT/USD", "BTCUSD", "XXBTZUSD", "BTC_USD", "XBT")} == {"BTC"}
    assert all(as_asset(each) == each for each in ("BTC-EUR", "BTCUSDT", "BTC-USDC", "ETH/BTC", "TUSD", "PYUSD"))


def streams(path, **options):
    chunks = read_events(path, ReadOptions(**options), venue="kraken")
    streams = [unpack_stream(each) for chunk in chunks for each in as_rows(chunk)["stream"].tolist()]
    return [(stream.venue, stream.symbol) for stream in streams]


def test_events_are_respelt(write):
    rows = "1741035300,x-futures,btcusd,1,1\n1741035300,,ETH,€1,1\n"
    header = ["time", "venue", "pair", "price", "size"]
    assert streams(write("a.csv", rows), header=header, venues={"X-Futures": "x"}) == [
        ("x", "BTC"),
        ("kraken", "ETH-EUR"),
    ]
    line = '{"type":"trade","time":"2025-03-03T20:55:00Z","symbol":"XBT/USD","price":1,"size":1}'
    assert streams(write("a.jsonl", line)) == [("kraken", "BTC")]


@pytest.mark.parametrize(
    ("column", "cells"),
    [
        ("is_snapshot", "true true"),
        ("side", "bid ask"),
        ("type", "bid ask"),
        ("action", "add x"),
        ("action", "T C"),
        ("reason", "filled canceled"),
        ("type,lvl", "buy,1 sell,1"),
    ],
)
def test_rows_of_an_order_book_are_no_trades(write, column, cells):
    rows = "".join(f"1741035300,BTC,1,1,{cell}\n" for cell in cells.split())
    with pytest.raises(InputError, match="levels of an order book"):
        streams(write("a.csv", f"time,symbol,price,size,{column}\n{rows}"))


@pytest.mark.parametrize(
    ("column", "cell", "warning"),
    [
        ("order_id", "7", "no trade id"),
        ("quote", "USDT", "'quote' holds currencies"),
        ("quote", "USD", None),
        ("action,depth", "T,0", None),
    ],
)
def test_a_column_that_may_change_the_meaning_of_trades_is_named(write, caplog, column, cell, warning):
    assert streams(write("a.csv", f"time,symbol,price,size,{column}\n1741035300,BTC,1,1,{cell}")) == [("kraken", "BTC")]
    assert [warning in message for message in caplog.messages] == ([True] if warning else [])


@pytest.mark.parametrize(
    "text",
    [
        "time,exchange,symbol,price,size\n1741035300,Binance-Futures,BTC,1,1",
        '{"type":"trade","time":"2025-03-03T20:55:00Z","venue":"binance-futures","symbol":"BTC","price":1,"size":1}',
    ],
)
def test_a_venue_whose_name_is_too_long_can_be_mapped(write, text):
    venues = {"binance-futures": "binance", "binance": "spot"}
    assert streams(write("events.txt", text), venues=venues) == [("binance", "BTC")]


def test_volumes_at_a_venue_whose_name_is_too_long_need_it_mapped(read):
    text = "date,venue,symbol,volume\n2024-03-14,binance-futures,BTC,5"
    assert read("volumes.csv", text, 'venues = {binance-futures = "binance"}').volumes == [(DAY, "binance", "BTC", 5)]
    with pytest.raises(InputError, match=r"at most 12 bytes; .* venues in data\.toml"):
        read("volumes.csv", text)


@pytest.mark.parametrize(
    ("name", "text", "warning"),
    [
        ("prices.csv", "date,A,A Dividend\n2024-03-14,10,1", "'A Dividend' is read as closes"),
        ("prices/A.csv", "date,close,exchcd\n" + "".join(f"2024-03-1{n},9,{1 + n // 3}\n" for n in range(5)), None),
        ("prices.csv", "date,A,updated,B\n2024-03-14,10,2024-03-15,20", "after 'updated' take its dates"),
        ("prices.csv", "date,CCY,B\n" + ROWS, None),
        ("prices/A.csv", "date,close,currency\n2024-03-14,1,Swedish krona\n2024-03-15,1,SEK", "keep one currency"),
        ("fx.csv", "date,pair,rate,units\n2024-03-14,JPYSEK,7,100", "that of one unit"),
        ("universe.csv", "date,symbol,market_cap\n2024-03-14,A,€5\n2024-03-14,B,$5", "mixes $, EUR"),
        ("universe.csv", "date,symbol,sales\n2024-03-14,A,€5\n2024-03-14,B,£5", "mixes EUR, GBP"),
        ("universe.csv", "date,symbol,market_cap,currency\n2024-03-14,A,€5,EUR\n2024-03-14,B,$5,USD", None),
    ],
)
def test_what_changes_the_meaning_in_other_tables_is_named(read, caplog, name, text, warning):
    read(name, text)
    assert [warning in message for message in caplog.messages] == ([True] if warning else [])


@pytest.mark.parametrize(
    ("name", "text", "cause"),
    [
        ("universe.csv", "date,symbol,market_cap,currency\n2024-03-14,A,£5,GBX", "is not in GBX"),
        ("actions.csv", "ex_date,symbol,action,Cash (EUR)\n2024-03-14,A,dividend,1", "'Cash .EUR.', map amount"),
    ],
)
def test_a_figure_in_the_wrong_unit_or_under_another_heading_is_refused(read, name, text, cause):
    with pytest.raises(InputError, match=cause):
        read(name, text)
