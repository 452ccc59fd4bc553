"""Brokers' messages, and those whose schema no source has yet."""

import pytest
from confluent_kafka import Message, Producer

from broker_filter.readers.alerts import Decoder
from broker_filter.service import intake as limits
from broker_filter.service.batch import Outcome
from broker_filter.service.intake import Intake
from tests.readers.alerts.brokers import builders as brokers
from tests.readers.alerts.builders import rubin_alert, ztf_alert
from tests.service import rig
from tests.service.faults import Registry
from tests.service.samples import rubin_packet, rubin_schema

KNOWN, NEW, HOUR_S = 4200, 4301, 3_600


class Desk:
    """An intake with a clock that the test turns."""

    def __init__(self, folder):
        self.now, self.offset = 0.0, 0
        decoder = Decoder(schema_dir=folder)
        self.intake = Intake(decoder, wait_s=24 * HOUR_S, stray_wait_s=600, clock=lambda: self.now)

    def take(self, *schema_ids, after_s=0, padding=b""):
        self.now += after_s
        messages = []
        for schema_id in schema_ids:
            self.offset += 1
            packet = rubin_packet(schema_id, 7, self.offset) + padding
            messages.append(Message("alerts", 0, self.offset, value=packet))
        items = self.intake.decode(messages).items
        return [item.failure.reason if item.failure else "decoded" for item in items]


@pytest.fixture
def desk(tmp_path):
    (tmp_path / f"{KNOWN}.avsc").write_text(rubin_schema(KNOWN))
    return Desk(tmp_path)


def test_a_new_release_waits_for_hours_and_is_reported_while_the_old_one_flows(desk, tmp_path):
    assert desk.take(*[KNOWN, NEW] * 20) == ["decoded"] * 20
    assert desk.take(KNOWN, after_s=10 * HOUR_S) == ["decoded"]
    assert desk.intake.problem == f"no source knows schema {NEW}"
    (tmp_path / f"{NEW}.avsc").write_text(rubin_schema(NEW))
    assert desk.take(after_s=5) == ["decoded"] * 20
    assert (desk.intake.held, desk.intake.problem) == ([], None)


def test_a_stray_id_is_dead_lettered_after_a_short_wait_and_alarms_no_one(desk):
    assert desk.take(NEW, KNOWN) == ["decoded"]
    assert (desk.take(after_s=590), desk.intake.problem) == ([], None)
    assert desk.take(after_s=20) == ["unknown_schema"]


def test_a_release_that_never_comes_is_given_up_once_and_then_waited_for_no_more(desk):
    desk.take(*[NEW] * 20)
    assert desk.take(after_s=25 * HOUR_S) == ["unknown_schema"] * 20
    assert desk.take(NEW) == ["unknown_schema"]


def test_what_is_held_is_bounded_in_ids_and_in_bytes(desk):
    assert desk.take(*range(5_000, 5_100)) == ["unknown_schema"] * (100 - limits.MAX_AWAITED_SCHEMAS)
    assert not desk.intake.is_full
    desk.take(*[5_000] * 8, padding=bytes(limits.MAX_HELD_BYTES // 8))
    assert desk.intake.is_full
    assert desk.intake.problem


def test_held_messages_survive_a_restart_because_no_offset_passes_them(start, kafka, store):
    rig.create_topic(kafka)
    rig.send(kafka, [rubin_packet((KNOWN, NEW)[n % 2], 7, n) for n in range(30)])
    with Registry() as registry:
        registry.schemas[KNOWN] = rubin_schema(KNOWN)
        worker = start(schema_registry=registry.url)
        rig.wait_for(lambda: worker.metric("awaiting_schema") == worker.metric("alerts_total") == 15)
        assert worker.get("/readyz") == (503, "waiting for schemas\n")
        worker.stop()
        assert rig.committed(kafka) == 1

        worker = start(schema_registry=registry.url)
        rig.wait_for(lambda: worker.metric("awaiting_schema") == 15)
        registry.schemas[NEW] = rubin_schema(NEW)
        rig.wait_for(lambda: rig.committed(kafka) == 30 and worker.is_ready())
    assert len(store.read(["7"])["7"].record.history.curve) == 30
    assert not worker.metric("alerts_total", outcome=Outcome.DEAD_LETTER)


def test_a_stray_id_does_not_block_its_partition(start, kafka, tmp_path):
    (tmp_path / f"{KNOWN}.avsc").write_text(rubin_schema(KNOWN))
    rig.create_topic(kafka)
    rig.send(kafka, [rubin_packet(99_999, 7, 0), rubin_packet(KNOWN, 7, 1)])
    start(schemas=tmp_path, stray_schema_wait_s=0.1)
    rig.wait_for(lambda: rig.committed(kafka) == 2)
    [(_, headers)] = rig.dead_letters(kafka)
    assert headers["reason"] == "unknown_schema"
    assert "99999.avsc" in headers["detail"]


def test_a_worker_scores_every_road_on_one_topic_and_a_copy_that_adds_nothing_is_a_duplicate(
    start, kafka, store
):
    rubin, ztf = rubin_alert(diaObjectId=7), ztf_alert()
    scored = [[brokers.lasair(rubin)], brokers.fink(rubin, xm={"vsx_Type": "M"}), brokers.fink(ztf)]
    duplicates = [[brokers.babamul_rubin(rubin)], [brokers.babamul_ztf(ztf)]]
    rig.create_topic(kafka)
    producer = Producer({"bootstrap.servers": kafka})
    for message in (*scored, *duplicates, [b'{"objectId": "ZTF1", "UTC": "2026-01-01"}']):
        producer.produce(rig.TOPIC, *message)
    producer.flush()
    worker = start()
    worker.wait_for_alerts(6)
    outcomes = (Outcome.SCORED, Outcome.DUPLICATE, Outcome.DEAD_LETTER)
    assert [worker.metric("alerts_total", outcome=outcome) for outcome in outcomes] == [3, 2, 1]
    assert str(store.read(["7"])["7"].record.history.context.match) == "VSX: M"
