"""The sets of patterns that the two committees are trained and tested on."""

from collections.abc import Callable, Iterable
from contextlib import suppress
from itertools import chain
from typing import NamedTuple

import numpy as np
from numpy.random import Generator
from numpy.typing import NDArray

from broker_filter.core.arrays import Bools, Floats, Ints
from broker_filter.errors import InvalidInputError
from broker_filter.methods.paper.features.bands import Band, UndefinedError
from broker_filter.methods.paper.features.event import event_features
from broker_filter.methods.paper.features.shape import raw_and_cleaned, shape_features
from broker_filter.methods.paper.training import events, mix
from broker_filter.methods.paper.training.sources import Sources

MAX_DRAWS_PER_PATTERN = 50  # Real hosts need fewer than two.


class ShapeSet(NamedTuple):
    """Committee 1's patterns."""

    raw: Floats
    cleaned: Floats
    classes: NDArray[np.str_]
    """`lens`, or a key of `mix.NON_LENSES`."""
    strong_points: Ints
    """For a lens, as `Event` counts them; otherwise 0."""

    @classmethod
    def of(cls, curves: Iterable[tuple[str, Band, int]]) -> "ShapeSet":
        """From each curve's class, band and strong points; without those whose features are not defined."""
        rows = []
        for name, band, strong_points in curves:
            with suppress(UndefinedError):
                rows.append((*raw_and_cleaned(shape_features, band), name, strong_points))
        return cls(*map(np.array, zip(*rows, strict=True)))

    @property
    def is_lens(self) -> Bools:
        return np.asarray(self.classes == "lens")


class EventSet(NamedTuple):
    """Committee 2's patterns, by class."""

    lenses: Floats
    supernovae: Floats
    drawn: tuple[int, int]
    """How many lenses and supernovae it took, with those on which the features were not defined."""


def shape_set(sources: Sources, n_lenses: int, n_others: int, rng: Generator) -> ShapeSet:
    """Patterns of that many curves, less the few on which the features are not defined."""
    lenses = (mix.lens(sources, rng) for _ in range(n_lenses))
    others = ((name, band, 0) for name, band in mix.non_lenses(sources, n_others, rng))
    return ShapeSet.of(chain((("lens", lens.bands[0], lens.strong_points) for lens in lenses), others))


def event_set(sources: Sources, size: int, rng: Generator) -> EventSet:
    """`size` patterns of each class."""
    lenses, drawn_lenses = _defined(sources, events.fast_blended_lens, size, rng)
    supernovae, drawn_supernovae = _defined(sources, events.supernova, size, rng)
    return EventSet(lenses, supernovae, (drawn_lenses, drawn_supernovae))


def _defined(
    sources: Sources, simulate: Callable[..., events.Event], size: int, rng: Generator
) -> tuple[Floats, int]:
    """`size` patterns, and how many events were drawn to get them."""
    patterns = []
    for drawn in range(1, MAX_DRAWS_PER_PATTERN * size):
        with suppress(UndefinedError):
            patterns.append(event_features(*mix.two_band_event(sources, simulate, rng).bands))
        if len(patterns) == size:
            return np.array(patterns), drawn
    raise InvalidInputError("the curves are too sparse to follow a simulated event in two bands")
