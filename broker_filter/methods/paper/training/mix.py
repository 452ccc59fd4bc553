"""The paper's mix of classes, drawn from real curves and simulations."""

from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple, TypeVar

import numpy as np
from numpy.random import Generator

from broker_filter.core.arrays import Floats
from broker_filter.errors import InvalidInputError
from broker_filter.methods.paper.features.bands import Band
from broker_filter.methods.paper.training import events, variables
from broker_filter.methods.paper.training.events import MIN_STRONG_POINTS, Event
from broker_filter.methods.paper.training.sources import Sources, excerpt

Item = TypeVar("Item")
MAX_ATTEMPTS = 10_000  # For one event; real hosts need a few.


class VariableClass(NamedTuple):
    patterns: int
    """In the paper's training set."""
    simulate: Callable[[Floats, Generator], Floats]
    real_label: str
    real_share: float
    """The rest is simulated, as is the whole class where the data hold no real member."""


NON_LENSES = {
    "eruptive": VariableClass(34, variables.eruptive, "be_star", 0.5),
    "long-period": VariableClass(595, variables.long_period, "lpv", 0.5),
    "Cepheid": VariableClass(372, variables.cepheid, "periodic", 0.5),
    "bumper": VariableClass(300, variables.bumper, "", 0.0),
    "cataclysmic": VariableClass(45, variables.nova, "cv", 0.5),
    "eclipsing": VariableClass(135, variables.eclipsing, "eclipsing", 1.0),
    "ordinary": VariableClass(531, variables.ordinary_star, "other", 1.0),
}


def non_lenses(sources: Sources, size: int, rng: Generator) -> Iterator[tuple[str, Band]]:
    """`size` curves with their classes, in the paper's proportions."""
    edges = np.cumsum([kind.patterns for kind in NON_LENSES.values()])
    counts = np.diff(np.round(edges * size / edges[-1]).astype(int), prepend=0)
    for (name, kind), count in zip(NON_LENSES.items(), counts, strict=True):
        real = sources.variables.get(kind.real_label, [])
        n_real = round(count * kind.real_share) if real else 0
        for index in np.resize(rng.permutation(len(real)), n_real):
            yield name, excerpt(real[index], rng)
        for _ in range(count - n_real):
            sampling = host(sources, rng)[0]
            yield name, events.observe(sampling, 10 ** (-0.4 * kind.simulate(sampling.mjd, rng)), rng)


def lens(sources: Sources, rng: Generator) -> Event:
    """A one-band lens for committee 1."""
    return _detectable(lambda: events.lens([host(sources, rng)[0]], rng))


def two_band_event(
    sources: Sources, simulate: Callable[[list[Band], Generator], Event], rng: Generator
) -> Event:
    """A lens or supernova for committee 2, in red and blue."""
    return _detectable(lambda: simulate(list(host(sources, rng)), rng))


def host(sources: Sources, rng: Generator) -> tuple[Band, Band]:
    """A curve of MACHO or of OGLE-II, with even odds."""
    return _pick(_pick(sources.hosts, rng), rng)


def _detectable(simulate: Callable[[], Event]) -> Event:
    for _ in range(MAX_ATTEMPTS):
        if (event := simulate()).strong_points >= MIN_STRONG_POINTS:
            return event
    raise InvalidInputError("the curves are too noisy or too sparse for any simulated event to show")


def _pick(items: Sequence[Item], rng: Generator) -> Item:
    return items[int(rng.integers(len(items)))]
