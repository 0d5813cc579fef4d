import pytest

from tests.publishers.rig import rig_on


@pytest.fixture
async def rig(tmp_path):
    async with rig_on(tmp_path) as rig:
        yield rig
