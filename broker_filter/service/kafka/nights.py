"""Finds the nights that left the window of `past_nights` before the group had read them."""

from collections.abc import Mapping
from datetime import date, timedelta
from typing import NamedTuple

from confluent_kafka import OFFSET_END, Consumer, KafkaException

from broker_filter.errors import UnavailableError
from broker_filter.service.kafka import topics
from broker_filter.service.kafka.clusters import ANSWER_TIMEOUT_S
from broker_filter.service.kafka.partitions import listed

DAY = timedelta(1)


class Progress(NamedTuple):
    """How far a group is with one night's topic."""

    is_begun: bool
    is_done: bool


def progress_by_night(consumer: Consumer, topic: str, today: date) -> dict[date, Progress]:
    """For each night of the nightly `topic` that exists, back to `topics.MAX_PAST_NIGHTS`."""
    nights = {topics.on_night(topic, night): night for night in topics.window(today, topics.MAX_PAST_NIGHTS)}
    try:
        found = consumer.list_topics(timeout=ANSWER_TIMEOUT_S).topics
        partitions = [(name, number) for name in nights.keys() & found for number in found[name].partitions]
        if not partitions:
            return {}
        places = consumer.committed(listed(partitions), ANSWER_TIMEOUT_S)
        ends = consumer.offsets_for_times(listed(partitions, OFFSET_END), ANSWER_TIMEOUT_S)
    except KafkaException as error:
        raise UnavailableError(f"cannot ask about the nights of {topic}: {error.args[0].str()}") from None
    end_of = {(end.topic, end.partition): end.offset for end in ends}
    begun = {place.topic for place in places if place.offset >= 0}
    behind = {place.topic for place in places if max(place.offset, 0) != end_of[place.topic, place.partition]}
    return {nights[name]: Progress(name in begun, name not in behind) for name, _ in partitions}


def arrears(
    progress: Mapping[date, Progress], bookmark: date | None, window_start: date
) -> tuple[list[date], list[date]]:
    """The nights still to read, and those before the window that can no longer be read.

    The `bookmark` is the oldest night that was still to be read when a worker last ran. Kafka forgets an idle
    group's offsets after a week, so it is kept in Redis. Nights from before the group's first are neither.
    A night without observations looks like a deleted one.
    """
    begun = [night for night, state in progress.items() if state.is_begun]
    last_seen = bookmark or (max(begun) if begun else window_start)
    first = min(window_start, last_seen, *begun)
    unread = sorted(night for night, state in progress.items() if night >= first and not state.is_done)
    unattended = (last_seen + n * DAY for n in range((window_start - last_seen).days))
    return unread, [night for night in unattended if night not in progress]
