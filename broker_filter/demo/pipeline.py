"""The whole product on loopback: Kafka, Valkey and one `broker-filter run`, each a process of its own."""

import json
import os
import subprocess
import sys
import tempfile
import time
from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping
from contextlib import ExitStack, closing, contextmanager
from dataclasses import dataclass
from http.client import HTTPConnection
from typing import IO, NoReturn

from confluent_kafka.admin import AdminClient
from confluent_kafka.cimpl import NewTopic
from prometheus_client.parser import text_string_to_metric_families

from broker_filter.demo import servers
from broker_filter.errors import UnavailableError
from broker_filter.service.kafka.clusters import Cluster
from broker_filter.service.settings import VARIABLE_PREFIX, Settings
from broker_filter.service.store.client import Store
from broker_filter.service.store.wanted import Wanted

TOPIC = "survey-alerts"
REDIS_PREFIX: str = Settings.model_fields["redis_prefix"].default
CENTURY_DAYS = 36_525
PATIENCE_S = 300.0  # The first start compiles the kernels, perhaps on a busy machine.

# Tansu makes a new member of a group wait for half of its session's time-out.
_QUICK_JOIN = json.dumps({"session.timeout.ms": 2_000, "heartbeat.interval.ms": 200})


@dataclass(frozen=True)
class Pipeline:
    kafka: str
    redis_url: str
    metrics_port: int
    worker: subprocess.Popen[bytes]
    log: IO[bytes]
    settings: Mapping[str, object]
    """Those of the worker's with which another command reaches the same servers and verdicts."""

    def totals(self, metric: str, label: str = "") -> dict[str, float]:
        """One of the worker's metrics, summed for each value of a label. Zeros are left out."""
        name = f"broker_filter_{metric}"
        totals: defaultdict[str, float] = defaultdict(float)
        lines = [line for line in (self._get("/metrics") or "").splitlines() if line.startswith(name)]
        for family in text_string_to_metric_families("\n".join(lines)):
            for sample in family.samples:
                if sample.name == name and sample.value:
                    totals[sample.labels.get(label, "")] += sample.value
        return dict(totals)

    def total(self, metric: str) -> int:
        return round(self.totals(metric).get("", 0))

    def await_ready(self) -> None:
        self._await(lambda: self._get("/readyz") is not None, "to become ready", 0.02)

    def await_consumed(self, n_messages: int, interval_s: float = 0.05) -> None:
        """Return once the worker has dealt with this many messages, and published what they called for."""
        self._await(lambda: self.total("alerts_total") >= n_messages, "to consume its input", interval_s)

    def await_look_ups(self) -> None:
        """Return once the archives' answers about all that was consumed are stored, and published."""
        with Store(self.redis_url, prefix=REDIS_PREFIX) as store:
            self._await(lambda: not len(Wanted(store)), "to ask its archive", 0.02)

    def keep_running(self) -> NoReturn:
        """Until an interrupt, or the worker's death."""
        self.worker.wait()
        raise UnavailableError(f"the filter has stopped: {self._last_words()}")

    def _await(self, condition: Callable[[], bool], what: str, interval_s: float) -> None:
        deadline = time.monotonic() + PATIENCE_S
        while not condition():
            if self.worker.poll() is not None or time.monotonic() > deadline:
                raise UnavailableError(f"the filter failed {what}: {self._last_words()}")
            time.sleep(interval_s)

    def _last_words(self) -> str:
        self.log.seek(0)
        return self.log.read().decode(errors="replace").strip().rpartition("\n")[2].removeprefix("Error: ")

    def _get(self, route: str) -> str | None:
        with closing(HTTPConnection(servers.LOOPBACK, self.metrics_port, timeout=PATIENCE_S)) as connection:
            try:
                connection.request("GET", route)
                reply = connection.getresponse()
                return reply.read().decode() if reply.status == 200 else None
            except OSError:
                return None


@contextmanager
def pipeline(
    settings: Mapping[str, object] = {}, prepare: Callable[[str, str], None] | None = None
) -> Iterator[Pipeline]:
    """Start everything, without waiting for the worker. No child outlives the block, however it ends.

    The worker has `settings` and no others: a variable meant for a real deployment must not steer it.
    `prepare` is called with Kafka's address and Valkey's URL before the worker starts.
    """
    with ExitStack() as stack:
        kafka, redis_url = stack.enter_context(servers.kafka()), stack.enter_context(servers.valkey())
        admin = Cluster(kafka).client(AdminClient, {}, {})
        admin.create_topics([NewTopic(TOPIC, 1, 1)])[TOPIC].result()
        if prepare:
            prepare(kafka, redis_url)
        port = servers.free_port()
        shared: dict[str, object] = {"kafka": kafka, "topic": TOPIC, "redis": redis_url}
        shared["max_days_ahead"] = CENTURY_DAYS  # A simulated stream may run in the future.
        shared |= {name: value for name, value in settings.items() if value is not None}
        environment = _environment({"metrics_port": port, "kafka_options": _QUICK_JOIN} | shared)
        log = stack.enter_context(tempfile.TemporaryFile("a+b"))
        command = [sys.executable, "-P", "-m", "broker_filter", "run"]
        worker = stack.enter_context(servers.tethered(command, env=environment, stdout=log, stderr=log))
        yield Pipeline(kafka, redis_url, port, worker, log, shared)


def _environment(settings: Mapping[str, object]) -> dict[str, str]:
    """This process's variables, with `settings` in place of any that are the filter's."""
    others = {name: text for name, text in os.environ.items() if not name.upper().startswith(VARIABLE_PREFIX)}
    return others | {VARIABLE_PREFIX + name.upper(): str(value) for name, value in settings.items()}
