"""Learned features: summaries of a pattern and of the set of points that comes with it."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from broker_filter.core.arrays import Floats
from broker_filter.core.runtime import lanes
from broker_filter.core.runtime.jit import in_place_kernel, inline_kernel, kernel
from broker_filter.core.runtime.lanes import Lanes, load, store
from broker_filter.networks.network import with_bias

SUM_SCALE = 1 / 16  # Brings a sum over a few dozen points to about the size of their maximum.

_Pair = tuple[Lanes, Lanes]
_BLOCK_BYTES = 2 * lanes.BYTES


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
        precision = self.layers.summary.dtype
        patterns = with_bias((inputs - self.mean) / self.scale).astype(precision)
        points = np.ascontiguousarray(points, precision)
        summaries = [_summaries(member, patterns, points) for member in self._members]
        return np.array(summaries, float)[..., : self.layers.summary.shape[-1]]

    @cached_property
    def _members(self) -> list[_Weights]:
        return [_Weights.of(Layers(*weights)) for weights in zip(*self.layers, strict=True)]


def _rectify(activation: Floats) -> Floats:
    return activation * (activation > 0)


class _Weights(NamedTuple):
    """One member's, as the kernels read them. Each matrix has its bias as a last row, and whole blocks."""

    first_over_points: Floats
    second_over_points: Floats
    from_pooled: Floats
    """From the sum, the maximum and the pattern, side by side."""
    hidden: Floats
    summary: Floats

    @classmethod
    def of(cls, layers: Layers) -> _Weights:
        def widened(matrix: Floats) -> Floats:
            return np.pad(matrix, [(0, 0), (0, -matrix.shape[1] % (_BLOCK_BYTES // matrix.itemsize))])

        def layer(*matrices: Floats, bias: Floats | None = None) -> Floats:
            return widened(np.vstack([*matrices, 0 * matrices[0][:1] if bias is None else bias]))

        return cls(
            layer(layers.first_over_points),
            layer(layers.second_over_points),
            layer(widened(layers.from_sum.T).T, widened(layers.from_maximum.T).T, layers.from_pattern),
            layer(layers.hidden, bias=layers.hidden_bias),
            layer(layers.summary, bias=layers.summary_bias),
        )


@kernel
def _summaries(weights: _Weights, patterns: Floats, points: Floats) -> Floats:
    """`Layers.forward`, passing over padding. Unlike a library's, its last digit is the same in any batch."""
    units = weights.second_over_points.shape[1]
    pooled = np.zeros((len(points), 2 * units + patterns.shape[1]), patterns.dtype)
    for p in range(len(points)):
        size = _count_points(points[p])
        if size:
            first = _layer(points[p, :size], weights.first_over_points, 0.0)
            _pool(_layer(first, weights.second_over_points, 0.0), pooled[p])
        for k in range(patterns.shape[1]):
            pooled[p, 2 * units + k] = patterns[p, k]
    hidden = _layer(_layer(pooled, weights.from_pooled, 0.0), weights.hidden, 0.0)
    return _layer(hidden, weights.summary, -np.inf)


@in_place_kernel
def _count_points(points: Floats) -> int:
    """Up to the last that is not all zeros."""
    for size in range(len(points), 0, -1):
        for value in points[size - 1]:
            if value != 0:
                return size
    return 0


@in_place_kernel
def _pool(values: Floats, out: Floats) -> None:
    """The scaled sum of the rows, and after it their maximum."""
    units = values.shape[1]
    for k in range(0, units, lanes.BYTES // values.itemsize):
        total = highest = load(values[0], k)
        for row in range(1, len(values)):
            total, highest = total + load(values[row], k), np.maximum(highest, load(values[row], k))
        store(out, k, SUM_SCALE * total)
        store(out, units + k, highest)


@kernel
def _layer(values: Floats, matrix: Floats, least: float) -> Floats:
    """max(values·weights + bias, least). A block of four rows by two sets of lanes stays in registers."""
    out = np.empty((len(values), matrix.shape[1]), matrix.dtype)
    _write_layer(values, matrix, least, out)
    return out


@in_place_kernel
def _write_layer(values: Floats, matrix: Floats, least: float, out: Floats) -> None:
    width, last = lanes.BYTES // matrix.itemsize, len(values) - 1
    for row in range(0, len(values), 4):
        rows = row, min(row + 1, last), min(row + 2, last), min(row + 3, last)
        for k in range(0, matrix.shape[1], 2 * width):
            a = b = c = d = load(matrix[-1], k), load(matrix[-1], k + width)
            for i in range(len(matrix) - 1):
                weights = load(matrix[i], k), load(matrix[i], k + width)
                a, b = _add(a, values[rows[0], i], weights), _add(b, values[rows[1], i], weights)
                c, d = _add(c, values[rows[2], i], weights), _add(d, values[rows[3], i], weights)
            for place, (left, right) in enumerate((a, b, c, d)):
                store(out[rows[place]], k, np.maximum(left, least))
                store(out[rows[place]], k + width, np.maximum(right, least))


@inline_kernel
def _add(sums: _Pair, value: float, weights: _Pair) -> _Pair:
    return sums[0] + value * weights[0], sums[1] + value * weights[1]
