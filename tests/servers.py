"""Fixtures that give a test real servers of its own, on loopback.

With `TEST_KAFKA=HOST:PORT`, tests use that Kafka instead of the embedded one. It must be a scratch cluster
with no login: it has to be empty at the start, and each test's topics and groups are deleted after it.
"""

import os
import time
from contextlib import contextmanager

import pytest

from broker_filter.demo import servers

OWN_KAFKA = os.environ.get("TEST_KAFKA")
TIMEOUT_S = 30


def empty_kafka():
    return borrowed(OWN_KAFKA) if OWN_KAFKA else servers.kafka()


@contextmanager
def borrowed(address):
    from confluent_kafka.admin import AdminClient

    admin = AdminClient({"bootstrap.servers": address})

    def topics():
        return [name for name in admin.list_topics(timeout=TIMEOUT_S).topics if not name.startswith("__")]

    def groups():
        return [group.group_id for group in admin.list_consumer_groups().result().valid]

    if found := topics() + groups():
        pytest.exit(f"the Kafka at {address} must be empty, since tests delete all in it; it has {found[0]}")
    try:
        yield address
    finally:
        deadline = time.monotonic() + TIMEOUT_S
        for names, delete in [(groups, admin.delete_consumer_groups), (topics, admin.delete_topics)]:
            while (left := names()) and time.monotonic() < deadline:  # A killed member's session must expire.
                delete(left)
                time.sleep(0.2)


@pytest.fixture
def kafka():
    """`HOST:PORT` of an empty Kafka-protocol broker."""
    with empty_kafka() as address:
        yield address


@pytest.fixture
def redis_url():
    """The URL of an empty Valkey."""
    with servers.valkey() as url:
        yield url
