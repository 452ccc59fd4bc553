import logging
import os
import threading
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

from broker_filter import Classifier

settings.register_profile(
    "seeded",
    derandomize=True,
    database=None,
    deadline=None,
    max_examples=50,
    suppress_health_check=[HealthCheck.too_slow],
)
settings.load_profile("seeded")

pytest_plugins = ["tests.servers"]

# Other people's data, which is no part of the repository.
OUTSIDE = Path(os.environ.get("TEST_DATA", Path(__file__).parents[2] / "shared"))
INTEGRATION_FIXTURES = {"cases", "kafka", "mock", "real_data", "redis_url", "valkeys"}
THREAD_PATIENCE_S = 90


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    for item in items:
        if INTEGRATION_FIXTURES.intersection(item.fixturenames):
            item.add_marker("integration")


@pytest.fixture(autouse=True)
def no_relay_of_old_logs():
    """A Kafka client logs its last lines when it is collected, which may be in the midst of a later test."""
    yield
    logging.getLogger("broker_filter.librdkafka").handlers.clear()


@pytest.fixture(autouse=True)
def no_thread_left():
    """A worker stops without waiting for a server that is away. Its threads must not log in the next test."""
    yield
    for thread in threading.enumerate():
        if thread.name.startswith(("probe-", "closer")):
            thread.join(THREAD_PATIENCE_S)
            assert not thread.is_alive(), f"the thread {thread.name} outlives its test"


def outside(name):
    if not (OUTSIDE / name).is_dir():
        pytest.skip(f"there is no folder {OUTSIDE / name}; set TEST_DATA to its parent")
    return OUTSIDE / name


@pytest.fixture(scope="session")
def real_data():
    """The folder of real curves and packets."""
    return outside("data")


@pytest.fixture(scope="session")
def cases():
    """The folder of hard inputs: `alerts/`, `files/` and `streams/`."""
    return outside("cases")


@pytest.fixture(scope="session")
def classifier():
    return Classifier.load()
