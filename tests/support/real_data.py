"""Recordings and vendor files. They belong to their owners, so they are read from outside the repository."""

import os
from pathlib import Path

import pytest

FOLDER = Path(os.environ.get("INDEXWIRE_TEST_DATA") or Path(__file__).parents[3] / "shared" / "data")


def real_file(name):
    """The path of a real data file; skips the test if it is absent."""
    path = FOLDER / name
    if not path.exists():
        pytest.skip(f"real data is absent: set INDEXWIRE_TEST_DATA to a folder that holds {name}")
    return path
