"""The tests' use of a Kafka of the user's own, for which the embedded one stands in."""

import pytest

from broker_filter.demo import servers
from broker_filter.service.kafka.clusters import Admin, Cluster
from tests.servers import borrowed


def test_a_borrowed_kafka_is_left_empty_and_one_in_use_is_not_touched():
    with servers.kafka() as address:
        admin = Admin(Cluster(address))
        with borrowed(address):
            admin.create(["of-a-test"])
        assert not admin.topics()

        admin.create(["precious"])
        with pytest.raises(pytest.exit.Exception, match="must be empty"), borrowed(address):
            pass
        assert list(admin.topics()) == ["precious"]
