"""Draws the training set, on all the processor's cores."""

from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from itertools import chain
from multiprocessing import get_context
from typing import NamedTuple

from numpy.random import Generator
from rich.progress import Progress
from threadpoolctl import threadpool_limits

from broker_filter.methods.default.training.archives import with_archive
from broker_filter.methods.default.training.epochs import Epochs
from broker_filter.methods.default.training.examples import Example, draw
from broker_filter.methods.default.training.sky import Sky, is_total
from broker_filter.methods.default.training.sources import lenses, supernovae, variables

CURVES_PER_JOB = 2_000
ARCHIVE_FRACTION, MAX_TRIES_FOR_AN_ARCHIVE = 0.42, 12


class Source(NamedTuple):
    draw_one: Callable[[Sky, Generator], Example | None]
    curves: int
    weight: float
    """Of each curve."""


# The lighter sources are drawn far more often than their weight calls for. The hard cases lie in them, and
# the encoder would learn a few thousand curves by heart. Supernovae weigh least: they give few of a stream's
# false lenses, and any doubt between the two costs real ones.
SOURCES = (
    Source(variables.real_variable, 170_000, 0.4),
    Source(variables.first_brightening, 100_000, 0.14),
    Source(variables.rubin_variable, 16_000, 0.38),
    Source(variables.rubin_nucleus, 2_500, 0.15),
    Source(variables.simulated_variable, 36_000, 0.13),
    Source(variables.variable_in_alerts, 26_000, 0.22),
    Source(variables.misreferenced_star, 10_000, 0.25),
    Source(variables.constant_source, 12_000, 0.15),
    Source(variables.moving_star, 10_000, 0.12),
    Source(variables.stepping_star, 20_000, 0.1),
    Source(variables.steady_table, 4_000, 0.2),
    Source(variables.repeater, 6_000, 0.13),
    Source(lenses.lens, 120_000, 0.24),
    Source(lenses.lens_on_a_lensed_star, 110_000, 0.27),
    Source(lenses.long_rise, 30_000, 0.17),
    Source(lenses.real_lens, 44_000, 0.5),
    Source(lenses.real_lens_in_alerts, 3_000, 0.2),
    Source(lenses.lens_in_alerts, 36_000, 0.11),
    Source(lenses.parallax_in_alerts, 10_000, 0.13),
    Source(supernovae.real_supernova, 90_000, 0.2),
    Source(supernovae.rubin_supernova, 28_000, 0.28),
    Source(supernovae.deep_supernova, 16_000, 0.2),
    Source(supernovae.simulated_supernova, 18_000, 0.1),
    Source(supernovae.supernova_in_a_table, 24_000, 0.15),
    Source(supernovae.real_supernova_in_a_table, 4_000, 0.12),
)

_sky: Sky  # Each worker's own copy, which would be slow to send with every job.


def gather(
    sky: Sky, rng: Generator, progress: Progress, scale: float = 1.0, sources: Sequence[Source] = ()
) -> Epochs:
    """Each job has its own random stream, so the result does not depend on the number of cores."""
    jobs = [
        source._replace(curves=min(CURVES_PER_JOB, total - start))
        for source in sources or SOURCES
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
    return Epochs.of(examples_of(job, _sky, rng), rng, job.weight)


def examples_of(source: Source, sky: Sky, rng: Generator) -> Iterator[Example]:
    """Whether an example has an archive tells no class: the source is tried again until one can have it.

    A table of total fluxes holds its own past, and gets none.
    """
    drawn = partial(draw, partial(source.draw_one, sky), rng=rng)
    for example in drawn(source.curves):
        if is_total(example.curve) or rng.random() > ARCHIVE_FRACTION:
            yield example
            continue
        tries = (one for one in chain([example], drawn(MAX_TRIES_FOR_AN_ARCHIVE)) if not is_total(one.curve))
        yield next(filter(None, (with_archive(one, rng) for one in tries)), example)
