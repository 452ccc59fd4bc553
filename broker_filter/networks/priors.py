"""Outputs under other class shares than the training set's, and those shares estimated from the outputs."""

import math

import numpy as np

from broker_filter.core.arrays import Floats
from broker_filter.networks.network import logistic

MAX_STEPS = 10_000
TOLERANCE = 1e-3  # In objects: the iteration has settled when no class gains or loses more in a step.


def correct_activation(
    activation: Floats, training_share: float, real_share: float, efficiency: Floats | float = 1.0
) -> Floats:
    """â = a − log(E·P(C₁)/P̂(C₁)) + log(P(C₂)/P̂(C₂)): the log odds where class 1 has the share P̂(C₁).

    The efficiency E is the density of class 1 in the training set over its real density, at each pattern.
    """
    shift = math.log(real_share / training_share) + math.log((1 - training_share) / (1 - real_share))
    return np.asarray(activation + shift - np.log(efficiency))


def at_share(probability: Floats, training_share: float, real_share: float) -> Floats:
    """The same correction, for probabilities and with E = 1."""
    first = probability * real_share / training_share
    second = (1 - probability) * (1 - real_share) / (1 - training_share)
    return np.asarray(first / (first + second))


def estimate_share(activation: Floats, training_share: float, efficiency: Floats | float = 1.0) -> float:
    """P̂(C₁) by the EM iteration of Saerens et al. (2002): the mean corrected output, until it settles.

    It takes each activation to be the true log odds, however far out in the tail.
    """
    share = training_share
    for _ in range(MAX_STEPS):
        previous = share
        share = float(logistic(correct_activation(activation, training_share, share, efficiency)).mean())
        if not 0 < share < 1 or abs(share - previous) * len(activation) < TOLERANCE:
            break
    return share


def estimate_counts(observed: Floats, densities: Floats, known: Floats | float = 0.0) -> Floats:
    """The same iteration for any number of classes, on a histogram: how many objects each class gave.

    `densities` has shape (classes, cells): the share of each class that falls in each cell. `known` is an
    expected count in each cell that no class need explain. The result maximises the Poisson likelihood.
    """
    counts = np.full(len(densities), observed.sum() / len(densities))
    shares = densities / densities.sum(axis=1, keepdims=True)
    for _ in range(MAX_STEPS):
        expected = known + counts @ densities
        previous, counts = counts, counts * (shares @ (observed / np.where(observed > 0, expected, 1)))
        if np.abs(counts - previous).max() < TOLERANCE:
            break
    return np.asarray(counts)
