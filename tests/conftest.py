import os
import uuid

import pytest
from hypothesis import HealthCheck, settings

from tests.support.kafka import Broker
from tests.support.kafka_jars import MissingToolError, classpath
from tests.support.tools import give_up
from tests.support.written_files import write, write_workbook  # noqa: F401

LONG_FILES = ("test_docs", "test_venue_outage", "test_drill", "test_demo", "test_redundant_feeds", "test_run")

settings.register_profile(
    "seeded", derandomize=True, database=None, deadline=None, max_examples=60, suppress_health_check=list(HealthCheck)
)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def kafka_installed():
    """For tests that start a `Broker` of their own."""
    try:
        classpath()
    except MissingToolError as missing:
        give_up(str(missing))


@pytest.fixture(scope="session")
def kafka(request, tmp_path_factory):
    """The bootstrap address of a broker that all tests share. Never stop it, and use `topic_prefix`."""
    if servers := os.environ.get("INDEXWIRE_TEST_KAFKA"):
        yield servers
        return
    request.getfixturevalue("kafka_installed")
    with Broker(tmp_path_factory.mktemp("kafka")) as broker:
        yield broker.address


@pytest.fixture
def topic_prefix():
    return f"test-{uuid.uuid4().hex[:12]}"


def pytest_collection_modifyitems(items):
    """Files that wait on real clocks go first, so that none of them is left running alone at the end."""
    items.sort(key=lambda item: LONG_FILES.index(name) if (name := item.path.stem) in LONG_FILES else len(LONG_FILES))
