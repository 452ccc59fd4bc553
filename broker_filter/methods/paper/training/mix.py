"""The paper's mix of classes, drawn from real curves and simulations."""

from collections.abc import Callable, Iterator, Sequence
from itertools import cycle, islice
from typing import NamedTuple, TypeVar

import numpy as np
from numpy.random import Generator

from broker_filter.core.arrays import Floats
from broker_filter.errors import InvalidInputError
from broker_filter.methods.paper.features.bands import Band
from broker_filter.methods.paper.training import events, outbursts, variables
from broker_filter.methods.paper.training.events import MIN_STRONG_POINTS, Event
from broker_filter.methods.paper.training.outbursts import Outburst
from broker_filter.methods.paper.training.sources import Sources, excerpt

Item = TypeVar("Item")
MAX_ATTEMPTS = 10_000  # For one event; real hosts need a few.
Draw = Callable[[Sources, Generator], Band]


class VariableClass(NamedTuple):
    patterns: int
    """In the paper's training set."""
    kinds: tuple[Draw, ...]
    """In equal numbers."""


def _simulated(magnitudes: Callable[[Floats, Generator], Floats]) -> Draw:
    def draw(sources: Sources, rng: Generator) -> Band:
        sampling = host(sources, rng)
        return events.observe(sampling, 10 ** (-0.4 * magnitudes(sampling.mjd, rng)), rng)

    return draw


def _real(label: str, substitute: Callable[[Floats, Generator], Floats]) -> Draw:
    """An excerpt of a real star or, where the data hold none with this label, a simulated one."""

    def draw(sources: Sources, rng: Generator) -> Band:
        stars = sources.variables.get(label)
        return excerpt(_pick(stars, rng), rng) if stars else _simulated(substitute)(sources, rng)

    return draw


def _erupting(shape: Callable[[Sources, Generator], Outburst]) -> Draw:
    """An outburst must be as well seen as a lens, or it would be one more ordinary star."""
    return lambda sources, rng: _detectable(
        lambda: events.outburst(host(sources, rng), shape(sources, rng), rng)
    ).bands[0]


NON_LENSES = {
    "eruptive": VariableClass(
        34, (_real("yso", variables.pre_main_sequence), _real("RCrB", variables.r_coronae_borealis))
    ),
    "long-period": VariableClass(
        595, (_real("lpv", variables.long_period), _simulated(variables.long_period))
    ),
    "Cepheid": VariableClass(372, (_real("periodic", variables.cepheid), _simulated(variables.cepheid))),
    "bumper": VariableClass(300, (_simulated(variables.bumper),)),
    "cataclysmic": VariableClass(
        45,
        (
            _erupting(lambda sources, rng: _pick(sources.supernovae or [events.SN_1991T], rng)),
            _erupting(lambda _, rng: outbursts.nova(rng)),
            _erupting(lambda _, rng: outbursts.recurrent_nova(rng)),
        ),
    ),
    "eclipsing": VariableClass(135, (_real("eclipsing", variables.eclipsing),)),
    "ordinary": VariableClass(531, (_real("other", variables.ordinary_star),)),
}


def non_lenses(sources: Sources, size: int, rng: Generator) -> Iterator[tuple[str, Band]]:
    """`size` curves with their classes, in the paper's proportions."""
    edges = np.cumsum([variable.patterns for variable in NON_LENSES.values()])
    counts = np.diff(np.round(edges * size / edges[-1]).astype(int), prepend=0)
    for (name, variable), count in zip(NON_LENSES.items(), counts, strict=True):
        for draw in islice(cycle(variable.kinds), count):
            yield name, draw(sources, rng)


def lens(sources: Sources, rng: Generator) -> Event:
    """A one-band lens for committee 1."""
    return _event(sources, events.lens, "R", rng)


def two_band_event(sources: Sources, simulate: Callable[..., Event], rng: Generator) -> Event:
    """A lens or supernova for committee 2, in red and blue.

    Two stars of one survey lend the bands, so that these differ in depth and in nights as real bands do.
    """
    return _event(sources, simulate, "RB", rng)


def _event(sources: Sources, simulate: Callable[..., Event], bands: str, rng: Generator) -> Event:
    def attempt() -> Event:
        survey = _pick(list(sources.hosts), rng)
        own_noise = survey in sources.ordinary_hosts
        stars = (sources.ordinary_hosts if own_noise else sources.hosts)[survey]
        return simulate([_pick(stars, rng)._replace(name=name) for name in bands], rng, own_noise=own_noise)

    return _detectable(attempt)


def host(sources: Sources, rng: Generator) -> Band:
    """A curve of MACHO or of OGLE-II, with even odds."""
    return _pick(_pick(list(sources.hosts.values()), rng), rng)


def _detectable(simulate: Callable[[], Event]) -> Event:
    for _ in range(MAX_ATTEMPTS):
        if (event := simulate()).strong_points >= MIN_STRONG_POINTS:
            return event
    raise InvalidInputError("the curves are too noisy or too sparse for any simulated event to show")


def _pick(items: Sequence[Item], rng: Generator) -> Item:
    return items[int(rng.integers(len(items)))]
