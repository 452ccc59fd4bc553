"""Partitions that change hands, and topics that change by night."""

import signal
from contextlib import closing
from datetime import date

import pytest
from confluent_kafka import KafkaError

from broker_filter.service.kafka.access import Inputs
from broker_filter.service.kafka.clusters import Cluster
from broker_filter.service.kafka.consumer import Consumer
from broker_filter.service.kafka.topics import subscription
from broker_filter.service.monitoring.incidents import Incidents
from tests.service import rig
from tests.service.samples import lens_packets

NIGHTLY = "ztf_{date}_programid1"


def test_a_worker_that_stalls_past_the_poll_interval_rejoins_and_nothing_is_lost(spawn, start, kafka):
    rig.create_topic(kafka, partitions=2)
    packets = lens_packets()
    staller, other = (
        spawn(f"--kafka-option=max.poll.interval.ms={rig.SESSION_MS + 1_000}", batch_size=1),
        start(),
    )

    def has_one_each():
        return staller.metric("assigned_partitions") == other.metric("assigned_partitions") == 1

    rig.wait_for(has_one_each)
    rig.send(kafka, packets[:-10], partitions=2)
    staller.wait_for_alerts(1)
    staller.process.send_signal(signal.SIGSTOP)
    rig.wait_for(lambda: other.metric("assigned_partitions") == 2)
    rig.wait_for(lambda: rig.committed(kafka, partitions=2) == len(packets) - 10)
    staller.process.send_signal(signal.SIGCONT)
    rig.wait_for(lambda: staller.log.count("assigned") > 1 and has_one_each())

    rig.send(kafka, packets[-10:], partitions=2)
    rig.wait_for(lambda: rig.committed(kafka, partitions=2) == len(packets))
    assert rig.published(kafka)["SIMlens"][-1].n_detections == len(packets)


@pytest.fixture
def incidents():
    return Incidents()


@pytest.fixture
def member(store, incidents):
    def join(kafka, topics=(rig.TOPIC,), kafka_options=rig.QUICK_GROUP, **options):
        inputs = Inputs(Cluster(kafka, kafka_options), topics, "broker-filter", past_nights=1)
        return closing(Consumer(inputs, batch_size=2, bookmarks=store, incidents=incidents, **options))

    return join


def drain(reader, count):
    values = []

    def is_done():
        values.extend(message.value() for message in reader.poll())
        reader.commit()
        return len(values) >= count

    rig.wait_for(is_done)
    return sorted(values)


def test_a_partition_that_leaves_and_returns_during_a_pause_is_read_again(member, kafka):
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


def test_a_member_that_stops_while_it_joins_does_not_wedge_the_group(member, kafka):
    rig.create_topic(kafka)
    rig.send(kafka, [b"waiting"])
    with member(kafka) as hasty:
        hasty.poll()
    with member(kafka) as successor:
        assert drain(successor, 1) == [b"waiting"]


def observe(mock, night, count):
    topic = NIGHTLY.format(date=night)
    mock.create_topic(topic)
    messages = [f"{night}-{n}".encode() for n in range(count)]
    rig.send(mock.address, messages, topic)
    return messages


def test_nights_are_followed_across_midnights_deletions_and_cloudy_nights(member, mock):
    # Not on Tansu, whose answer to a fetch from a deleted topic crashes any librdkafka consumer.
    kafka, today = mock.address, date(2026, 12, 30)

    observe(mock, 20261201, 3)  # Long before the window, and never read.
    with member(kafka, [NIGHTLY], today=lambda: today) as reader:
        assert reader.poll() == []
        first = observe(mock, 20261230, 6)
        begun = drain(reader, 1)

        today = date(2026, 12, 31)
        second = observe(mock, 20261231, 3)
        assert sorted(begun + drain(reader, 9 - len(begun))) == first + second

        rig.wait_for(lambda: reader.poll() or rig.committed(kafka, "ztf_20261231_programid1") == 3)
        mock.delete_topic("ztf_20261230_programid1")
        assert reader.poll() == []
        today = date(2027, 1, 2)
        third = observe(mock, 20270102, 3)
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


@pytest.mark.parametrize("kafka_remembers", [True, False])
def test_after_a_long_pause_the_nights_between_are_read_or_named_as_missed(
    member, mock, store, incidents, capsys, kafka_remembers
):
    observe(mock, 20261120, 1)  # From before the group's first night.
    if kafka_remembers:
        rest = observe(mock, 20261201, 4)[2:]
        with member(mock.address, [NIGHTLY], today=lambda: date(2026, 12, 1)) as first:
            drain(first, 2)
    else:
        rest = observe(mock, 20261201, 2)
        store.set_bookmark(f"broker-filter:{NIGHTLY}", date(2026, 12, 1))
    rest += observe(mock, 20261203, 2) + observe(mock, 20261205, 1)

    with member(mock.address, [NIGHTLY], today=lambda: date(2026, 12, 5)) as second:
        assert drain(second, len(rest)) == rest
        assert "ztf_20261120_programid1" not in dict(second.assigned)
    assert incidents.counts["nights_missed"] == 1
    assert "topics=['ztf_20261202_programid1']" in capsys.readouterr().out


def test_messages_that_expire_before_they_are_read_are_counted(member, mock, incidents, capsys):
    rig.send(mock.address, [b"read"] * 2 + [b"never read"] * 3)
    with member(mock.address) as first:
        assert drain(first, 2) == [b"read"] * 2
    n_sent, n_dropped = mock.overflow(rig.TOPIC)
    assert not incidents.counts.total()

    with member(mock.address) as second:
        drain(second, n_sent - n_dropped)
    assert (incidents.counts["passed_over"], incidents.n_passed_over) == (1, n_dropped - 2)
    assert f"count={n_dropped - 2}" in capsys.readouterr().out


def test_an_offset_that_is_reset_to_an_earlier_one_is_counted(member, mock, incidents):
    rig.send(mock.address, [b"a", b"b"])
    with member(mock.address) as reader:
        drain(reader, 2)

        def is_read_again():  # An injected error does not always lead librdkafka to reset.
            mock.refuse_fetches(rig.TOPIC, 1, KafkaError.OFFSET_OUT_OF_RANGE)
            return b"a" in [message.value() for _ in range(4) for message in reader.poll()]

        rig.wait_for(is_read_again)
    assert set(+incidents.counts) == {"rewound"}


def test_the_consumer_group_protocol_of_kip_848_works(member, mock):
    rig.send(mock.address, [b"a", b"b"])
    with member(mock.address, kafka_options={"group.protocol": "consumer"}) as reader:
        assert drain(reader, 2) == [b"a", b"b"]
        rig.wait_for(lambda: rig.committed(mock.address) == 2)
