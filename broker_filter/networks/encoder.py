"""Learned features: summaries of a pattern and of the set of points that comes with it."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from broker_filter.core.arrays import Floats, Ints
from broker_filter.networks.network import with_bias

SUM_SCALE = 1 / 16  # Brings a sum over a few dozen points to about the size of their maximum.
SET_SIZE_FRACTIONS = (0.25, 0.5, 1.0)  # Of the padded size.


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
        """Shape (members, patterns, summaries), from raw inputs and fields in the order of their names.

        A single set of points serves every pattern, and is read only once.
        """
        precision = self.layers.summary.dtype
        patterns = with_bias((inputs - self.mean) / self.scale).astype(precision)
        summaries = np.empty((len(self._members), len(patterns), self.layers.summary.shape[-1]))
        sizes = np.count_nonzero(points.any(axis=-1), axis=-1)
        for size, group in groups_by_size(sizes, points.shape[1]):
            rows = group if len(points) > 1 else slice(None)
            own = patterns[rows], points[rows, :size].astype(precision, copy=False)
            summaries[:, rows] = [member.forward(*own) for member in self._members]
        return summaries

    @cached_property
    def _members(self) -> list[Layers]:
        return [Layers(*weights) for weights in zip(*self.layers, strict=True)]


def groups_by_size(sizes: Ints, padded_size: int) -> list[tuple[int, Ints]]:
    """Sets of like size, with a size that holds them all. Most of the padding is then never read."""
    bounds = [1, *(round(fraction * padded_size) for fraction in SET_SIZE_FRACTIONS)]
    group = np.searchsorted(bounds, sizes)
    return [(bounds[k], np.flatnonzero(group == k)) for k in np.unique(group)]


def _rectify(activation: Floats) -> Floats:
    return activation.clip(min=0)
