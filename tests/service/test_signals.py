"""Ctrl-C that comes while the Kafka client is calling back into Python still interrupts."""

import logging
import signal
import sys
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing, contextmanager

import pytest

from broker_filter.core.runtime.signals import signals_deferred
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


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_a_program_s_own_handler_runs_after_the_block_and_stays_set(number):
    def leave(given, _frame):
        sys.exit(given)

    steps = []

    def work():
        with signals_deferred():
            signal.raise_signal(number)
            steps.append("finished")

    with handling(number, leave):
        with pytest.raises(SystemExit) as exit_:
            work()
        assert (steps, exit_.value.code, signal.getsignal(number)) == (["finished"], number, leave)


def test_a_second_signal_does_not_wait():
    handled = []
    with handling(signal.SIGINT, lambda number, _frame: handled.append(number)), signals_deferred():
        signal.raise_signal(signal.SIGINT)
        assert handled == []
        signal.raise_signal(signal.SIGINT)
        assert handled == [signal.SIGINT]


def test_an_ignored_signal_stays_ignored():
    with handling(signal.SIGINT, signal.SIG_IGN), signals_deferred():
        assert signal.getsignal(signal.SIGINT) is signal.SIG_IGN


def test_another_thread_leaves_the_handlers_alone():
    @signals_deferred()
    def handler_within():
        return signal.getsignal(signal.SIGINT)

    with handling(signal.SIGINT, signal.default_int_handler), ThreadPoolExecutor() as pool:
        assert pool.submit(handler_within).result() is signal.default_int_handler
