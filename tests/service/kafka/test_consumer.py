"""Partitions that change hands, and topics that change by night."""

import signal
from contextlib import closing
from datetime import date

import pytest

from broker_filter.service.kafka.clusters import Cluster
from broker_filter.service.kafka.consumer import Consumer
from broker_filter.service.kafka.topics import subscription
from tests.service import rig
from tests.service.samples import lens_packets

NIGHTLY = "ztf_{date}_programid1"


def test_a_worker_that_stalls_past_the_poll_interval_rejoins_and_nothing_is_lost(spawn, start, kafka):
    rig.create_topic(kafka, partitions=2)
    packets = lens_packets()
    staller, other = spawn("--kafka-option=max.poll.interval.ms=3000", batch_size=1), start()

    def share():
        return staller.metric("assigned_partitions") == other.metric("assigned_partitions") == 1

    rig.wait_for(share)
    rig.send(kafka, packets[:-10], partitions=2)
    staller.wait_for_alerts(1)
    staller.process.send_signal(signal.SIGSTOP)
    rig.wait_for(lambda: other.metric("assigned_partitions") == 2)
    rig.wait_for(lambda: rig.committed(kafka, partitions=2) == len(packets) - 10)
    staller.process.send_signal(signal.SIGCONT)
    rig.wait_for(lambda: staller.log.count("assigned") > 1 and share())

    rig.send(kafka, packets[-10:], partitions=2)
    rig.wait_for(lambda: rig.committed(kafka, partitions=2) == len(packets))
    assert rig.published(kafka)["SIMlens"][-1].n_detections == len(packets)


def member(kafka, inputs=(rig.TOPIC,), **options):
    cluster = Cluster(kafka, rig.QUICK_GROUP)
    return closing(Consumer(cluster, inputs, group="broker-filter", past_nights=1, batch_size=2, **options))


def drain(reader, count):
    values = []

    def is_done():
        values.extend(message.value() for message in reader.poll())
        reader.commit()
        return len(values) >= count

    rig.wait_for(is_done)
    return sorted(values)


def test_a_partition_that_leaves_and_returns_during_a_pause_is_read_again(kafka):
    rig.create_topic(kafka, partitions=2)
    messages = [b"%02d" % n for n in range(20)]
    rig.send(kafka, messages, partitions=2)
    with member(kafka) as first:
        seen = {message.value() for message in rig.wait_for(first.poll)}

        def is_shared():
            first.idle(0.05)
            second.poll()
            return len(first.assigned) == len(second.assigned) == 1

        def is_back():
            first.idle(0.05)
            return len(first.assigned) == 2

        def is_all_seen():
            seen.update(message.value() for message in first.poll())
            return seen == set(messages)

        with member(kafka) as second:
            rig.wait_for(is_shared)
        rig.wait_for(is_back)
        first.commit()
        rig.wait_for(is_all_seen)


def test_a_member_that_stops_while_it_joins_does_not_wedge_the_group(kafka):
    rig.create_topic(kafka)
    rig.send(kafka, [b"waiting"])
    with member(kafka) as hasty:
        hasty.poll()
    with member(kafka) as successor:
        assert drain(successor, 1) == [b"waiting"]


def test_nights_are_followed_across_midnights_deletions_and_cloudy_nights(mock):
    # Not on Tansu, whose answer to a fetch from a deleted topic crashes any librdkafka consumer.
    kafka, today = mock.address, date(2026, 12, 30)

    def observe(night, count):
        topic = NIGHTLY.format(date=night)
        mock.create_topic(topic)
        messages = [f"{night}-{n}".encode() for n in range(count)]
        rig.send(kafka, messages, topic)
        return messages

    observe(20261201, 3)  # Long before the window, and never read.
    with member(kafka, [NIGHTLY], today=lambda: today) as reader:
        assert reader.poll() == []
        first = observe(20261230, 6)
        begun = drain(reader, 1)

        today = date(2026, 12, 31)
        second = observe(20261231, 3)
        assert sorted(begun + drain(reader, 9 - len(begun))) == first + second

        mock.delete_topic("ztf_20261230_programid1")
        assert reader.poll() == []
        today = date(2027, 1, 2)
        third = observe(20270102, 3)
        assert drain(reader, 3) == third

        def reads_only_tonight():
            assert reader.poll() == []
            return {topic for topic, _ in reader.assigned} == {"ztf_20270102_programid1"}

        rig.wait_for(reads_only_tonight)


@pytest.mark.parametrize(
    ("unfinished", "kept"), [([], []), (["ztf_20260101_programid1", "other"], ["20260101"])]
)
def test_the_window_of_nights_is_bounded_but_keeps_an_unfinished_one(unfinished, kept):
    nights = [*kept, "20260227", "20260228", "20260301", "20260302"]
    wanted = subscription([NIGHTLY, "lsst-alerts-v11"], date(2026, 3, 1), 2, unfinished)
    assert wanted == [*(f"^ztf_{night}_programid1$" for night in nights), "lsst-alerts-v11"]
