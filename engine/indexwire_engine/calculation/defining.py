"""What a `define` command does to a shard's definitions."""

from indexwire_engine.calculation.commands import Define
from indexwire_engine.calculation.notices import announce_definitions
from indexwire_engine.calculation.shards import place
from indexwire_engine.calculation.snapshot import State
from indexwire_engine.common.problems import Problem
from indexwire_engine.definitions.catalogue import Catalogue, broken_links
from indexwire_engine.indices.output import Publication

_NAMED_INDICES = 50


def take_up_definitions(state: State, command: Define, publication: Publication, problems: list[Problem]) -> list[str]:
    """Gives the indices that are new, different or gone. Raises ValueError if the command cannot apply."""
    calendars = state.calendars | command.calendars
    # Judged on the command alone, so that every shard comes to the same verdict.
    _require_sound_links(command.definitions)
    for ticker, definition in command.definitions.items():
        if missing := set(definition.calendars()) - set(calendars):
            raise ValueError(f"index.{ticker}: the calendar {min(missing)} was not given")
    state.placement = place(command.definitions, state.placement, state.shard.of)
    definitions = {t: each for t, each in command.definitions.items() if state.placement[t] == state.shard.number}
    if command.partial:
        definitions |= state.definitions
        _require_sound_links(definitions)
    tickers = sorted({*definitions, *state.definitions})
    changed = [ticker for ticker in tickers if definitions.get(ticker) != state.definitions.get(ticker)]
    if removed := [ticker for ticker in changed if ticker not in definitions]:
        named = ", ".join(removed[:_NAMED_INDICES]) + (", ..." if len(removed) > _NAMED_INDICES else "")
        problems.append(Problem("removed", f"the new definitions lack {named}", len(removed)))
    before, state.definitions, state.calendars = state.definitions, definitions, calendars
    if not command.partial:
        state.max_fill_seconds = command.max_fill_seconds
        # Once simulated, always: later levels rest on the simulated ones.
        state.publication.simulated |= command.simulated
    announce_definitions(publication, command, changed, before, definitions)
    return changed


def _require_sound_links(catalogue: Catalogue) -> None:
    for ticker, name, cause in broken_links(catalogue):
        raise ValueError(f"index.{ticker}.{name}: {cause}")
