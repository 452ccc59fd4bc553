"""A labelled curve for training."""

import zlib
from collections.abc import Callable, Iterator
from enum import IntEnum
from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from broker_filter.core.lightcurve import LightCurve

MIN_EVENT_POINTS = 4
NO_ORIGIN = -1


class Truth(IntEnum):
    VARIABLE = 0
    LENS = 1
    SUPERNOVA = 2


class Example(NamedTuple):
    truth: Truth
    curve: LightCurve
    evident_mjd: float = -np.inf
    """Before this, the curve does not yet show what makes it its class."""
    origin: int = NO_ORIGIN
    """The labelled object that it was made from, as `origin_of` numbers them."""


def origin_of(object_id: str) -> int:
    return zlib.crc32(object_id.encode())


def draw(source: Callable[[Generator], Example | None], count: int, rng: Generator) -> Iterator[Example]:
    """`count` examples from a source that may come up empty."""
    while count:
        example = source(rng)
        if example is not None and len(example.curve) >= MIN_EVENT_POINTS:
            count -= 1
            yield example
