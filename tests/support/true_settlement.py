"""Checks a live settlement against every trade that the simulated market made, whatever the feeds went through."""

from datetime import datetime
from decimal import Decimal

from indexwire_engine.common.times import parse_time
from tests.support import settlement_model
from tests.support.clock.midday import zone_at_midday

WITH_HISTORY = ("bitstamp", "coinbase", "gemini", "kraken")
QUICK_REST = "rest_requests_per_second = 20"  # A short window must be checked faster than real venues allow.


def short_window(ticker, start, seconds):
    """The definition of a bitcoin settlement with ten intervals from this second on."""
    end = datetime.fromtimestamp(start + seconds, zone_at_midday())
    return (
        f'[index.{ticker}]\nextends = "NQBTCS"\nzone = "{end.tzinfo}"\nwindow_end = {end:%T}\n'
        f"window_seconds = {seconds}\ninterval_seconds = {seconds // 10}\nfinal_after_seconds = 5\n"
    )


def assert_settles_on_the_true_trades(final, venues):
    start_ns, end_ns = (parse_time(final["window"][edge]) for edge in ("start", "end"))
    # The model takes ten minutes, so a shortened window's ten intervals are stretched to them.
    trades = [
        (
            venue,
            t.id,
            Decimal(t.time_ns - start_ns) * 600 / (end_ns - start_ns),
            Decimal(str(t.price)),
            Decimal(str(t.size)),
        )
        for venue in WITH_HISTORY
        for t in venues.trades(venue, "BTC", start_ns, end_ns)
    ]
    shown = final["prices"]["BTC"]["venues"]
    price, _ = settlement_model.settle(
        trades,
        {venue: Decimal(shown[venue]["regular_volume"]) for venue in shown},
        0,
        600,
        (end_ns - start_ns) // 10**9,
    )
    assert (Decimal(final["level"]), final["status"], final["reasons"]) == (round(price, 2), "ok", [])
    for venue in WITH_HISTORY:
        assert Decimal(shown[venue]["volume"]) == sum(size for name, *_, size in trades if name == venue)
