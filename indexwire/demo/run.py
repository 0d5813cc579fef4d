"""The demo: the whole engine on simulated venues, with a settlement window that comes at once."""

import logging
import sys
import time
from collections.abc import Sequence
from contextlib import ExitStack
from datetime import datetime
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory
from zoneinfo import ZoneInfo

from indexwire.demo.data import at_any_hour, simulated_data
from indexwire.inputs import read_data, with_simulated_weights
from indexwire.service.application import Application
from indexwire.service.roles import Role
from indexwire.service.starting import Restored
from indexwire.settings import Settings
from indexwire.watch import watch
from indexwire_engine.common.times import format_second, utc_day
from indexwire_engine.definitions.catalogue import Catalogue, assets_of, of_kind
from indexwire_engine.definitions.crypto import ReferenceDefinition, SettlementDefinition
from indexwire_feeds.settings import VenueSettings
from indexwire_feeds.simulated import Fault, SimulatedVenues
from indexwire_publishers.settings import PublisherSettings

logger = logging.getLogger(__name__)

_LEAD_SECONDS = 12
_WINDOW_SECONDS = 40
_WINDOW = {
    "window_seconds": _WINDOW_SECONDS,
    "interval_seconds": 4,
    "final_after_seconds": 15,
    "max_wait_seconds": 40,
    "days": "all",
    "note": f"Shortened demo window: {_WINDOW_SECONDS} seconds, not the real 10 minutes before 4pm New York.",
}
# The window is checked over REST in a fifteenth of the usual time, so requests come faster than real venues allow.
_VENUE = {"rest_url": None, "rest_requests_per_second": 20}


async def run_demo(settings: Settings, catalogue: Catalogue, seed: int, faults: Sequence[Fault]) -> None:
    logger.warning("DEMO: all prices are SIMULATED, and no exchange is contacted")
    catalogue = at_any_hour(with_simulated_weights(catalogue, only_dated=False))
    today = utc_day(int(time.time()))
    data = simulated_data(catalogue, read_data(settings.data, settings.files, catalogue), seed, today)
    crypto = {ticker.upper() for ticker in of_kind(catalogue, ReferenceDefinition)}
    crypto |= {ticker.upper() for ticker in of_kind(catalogue, SettlementDefinition)}
    securities = [symbol for symbol in (*data.prices, *data.rates) if symbol not in crypto]
    with ExitStack() as stack:
        state = settings.state or Path(stack.enter_context(TemporaryDirectory(prefix="indexwire-demo-")))
        async with SimulatedVenues(seed, assets_of(catalogue), securities=securities) as simulated:
            for fault in faults:
                simulated.misbehave(fault)
            venues = {
                name: settings.venues.get(name, VenueSettings()).model_copy(update=_VENUE | {"url": url})
                for name, url in simulated.urls.items()
            }
            logger.info("the state is in %s", state)
            on_loopback = settings.model_copy(
                update={"state": state, "venues": venues, "providers": simulated.providers, "simulated": True}
            )
            shows_table = sys.stdout.isatty() and settings.publisher == PublisherSettings()
            application = Application(on_loopback, catalogue, list(Role), _with_short_windows, data, simulated.environ)
            await application.run(partial(watch, indices=["*"]) if shows_table else None)


def _with_short_windows(catalogue: Catalogue, restored: Restored) -> Catalogue:
    now = int(time.time())
    end = now + _LEAD_SECONDS + _WINDOW_SECONDS
    for earlier in of_kind(restored.catalogue, SettlementDefinition).values():
        # A day settles once, so a demo that is restarted keeps the window that it has begun.
        start, earlier_end = earlier.window(datetime.fromtimestamp(now, ZoneInfo(earlier.zone)).date())
        if start <= now:
            end = earlier_end
    logger.info("the demo's shortened settlement window ends at %s", format_second(end))
    return {**catalogue} | {
        ticker: definition.model_copy(
            update=_WINDOW | {"window_end": datetime.fromtimestamp(end, ZoneInfo(definition.zone)).time()}
        )
        for ticker, definition in of_kind(catalogue, SettlementDefinition).items()
    }
