"""The calculator: a state machine with no I/O and no clock. Records go in, and each step gives one second's output."""

from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from datetime import date
from typing import Any

from indexwire_engine.calculation.agenda import Agenda
from indexwire_engine.calculation.commands import (
    Command,
    Define,
    FetchedVolumes,
    Halt,
    Load,
    Rescale,
    Restate,
    Resume,
    Together,
)
from indexwire_engine.calculation.defining import take_up_definitions
from indexwire_engine.calculation.notices import announce_anchor, announce_switch
from indexwire_engine.calculation.shards import Shard
from indexwire_engine.calculation.snapshot import SnapshotPacker, State, read_snapshot, write_snapshot
from indexwire_engine.common.problems import Problem
from indexwire_engine.common.validation import first_cause
from indexwire_engine.definitions.catalogue import Catalogue
from indexwire_engine.formats.packed import SymbolSieve
from indexwire_engine.formats.records import Entry, Partition, Record
from indexwire_engine.indices.containment import Containment, describe
from indexwire_engine.indices.crypto.consensus import Screen, Screened
from indexwire_engine.indices.crypto.family import CryptoFamily
from indexwire_engine.indices.crypto.settlement.evidence import HeldFinal
from indexwire_engine.indices.daily.live.family import DailyFamily
from indexwire_engine.indices.deferred import Deferred
from indexwire_engine.indices.family import Context, Family
from indexwire_engine.indices.kinds import FAMILY_STATES, KINDS, RULES
from indexwire_engine.indices.outbox import Output
from indexwire_engine.indices.output import Publication
from indexwire_engine.indices.private_capital.family import PrivateCapitalFamily
from indexwire_engine.model.messages import MANY_INDICES, Message
from indexwire_engine.sequencing.batch import Batch, sort_events
from indexwire_engine.sequencing.sequencer import Second, Sequencer

_WHOLE = Shard()
_REMEMBERED_LOADS = 1000
_LARGE_COMMAND_BYTES = 2**19
_OUTAGE_SECONDS = 5  # A longer step between cuts means that no clock was running.


class Calculator:
    """Call `add` with each partition's records, in order, and `step` until it returns None.

    What it leaves out gathers in `problems`, which the caller empties.
    """

    def __init__(self, market_partitions: int = 1, snapshot: bytes | None = None, shard: Shard = _WHOLE) -> None:
        """Raises ValueError if the snapshot cannot be read."""
        self.problems: list[Problem] = []
        self.is_mid_step = False
        self._unprepared = 0
        self._last_sieve: tuple[object, SymbolSieve] | None = None
        self._state = state = read_snapshot(snapshot) if snapshot else State(shard=shard)
        if state.shard != shard:
            raise ValueError(
                f"it is of shard {state.shard.number} of {state.shard.of}, not {shard.number} of {shard.of}"
            )
        self._sequencer = Sequencer(state.sequencer, market_partitions, self.problems)
        self._packer = SnapshotPacker()
        self._publication = Publication(state.publication)
        self._containment = Containment(state.aside, self._publication, self.problems)
        self._containment.catalogue = state.definitions
        context = Context(self._publication, self.problems, RULES, self._containment)
        self._families = [family(getattr(state, family.NAME), context) for family in FAMILY_STATES]
        self._crypto = next(family for family in self._families if isinstance(family, CryptoFamily))
        self.daily = next(family for family in self._families if isinstance(family, DailyFamily))
        funds = next(family for family in self._families if isinstance(family, PrivateCapitalFamily))
        self._agenda = Agenda(state.agenda, context, self._crypto, self.daily, funds)
        self._define_families((), self.second)

    @property
    def second(self) -> int:
        """The last second calculated; 0 before the first."""
        return self._state.sequencer.second

    @property
    def shard(self) -> Shard:
        return self._state.shard

    @property
    def sequencer(self) -> Sequencer:
        return self._sequencer

    @property
    def catalogue(self) -> Catalogue:
        """The definitions of this shard's indices."""
        return self._state.definitions

    @property
    def has_many_indices(self) -> bool:
        return len(self._state.definitions) > MANY_INDICES

    @property
    def is_redefining(self) -> bool:
        """In mid-step: whether it has taken up new definitions, which must be listed with their first ticks."""
        return self._publication.has_new_definitions()

    @property
    def placement(self) -> Mapping[str, int]:
        """The shard of every index that has ever been defined."""
        return self._state.placement

    @property
    def simulated(self) -> bool:
        return self._state.publication.simulated

    def seq(self, ticker: str) -> int:
        return self._publication.series(ticker).seq

    @property
    def command_offsets(self) -> list[tuple[int, int]]:
        """The stretches of the control topic, up to `offsets()`, that hold more than cuts."""
        return self._state.sequencer.command_offsets

    def has_loaded(self, digest: str) -> bool:
        return digest in self._state.loads

    @property
    def aside(self) -> Collection[str]:
        """The indices that have failed, and those that are built on them."""
        return self._state.aside.keys()

    def waiting(self) -> dict[str, list[str]]:
        """What each index that lacks an input is waiting for."""
        return {ticker: inputs for ticker in self.catalogue if (inputs := self._publication.series(ticker).waiting_for)}

    def screened(self) -> set[tuple[str, Screened]]:
        """The prices that are held or left out at present, each with where: in a tick, or in the last settlement."""
        held = (("tick", Screened(Screen.GUARD, "", symbol)) for symbol in self.daily.held_symbols())
        return {*self._crypto.screened(), *held}

    def add(self, partition: Partition, records: Sequence[Record]) -> None:
        self._sequencer.add(partition, records)

    def offsets(self) -> dict[Partition, int]:
        return self._sequencer.offsets()

    def wanted(self, lookahead: int) -> list[Partition]:
        return self._sequencer.wanted(lookahead)

    def snapshot(self) -> bytes:
        """Valid between any two steps. A calculator restored from it reads on from `offsets()`."""
        self._sequencer.save()
        return write_snapshot(self._state)

    def packed_snapshot(self) -> bytes:
        """The same state, compressed as a blob."""
        self._sequencer.save()
        return self._packer.pack(self._state)

    def trades_needed_since(self) -> int:
        """The second from which trades can still change a settlement."""
        return min(self.second, self._crypto.unsettled_since() or self.second)

    def has_heavy_work(self) -> bool:
        """Whether the next step, or preparing for it, may last seconds: it has many indices, or a large load."""
        is_loading = self._state.commands.unfinished or self._sequencer.command_bytes() > _LARGE_COMMAND_BYTES
        return self.has_many_indices or bool(is_loading)

    def prepare(self) -> bool:
        """Between steps: do a little of what would delay coming ticks. Says whether there was anything to do.

        The output is the same without it.
        """
        second = self.second + 1
        if self._unprepared == second:
            return False
        try:
            if any(family.prepare(second) for family in self._families) or self._packer.prepare(self._state):
                return True
            coming = self._state.commands.coming(second) if self._state.commands.unfinished else None
            return isinstance(coming, Load) and self.daily.rehearse(coming, second)
        except Exception:
            self._unprepared = second  # The step does the work again, and contains the failure.
            return False

    def step(self, *, skip: bool = False) -> list[Entry] | None:
        """Calculate the next second, or with `skip` that of the next cut. None if some partition lacks that cut."""
        return self.spelled(self.end_step()) if self.begin_step(skip=skip) else None

    def due_at_once(self) -> list[Entry]:
        """In mid-step: the second's ticks, settlements and constituents. All that is still to come is `Deferred`."""
        return self._publication.due_at_once()

    def end_step(self) -> Output:
        """The rest of the step. Gives all its output, that which was due at once too."""
        state, self.is_mid_step = self._state, False
        self._each_family(lambda family: family.conclude())
        self._agenda.keep(self.second, state.definitions, state.calendars)
        return self._publication.finish(state.definitions)

    def spelled(self, output: Iterable[Entry | Deferred]) -> list[Entry]:
        entries: list[Entry] = []
        for each in output:
            if isinstance(each, Entry):
                entries.append(each)
                continue
            try:
                entries += each.spell()
            except Exception as error:
                cause = ", in ".join(describe(error))
                self.problems.append(Problem("unwritten", f"a record is left out of {each.topic}: {cause}"))
        return entries

    def begin_step(self, *, skip: bool = False) -> bool:
        """A step as far as its ticks, after which only `end_step` may follow. False if there is none to take."""
        state, containment = self._state, self._containment
        moment = self._sequencer.next_second(1 if skip else state.max_fill_seconds)
        if moment is None:
            return False
        if moment.horizon - moment.previous > _OUTAGE_SECONDS:
            state.resumed = moment.horizon
        self._publication.begin(moment.second, moment.lost)
        containment.begin(moment.previous, moment.second)
        self._recover(moment)
        for number, value in enumerate(moment.commands):
            moment.commands[number] = b""  # The parts of a large one need not last through the step.
            try:
                if command := state.commands.read(value, moment.second):
                    self._obey(command, moment)
            except Exception as error:
                cause = first_cause(error) if isinstance(error, ValueError) else ", in ".join(describe(error))
                self.problems.append(Problem("refused_command", f"a control record was refused: {cause}"))
        if state.commands.unfinished:
            self.problems += state.commands.abandon_old(moment.second)
        if moment.commands:
            self._agenda.note_overtaken(moment.second, state.calendars)
        try:
            moment.events = self._sieve()(moment.events)
            batch = sort_events(moment.events, self.problems)
        except Exception as error:
            containment.lose_input(error)
            batch = Batch()
        moment.resumed = state.resumed
        self._each_family(lambda family: family.calculate(moment, batch))
        if state.aside:
            containment.send_last_ticks()
        self.is_mid_step = True
        return True

    def workings(self, ticker: str) -> Message:
        """The inputs of an index's tick of the second just calculated. A settlement message carries its own."""
        if failure := self._publication.series(ticker).set_aside:
            return {"set_aside": failure}
        fields = next(filter(None, (family.workings(ticker, self.second) for family in self._families)), None)
        return {**(fields or {}), "halt": self._publication.series(ticker).halt}

    def held_final(self, ticker: str, day: date) -> HeldFinal | None:
        settlement = self._crypto.settlements.get(ticker)
        return settlement.held_final(day, self.second) if settlement and self._publication.series(ticker).halt else None

    def _sieve(self) -> SymbolSieve:
        """What no index uses costs nothing past its reading."""
        symbols = self._crypto.symbols(), self.daily.priced_symbols()
        if self._last_sieve is None or self._last_sieve[0] != symbols:
            self._last_sieve = symbols, SymbolSieve([*symbols[0], *symbols[1]])
        return self._last_sieve[1]

    def _obey(self, command: Command, moment: Second) -> None:
        """Raises ValueError, having changed nothing, if the command cannot apply."""
        crypto = self._crypto
        if isinstance(command, Define | Load | Resume):
            self._agenda.wake(command.lacks if isinstance(command, Load) else None)
        match command:
            case Define():
                self._define(command, moment.previous or moment.second)
            case FetchedVolumes():
                crypto.volumes.record(command.volumes, loaded=False)
            case Load():
                self._containment.release(command.rebuild)
                self._recover(moment)
                self.daily.withdraw(command.withdrawn)
                self._each_family(lambda family: family.load(command.data(), command.rebuild))
                self.daily.outdate(command.outdated)
                self._state.loads = [*self._state.loads[-_REMEMBERED_LOADS:], command.digest]
            case Together():
                for each in command.commands:
                    try:
                        self._obey(each, moment)
                    except ValueError as error:  # Another shard cannot know of this, so the rest apply everywhere.
                        self.problems.append(Problem("refused_command", f"{each.index}: {first_cause(error)}"))
            case _ if self._state.placement.get(command.index, self._state.shard.number) != self._state.shard.number:
                pass
            case _ if command.index not in self.catalogue:
                raise ValueError(f"there is no index {command.index}")
            case Halt():
                announce_switch(self._publication, command)
                self._publication.set_halt(command.index, {"by": command.by, "why": command.why})
            case Resume():
                announce_switch(self._publication, command)
                self._publication.set_halt(command.index, None)
                self._containment.release([command.index])
                self._recover(moment)
                self._each_family(lambda family: family.reconsider())
            case Rescale() if command.index in crypto.references:
                crypto.references[command.index].anchor(command.level / command.was, command.second, moment.second)
                announce_anchor(self._publication, command, self.catalogue)
            case Restate() if command.index in crypto.settlements:
                crypto.settlements[command.index].restate(command.evidence, moment.second)
            case _:
                raise ValueError(f"{command.type} does not apply to {command.index}")

    def _define(self, command: Define, after: int) -> None:
        state = self._state
        changed = take_up_definitions(state, command, self._publication, self.problems)
        self._containment.define(state.definitions, changed)
        self._define_families(changed, after)
        if changed:
            state.loads = []
        for ticker in changed:
            self._publication.relist(ticker, is_redefined=True)

    def _define_families(self, changed: Collection[str], after: int) -> None:
        state, self._containment.has_changed = self._state, False
        self._each_family(lambda family: family.define(state.definitions, state.calendars, changed, after))

    def _recover(self, moment: Second) -> None:
        """After an index is set aside or comes back, nothing is kept but the state, just as after a restart."""
        if self._containment.has_changed:
            self._define_families((), moment.previous or moment.second)

    def _each_family(self, work: Callable[[Family[Any]], None]) -> None:
        for family in self._families:
            try:
                work(family)
            except Exception as error:
                own = [ticker for ticker, each in self.catalogue.items() if KINDS[each.kind].family is type(family)]
                self._containment.fail(own, error)
