from contextlib import closing

import pytest

from broker_filter.service import wire
from broker_filter.service.kafka.subscriber import subscribe
from broker_filter.service.kafka.topics import MICROLENSING, SUPERNOVA
from tests.service import rig
from tests.service.samples import alert, history

ALERTS = [alert(history(), sequence=n) for n in range(1, 7)]


def publish(kafka, alerts, topic=MICROLENSING):
    rig.send(kafka, [wire.encode(one, "avro") for one in alerts], topic)


def test_repeats_and_foreign_messages_are_passed_over(kafka, caplog):
    messages = [
        wire.encode(ALERTS[0], "avro"),
        b"rubbish",
        None,
        *(wire.encode(one, "json") for one in ALERTS[:2]),
    ]
    rig.create_topic(kafka, SUPERNOVA)
    rig.send(kafka, messages, SUPERNOVA)
    assert list(subscribe(kafka, from_beginning=True, until_end=True)) == ALERTS[:2]
    assert "supernova-alert[0]@1: the message is not a broker-filter alert" in caplog.messages


def test_a_subscription_starts_at_the_call_and_finds_a_topic_that_comes_later(kafka):
    rig.create_topic(kafka, MICROLENSING)
    publish(kafka, ALERTS[:3])
    with closing(subscribe(kafka)) as alerts:
        publish(kafka, ALERTS[3:4])
        assert next(alerts) == ALERTS[3]
        publish(kafka, ALERTS[4:5], SUPERNOVA)
        assert next(alerts) == ALERTS[4]


@pytest.mark.parametrize("from_beginning", [False, True])
def test_a_group_goes_on_with_the_alert_that_it_had_not_finished(kafka, from_beginning):
    rig.create_topic(kafka, MICROLENSING, partitions=2)
    with closing(subscribe(kafka, MICROLENSING, group="tom", from_beginning=from_beginning)) as alerts:
        publish(kafka, ALERTS[:3])
        assert [next(alerts), next(alerts)] == ALERTS[:2]
    publish(kafka, ALERTS[3:])
    resumed = subscribe(kafka, MICROLENSING, group="tom", from_beginning=from_beginning, until_end=True)
    assert list(resumed) == ALERTS[1:]


def test_a_new_group_is_not_given_old_alerts_when_it_returns(kafka):
    rig.create_topic(kafka, MICROLENSING)
    publish(kafka, ALERTS[:3])
    assert list(subscribe(kafka, group="tom", until_end=True)) == []
    publish(kafka, ALERTS[3:])
    assert list(subscribe(kafka, group="tom", until_end=True)) == ALERTS[3:]
