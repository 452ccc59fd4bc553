"""Turns examples into the table that the committees learn from: one row for each chosen look."""

from __future__ import annotations

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from broker_filter.core.arrays import Floats, Ints
from broker_filter.core.lightcurve import Kind
from broker_filter.core.photometry import LIMIT_SIGMA
from broker_filter.methods import look_times
from broker_filter.methods.default.features import measure
from broker_filter.methods.default.training.examples import Example, Truth
from broker_filter.simulation.observing import SUBTRACTION_FLOOR, Star

EARLY_LOOKS = 8  # Alerts, true and false, are decided in an object's first looks, so later ones are thinned.
LOOK_SHARE = 0.6  # Neighbouring looks are nearly alike; another object teaches more.
LOOK_COUNT = 0.5  # The looks at one object are far from independent.
TYPICAL_LOOKS = 6
FILE_LENS_WEIGHT = 2.0  # A file is mostly judged once, so its variables get fewer chances to pass.


class Looks(NamedTuple):
    inputs: Floats
    points: Floats
    """In half precision, since they fill most of the memory."""
    truth: Ints
    counts: Floats
    """How many independent examples each look is worth."""
    origins: Ints

    @classmethod
    def of(cls, examples: Iterable[Example], rng: Generator, weight: float = 1.0) -> Looks:
        parts = []
        for example in examples:
            seen = measure([example.curve.until(mjd) for mjd in _choose_times(example, rng)])
            inputs = seen.inputs[seen.defined].astype(np.float32)
            points = seen.points[seen.defined].astype(np.float16)
            counts = np.full(len(inputs), weight * _count(example, len(inputs)))
            truth, origins = np.full(len(inputs), example.truth), np.full(len(inputs), example.origin)
            parts.append(cls(inputs, points, truth, counts, origins))
        return cls.join(parts)

    @classmethod
    def join(cls, parts: Iterable[Looks]) -> Looks:
        """The columns grow in place as the parts come, since memory may not hold the table twice."""
        buffers = [bytearray() for _ in cls._fields]
        for part in parts:
            for buffer, column in zip(buffers, part, strict=True):
                buffer.extend(column.tobytes())
        return cls._make(
            np.frombuffer(buffer, column.dtype).reshape(-1, *column.shape[1:])
            for buffer, column in zip(buffers, part, strict=True)
        )


def _count(example: Example, n_looks: int) -> float:
    """A variable can raise a false alarm at every look, but an event is found only once."""
    if example.truth == Truth.VARIABLE:
        return LOOK_COUNT
    count = LOOK_COUNT * float(np.clip(TYPICAL_LOOKS / max(n_looks, 1), 0.4, 2.5))
    is_file = example.truth == Truth.LENS and example.curve.kind[0] == Kind.TOTAL
    return count * FILE_LENS_WEIGHT if is_file else count


def _choose_times(example: Example, rng: Generator) -> Floats:
    curve = example.curve
    times, extra = look_times(curve), curve.mjd[:0]
    if curve.kind[0] == Kind.TOTAL:
        # Every point is a look, but most are at nothing; a file is judged at its end.
        star = Star.of(curve)
        excess = np.abs(star.flux - star.band_median(star.flux))
        extra = np.append(rng.choice(times, 4), times[-1])
        times = star.mjd[excess > LIMIT_SIGMA * np.hypot(star.err, SUBTRACTION_FLOOR * star.flux)]
    times = times[times >= example.evident_mjd]
    chance = LOOK_SHARE * np.minimum(1, EARLY_LOOKS / np.arange(1, len(times) + 1)) ** 1.2
    return np.union1d(times[rng.random(len(times)) < chance], extra[extra >= example.evident_mjd])
