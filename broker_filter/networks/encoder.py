"""Learned features: summaries of a pattern and of the set of points that comes with it."""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from broker_filter.core.arrays import Floats
from broker_filter.core.runtime.jit import kernel, vector_kernel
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
        layers, precision = self.layers, self.layers.summary.dtype
        pooled = _pooled(layers.first_over_points, layers.second_over_points, np.asarray(points, precision))
        patterns = with_bias((inputs - self.mean) / self.scale).astype(precision)
        return _summaries(layers, patterns, pooled)


def _rectify(activation: Floats) -> Floats:
    return activation * (activation > 0)


# The kernels below are `Layers.forward` for each member. Unlike a library's matrix products, they pass over
# padding, and give a pattern the same result to the last digit in any batch.


@kernel
def _pooled(first_layers: Floats, second_layers: Floats, points: Floats) -> Floats:
    """The sum and the maximum over each set: shape (members, 2, patterns, units)."""
    units = first_layers.shape[-1]
    pooled = np.zeros((len(first_layers), 2, len(points), units), points.dtype)
    for p in range(len(points)):
        size = points.shape[1]
        while size and _is_padding(points[p, size - 1]):
            size -= 1
        for m in range(len(first_layers) if size else 0):
            first, second = np.zeros((size, units), points.dtype), np.zeros((size, units), points.dtype)
            _add_product(first, points[p], first_layers[m], -np.inf)
            _add_product(second, first, second_layers[m], 0.0)
            total, highest = pooled[m, 0, p], pooled[m, 1, p]
            for row in range(size):
                for k in range(units):
                    value = max(second[row, k], np.float32(0))
                    total[k], highest[k] = total[k] + value * np.float32(SUM_SCALE), max(highest[k], value)
    return pooled


@kernel
def _summaries(layers: Layers, patterns: Floats, pooled: Floats) -> Floats:
    members, units, n_summaries = layers.summary.shape
    out = np.empty((members, len(patterns), n_summaries))
    for m in range(members):
        lower = np.zeros((len(patterns), units), patterns.dtype)
        upper = np.zeros((len(patterns), units), patterns.dtype)
        _add_product(lower, pooled[m, 0], layers.from_sum[m], 0.0)
        _add_product(lower, pooled[m, 1], layers.from_maximum[m], 0.0)
        _add_product(lower, patterns, layers.from_pattern[m], -np.inf)
        _add_product(upper, lower, layers.hidden[m], 0.0)
        for p in range(len(patterns)):
            for k in range(n_summaries):
                out[m, p, k] = layers.summary_bias[m, 0, k]
            for j in range(units):
                value = upper[p, j] + layers.hidden_bias[m, 0, j]
                for k in range(n_summaries if value > 0 else 0):
                    out[m, p, k] += value * layers.summary[m, j, k]
    return out


@vector_kernel
def _is_padding(point: Floats) -> bool:
    size = 0.0
    for value in point:
        size += abs(value)
    return size == 0


@vector_kernel
def _add_product(out: Floats, values: Floats, matrix: Floats, least: float) -> None:
    """out += max(values, least)·matrix, for the rows of `out`. Four terms at a time spare stores."""
    floor, width, whole = np.float32(least), matrix.shape[1], len(matrix) // 4 * 4
    for row in range(len(out)):
        for i in range(0, whole, 4):
            a, b = max(values[row, i], floor), max(values[row, i + 1], floor)
            c, d = max(values[row, i + 2], floor), max(values[row, i + 3], floor)
            for k in range(width):
                first_two = a * matrix[i, k] + b * matrix[i + 1, k]
                out[row, k] += first_two + c * matrix[i + 2, k] + d * matrix[i + 3, k]
        for i in range(whole, len(matrix)):
            a = max(values[row, i], floor)
            for k in range(width):
                out[row, k] += a * matrix[i, k]
