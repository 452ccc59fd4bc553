"""A sign of life on a topic of its own, by which a subscriber tells a quiet night from a dead filter."""

import json
import socket
import time
import uuid
from collections.abc import Mapping
from datetime import UTC, datetime

from confluent_kafka import KafkaError, KafkaException, Message, Producer

from broker_filter.service.kafka.clusters import Cluster
from broker_filter.service.monitoring.incidents import Incident, Incidents

SCHEMA_VERSION = 1

_FIXED = {"message.timeout.ms": 10_000, "enable.idempotence": False}  # A late heartbeat would mislead.


class Heartbeat:
    """Never waits for Kafka. The worker's loop drives it, so a loop that hangs falls silent."""

    def __init__(
        self, cluster: Cluster, topic: str, interval_s: float, about: Mapping[str, str], incidents: Incidents
    ) -> None:
        self._producer = cluster.client(Producer, {}, _FIXED)
        self._topic, self._interval_s, self._incidents = topic, interval_s, incidents
        self._about = {"worker": f"{socket.gethostname()}-{uuid.uuid4().hex[:8]}", **about}
        self._due = 0.0

    def beat(self, **state: object) -> None:
        """Publish `state`, if the interval has passed."""
        self._producer.poll(0)
        if time.monotonic() < self._due:
            return
        self._due = time.monotonic() + self._interval_s
        now = datetime.now(UTC).isoformat(timespec="seconds")
        fields = {"schema_version": SCHEMA_VERSION, "time": now, "interval_s": self._interval_s}
        value, key = json.dumps(fields | self._about | state), self._about["worker"]
        try:
            self._producer.produce(
                self._topic, value, key, headers={"_format": "json"}, on_delivery=self._on_report
            )
        except KafkaException as error:
            self._on_report(error.args[0], None)

    def _on_report(self, error: KafkaError | None, _: Message | None) -> None:
        if error is not None:
            self._incidents.note_recurring(Incident.OUTPUT_ERROR, "a heartbeat was lost", cause=error.str())
