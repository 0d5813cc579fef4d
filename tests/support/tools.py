"""Programs that tests need from the machine."""

import os
import shutil

import pytest


def give_up(reason):
    """Skip the test, or in CI fail it."""
    if os.environ.get("CI", "").lower() in ("true", "1"):
        pytest.fail(reason, pytrace=False)
    pytest.skip(reason)


def program(*names):
    """The path of the first of these that is on PATH."""
    return next(filter(None, map(shutil.which, names)), None) or give_up(f"install {names[0]}")
