"""A real worker, between a real Kafka and a real Valkey."""

import threading
import time
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from dataclasses import dataclass
from itertools import chain, islice
from pathlib import Path

import numpy as np
import psutil
from confluent_kafka import OFFSET_BEGINNING, Consumer, Producer, TopicPartition

from benchmarks.workloads import Workload, alerts_of, renamed
from broker_filter import Classifier
from broker_filter.core.history import History
from broker_filter.demo.pipeline import REDIS_PREFIX, TOPIC, Pipeline, pipeline
from broker_filter.demo.season import season, season_packets
from broker_filter.messages import wire
from broker_filter.readers.alerts import Decoder
from broker_filter.service.kafka import topics
from broker_filter.service.kafka.clusters import Admin, Cluster
from broker_filter.service.store.client import Store
from broker_filter.service.tracker import Tracker
from validation.table import Row

WARM_UP_ALERTS = 500
SCRAPE_INTERVAL_S = 0.5  # Answering a scrape costs the worker CPU time too.
YARDSTICK_REST = 4  # Its pauses, in units of its turns, so that it takes little from the worker.
LULL_S = 1.5  # Long enough for a worker to notice that its backlog is gone.
MB = 1e6


@dataclass(frozen=True)
class Drain:
    """What it took a worker to get through a backlog. Times in µs are for one alert."""

    name: str
    n_alerts: int
    packet_kb: float
    wall_s: float
    cpu_us: float
    fastavro_us: float
    stages_us: dict[str, float]
    published_fraction: float
    unscored_fraction: float
    peak_mb: float
    loop_us: float
    """The part of `cpu_us` that the loop's own thread took."""
    n_looked_up: int

    @property
    def ratio(self) -> float:
        return self.cpu_us / self.fastavro_us


def drain(
    workload: Workload,
    n_alerts: int,
    known_variables: Path | None = None,
    *,
    archive: Path | None = None,
    amend: Callable[[str], None] | None = None,
) -> Drain:
    """Time a worker that joins its group to find a full topic. Every object has a history in Redis.

    `amend` is given the URL of Redis once those are stored.
    """
    settings = {"schemas": workload.schema_dir, "known_variables": known_variables, "archive": archive}

    def prepare(kafka: str, redis_url: str) -> None:
        _store(redis_url, workload.pasts(n_alerts))
        if amend:
            amend(redis_url)
        _send(kafka, workload.copies(n_alerts), workload.key)

    with pipeline(settings, prepare) as running:
        running.await_ready()
        process = psutil.Process(running.worker.pid)
        cpu_s, start = sum(process.cpu_times()[:2]), time.monotonic()
        loop_s = _loop_s(process)
        n_timed = n_alerts - running.total("alerts_total")
        with _yardstick(workload) as fastavro_us:
            running.await_consumed(n_alerts, SCRAPE_INTERVAL_S)
        cpu_s, wall_s = sum(process.cpu_times()[:2]) - cpu_s, time.monotonic() - start
        loop_s = _loop_s(process) - loop_s
        if running.totals("alerts_total", "outcome").keys() != {"scored"}:
            raise RuntimeError("not every alert was scored, so the time would mean nothing")
        stages = running.totals("stage_seconds_sum", "stage")
        return Drain(
            name=workload.name,
            n_alerts=n_alerts,
            packet_kb=float(np.mean([len(packet) for packet in workload.packets])) / 1e3,
            wall_s=wall_s,
            cpu_us=1e6 * cpu_s / n_timed,
            fastavro_us=float(np.mean(fastavro_us)),
            published_fraction=running.total("published_total") / n_alerts,
            unscored_fraction=running.totals("verdicts_total", "verdict").get("insufficient", 0) / n_alerts,
            stages_us={stage: 1e6 * seconds / n_alerts for stage, seconds in stages.items()},
            peak_mb=_peak_mb(process),
            loop_us=1e6 * loop_s / n_timed,
            n_looked_up=running.total("look_ups_total"),
        )


def delay(background: Workload, transients: Workload, rate: int, seconds: int) -> Row:
    """From an alert's producer to the consumer of what it called for. A fifth are of transients."""
    count = rate * seconds
    n_transients = count // 5
    n_others = count - n_transients
    messages = [*background.copies(n_others), *transients.copies(n_transients, first=count)]
    messages = [messages[index] for index in np.random.default_rng(0).permutation(count)]
    decoder = Decoder()
    object_ids = [decoder.decode(message)[0].object_id for message in messages]
    with pipeline() as running, _output_consumer(running) as consumer:
        pasts = chain(background.pasts(n_others), transients.pasts(n_transients, first=count))
        _store(running.redis_url, pasts)
        _send(running.kafka, background.copies(WARM_UP_ALERTS, first=2 * count))
        running.await_consumed(WARM_UP_ALERTS)
        producer, sent, received = _producer(running.kafka), {}, []

        def listen(until: float) -> None:
            while (wait_s := until - time.monotonic()) > 0:
                if (message := consumer.poll(wait_s + 0.001)) is not None and not message.error():
                    received.append((time.monotonic(), message.value() or b""))

        start = time.monotonic()
        for number, (object_id, message) in enumerate(zip(object_ids, messages, strict=True)):
            sent[object_id] = start + number / rate  # When it was due, so that a late sender hides no delay.
            listen(sent[object_id])
            producer.produce(TOPIC, message)
        while (
            running.total("published_total") > len(received)
            or running.total("alerts_total") < count + WARM_UP_ALERTS
        ):
            listen(time.monotonic() + 0.2)
    arrivals = [(wire.decode(value).object_id, at) for at, value in received]
    delays = [at - sent[object_id] for object_id, at in arrivals if object_id in sent]
    median, p99 = np.percentile(delays, [50, 99])
    measured = f"p99 {p99:.2f} s, median {median:.2f} s, of {len(delays):,} published"
    return Row(f"Delay from input to output at {rate} alerts/s", measured)


def memory(n_alerts: int) -> Row:
    """Simulated seasons without cutouts, since the embedded broker keeps every message in memory."""
    packets = season_packets(season())
    alerts = alerts_of(packets)
    numbers = {
        object_id: number for number, object_id in enumerate(sorted({one.object_id for one in alerts}))
    }
    messages = (
        renamed(packet, alert, copy * len(numbers) + numbers[alert.object_id])
        for copy in range(n_alerts // len(packets) + 1)
        for packet, alert in zip(packets, alerts, strict=True)
    )
    step, sizes = n_alerts // 10, []
    with pipeline() as running:
        process = psutil.Process(running.worker.pid)
        for sent in range(step, n_alerts + 1, step):
            _send(running.kafka, islice(messages, step))
            running.await_consumed(sent, SCRAPE_INTERVAL_S)
            time.sleep(LULL_S)
            sizes.append(process.memory_info().rss / MB)
        peak = _peak_mb(process)
    measured = f"{sizes[1]:.0f} MB after {2 * step:,}, {sizes[-1]:.0f} MB at the end, peak {peak:.0f} MB"
    return Row(f"Worker memory over {n_alerts:,} simulated alerts", measured)


def _store(redis_url: str, histories: Iterator[History]) -> None:
    with Store(redis_url, prefix=REDIS_PREFIX) as store:
        tracker = Tracker(store, Classifier.load())
        while batch := list(islice(histories, 500)):
            tracker.update(batch)


def _producer(kafka: str) -> Producer:
    return Cluster(kafka).client(Producer, {"queue.buffering.max.kbytes": 2_000_000}, {})


def _send(kafka: str, messages: Iterable[bytes], key: bytes | None = None) -> None:
    """The surveys set no key."""
    producer = _producer(kafka)
    for message in messages:
        producer.produce(TOPIC, message, key)
    producer.flush()


@contextmanager
def _output_consumer(running: Pipeline) -> Iterator[Consumer]:
    running.await_ready()  # The worker creates the topics.
    cluster = Cluster(running.kafka)
    names = (topics.MICROLENSING, topics.SUPERNOVA)
    places = [TopicPartition(t, n, OFFSET_BEGINNING) for t in names for n in Admin(cluster).partitions(t)]
    consumer = cluster.client(Consumer, {"fetch.wait.max.ms": 20}, {"group.id": "benchmark"})
    consumer.assign(places)
    try:
        yield consumer
    finally:
        consumer.close()


@contextmanager
def _yardstick(workload: Workload) -> Iterator[list[float]]:
    """Fills a list with fastavro's CPU time per packet, in µs, in turns throughout the block.

    A shared host changes speed from second to second, so a ratio needs both of its times taken together.
    """
    read, times_us, is_over = workload.fastavro_reader(), [], threading.Event()

    def take_turns() -> None:
        seconds = 0.0
        while not (times_us and is_over.wait(YARDSTICK_REST * seconds)):
            start = time.thread_time()
            for packet in workload.packets:
                read(packet)
            seconds = time.thread_time() - start
            times_us.append(1e6 * seconds / len(workload.packets))

    with ThreadPoolExecutor(1) as pool:
        turns = pool.submit(take_turns)
        try:
            yield times_us
        finally:
            is_over.set()
        turns.result()


def _loop_s(process: psutil.Process) -> float:
    """The CPU time of its first thread. On Linux that has the process's id, which need not be the lowest."""
    first = min(process.threads(), key=lambda thread: (thread.id != process.pid, thread.id))
    return float(first.user_time + first.system_time)


def _peak_mb(process: psutil.Process) -> float:
    """Linux records the peak. Elsewhere, this is the present size."""
    try:
        with Path(f"/proc/{process.pid}/status").open() as status:
            return next(int(line.split()[1]) for line in status if line.startswith("VmHWM")) * 1024 / MB
    except FileNotFoundError:
        return float(process.memory_info().rss / MB)
