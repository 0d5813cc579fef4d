"""A running engine: the roles of one process, wired to one log."""

import asyncio
import logging
import os
import time
from collections.abc import Awaitable, Callable, Collection, Coroutine, Mapping
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Any, TypeVar

from indexwire.inputs import load_command, read_data, with_simulated_weights
from indexwire.service.feed_needs import coming_windows, missed_spans, unused_venues
from indexwire.service.fetching import fetch_on_schedule
from indexwire.service.keys import follow_keys
from indexwire.service.roles import DEFAULT_PORTS, Role
from indexwire.service.starting import Restored, log_what_is_new, read_restored
from indexwire.service.storage import make_log
from indexwire.service.watching import Watcher
from indexwire.settings import Settings
from indexwire_engine.audit.evidence.finding import evidence_of
from indexwire_engine.audit.reading import read_listing
from indexwire_engine.calculation.offline import define
from indexwire_engine.common.errors import InputError
from indexwire_engine.common.tasks import run_together
from indexwire_engine.definitions.base import Definition
from indexwire_engine.definitions.catalogue import Catalogue, assets_of, of_kind
from indexwire_engine.definitions.crypto import SettlementDefinition
from indexwire_engine.formats.records import Partition, Topic
from indexwire_engine.log import Log, LogUnavailableError
from indexwire_engine.log.interface import closed_after
from indexwire_engine.model.calendars import exchange_calendar
from indexwire_engine.model.reference_data import ReferenceData
from indexwire_engine.runtime.clock import run_clock
from indexwire_engine.runtime.failover import ShardKeeper
from indexwire_engine.runtime.memory import return_freed_memory
from indexwire_feeds.files.reference.folder_files import folder_entries
from indexwire_feeds.service import FeedService
from indexwire_publishers.serving.health import OperationsServer

logger = logging.getLogger(__name__)

T = TypeVar("T")
Job = Callable[[], Coroutine[Any, Any, None]]

_RETRY_SECONDS = 2


class Application:
    """`adapt` may change the definitions once the log's state is known, and `data` stands in for the data folder.

    `environ` holds the providers' keys.
    """

    def __init__(
        self,
        settings: Settings,
        catalogue: Catalogue,
        roles: Collection[Role],
        adapt: Callable[[Catalogue, Restored], Catalogue] = lambda catalogue, _: catalogue,
        data: ReferenceData | None = None,
        environ: Mapping[str, str] = os.environ,
    ) -> None:
        if len(roles) < len(Role) and not settings.kafka and not settings.state:
            raise InputError("--role needs a log that the roles share: give --kafka HOST:PORT, or one --state DIR")
        self._settings = settings
        self._catalogue = with_simulated_weights(catalogue) if settings.simulated else catalogue
        self._roles = roles
        self._adapt = adapt
        self._environ = environ
        self._watched = _watched_folder(settings) if Role.CALCULATOR in roles and not data else None
        if not data and settings.data and Role.CALCULATOR in roles and not self._watched:
            data = read_data(settings.data, settings.files, catalogue)
        self._load = load_command(data) if data else None
        self._log = make_log(settings)
        self._parts: dict[Role, ShardKeeper | FeedService] = {}

    async def run(self, viewer: Callable[[str], Coroutine[Any, Any, None]] | None = None) -> None:
        """Until cancelled. `viewer` runs alongside, given the stream's address.

        Ports are bound first, so that the probes answer while the log is out of reach.
        """
        settings = self._settings
        lead = next(role for role in (Role.PUBLISHER, Role.CALCULATOR, Role.FEEDS) if role in self._roles)
        port = DEFAULT_PORTS[lead] if settings.port is None else settings.port
        try:
            if lead is Role.PUBLISHER:
                from indexwire_publishers.service import PublisherService  # Half a second that others need not wait.

                addresses = (settings.host, port, settings.stream_port)
                async with PublisherService(
                    self._log,
                    settings.publisher,
                    settings.state_folder,
                    *addresses,
                    self._readiness,
                    is_open=lambda name, day: exchange_calendar(name).is_open(day),
                    evidence=partial(evidence_of, self._log),
                ) as publisher:
                    logger.info("HTTP at %s, stream at %s", publisher.http_url, publisher.stream_url)
                    viewers = [partial(viewer, publisher.stream_url)] if viewer else []
                    await self._run_roles([publisher.run, partial(follow_keys, settings, publisher.use_keys), *viewers])
            else:
                async with OperationsServer(settings.host, port, self._readiness) as server:
                    logger.info("metrics and probes at %s", server.http_url)
                    await self._run_roles([])
        finally:
            await self._log.close()

    def _readiness(self) -> dict[str, bool]:
        own = (role for role in self._roles if role is not Role.PUBLISHER)  # The publisher judges itself.
        return {"log": self._log.available} | {role: role in self._parts and self._parts[role].ready for role in own}

    async def _run_roles(self, jobs: list[Job]) -> None:
        await _patiently(self._log.open)
        if Role.CALCULATOR in self._roles or Role.FEEDS in self._roles:
            restored = await _patiently(lambda: read_restored(self._log, self._load))
            self._refuse_to_mix_prices(restored)
            catalogue, self._catalogue = dict(self._adapt(self._catalogue, restored)), {}
            if Role.FEEDS in self._roles:
                jobs += self._feed_jobs(catalogue, restored)
            if Role.CALCULATOR in self._roles:
                jobs.append(lambda: self._calculate(catalogue, restored))
        await run_together(*(job() for job in jobs))

    def _refuse_to_mix_prices(self, restored: Restored) -> None:
        if restored.catalogue and restored.simulated != self._settings.simulated:
            held, coming = ("simulated", "real") if restored.simulated else ("real", "simulated")
            other = "another kafka.prefix" if self._settings.kafka else "another --state folder"
            raise InputError(f"this log holds {held} prices, and {coming} ones must not join them; use {other}")

    async def _calculate(self, catalogue: dict[str, Definition], restored: Restored) -> None:
        settings, log = self._settings, self._log
        rules = settings.calculator
        # Building calendars takes a second, which the feeds meanwhile use to connect.
        definitions = await asyncio.to_thread(
            define, catalogue, simulated=settings.simulated, max_fill_seconds=rules.max_fill_seconds
        )
        await _patiently(partial(log_what_is_new, log, restored, definitions, self._load))
        self._load = None
        keeper = ShardKeeper(log, rules.snapshot_seconds, patience_seconds=rules.takeover_ms / 1000)
        jobs: list[Job] = [keeper.run, partial(run_clock, log, rules.cut_delay_ms / 1000)]
        if self._watched:
            jobs += await self._data_jobs(self._watched, lambda: 0 in keeper.leading, catalogue != restored.catalogue)
        self._parts[Role.CALCULATOR] = keeper
        del definitions  # The calculator reads its own from the log, and each copy may take 60 MB.
        catalogue.clear()
        restored.catalogue.clear()
        return_freed_memory()
        await run_together(*(job() for job in jobs))

    async def _data_jobs(self, folder: Path, leads: Callable[[], bool], has_new_indices: bool) -> list[Job]:
        watcher = Watcher(self._log, folder, self._settings, leads)
        if has_new_indices:  # They should start from the data. Otherwise the ticks need not wait for it.
            await watcher.poll(at_once=True)
        fetching: Job = partial(fetch_on_schedule, folder, self._settings, self._environ, leads)
        return [watcher.run, fetching] if self._settings.fetch.at else [watcher.run]

    def _feed_jobs(self, catalogue: Catalogue, restored: Restored) -> list[Job]:
        known = {**restored.catalogue, **catalogue}
        for venue in unused_venues(known, self._settings.venues):
            logger.warning("%s is in no definition's `venues`, so no index takes its prices", venue)
        feeds = FeedService(
            self._log,
            self._settings.venues,
            assets_of(catalogue),
            catch_up=missed_spans(known, restored.trades_needed_since, time.time_ns()),
            windows=partial(coming_windows, list(of_kind(known, SettlementDefinition).values())),
            providers=self._settings.providers,
            environ=self._environ,
        )
        self._parts[Role.FEEDS] = feeds
        return [feeds.run, lambda: _follow_listed_assets(self._log, feeds)]


def _watched_folder(settings: Settings) -> Path | None:
    """Raises InputError for settings that would leave the engine without its data."""
    if settings.fetch.at and not (settings.watch_data and settings.fetch.sources()):
        raise InputError("fetch.at needs a source to fetch from, and watch_data = true to load what is fetched")
    if not settings.watch_data:
        return None
    if settings.data is None:
        raise InputError("watch_data needs a data folder: give --data DIR")
    if settings.fetch.at:
        with suppress(OSError):
            settings.data.mkdir(parents=True, exist_ok=True)
    folder_entries(settings.data, "a data folder")
    return settings.data


async def _follow_listed_assets(log: Log, feeds: FeedService) -> None:
    """Assets also come from loaded holdings, and from definitions that only the calculator was given."""
    async with closed_after(await _patiently(lambda: log.reader({Partition(Topic.CATALOGUE): 0}))) as reader:
        while True:
            polled = (await _patiently(lambda: reader.poll(5))).values()
            listings = {each.index: each for records in polled for each in map(read_listing, records) if each}
            if named := {asset for each in listings.values() if each.definition for asset in each.assets}:
                feeds.add_assets(sorted(named))


async def _patiently(attempt: Callable[[], Awaitable[T]]) -> T:
    while True:
        try:
            return await attempt()
        except LogUnavailableError as error:
            logger.warning("waiting for the log: %s", error)
            await asyncio.sleep(_RETRY_SECONDS)
