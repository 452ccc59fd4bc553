"""Draws the training set, on all the processor's cores."""

from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from multiprocessing import get_context
from typing import NamedTuple

from numpy.random import Generator
from rich.progress import Progress
from threadpoolctl import threadpool_limits

from broker_filter.methods.default.training.epochs import Looks
from broker_filter.methods.default.training.examples import Example, draw
from broker_filter.methods.default.training.sky import Sky

CURVES_PER_JOB = 2_000


class Source(NamedTuple):
    draw_one: Callable[[Sky, Generator], Example | None]
    curves: int
    weight: float
    """Of each curve."""


# The light sources are drawn far more often than their weight calls for. The hard cases lie in them, and
# the encoder would learn a few thousand curves by heart.
SOURCES = (
    Source(Sky.real_variable, 200_000, 0.26),
    Source(Sky.simulated_variable, 56_000, 0.075),
    Source(Sky.variable_in_alerts, 80_000, 0.15),
    Source(Sky.misreferenced_star, 20_000, 0.125),
    Source(Sky.repeater, 12_000, 0.1),
    Source(Sky.lens, 140_000, 0.125),
    Source(Sky.lens_in_alerts, 48_000, 0.0625),
    Source(Sky.real_supernova, 192_000, 0.28),
    Source(Sky.simulated_supernova, 20_000, 0.0875),
)

_sky: Sky  # Each worker's own copy, which would be slow to send with every job.


def gather(sky: Sky, rng: Generator, progress: Progress, scale: float = 1.0) -> Looks:
    """Each job has its own random stream, so the result does not depend on the number of cores."""
    jobs = [
        source._replace(curves=min(CURVES_PER_JOB, total - start))
        for source in SOURCES
        for total in [round(source.curves * scale)]
        for start in range(0, total, CURVES_PER_JOB)
    ]
    with ProcessPoolExecutor(mp_context=get_context("spawn"), initializer=_start, initargs=(sky,)) as pool:
        parts = pool.map(_run, jobs, rng.spawn(len(jobs)))
        return Looks.join(progress.track(parts, len(jobs), description="examples"))


def _start(sky: Sky) -> None:
    global _sky
    _sky = sky
    threadpool_limits(1)


def _run(job: Source, rng: Generator) -> Looks:
    return Looks.of(draw(partial(job.draw_one, _sky), job.curves, rng), rng, job.weight)
