import pytest

from tests.publishers.browser import chromium
from tests.publishers.rig import rig_on


@pytest.fixture
async def rig(tmp_path):
    async with rig_on(tmp_path) as rig:
        yield rig


@pytest.fixture
async def page():
    """A browser's tab. A script's error, or anything that the security policy had to block, fails the test."""
    faults = []
    async with chromium() as browser:
        page = await browser.new_page(viewport={"width": 1440, "height": 900})
        page.on("pageerror", lambda error: faults.append(error.stack))
        page.on("console", lambda line: "Content Security Policy" in line.text and faults.append(line.text))
        yield page
    assert not faults
