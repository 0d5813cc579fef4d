"""What the page shows, in a real browser."""

import re
import time
from datetime import UTC, datetime

import pytest
from playwright.async_api import expect

from tests.publishers.browser import cells, open_page
from tests.publishers.rig import close, constituents, listing, notice, rows, settlement, tick
from tests.support import scenario

HOSTILE = '<img src=x onerror="document.title=1"><script>alert(1)</script>&amp;'


def defined(index, kind, **fields):
    return listing(index, definition={"kind": kind, "name": index.title(), "currency": "EUR", **fields})


def settling_at(end):
    window = {"window_seconds": 600, "final_after_seconds": 300}
    return defined("S", "settlement", zone="UTC", window_end=f"{datetime.fromtimestamp(end, UTC):%T}", **window)


async def test_a_calculators_venues_and_settlement_are_shown_with_their_reasons(rig, page):
    run, window, second = scenario.Scenario("NQBTCS"), scenario.WINDOW_START, scenario.FINAL + 3600
    run.command(scenario.regular_volumes(coinbase=300, kraken=100, gemini=100)).run_to(window - 60)
    run.add(scenario.trade(window + 1, "coinbase", 70_000, 3), scenario.trade(window + 2, "kraken", 70_400))
    run.run_to(scenario.WINDOW_END).run_to(scenario.FINAL).run_to(second - 1800).run_to(second - 5)
    run.add(*scenario.quotes(second - 2, coinbase=71_000, kraken=71_200, gemini=90_000)).run_to(second)
    await rig.write(*run.entries)
    await open_page(page, await rig.start(tick_retention_hours=1_000_000), "index=NQBTC")

    await expect(page.locator("#headline .level")).to_have_text("71,050.00")  # Three parts to one.
    await expect(cells(page, "#venues", "coinbase")).to_have_text(
        ["coinbase", "71,000.00", "\u22127.0 bp", "2.0 s", "75.00%"]
    )
    await expect(cells(page, "#venues", "gemini").last).to_contain_text("26.40% from the median")
    await expect(cells(page, "#feeds", "kraken").nth(2)).to_have_text("1/1")
    await expect(cells(page, "#feeds", "gemini").last).to_contain_text("from the median")

    await expect(page.locator("#settlement .bar")).to_contain_text(re.compile("70,100.00.*NQBTCS final 2026-03-09"))
    await expect(cells(page, "#settlement", "kraken")).to_contain_text(["kraken", "70,400.00", "25.00%", "1.000"])
    await expect(cells(page, "#settlement", "gemini").last).to_have_text("left out: no trades")
    await expect(page.locator("article")).not_to_contain_text("Held at")
    await expect(page.locator("#countdown")).to_contain_text("16:00 New York in")
    # The scenario's day is long past.
    await expect(page.locator("#headline .status")).to_have_text("late")
    await expect(page.locator("#alarm")).to_contain_text("ticks have stopped")
    await expect(page.locator("#simulated")).to_be_hidden()


@pytest.mark.parametrize(
    ("method", "figures"), [("twap", ["108.000", "100.250"]), ("median", ["108.000", "108.000", "100.250"])]
)
async def test_venues_that_are_held_dust_or_in_disagreement_are_shown(rig, page, method, figures):
    toml = f'[index.S]\nextends = "NQBTCS"\nmethod = "{method}"'
    run, window, second = scenario.Scenario("S", toml=toml), scenario.WINDOW_START, scenario.FINAL + 60
    run.command(scenario.regular_volumes(coinbase=100, kraken=100, gemini=100, bitstamp=100)).run_to(window - 60)
    trades = [("coinbase", 100, 1), ("kraken", 100, 1), ("gemini", 108, 1), ("bitstamp", 107, 1e-5)]
    run.add(*(scenario.trade(window + 1, *each) for each in trades)).run_to(scenario.WINDOW_END).run_to(scenario.FINAL)
    run.add(*scenario.quotes(second, bitstamp=100, coinbase=100, gemini=102, kraken=104)).run_to(second)
    await rig.write(*run.entries)
    await open_page(page, await rig.start(tick_retention_hours=1_000_000), "index=S")
    await expect(cells(page, "#settlement", "gemini")).to_contain_text(["gemini", *figures])
    await expect(cells(page, "#settlement", "bitstamp").last).to_contain_text("its volume of 0.00001 is dust")
    await expect(page.locator("#settlement")).to_contain_text("too far from the next is held")

    await page.locator("[data-index=NQBTC] a").click()
    await expect(cells(page, "#venues", "kraken")).to_contain_text(["kraken", "104.000", "102.255"])
    await expect(page.locator("#venues .held")).to_have_text(["", "", "", "102.255"])
    await expect(page.locator("#constituents .reason")).to_contain_text("BTC: its venues disagree by 2.2")
    await expect(cells(page, "#feeds", "kraken")).to_contain_text(["kraken", "1/1", "held: BTC"])


async def test_the_countdown_follows_the_publishers_clock_from_indicative_to_final(rig, page):
    end = int(time.time()) + 500
    day = datetime.fromtimestamp(end, UTC).date().isoformat()
    await rig.write(settling_at(end), settlement("S", 1, day, "indicative", end - 500))
    await page.clock.set_system_time(time.time() - 7200)
    await open_page(page, await rig.start())
    countdown = page.locator("#countdown")
    await expect(countdown).to_contain_text(re.compile("Window open.*S indicative4,001.07"))
    latest = end - time.time()
    left = datetime.strptime(await countdown.locator(".left").inner_text() + "Z", "%H:%M:%S%z")
    assert end - time.time() - 3 < left.hour * 3600 + left.minute * 60 + left.second < latest + 30
    await rig.write(settlement("S", 2, day, "indicative", end - 499))
    await expect(countdown.locator(".level")).to_have_text("4,002.07")
    await expect(page.locator("#chart")).to_have_attribute("data-points", "2")

    await rig.write(settlement("S", 3, day, "final"), settlement("S", 4, "2020-01-02", "restated"))
    await expect(page.locator("#levels tbody .level")).to_have_text(["4,003.07", "4,004.07"])
    await expect(countdown).to_contain_text("S final4,003.07")  # An earlier day is not the present level.
    await expect(page.locator("#constituents .weight").last).to_have_text("25.00%")


async def test_daily_and_quarterly_indices_show_their_closes(rig, page):
    members = [
        {"symbol": symbol, "shares": "10", "price": "25.5", "currency": "SEK", "rate": "0.09", "weight": weight}
        for symbol, weight in (("SMALL", "0.4"), ("LARGE", "0.6"))
    ]
    await rig.write(
        *(defined("BASKET", "basket"), defined("CAP", "capped"), defined("FUNDS", "private_capital")),
        listing("NEW", waiting_for=["its history"]),
        close("BASKET", 1, "2026-03-06", level="2000.00", divisor="1000000", constituents=members),
        close(
            "CAP",
            1,
            "2026-03-06",
            constituents=[{"symbol": "NDX"}],
            tranches=[{"tranche": 1, "units": "0.5", "cap": "104"}],
        ),
        close("FUNDS", 1, "2025-06-30", level="190.0000"),
        close("FUNDS", 2, "2025-09-30", level="210.0000"),
        close("FUNDS", 3, "2025-06-30", level="200.0000", revision=2),
    )
    await open_page(page, await rig.start())
    await expect(page.locator("#constituents .ticker")).to_have_text(["LARGE", "SMALL"])
    await rig.write(tick("BASKET", 1, int(time.time()), level="1950.00"))
    await expect(page.locator("#headline .change")).to_have_text("\u221250.00 (\u22122.50%)")

    await page.locator("[data-index=CAP] .name").click()
    await expect(page.locator("#tranches td")).to_have_text(["1", "0.5", "104.000"])
    await page.locator("[data-index=NEW] a").click()
    await expect(page.locator("#headline .notice")).to_have_text("Waiting for its history.")
    await page.locator("[data-index=FUNDS] a").click()
    await expect(page.locator("[data-index=FUNDS] td")).to_have_text(
        ["FUNDS", "Funds", "210.0000", "+5.00%", "", "close"]
    )
    await expect(page.locator("[data-index=FUNDS] polyline")).to_have_attribute("points", "0.0,15.0,60.0,1.0")
    await expect(page.locator("#chart")).to_have_attribute("data-points", "2")
    async with page.expect_download() as saved:
        await page.locator("#levels .bar button").click()
    text = (await (await saved.value).path()).read_text()
    assert [(row["level"], row["revision"]) for row in rows(text)] == [("200.0000", "2"), ("210.0000", "1")]


async def test_a_basket_says_once_why_a_price_is_held(rig, page):
    members = [{"symbol": symbol, "price": "1", "rate": "1", "held": "EURUSD is held."} for symbol in "AB"]
    members.append({"symbol": "C", "price": "1", "rate": "1"})
    await rig.write(defined("BASKET", "basket"), tick("BASKET", 1), constituents("BASKET", constituents=members))
    await open_page(page, await rig.start())
    await expect(page.locator("#constituents .reason")).to_have_text(["EURUSD is held."])


async def test_users_text_stays_text_and_fits_a_phone(rig, page):
    definition = {"kind": "reference", "name": HOSTILE, "currency": HOSTILE, "settlement": "S", "venues": [HOSTILE]}
    halt = {"by": HOSTILE, "why": HOSTILE, "time": "2026-03-09T12:00:00Z"}
    member = {"symbol": HOSTILE, "price": "1", "venues": {HOSTILE: {"left_out": HOSTILE}}}
    corrected = {"price": "1", "stated": True, "excluded_trades": {"kraken": [HOSTILE, "7"]}}
    words = {"reasons": [HOSTILE], "note": HOSTILE, "by": HOSTILE, "why": HOSTILE, "prices": {HOSTILE: corrected}}
    await rig.write(
        listing("A", definition=definition, assets=[HOSTILE], waiting_for=[HOSTILE], halt=halt),
        *(settling_at(0), settlement("S", 1, "2026-03-09", "restated", **words)),
        *(tick("A", 1, level="12345678901234567.890", simulated=True), constituents("A", constituents=[member])),
    )
    await open_page(page, await rig.start())
    for part in ("#indices", "#feeds", "#headline", "#constituents", "#venues", "#settlement"):
        await expect(page.locator(part)).to_contain_text(HOSTILE)
    await expect(page.locator("#settlement .notice")).to_contain_text(["price was stated", f"kraken {HOSTILE}, 7"])
    assert await page.locator("main :is(img, script)").count() == 0
    await expect(page.locator("#headline .level")).to_have_text(
        "12,345,678,901,234,567.890"
    )  # More than a float holds.
    await expect(page.locator("#simulated")).to_be_visible()
    await expect(page).to_have_title(re.compile("SIMULATED"))

    await page.set_viewport_size({"width": 375, "height": 700})
    await expect(page.locator("article")).to_be_hidden()
    await page.locator("[data-index=A] a").click()
    await expect(page.locator("nav")).to_be_hidden()
    await expect(page.locator("#simulated")).to_be_in_viewport()
    assert await page.evaluate("document.documentElement.scrollWidth") == 375
    await page.evaluate("index => location.hash = new URLSearchParams({index})", HOSTILE)
    await expect(page.locator("#headline")).to_contain_text(f"There is no index {HOSTILE}")


async def test_of_ten_thousand_indices_only_those_on_show_are_followed(rig, page):
    names = [f"I{number:04}" for number in range(10_000)]
    await rig.write(
        *map(listing, names), *(tick(name, 1, status="stale" if name == "I7777" else "ok") for name in names)
    )
    frames = []
    page.on("websocket", lambda socket: socket.on("framereceived", lambda text: frames.append(text)))
    await open_page(page, await rig.start())
    shown = page.locator("#indices .ticker")
    await expect(page.locator("#pages")).to_contain_text("100 of 10,000")
    await page.locator("[rel=next]").click()
    await expect(shown).to_have_text(names[100:200])
    await page.locator("#status").select_option("stale")
    await expect(shown).to_have_text(["I7777"])
    await page.locator("#status").select_option("")
    await page.locator("#q").fill("i9999, the I0042 index")
    await expect(shown).to_have_text(["I0042", "I9999"])
    await rig.write(*(tick(name, 2) for name in names))
    await expect(page.locator("#indices .level")).to_have_text(["1,002.50"] * 2)
    assert len(frames) < 500


async def test_an_anchor_is_no_move_in_the_change_the_bars_or_the_chart(rig, page):
    now = int(time.time()) // 60 * 60 - 60
    levels = [{"level": "1000.00"}, {"level": "1010.00"}, {"level": "4040.00", "scale": "4"}]
    await rig.write(
        listing("X"),
        close("X", 1, "2026-03-09", level="1000.00"),
        *(tick("X", seq, now + seq, **each) for seq, each in enumerate(levels, 1)),
    )
    publisher = await rig.start()
    await open_page(page, publisher, "index=X")
    await expect(page.locator("#headline .change")).to_have_text("+40.00 (+1.00%)")
    assert (await publisher.get("/v1/indices/X"))["sparkline"][0] == "4000.00"
    (bar,) = (await publisher.get("/v1/indices/X/bars", interval="60s"))["bars"]
    assert [bar[name] for name in ("open", "high", "low", "scale")] == ["4000.00", "4040.00", "4000.00", "4"]

    await rig.write(tick("X", 4, now + 4, level="8160.00", scale="8"))
    await expect(page.locator("#headline .change")).to_have_text("+160.00 (+2.00%)")
    await expect(page.locator("#chart")).to_contain_text("8,000")
    await expect(page.locator("#chart")).not_to_contain_text("4,000")


async def test_notices_are_shown_as_they_come_with_their_pro_forma_weights(rig, page):
    stated = settlement("S", 1, "2026-03-09", "restated", method="stated", by="ops", why="Official")
    await rig.write(defined("S", "settlement"), stated, notice("S", 1, text=HOSTILE))
    await open_page(page, await rig.start())
    await expect(page.locator("#notices .text")).to_have_text([HOSTILE])
    await expect(page.locator("#headline .quote")).to_contain_text("revision 2, stated")
    await rig.write(notice("S", 2, kind="rebalance", details={"weights": {"ETH": "0.25", "BTC": "0.75"}}))
    await expect(page.locator("#pro-forma td")).to_have_text(["BTC", "75.00%", "ETH", "25.00%"])
