"""The input: batches of messages, and offsets that move only when told."""

import time
from collections.abc import Callable, Iterable, Sequence
from contextlib import suppress
from datetime import UTC, date, datetime

import confluent_kafka
import structlog
from confluent_kafka import KafkaError, KafkaException, Message, TopicPartition

from broker_filter.errors import UnavailableError
from broker_filter.service.kafka import topics
from broker_filter.service.kafka.clusters import Admin, Cluster, close_promptly
from broker_filter.service.kafka.partitions import Partition, listed, place_of

FIRST_MESSAGE_WAIT_S = 0.5
LINGER_S = 0.1  # A batch's fixed costs are shared by all that arrives within this time.
MAX_BATCH_BYTES = 32 * 2**20

_DEFAULTS = {
    "auto.offset.reset": "earliest",
    "partition.assignment.strategy": "cooperative-sticky",
    "session.timeout.ms": 6_000,  # The least that brokers allow. Heartbeats have a thread of their own.
    "heartbeat.interval.ms": 1_000,
    "topic.metadata.refresh.interval.ms": 2_000,  # How soon a new topic is noticed.
    "metadata.max.age.ms": 900_000,  # By default three of those intervals: too short to outlast an outage.
    "queued.max.messages.kbytes": 32_768,
    "fetch.max.bytes": 16 * 2**20,
    "max.partition.fetch.bytes": 4 * 2**20,
    "fetch.queue.backoff.ms": 10,
    "fetch.wait.max.ms": 50,
    "auto.commit.interval.ms": 1_000,
}
# Only `commit` stores offsets. The automatic commit repeats those, should the first attempt fail.
_FIXED = {"enable.auto.offset.store": False, "enable.auto.commit": True, "enable.partition.eof": False}
_FORBIDDEN = (KafkaError.TOPIC_AUTHORIZATION_FAILED, KafkaError.GROUP_AUTHORIZATION_FAILED)

log = structlog.get_logger()


def _today() -> date:
    return datetime.now(UTC).date()


class Consumer:
    """A member of the consumer group. It joins at its first `poll`."""

    def __init__(
        self,
        cluster: Cluster,
        inputs: Sequence[str],
        *,
        group: str,
        past_nights: int,
        batch_size: int,
        today: Callable[[], date] = _today,
    ) -> None:
        self._client = cluster.client(confluent_kafka.Consumer, _DEFAULTS, {**_FIXED, "group.id": group})
        self._cluster, self._group = cluster, group
        self._inputs, self._past_nights, self._today = inputs, past_nights, today
        self._batch_size = batch_size
        self._subscription: list[str] = []
        self._paused: set[Partition] = set()
        self._arrived: list[Message] = []
        self._handed_out: dict[Partition, int] = {}  # The offset after the last message given to the caller.
        self._processed: dict[Partition, int] = {}
        self._ends: dict[Partition, int] = {}
        self.assigned: set[Partition] = set()
        self.problem: str | None = None

    def poll(self) -> list[Message]:
        """The next batch, or nothing after half a second."""
        self._follow_nights()
        if self._paused:  # All of them: librdkafka keeps a revoked partition paused, should it come back.
            self._client.resume(listed(self._paused))
            self._paused.clear()
        deadline, n_bytes = time.monotonic() + FIRST_MESSAGE_WAIT_S, 0
        while len(self._arrived) < self._batch_size and n_bytes < MAX_BATCH_BYTES:
            if (wait_s := deadline - time.monotonic()) <= 0:
                break
            if (message := self._receive(wait_s)) is not None:
                n_bytes += len(message)
                if len(self._arrived) == 1:
                    deadline = time.monotonic() + LINGER_S
        batch, self._arrived = self._arrived, []
        for message in batch:
            partition, offset = place_of(message)
            self._processed.setdefault(partition, offset)
            self._handed_out[partition] = offset + 1
        return batch

    def idle(self, seconds: float) -> None:
        """Take in no more for a while, yet stay in the group, which drops a member that does not poll."""
        deadline = time.monotonic() + seconds
        self._ask_for_ends(deadline)
        while True:
            if running := self.assigned - self._paused:
                self._client.pause(listed(running))
                self._paused |= running
            self._receive(max(deadline - time.monotonic(), 0))
            if time.monotonic() >= deadline:
                return

    def commit(self, except_for: Iterable[Message] = ()) -> None:
        """Mark all that `poll` has returned as done, but no partition beyond a message of `except_for`."""
        self._processed |= self._handed_out
        offsets = dict(self._handed_out)
        for partition, offset in map(place_of, except_for):
            if partition in offsets:
                offsets[partition] = min(offsets[partition], offset)
        if positions := [TopicPartition(*partition, offset) for partition, offset in offsets.items()]:
            with suppress(KafkaException):  # The partition has been lost; its next owner repeats the batch.
                self._client.store_offsets(offsets=positions)
                self._client.commit(asynchronous=True)

    def lag(self) -> dict[Partition, int]:
        """Unprocessed messages in each partition from which any has come."""
        lags = {}
        for partition, offset in self._processed.items():
            _, end = self._client.get_watermark_offsets(TopicPartition(*partition), cached=True)
            lags[partition] = max(end, self._ends.get(partition, 0), offset) - offset
        return lags

    def close(self) -> None:
        """Commit, and hand the partitions over. Takes at most a few seconds."""
        close_promptly(self._leave)

    def _ask_for_ends(self, deadline: float) -> None:
        """Paused partitions are not fetched, so only this keeps their lag true."""
        with suppress(KafkaException):
            for partition in self.assigned:
                if (wait_s := deadline - time.monotonic()) > 0:
                    _, end = self._client.get_watermark_offsets(TopicPartition(*partition), wait_s)
                    self._ends[partition] = end

    def _leave(self) -> None:
        if not Admin(self._cluster).is_rebalancing(self._group):
            self._client.close()
            return
        # Tansu never replaces a leader who leaves in mid-rebalance. A session that expires is safe anywhere.
        with suppress(KafkaException):
            self._client.commit(asynchronous=False)
        del self._client

    def _receive(self, wait_s: float) -> Message | None:
        try:
            message = self._client.poll(wait_s)
        except KafkaException as fatal:
            raise UnavailableError(f"the Kafka consumer cannot go on: {fatal}") from None
        if message is None:
            return None
        if (error := message.error()) is not None:
            self._on_error(error, message.topic())
            return None
        self._arrived.append(message)
        self.problem = None
        return message

    def _on_error(self, error: KafkaError, topic: str | None) -> None:
        if error.fatal() or error.code() == KafkaError._FATAL:
            raise UnavailableError(f"the Kafka consumer cannot go on: {error.str()}")
        if error.code() in _FORBIDDEN:
            self.problem = error.str()
        is_absent_night = error.code() == KafkaError.UNKNOWN_TOPIC_OR_PART and topic not in self._inputs
        (log.debug if is_absent_night else log.warning)("input", cause=error.str())

    def _follow_nights(self) -> None:
        unfinished = {topic for (topic, _), lag in self.lag().items() if lag}
        wanted = topics.subscription(self._inputs, self._today(), self._past_nights, unfinished)
        if not set(wanted) <= set(self._subscription):  # Old nights leave when a new one comes.
            self._client.subscribe(wanted, on_assign=self._on_assign, on_revoke=self._on_revoke)
            self._subscription = wanted

    def _on_assign(self, _: object, partitions: list[TopicPartition]) -> None:
        if partitions:
            self.assigned |= {(entry.topic, entry.partition) for entry in partitions}
            self.problem = None
            log.info("partitions assigned", now=len(self.assigned))

    def _on_revoke(self, _: object, partitions: list[TopicPartition]) -> None:
        """Also called for partitions that were lost. Their next owner starts from the last commit."""
        gone = {(entry.topic, entry.partition) for entry in partitions}
        self.assigned -= gone
        self._arrived = [message for message in self._arrived if place_of(message)[0] not in gone]
        for offsets in (self._handed_out, self._processed, self._ends):
            for partition in gone:
                offsets.pop(partition, None)
        log.info("partitions revoked", now=len(self.assigned))
