"""Reads whole topics, as a subscriber does."""

import logging
import time
from collections import deque
from collections.abc import Generator
from contextlib import suppress

from confluent_kafka import (
    OFFSET_BEGINNING,
    OFFSET_END,
    OFFSET_STORED,
    Consumer,
    KafkaError,
    KafkaException,
    Message,
)

from broker_filter.core.runtime.signals import signals_deferred
from broker_filter.errors import UnavailableError
from broker_filter.service.kafka.clusters import Admin, Cluster, close_promptly
from broker_filter.service.kafka.partitions import Partition, listed, place_of

DISCOVERY_INTERVAL_S = 2.0
CONNECT_TIMEOUT_S = 10.0
POLL_S = 0.2

_DEFAULTS = {"fetch.wait.max.ms": 100, "queued.max.messages.kbytes": 16_384, "fetch.queue.backoff.ms": 50}

log = logging.getLogger(__name__)


class TopicReader:
    """Reads every partition of some topics, without joining a group. A new one is read from its start."""

    def __init__(
        self, cluster: Cluster, topics: list[str], *, from_beginning: bool, group: str | None
    ) -> None:
        self._admin, self._topics, self._keeps_place = Admin(cluster), topics, group is not None
        self._known: set[Partition] = set()
        self._behind: set[Partition] = set()  # Those whose end has not been reached yet.
        self._early: deque[Message] = deque()  # New messages that came while ends were sought.
        partitions = self._new_partitions(CONNECT_TIMEOUT_S)
        for topic in sorted(set(topics) - {topic for topic, _ in partitions}):
            log.warning("%s has no topic %s for us, so far", cluster.address, topic)
        fixed = {
            "group.id": group or "broker-filter-subscriber",
            "enable.auto.commit": self._keeps_place,
            "enable.auto.offset.store": False,
            "enable.partition.eof": True,
            "auto.offset.reset": "earliest",
        }
        self._consumer = cluster.client(Consumer, _DEFAULTS, fixed)
        resumed = self._resume(partitions) if group else set()
        self._assign(resumed, OFFSET_STORED)
        self._assign(partitions - resumed, OFFSET_BEGINNING if from_beginning else OFFSET_END)
        if not from_beginning:
            self._reach_the_present(partitions - resumed)

    def messages(self, *, until_end: bool) -> Generator[Message, None, None]:
        """With a group, a message counts as handled once the next is asked for."""
        discover_at = time.monotonic() + DISCOVERY_INTERVAL_S
        while self._early or self._behind or not until_end:
            message = self._early.popleft() if self._early else self._poll()
            if message is not None:
                yield message
                if self._keeps_place:
                    self._consumer.store_offsets(message)
            elif time.monotonic() > discover_at:
                try:
                    self._assign(self._new_partitions(DISCOVERY_INTERVAL_S), OFFSET_BEGINNING)
                except UnavailableError:
                    if until_end:
                        raise
                discover_at = time.monotonic() + DISCOVERY_INTERVAL_S

    def close(self) -> None:
        close_promptly(self._consumer.close)

    def _new_partitions(self, timeout_s: float) -> set[Partition]:
        found: set[Partition] = set()
        for topic in self._topics:
            found |= {(topic, number) for number in self._admin.partitions(topic, timeout_s)}
        return found - self._known

    def _resume(self, partitions: set[Partition]) -> set[Partition]:
        """The partitions in which the group has a place."""
        try:
            places = self._consumer.committed(listed(partitions), CONNECT_TIMEOUT_S) if partitions else []
        except KafkaException as error:
            raise UnavailableError(f"cannot read the group's place: {error.args[0].str()}") from None
        # Once a group has been here, a partition without a place holds only what it has not seen.
        return partitions if any(place.offset >= 0 for place in places) else set()

    def _assign(self, partitions: set[Partition], offset: int) -> None:
        if partitions:
            self._consumer.incremental_assign(listed(partitions, offset))
            self._known |= partitions
            self._behind |= partitions

    def _reach_the_present(self, partitions: set[Partition]) -> None:
        """Return only when each partition's end is known, so that no later alert can be missed."""
        deadline = time.monotonic() + CONNECT_TIMEOUT_S
        while self._behind & partitions:
            if time.monotonic() > deadline:
                raise UnavailableError(f"cannot find the end of {', '.join(self._topics)}")
            message = self._poll(store_ends=self._keeps_place)
            if message is not None and place_of(message)[0] not in self._behind:
                self._early.append(message)

    def _poll(self, *, store_ends: bool = False) -> Message | None:
        with signals_deferred():
            message = self._consumer.poll(POLL_S)
        if message is None or (error := message.error()) is None:
            return message
        if error.code() == KafkaError._PARTITION_EOF:
            partition, end = place_of(message)
            if store_ends and partition in self._behind:
                with suppress(KafkaException):
                    self._consumer.store_offsets(offsets=listed([partition], end))
            self._behind.discard(partition)
        else:
            log.warning("%s", error.str())
        return None
