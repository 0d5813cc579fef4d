"""What is new in a watched data folder, checked and written to the log."""

import asyncio
import logging
from collections.abc import Callable, Collection, Iterable, Mapping
from dataclasses import replace
from datetime import date, timedelta
from functools import partial
from pathlib import Path
from typing import Literal, NamedTuple

from indexwire.checks.examination import Examination, examine
from indexwire.inputs import load_command
from indexwire.service import metrics
from indexwire.service.loading import log_load
from indexwire.settings import Settings
from indexwire_engine.audit.corrections import late_rows
from indexwire_engine.audit.loaded import Loaded
from indexwire_engine.audit.moves import largest_move, revisions
from indexwire_engine.audit.selections import Reviewed, with_selections
from indexwire_engine.audit.tables import difference, first_day, merged, size, without_withdrawn
from indexwire_engine.calculation.commands import Load
from indexwire_engine.common.times import SECOND_NS, utc_day
from indexwire_engine.indices.daily.live.state import REVISION_DAYS
from indexwire_engine.log import Log
from indexwire_engine.model.reference_data import ReferenceData, Series
from indexwire_feeds.files.findings import Finding, Severity, announce
from indexwire_feeds.files.reference.folder_files import FETCHED, table_of
from indexwire_feeds.files.tabular.problems import listed

logger = logging.getLogger(__name__)

# Closes without these would be wrong and still `ok`, so nothing is loaded while one of their files is out.
_INDISPENSABLE = ("actions", "holdings", "disruptions", None)
_MAX_REPORTED = 50

Stamps = Mapping[Path, object]  # Of each file, something that changes whenever it does.


class Refusal(NamedTuple):
    reason: Literal["unreadable", "held"]
    text: str


class Arrivals:
    def __init__(self, log: Log, folder: Path, settings: Settings, clock_ns: Callable[[], int]) -> None:
        self.refused: dict[Path, Refusal] = {}
        self._log, self._folder, self._settings, self._clock_ns = log, folder, settings, clock_ns
        self._loaded = Loaded(log)
        self._stamps: Stamps = {}
        self._count = 0  # Of the log's loads and definitions when the folder was last taken.
        self._findings: set[Finding] = set()

    async def has_log_changed(self) -> bool:
        """Whether someone else has loaded or defined anything since."""
        await self._loaded.catch_up()
        return self._loaded.count != self._count

    async def take(self, stamps: Stamps, is_unchanged: Callable[[], bool] = lambda: True) -> bool:
        """Load what is new in the sound files. False, and to be tried again, if they or the log changed meanwhile."""
        is_same_log = not await self.has_log_changed()
        count, changed = self._loaded.count, [path for path in stamps if stamps[path] != self._stamps.get(path)]
        refused = {
            path: each
            for path, each in self.refused.items()
            if each.reason == "held" and is_same_log and path in stamps and path not in changed
        }
        loads, findings = await self._sound_loads(stamps, refused)

        async def has_no_rival(own: int = 0) -> bool:
            await self._loaded.catch_up()
            return self._loaded.count == count + own

        if not await has_no_rival() or not await asyncio.to_thread(is_unchanged):
            return False
        names = listed([self._name(path) for path in changed if path not in refused]) or "its files"
        signature = {"by": "watch_data", "why": f"the data folder has changed: {names}"[:1000]}
        for number, (load, warnings) in enumerate(loads):
            signed, indices = load.model_copy(update=signature), len(self._loaded.catalogue)
            if not await log_load(self._log, signed, indices, partial(has_no_rival, number), self._clock_ns):
                return False
            metrics.DATA_LOADS.inc()
            logger.info("%s: %s rows are loaded, from %s", self._folder, f"{size(load.given()):,}", names)
            for text in warnings:
                logger.warning("%s", text)
        announce(each for each in findings if each not in self._findings)
        self._stamps, self._count, self._findings = stamps, count + len(loads), set(findings)
        self.report(refused)
        return True

    def report(self, refused: dict[Path, Refusal]) -> None:
        metrics.DATA_REFUSED.clear()
        for path, refusal in list(refused.items())[:_MAX_REPORTED]:
            metrics.DATA_REFUSED.labels(self._name(path), refusal.reason).set(1)
            if refusal != self.refused.get(path):
                scope = "nothing is loaded because of" if self._stops_all([path]) else "not loaded:"
                logger.error("%s %s: %s", scope, self._name(path), refusal.text)
        self.refused = refused

    async def _sound_loads(self, stamps: Stamps, refused: dict[Path, Refusal]) -> tuple[list[Reviewed], list[Finding]]:
        """Adds to `refused` until the other files pass."""
        while not self._stops_all(refused) and any(path.suffix.lower() != ".toml" for path in stamps):
            arguments = self._folder, self._settings.files, self._loaded.catalogue
            examination = await asyncio.to_thread(examine, *arguments, without=refused)
            if errors := [str(each) for each in examination.findings if each.severity is Severity.ERROR]:
                blamed = {path: text for text in reversed(errors) for path in stamps if str(path) in text}
                blamed = {path: text for path, text in blamed.items() if path not in refused}
                refused |= {path: Refusal("unreadable", text) for path, text in blamed.items()}
                refused |= {} if blamed else {self._folder: Refusal("unreadable", errors[0])}
                continue
            news = await asyncio.to_thread(difference, examination.data, self._loaded.watched)
            fresh = await asyncio.to_thread(difference, news, self._loaded.known)
            if hold := await self._hold(examination, fresh):
                refused |= dict.fromkeys(set(hold[0]) - set(refused) or [self._folder], Refusal("held", hold[1]))
                continue
            return await asyncio.to_thread(self._loads, examination.data, news, fresh), examination.findings
        return [], []

    async def _hold(self, examination: Examination, fresh: ReferenceData) -> tuple[list[Path], str] | None:
        """The files that must wait for an administrator, and why."""
        now, limit, load = (
            self._clock_ns() // SECOND_NS,
            self._settings.watch_max_move,
            f"indexwire load {self._folder}",
        )
        if self._is_history(fresh) and (late := await late_rows(self._log, load_command(fresh), now)):
            tickers = " ".join(f"--rebuild {each}" for each in sorted({t for row in late for t in row.indices})[:20])
            files = examination.files_of(_only(fresh, {row.name for row in late}))
            return files, f"{late[0].text}; that day is no longer open to revision, so it waits for `{load} {tickers}`"
        revised = partial(revisions, fresh, self._loaded.known, utc_day(now), limit)
        if self._loaded.loads and size(suspects := revised()):
            move = await largest_move(self._log, now, fresh, revised, lambda data: self._reviewed(data).load)
            if move and move.fraction > limit:
                return examination.files_of(suspects), f"it would move {move}, so it waits for `{load}`"
        return None

    def _loads(self, data: ReferenceData, news: ReferenceData, fresh: ReferenceData) -> list[Reviewed]:
        """An index starts only from a load with its whole history, so that is given whenever one might."""
        loaded, gone = self._loaded, self._withdrawn(data)
        if not (loaded.lacks_history or self._is_history(fresh)):
            # With all the actions of those symbols, a calculator can tell one that has moved from a second one.
            symbols = {row.symbol for row in news.actions}
            own = ReferenceData(actions=[row for row in data.actions if row.symbol in symbols])
            overruled = set(difference(own, loaded.known).actions) - set(news.actions)
            actions = [row for row in own.actions if row not in overruled]
            return [self._reviewed(replace(news, actions=actions), "changes", gone)] if size(news) or gone else []
        known = without_withdrawn(loaded.known, Load(withdrawn=gone))
        corrected = merged([data, known, news])
        if not size(difference(data, corrected)):
            return [self._reviewed(data, "folder", gone)] if size(data) else []
        # What an administrator has loaded over the folder's rows stands, until the folder changes them.
        first = [self._reviewed(news, "changes")] if size(news) else []
        return [*first, self._reviewed(corrected, "corrected", gone)]

    def _withdrawn(self, data: ReferenceData) -> list[tuple[date, str]]:
        """The coming actions that a source has cancelled or moved. A file of the user's may hold only what is new."""
        listed_now = {row[:2] for row in data.actions}
        gone = [
            row for row in self._loaded.watched.actions if row.ex_date > self._today() and row[:2] not in listed_now
        ]
        for row in (row for row in gone if FETCHED not in row.source):
            text = f"{row.symbol}'s {row.kind} of {row.ex_date} has left the folder, and still applies"
            logger.warning("%s; if it is cancelled, rebuild the indices that hold %s", text, row.symbol)
        return sorted({(row.ex_date, row.symbol) for row in gone if FETCHED in row.source})

    def _reviewed(
        self, data: ReferenceData, watched: str | None = None, withdrawn: Iterable[tuple[date, str]] = ()
    ) -> Reviewed:
        load = load_command(data).model_copy(update={"watched": watched, "withdrawn": list(withdrawn)})
        return with_selections(self._loaded.catalogue, load, self._loaded.loads, self._today())

    def _is_history(self, data: ReferenceData) -> bool:
        return first_day(data) <= self._today() - timedelta(REVISION_DAYS)

    def _today(self) -> date:
        return utc_day(self._clock_ns() // SECOND_NS)

    def _stops_all(self, refused: Iterable[Path]) -> bool:
        return any(table_of(self._folder, path) in _INDISPENSABLE for path in refused)

    def _name(self, path: Path) -> str:
        name = str(path if path == self._folder else path.relative_to(self._folder))
        return name if name.isprintable() else ascii(name)


def _only(data: ReferenceData, names: Collection[str]) -> ReferenceData:
    def kept(table: dict[str, Series]) -> dict[str, Series]:
        return {name: series for name, series in table.items() if name in names}

    disruptions = [row for row in data.disruptions if row.symbol in names]
    return ReferenceData(kept(data.prices), {}, kept(data.rates), disruptions=disruptions, interest=kept(data.interest))
