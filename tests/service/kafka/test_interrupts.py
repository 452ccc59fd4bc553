"""Ctrl-C that comes while the Kafka client is calling back into Python still interrupts."""

import logging
import signal
from contextlib import closing, contextmanager

import pytest

from broker_filter.readers.alerts import Decoder
from broker_filter.service.kafka.clusters import LIBRDKAFKA_LOG, Admin, Cluster
from broker_filter.service.kafka.replay import Replayer
from broker_filter.service.kafka.subscriber import subscribe
from broker_filter.service.kafka.topics import MICROLENSING
from tests.service import rig
from tests.signals import handling

TALKATIVE = {"debug": "all"}


@pytest.fixture
def interrupted(caplog):
    """Expects a `KeyboardInterrupt` from a Ctrl-C within the client's next call to its log."""
    caplog.set_level(logging.DEBUG, LIBRDKAFKA_LOG.name)

    def press(_record):
        LIBRDKAFKA_LOG.removeFilter(press)
        signal.raise_signal(signal.SIGINT)

    @contextmanager
    def expect():
        LIBRDKAFKA_LOG.addFilter(press)
        with handling(signal.SIGINT, signal.default_int_handler), pytest.raises(KeyboardInterrupt):
            yield

    yield expect
    LIBRDKAFKA_LOG.removeFilter(press)


@pytest.fixture
def replayer(kafka):
    rig.create_topic(kafka, rig.TOPIC)
    with closing(Replayer(Cluster(kafka, TALKATIVE), rig.TOPIC, Decoder())) as opened:
        opened.send("first", b"packet")
        yield opened


def test_sending_is_interrupted(replayer, interrupted):
    with interrupted():
        replayer.send_all([("next", b"packet")] * 1_000)


def test_flushing_is_interrupted_and_loses_no_report(replayer, interrupted):
    with interrupted():
        replayer.flush()
    replayer.flush()
    assert replayer.n_delivered == 1


def test_a_ping_is_interrupted(kafka, interrupted):
    admin = Admin(Cluster(kafka, TALKATIVE))
    with interrupted():
        admin.ping()


def test_a_subscriber_is_interrupted(kafka, interrupted):
    rig.create_topic(kafka, MICROLENSING)
    with closing(subscribe(kafka, MICROLENSING, options=TALKATIVE)) as alerts, interrupted():
        next(alerts)
