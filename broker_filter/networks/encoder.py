"""Learned inputs: summaries of a pattern and of the set of points that comes with it."""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from broker_filter.core.arrays import Floats
from broker_filter.networks.network import with_bias

BLOCK_PATTERNS = 32  # So that the points' hidden outputs stay in the processor's cache.
SUM_SCALE = 1 / 16  # Brings a sum over a few dozen points to about the size of their maximum.


class Layers(NamedTuple):
    """The weights of one network of rectified units or, along a leading axis, of several.

    Each matrix has shape (units in, units out). The layers over points have no bias, so that a row of zeros,
    which pads a short set, adds nothing to the sum or the maximum.
    """

    first_over_points: Floats
    second_over_points: Floats
    from_sum: Floats
    from_maximum: Floats
    from_pattern: Floats
    hidden: Floats
    hidden_bias: Floats
    summary: Floats
    summary_bias: Floats

    def forward(self, patterns: Floats, points: Floats) -> Floats:
        """Summaries, (patterns, summaries), from (patterns, inputs + 1) and (patterns, points, fields).

        It uses only what the arrays of NumPy and of JAX both offer, so that training can differentiate it.
        """
        z = _rectify(points.reshape(-1, points.shape[-1]) @ self.first_over_points)
        z = _rectify(z @ self.second_over_points)
        z = z.reshape(*z.shape[:-2], *points.shape[:-1], z.shape[-1])
        pooled = (SUM_SCALE * z.sum(axis=-2)) @ self.from_sum + z.max(axis=-2) @ self.from_maximum
        z = _rectify(pooled + patterns @ self.from_pattern)
        z = _rectify(z @ self.hidden + self.hidden_bias)
        return z @ self.summary + self.summary_bias


@dataclass(frozen=True, kw_only=True, eq=False)
class Encoder:
    """Several networks over the same named inputs and fields, each trained from its own random weights."""

    input_names: tuple[str, ...]
    field_names: tuple[str, ...]
    mean: Floats
    scale: Floats
    layers: Layers

    @property
    def summary_names(self) -> tuple[str, ...]:
        """What committees call the columns of `summarise`."""
        members, _, summaries = self.layers.summary.shape
        return tuple(f"summary_{member}_{k}" for member in range(members) for k in range(summaries))

    def summarise(self, inputs: Floats, points: Floats) -> Floats:
        """Shape (patterns, members × summaries), from raw inputs and fields in the order of their names."""
        members, _, summaries = self.layers.summary.shape
        out = np.empty((len(inputs), members, summaries))
        for start in range(0, len(inputs), BLOCK_PATTERNS):
            block = slice(start, start + BLOCK_PATTERNS)
            patterns = with_bias((inputs[block] - self.mean) / self.scale)
            out[block] = self.layers.forward(patterns, points[block]).swapaxes(0, 1)
        return out.reshape(len(inputs), members * summaries)


def _rectify(activation: Floats) -> Floats:
    return activation * (activation > 0)
