"""Several trained networks, evaluated together."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from broker_filter.core.arrays import Floats
from broker_filter.networks.network import Network, logistic, moderate, with_bias

BLOCK_PATTERNS = 128  # So that the gradients stay in the processor's cache.
PANEL_COLUMNS = 128


class Posterior(NamedTuple):
    """A trained network: the Gaussian N(w, A⁻¹) over its weights."""

    network: Network
    factor: Floats
    """Lower triangular L, with LLᵀ = A⁻¹."""
    decay: float


class Prediction(NamedTuple):
    """A committee's view of each pattern."""

    output: Floats
    """The mean of the members' moderated outputs, of shape (patterns,)."""
    scatter: Floats
    """Their standard deviation."""
    activation: Floats
    """Each member's, of shape (members, patterns)."""
    variance: Floats

    def output_with(self, log_odds: Floats | float) -> Floats:
        """Under another prior. Each member's activation is corrected first, and then moderated."""
        return np.asarray(moderate(self.activation + log_odds, self.variance).mean(axis=0))


@dataclass(frozen=True, kw_only=True, eq=False)
class Committee:
    """Networks over the same named inputs, stacked so that a batch is a few matrix products.

    Methods take raw inputs of shape (patterns, inputs), in the order of `input_names`. In a `joined`
    committee each member has its own, along a leading axis.
    """

    input_names: tuple[str, ...]
    mean: Floats
    scale: Floats
    networks: Network
    factors: Floats
    """Each member's L, in single precision: it is the bulk of both the work and the stored bundle."""
    training_fraction: float
    """The fraction of class 1 in the training set, which is the prior that the outputs assume."""

    @classmethod
    def of(
        cls,
        members: Sequence[Posterior],
        *,
        input_names: Sequence[str],
        mean: Floats,
        scale: Floats,
        training_fraction: float,
    ) -> Committee:
        units = max(len(member.network.hidden) for member in members)
        padded = [_pad(member, units) for member in members]
        return cls(
            input_names=tuple(input_names),
            mean=mean,
            scale=scale,
            networks=Network(
                np.stack([member.network.hidden for member in padded]),
                np.stack([member.network.output for member in padded]),
            ),
            factors=np.stack([member.factor for member in padded], dtype=np.float32),
            training_fraction=training_fraction,
        )

    @classmethod
    def joined(cls, members: Sequence[Committee]) -> Committee:
        """Committees of one network each, all of one size, as one whose members read their own inputs."""
        return cls(
            input_names=members[0].input_names,
            mean=np.stack([member.mean[None] for member in members]),
            scale=np.stack([member.scale[None] for member in members]),
            networks=Network(
                *map(np.concatenate, zip(*(member.networks for member in members), strict=True))
            ),
            factors=np.concatenate([member.factors for member in members]),
            training_fraction=float(np.mean([member.training_fraction for member in members])),
        )

    @property
    def is_joined(self) -> bool:
        return self.mean.ndim > 1

    def patterns(self, inputs: Floats) -> Floats:
        """The inputs as the networks take them."""
        return with_bias((inputs - self.mean) / self.scale)

    def predict(self, inputs: Floats) -> Prediction:
        activation, variance = self.activations(inputs)
        outputs = moderate(activation, variance)
        return Prediction(outputs.mean(axis=0), outputs.std(axis=0), activation, variance)

    def plain_output(self, inputs: Floats) -> Floats:
        """The mean output at the most probable weights, without moderation."""
        return np.asarray(logistic(self.plain_activation(inputs)).mean(axis=0))

    def plain_activation(self, inputs: Floats) -> Floats:
        """Each member's, without the variance, which is most of the work."""
        return self.networks.forward(self.patterns(inputs))[0]

    def activations(self, inputs: Floats) -> tuple[Floats, Floats]:
        """The activation a and its variance s² = gᵀA⁻¹g = |Lᵀg|², each of shape (members, patterns)."""
        activation, variance = np.empty((2, len(self.factors), inputs.shape[-2]))
        for start in range(0, inputs.shape[-2], BLOCK_PATTERNS):
            block = slice(start, start + BLOCK_PATTERNS)
            patterns = self.patterns(inputs[..., block, :])
            activation[:, block], z = self.networks.forward(patterns)
            gradient = self.networks.gradient(patterns, z, np.float32)
            spread = np.concatenate([gradient[..., first:] @ panel for first, panel in self._panels], axis=-1)
            variance[:, block] = np.einsum("mpw,mpw->mp", spread, spread)
        return activation, variance

    def contributions(self, inputs: Floats, steps: int = 32) -> Floats:
        """Divide one pattern's mean activation, less that of the training mean, among its inputs.

        Each gets its displacement times the mean slope along the straight path (Sundararajan et al. 2017).
        """
        displacement = (inputs - self.mean) / self.scale
        path = with_bias(np.outer((np.arange(steps) + 0.5) / steps, displacement))
        slopes = self.networks.input_gradient(self.networks.forward(path)[1])
        return np.asarray(displacement * slopes.mean(axis=(0, 1)))

    @cached_property
    def _panels(self) -> list[tuple[int, Floats]]:
        """L in strips of columns, each without the zeros above the diagonal. That halves the work."""
        firsts = range(0, self.factors.shape[-1], PANEL_COLUMNS)
        return [(first, self.factors[:, first:, first : first + PANEL_COLUMNS].copy()) for first in firsts]


def _pad(member: Posterior, units: int) -> Posterior:
    """Grow a member to `units` with weights that are exactly zero, which changes neither a nor s²."""
    hidden, output = member.network
    extra = units - len(hidden)
    gaps = np.repeat([hidden.size, hidden.size + len(hidden)], [extra * hidden.shape[1], extra])
    factor = np.insert(np.insert(member.factor, gaps, 0, axis=0), gaps, 0, axis=1)
    network = Network(np.pad(hidden, [(0, extra), (0, 0)]), np.insert(output, -1, np.zeros(extra)))
    return Posterior(network, factor, member.decay)
