"""Draws the training set, on all the processor's cores."""

from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from multiprocessing import get_context
from typing import NamedTuple

from numpy.random import Generator
from rich.progress import Progress
from threadpoolctl import threadpool_limits

from broker_filter.methods.default.training.epochs import Epochs
from broker_filter.methods.default.training.examples import Example, draw
from broker_filter.methods.default.training.sky import Sky

CURVES_PER_JOB = 2_000


class Source(NamedTuple):
    draw_one: Callable[[Sky, Generator], Example | None]
    curves: int
    weight: float
    """Of each curve."""


# The lighter sources are drawn far more often than their weight calls for. The hard cases lie in them, and
# the encoder would learn a few thousand curves by heart. Supernovae weigh least: they give few of a stream's
# false lenses, and any doubt between the two costs real ones.
SOURCES = (
    Source(Sky.real_variable, 150_000, 0.42),
    Source(Sky.first_brightening, 80_000, 0.14),
    Source(Sky.rubin_variable, 16_000, 0.38),
    Source(Sky.simulated_variable, 36_000, 0.13),
    Source(Sky.variable_in_alerts, 30_000, 0.22),
    Source(Sky.misreferenced_star, 10_000, 0.25),
    Source(Sky.stepping_star, 20_000, 0.1),
    Source(Sky.repeater, 6_000, 0.13),
    Source(Sky.lens, 110_000, 0.24),
    Source(Sky.lens_on_a_lensed_star, 96_000, 0.27),
    Source(Sky.real_lens, 36_000, 0.55),
    Source(Sky.lens_in_alerts, 36_000, 0.11),
    Source(Sky.parallax_in_alerts, 10_000, 0.13),
    Source(Sky.real_supernova, 90_000, 0.2),
    Source(Sky.rubin_supernova, 36_000, 0.2),
    Source(Sky.simulated_supernova, 18_000, 0.1),
    Source(Sky.supernova_in_a_table, 24_000, 0.15),
)

_sky: Sky  # Each worker's own copy, which would be slow to send with every job.


def gather(sky: Sky, rng: Generator, progress: Progress, scale: float = 1.0) -> Epochs:
    """Each job has its own random stream, so the result does not depend on the number of cores."""
    jobs = [
        source._replace(curves=min(CURVES_PER_JOB, total - start))
        for source in SOURCES
        for total in [round(source.curves * scale)]
        for start in range(0, total, CURVES_PER_JOB)
    ]
    with ProcessPoolExecutor(mp_context=get_context("spawn"), initializer=_start, initargs=(sky,)) as pool:
        parts = pool.map(_run, jobs, rng.spawn(len(jobs)))
        return Epochs.join(progress.track(parts, len(jobs), description="examples"))


def _start(sky: Sky) -> None:
    global _sky
    _sky = sky
    threadpool_limits(1)


def _run(job: Source, rng: Generator) -> Epochs:
    return Epochs.of(draw(partial(job.draw_one, _sky), job.curves, rng), rng, job.weight)
