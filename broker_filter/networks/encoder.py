"""Learned features: summaries of a pattern and of the set of points that comes with it."""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from broker_filter.core.arrays import Floats
from broker_filter.core.runtime.jit import vector_kernel
from broker_filter.networks.network import with_bias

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

        For one network. It uses only what NumPy and JAX both offer, so that training can differentiate it.
        """
        z = _rectify(points.reshape(-1, points.shape[-1]) @ self.first_over_points)
        z = _rectify(z @ self.second_over_points)
        z = z.reshape(*points.shape[:-1], z.shape[-1])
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
        """What a committee that reads every member's summaries calls them."""
        members, _, summaries = self.layers.summary.shape
        return tuple(f"summary_{member}_{k}" for member in range(members) for k in range(summaries))

    def summarise(self, inputs: Floats, points: Floats) -> Floats:
        """Shape (members, patterns, summaries), from raw inputs and fields in the order of their names."""
        patterns = with_bias((inputs - self.mean) / self.scale)
        precision = self.layers.summary.dtype
        return _summarise(self.layers, np.asarray(patterns, precision), np.asarray(points, precision))


def _rectify(activation: Floats) -> Floats:
    return activation * (activation > 0)


@vector_kernel
def _summarise(layers: Layers, patterns: Floats, points: Floats) -> Floats:
    """`Layers.forward` for each member, passing over padding and silent units.

    A pattern's result does not depend on the others in its batch, even in the last digit.
    """
    members, hidden_units, n_summaries = layers.summary.shape
    out = np.empty((members, len(patterns), n_summaries))
    first, second, total, highest = np.empty((4, layers.from_sum.shape[1]), points.dtype)
    lower, upper = np.empty((2, hidden_units), points.dtype)
    for m in range(members):
        for p in range(len(patterns)):
            total[:], highest[:], lower[:] = 0, 0, 0
            for row in range(points.shape[1]):
                first[:], second[:] = 0, 0
                if _add_product(first, points[p, row], layers.first_over_points[m], False):
                    _add_product(second, first, layers.second_over_points[m], True)
                    for k in range(len(second)):
                        total[k] += max(second[k], 0) * SUM_SCALE
                        highest[k] = max(highest[k], second[k])
            _add_product(lower, total, layers.from_sum[m], False)
            _add_product(lower, highest, layers.from_maximum[m], False)
            _add_product(lower, patterns[p], layers.from_pattern[m], False)
            for k in range(hidden_units):
                upper[k] = layers.hidden_bias[m, 0, k]
            _add_product(upper, lower, layers.hidden[m], True)
            for k in range(n_summaries):
                out[m, p, k] = layers.summary_bias[m, 0, k]
                for j in range(hidden_units):
                    out[m, p, k] += max(upper[j], 0) * layers.summary[m, j, k]
    return out


@vector_kernel
def _add_product(out: Floats, values: Floats, matrix: Floats, rectified: bool) -> bool:
    """out += values·matrix. Returns whether any value counted."""
    counted = False
    for i in range(len(values)):
        value = values[i]
        if value > 0 or (value < 0 and not rectified):
            counted = True
            for k in range(len(out)):
                out[k] += value * matrix[i, k]
    return counted
