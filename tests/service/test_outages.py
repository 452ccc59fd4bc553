"""Each server goes away and comes back. `slow` repeats each outage for a minute."""

import signal
import time

import pytest
from confluent_kafka import KafkaError

from broker_filter.service.kafka.consumer import Consumer
from broker_filter.service.kafka.publisher import CUT_LETTER_BYTES, Publisher
from broker_filter.service.kafka.topics import MICROLENSING
from broker_filter.service.store.client import Store
from broker_filter.service.tracker import Tracker
from tests.service import rig
from tests.service.faults import OFFSET_COMMIT, PRODUCE, Registry, frozen
from tests.service.samples import lens_packets, rubin_packet, rubin_schema

# An outage outlasts the poll interval, so a worker that stopped polling would lose its partitions.
IMPATIENT_GROUP = rig.QUICK_GROUP | {
    "session.timeout.ms": str(rig.SESSION_MS + 1_000),
    "max.poll.interval.ms": str(rig.SESSION_MS + 4_000),
}
DURATIONS = pytest.mark.parametrize("seconds", [0, pytest.param(60, marks=pytest.mark.slow)])

EARLY, LATE = lens_packets()[:5], lens_packets()[5:]

SLOW_BATCHES = """
import time
from broker_filter.cli import main
from broker_filter.service.kafka.publisher import Publisher
deliver = Publisher.deliver
Publisher.deliver = lambda publisher: (time.sleep(0.5), deliver(publisher))
main()
"""


@pytest.fixture(autouse=True)
def _topic(kafka):
    rig.create_topic(kafka)


def working(start, kafka, /, **settings):
    rig.send(kafka, EARLY)
    worker = start(kafka=kafka, kafka_options=IMPATIENT_GROUP, **settings)
    worker.wait_for_alerts(len(EARLY))
    return worker


def endure(worker, dependency, seconds):
    rig.wait_for(lambda: worker.metric("dependency_up", dependency=dependency) == 0)
    time.sleep(seconds)
    assert worker.get("/readyz")[0] == 503
    assert f"waiting for {dependency}" in worker.get("/readyz")[1]
    assert (worker.get("/healthz")[0], worker.metric("ready")) == (200, 0)


def assert_recovered(worker, output, capsys=None, total=None):
    total = total or len(EARLY + LATE)
    worker.wait_for_alerts(total)
    rig.wait_for(worker.is_ready)
    assert_all_told(output)
    if capsys:  # It stayed in its group, so it read nothing twice.
        log = capsys.readouterr().out
        assert "partitions assigned" in log
        assert "partitions revoked" not in log
        assert worker.metric("alerts_total") == total


def assert_all_told(output):
    assert rig.published(output)["SIMlens"][-1].n_detections == len(EARLY + LATE)
    assert not rig.dead_letters(output)


@DURATIONS
def test_redis_is_killed_and_restarted(start, kafka, valkeys, seconds, capsys):
    worker = working(start, kafka, redis=valkeys.url, batch_size=5)
    valkeys.kill()
    rig.send(kafka, LATE)
    endure(worker, "redis", seconds)
    rig.wait_for(lambda: worker.metric("consumer_lag") > 0)
    assert rig.committed(kafka) == len(EARLY)
    valkeys.start()
    assert_recovered(worker, kafka, capsys)


@DURATIONS
def test_redis_is_out_of_memory(start, kafka, valkeys, seconds, capsys):
    worker = working(start, kafka, redis=valkeys.url)
    for node in valkeys.nodes():
        node.config_set("maxmemory", 1)
    rig.send(kafka, LATE)
    endure(worker, "redis", seconds)
    for node in valkeys.nodes():
        node.config_set("maxmemory", 0)
    assert_recovered(worker, kafka, capsys)


@pytest.mark.slow
def test_redis_hangs(start, kafka, redis_url, capsys):
    worker = working(start, kafka)
    with frozen(redis_url):
        rig.send(kafka, LATE)
        endure(worker, "redis", 60)
    assert_recovered(worker, kafka, capsys)


@DURATIONS
def test_the_output_cluster_is_down(start, kafka, mock, store, seconds, capsys):
    worker = working(start, kafka, output_kafka=mock.address)
    with mock.down():
        rig.send(kafka, LATE)
        endure(worker, "output", seconds)
        assert store.read(["SIMlens"])["SIMlens"].record.outbox
        assert rig.committed(kafka) == len(EARLY)
    assert_recovered(worker, mock.address, capsys)
    assert len(rig.read(mock.address, MICROLENSING)) == len(rig.published(mock.address)["SIMlens"])


@DURATIONS
def test_the_input_cluster_is_down(start, kafka, mock, seconds):
    worker = working(start, mock.address, output_kafka=kafka)
    with mock.down():
        endure(worker, "input", seconds)
    rig.send(mock.address, LATE)
    rig.wait_for(lambda: rig.committed(mock.address) == len(EARLY + LATE))
    assert_recovered(worker, kafka)


@pytest.mark.slow
def test_the_only_cluster_hangs(start, kafka):
    worker = working(start, kafka)
    with frozen(kafka):
        endure(worker, "input", 60)
    rig.send(kafka, LATE)
    rig.wait_for(lambda: rig.committed(kafka) == len(EARLY + LATE))
    assert_recovered(worker, kafka)


@DURATIONS
def test_the_schema_registry_is_down(start, kafka, seconds, capsys):
    with Registry() as registry:
        registry.schemas[4200] = rubin_schema(4200)
        worker = working(start, kafka, schema_registry=registry.url)
        with registry.down():
            rig.send(kafka, [rubin_packet(4200, 7, 0), *LATE])
            endure(worker, "schemas", seconds)
        assert_recovered(worker, kafka, capsys, len(EARLY + LATE) + 1)


def test_an_alert_outlives_a_worker_that_is_stopped_while_the_output_is_down(
    spawn, start, kafka, mock, store
):
    worker = spawn(output_kafka=mock.address)
    rig.wait_for(worker.is_ready)
    with mock.down():
        rig.send(kafka, EARLY + LATE)
        rig.wait_for(lambda: (found := store.read(["SIMlens"])) and found["SIMlens"].record.outbox)
        worker.process.terminate()
        assert worker.process.wait(10) == 0
        assert "stopped" in worker.log
    start(output_kafka=mock.address)
    rig.wait_for(lambda: rig.committed(kafka) == len(EARLY + LATE))
    assert_all_told(mock.address)


@pytest.mark.parametrize("number", [signal.SIGTERM, pytest.param(signal.SIGINT, marks=pytest.mark.slow)])
def test_a_signal_lets_the_batch_finish_and_commit(spawn, kafka, store, number):
    rig.send(kafka, EARLY + LATE)
    worker = spawn(batch_size=1, program=["-c", SLOW_BATCHES])
    rig.wait_for(lambda: store.read(["SIMlens"]))
    worker.process.send_signal(number)
    assert worker.process.wait(10) == 0
    record = store.read(["SIMlens"])["SIMlens"].record
    assert (rig.committed(kafka), record.outbox) == (record.history.curve.detected.sum(), ())
    assert rig.committed(kafka) < len(EARLY + LATE)


@pytest.mark.slow
def test_a_signal_ends_a_worker_whose_servers_all_hang(spawn, kafka, redis_url):
    rig.send(kafka, EARLY + LATE)
    worker = spawn(batch_size=1)
    worker.wait_for_alerts(1)
    with frozen(redis_url), frozen(kafka):
        worker.process.terminate()
        assert worker.process.wait(10) == 0


@pytest.mark.parametrize(
    ("owner", "step"),
    [(Tracker, "update"), (Publisher, "deliver"), (Store, "mark_sent"), (Consumer, "commit")],
)
def test_a_crash_before_any_step_loses_nothing(start, kafka, monkeypatch, owner, step):
    rig.send(kafka, EARLY + LATE)
    with monkeypatch.context() as patch:
        patch.setattr(owner, step, lambda *_, **__: 1 / 0)
        victim = start()
        victim.thread.join(rig.PATIENCE_S)
    assert isinstance(victim.error, ZeroDivisionError)
    assert rig.committed(kafka) == 0
    assert_recovered(start(), kafka)


@pytest.mark.parametrize("error", ["TOPIC_AUTHORIZATION_FAILED", "OUT_OF_ORDER_SEQUENCE_NUMBER"])
def test_a_refused_alert_is_sent_again(start, kafka, mock, error, capsys):
    mock.fail_next(PRODUCE, *[getattr(KafkaError, error)] * 2)
    rig.send(kafka, EARLY + LATE)
    assert_recovered(worker := start(output_kafka=mock.address), mock.address)
    assert "Topic authorization failed" in capsys.readouterr().out or worker.incidents("output_error")


def test_a_refused_commit_is_logged_counted_and_made_again_without_new_messages(start, kafka, mock, capsys):
    mock.fail_next(OFFSET_COMMIT, *[KafkaError.INVALID_COMMIT_OFFSET_SIZE] * 2)
    worker = working(start, mock.address, output_kafka=kafka)
    rig.wait_for(lambda: rig.committed(mock.address) == len(EARLY))
    rig.wait_for(lambda: worker.incidents("commit_refused") == 2)
    assert capsys.readouterr().out.count("a commit was refused") == 1


def test_a_dead_letter_too_large_for_the_output_is_cut_and_says_so(start, kafka, mock):
    mock.fail_next(PRODUCE, KafkaError.MSG_SIZE_TOO_LARGE)
    rig.send(kafka, [b"x" * 2_000_000])
    (worker := start(output_kafka=mock.address)).wait_for_alerts(1)
    assert worker.incidents("dead_letter_cut") == 1
    [(value, headers)] = rig.dead_letters(mock.address)
    assert len(value) == CUT_LETTER_BYTES
    assert (headers["cut_from_bytes"], headers["origin_offset"]) == ("2000000", "0")
