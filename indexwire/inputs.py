"""The definitions and the data folder that the settings name, read and checked against each other."""

import logging
import os
from collections.abc import Iterable, Mapping
from datetime import UTC, datetime
from itertools import islice
from pathlib import Path
from typing import Any

from indexwire_engine.calculation.commands import Load
from indexwire_engine.common.errors import InputError
from indexwire_engine.definitions.catalogue import Catalogue, of_kind
from indexwire_engine.definitions.crypto import ReferenceDefinition
from indexwire_engine.definitions.members import compact_members
from indexwire_engine.definitions.warnings import definition_warnings
from indexwire_engine.indices.kinds import resolve
from indexwire_engine.model.reference_data import ReferenceData
from indexwire_feeds.files.findings import announce
from indexwire_feeds.files.reference.folder_files import SETTINGS_NAME, folder_entries
from indexwire_feeds.files.tabular.options import ReadOptions
from indexwire_feeds.files.tabular.text import read_toml

logger = logging.getLogger(__name__)

_MAX_ERRORS = 20
_SIMULATED_WEIGHTS = "Simulated: it keeps the weights that it started from, and has no reviews."


def read_catalogue(paths: Iterable[Path] = ()) -> Catalogue:
    """The shipped definitions, and those of these TOML files and folders. Raises InputError with every error."""
    documents: list[tuple[str, Mapping[str, Any]]] = []
    errors = []
    files: dict[str, Path] = {}  # A file that is named twice, as by itself and by its folder, counts once.
    for path in paths:
        try:
            files |= {os.path.realpath(file): file for file in _definition_files(path)}
        except InputError as error:
            errors.append(str(error))
    for file in files.values():
        try:
            documents.append((str(file), compact_members(read_toml(file))))
        except InputError as error:
            errors.append(str(error))
    try:
        catalogue = resolve(documents)
    except InputError as error:
        errors.append(str(error))
    if errors:
        raise InputError("\n".join(errors))
    today = datetime.now(UTC).date()
    own = ((file, ticker) for file, document in documents for ticker in document["index"])
    _warn(
        f"{file}: index.{ticker}: {doubt}"
        for file, ticker in own
        for doubt in definition_warnings(catalogue[ticker], today)
    )
    return catalogue


def with_simulated_weights(catalogue: Catalogue, *, only_dated: bool = True) -> Catalogue:
    """A simulated market has no supplies to review, so a crypto index takes its starting weights as its own."""
    return {**catalogue} | {
        ticker: each.model_copy(update={"weights_date": None, "review": None, "note": each.note or _SIMULATED_WEIGHTS})
        for ticker, each in of_kind(catalogue, ReferenceDefinition).items()
        if each.weights and each.review and (each.weights_date or not only_dated)
    }


def _definition_files(path: Path) -> list[Path]:
    if not os.path.isdir(path):  # noqa: PTH112  # Path.is_dir raises for a path that cannot be reached.
        return [path]
    entries = [each for each in folder_entries(path, "a folder of definitions") if each.name.lower() != SETTINGS_NAME]
    _warn(f"{each}: not read; end its name with .toml" for each in entries if each.name.lower().endswith(".toml.txt"))
    if files := [each for each in entries if each.suffix.lower() == ".toml"]:
        return files
    raise InputError(f"{path}: holds no .toml file of definitions")


def _warn(texts: Iterable[str]) -> None:
    for text in islice(texts, _MAX_ERRORS):
        logger.warning("%s", text)


def read_data(given: Path | None, options: ReadOptions, catalogue: Catalogue, *, strict: bool = False) -> ReferenceData:
    """Empty without a folder. Logs its findings, and raises InputError for the errors, or with `strict` for all."""
    if given is None:
        return ReferenceData()
    from indexwire.checks.examination import examine

    examination = examine(given, options, catalogue)
    announce(examination.findings, strict=strict)
    return examination.data


def load_command(data: ReferenceData, rebuild: Iterable[str] = ()) -> Load:
    return Load(rebuild=list(rebuild), **Load.tables_of(data)).with_digest()
