"""The parts, one at a time: the classifier, the store, and starting up."""

import os
import resource
import subprocess
import sys
import tempfile
import time
import tracemalloc
from collections import defaultdict
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np
import redis

from benchmarks.workloads import Workload, past_of
from broker_filter import Classifier, LightCurve
from broker_filter.core.epochs import EPOCH
from broker_filter.core.history import MAX_HISTORY_EPOCHS, History
from broker_filter.demo import servers
from broker_filter.demo.pipeline import REDIS_PREFIX, pipeline
from broker_filter.demo.season import season
from broker_filter.messages import wire
from broker_filter.offline.parallel import batches
from broker_filter.process.garbage import seldom_collecting
from broker_filter.readers.alerts import Decoder
from broker_filter.readers.labelled import read_labelled
from broker_filter.service.store.client import Store
from broker_filter.service.tracker import Tracker
from validation import microlia, pages
from validation.table import Row

CURVE_POINTS = 100
CURVES_PER_CLASS = 6
BATCH_SIZE = 500
PIECE_POINTS = 2_500  # A worker refuses a whole long history in one alert.


def against_microlia(data: Path | None) -> Iterator[Row]:
    curves = _real_curves(data) if data else _simulated_curves()
    classifier = Classifier.load()
    batch = curves * (BATCH_SIZE // len(curves))
    batched, single, theirs = [], [], []
    for seconds in _microlia_s(curves):  # In turns, so that a change in the host's load falls on both sides.
        theirs.append(seconds)
        batched.append(_cpu_s(partial(classifier.classify_many, batch)) / len(batch))
        single.append(_cpu_s(lambda: [classifier.classify(curve) for curve in curves]) / len(curves))
    theirs_s = np.mean(theirs)
    for how, times in (("in a batch", batched), ("one at a time", single)):
        ours_s = np.mean(times)
        what = f"`Classifier` on {CURVE_POINTS}-point curves against MicroLIA, {how}"
        ours = f"{1e6 * ours_s:,.0f} µs"
        if np.isnan(theirs_s):
            yield Row(what, f"{ours}; MicroLIA could not be run")
        else:
            ratio = theirs_s / ours_s
            measured = f"{ratio:,.0f} × faster: {ours} against {1e3 * theirs_s:.0f} ms"
            yield Row(what, measured)


def with_batch_size(workload: Workload) -> Row:
    """The classifier alone, on the curves that the worker would give it: in ten batches, and in one."""
    classifier, curves = Classifier.load(), [past.curve for past in workload.pasts(10 * BATCH_SIZE)]
    small = [partial(classifier.classify_many, batch) for batch in batches(curves, BATCH_SIZE)]
    large, peaks = partial(classifier.classify_many, curves), []
    with seldom_collecting():  # As in a worker.
        slower = np.median([_cpu_s(large) / np.mean(list(map(_cpu_s, small))) for _ in range(5)])
    for work in (small[0], large):
        tracemalloc.start()
        work()
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    larger = peaks[1] / peaks[0]
    return Row(
        f"Time and memory to score a batch of {10 * BATCH_SIZE:,}, against {BATCH_SIZE}",
        f"{slower:.1f} × and {larger:.1f} ×",
    )


def with_history_length(workload: Workload) -> Iterator[Row]:
    """Reading, merging, scoring and writing back. Decoding and Kafka, which do not grow, are left out."""
    alerts = _decoded(workload, 100)
    lengths = (100, 1_000, MAX_HISTORY_EPOCHS, 2 * MAX_HISTORY_EPOCHS)
    seconds, sizes = {}, {}
    with servers.valkey() as url, Store(url, prefix="") as store:
        client = redis.Redis.from_url(url)
        quiet = Tracker(store, Classifier.load())
        tracker = replace(quiet, encode=partial(wire.encode, form="avro"))
        for length in lengths:
            pasts, times = [past_of(alert, length) for alert in alerts], []
            for _ in range(3):
                client.flushall()
                for first in range(0, length, PIECE_POINTS):
                    quiet.update([_piece(past, first) for past in pasts if first < len(past.curve)])
                sizes[length] = float(np.mean([client.strlen(alert.object_id) for alert in alerts]))
                if sizes[length] < 0.9 * EPOCH.itemsize * min(length, MAX_HISTORY_EPOCHS):
                    raise RuntimeError(f"the histories of {length:,} points were not stored whole")
                start = time.process_time()
                tracker.update(alerts)
                times.append(time.process_time() - start)
            seconds[length] = min(times) / len(alerts)
    short, long, limit, past = lengths
    slower, larger = seconds[long] / seconds[short], sizes[long] / sizes[short]
    yield Row(
        f"Time per alert, and record size, at {long:,} points against {short}",
        f"{slower:.1f} × and {larger:.1f} ×",
    )
    bounded = [f"{1e3 * seconds[length]:.1f} ms, {sizes[length] / 1e3:.0f} kB" for length in (limit, past)]
    yield Row(
        f"The same at the limit of {limit:,} points, and after {past:,}",
        "; ".join(bounded),
    )


def redis_size(workload: Workload) -> Row:
    """The growth of the server's memory, so keys, expiry and the allocator's rounding all count."""
    alerts = _decoded(workload, 2_000)
    lengths = np.random.default_rng(0).integers(20, 500, len(alerts)).tolist()

    def bytes_each(histories: list[History]) -> float:
        with servers.valkey() as url, Store(url, prefix=REDIS_PREFIX) as store:
            tracker = Tracker(store, Classifier.load())
            tracker.update([replace(histories[0], object_id="first")])  # Loads the script.
            store.close()
            before = _used_bytes(url)
            tracker.update(histories)
            store.close()
            return (_used_bytes(url) - before) / len(histories)

    per_object = bytes_each([past_of(alert, 1) for alert in alerts])
    per_point = (bytes_each(list(map(past_of, alerts, lengths))) - per_object) / (np.mean(lengths) - 1)
    measured = f"{per_point:.1f} bytes a point, and {per_object:.0f} an object with its first point"
    return Row("Redis memory", measured)


def start_up() -> Iterator[Row]:
    """The best of a few tries, by the clock on the wall."""

    def help_s() -> float:
        start = time.monotonic()
        subprocess.check_output([Path(sys.executable).with_name("broker-filter"), "--help"])
        return time.monotonic() - start

    def worker_s() -> float:
        with pipeline() as running:
            start = time.monotonic()
            running.await_ready()
            return time.monotonic() - start

    for what, measure in (
        ("`broker-filter --help`", help_s),
        ("A worker's start, with warm caches", worker_s),
    ):
        seconds = min(measure() for _ in range(3))
        yield Row(what, f"{seconds:.2f} s")


def first_answer() -> Iterator[Row]:
    """The CPU time of `classify` on the README's example: with nothing compiled, and then again."""
    command = [sys.executable, "-m", "broker_filter", "classify", pages.ROOT / "examples" / "lens.csv"]

    def cpu_s(cache: str) -> float:
        before = resource.getrusage(resource.RUSAGE_CHILDREN)
        subprocess.run(command, env=os.environ | {"NUMBA_CACHE_DIR": cache}, capture_output=True, check=True)
        after = resource.getrusage(resource.RUSAGE_CHILDREN)
        return after.ru_utime + after.ru_stime - before.ru_utime - before.ru_stime

    with tempfile.TemporaryDirectory() as cache:
        first, second = cpu_s(cache), cpu_s(cache)
    yield Row(
        "A first `classify`, which compiles, against the next",
        f"{first / second:.0f} ×: {first:.0f} against {second:.1f} s of CPU time",
    )


def _microlia_s(curves: list[LightCurve]) -> Iterator[float]:
    """Its CPU time for each curve, ending with NaN if it cannot be run."""
    try:
        for answer in microlia.ask([microlia.question(curve) for curve in curves]):
            yield answer.cpu_s
    except subprocess.CalledProcessError:
        yield np.nan


def _used_bytes(url: str) -> int:
    with redis.Redis.from_url(url) as client:
        return int(client.info("memory")["used_memory"])


def _piece(past: History, first: int) -> History:
    curve = past.curve[first : first + PIECE_POINTS]
    return replace(past, mjd=float(curve.mjd[-1]), curve=curve)


def _decoded(workload: Workload, count: int) -> list[History]:
    decoder = Decoder(schema_dir=workload.schema_dir)
    alerts = (decoder.decode(packet)[0] for packet in workload.copies(count))
    return [alert for alert in alerts if isinstance(alert, History)]


def _cpu_s(work: Callable[[], object]) -> float:
    work()
    start = time.process_time()
    work()
    return time.process_time() - start


def _real_curves(data: Path) -> list[LightCurve]:
    """As many lenses as of each other class, each around its brightest point, where there is most to fit."""
    by_class = defaultdict(list)
    for one in read_labelled(data, "thinned", "test"):
        curve = microlia.fullest_band(one.curve)
        if len(curve) >= CURVE_POINTS:
            start = int(np.clip(curve.flux_njy.argmax() - CURVE_POINTS // 2, 0, len(curve) - CURVE_POINTS))
            by_class[one.label].append(curve[start : start + CURVE_POINTS])
    return [curve for curves in by_class.values() for curve in curves[:CURVES_PER_CLASS]]


def _simulated_curves() -> list[LightCurve]:
    return [one.curve[-CURVE_POINTS:] for one in season() if len(one.curve) >= CURVE_POINTS]
