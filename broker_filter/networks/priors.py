"""Outputs under other class fractions than the training set's, and those fractions from the outputs."""

import math

import numpy as np

from broker_filter.core.arrays import Floats
from broker_filter.networks.network import logistic

MAX_STEPS = 10_000
TOLERANCE = 1e-3  # In objects: the iteration has settled when no class gains or loses more in a step.


def correct_activation(
    activation: Floats, training_fraction: float, real_fraction: float, efficiency: Floats | float = 1.0
) -> Floats:
    """â = a − log(E·P(C₁)/P̂(C₁)) + log(P(C₂)/P̂(C₂)): the log odds where class 1 has the fraction P̂(C₁).

    The efficiency E is the density of class 1 in the training set over its real density, at each pattern.
    """
    shift = math.log(real_fraction / training_fraction) + math.log(
        (1 - training_fraction) / (1 - real_fraction)
    )
    return np.asarray(activation + shift - np.log(efficiency))


def at_fraction(probability: Floats, training_fraction: float, real_fraction: float) -> Floats:
    """The same correction, for probabilities and with E = 1."""
    first = probability * real_fraction / training_fraction
    second = (1 - probability) * (1 - real_fraction) / (1 - training_fraction)
    return np.asarray(first / (first + second))


def estimate_fraction(
    activation: Floats, training_fraction: float, efficiency: Floats | float = 1.0
) -> float:
    """P̂(C₁) by the EM iteration of Saerens et al. (2002): the mean corrected output, until it settles.

    It takes each activation to be the true log odds, however far out in the tail.
    """
    fraction = training_fraction
    for _ in range(MAX_STEPS):
        previous = fraction
        fraction = float(
            logistic(correct_activation(activation, training_fraction, fraction, efficiency)).mean()
        )
        if not 0 < fraction < 1 or abs(fraction - previous) * len(activation) < TOLERANCE:
            break
    return fraction


def estimate_counts(observed: Floats, densities: Floats, known: Floats | float = 0.0) -> Floats:
    """The same iteration for any number of classes, on a histogram: how many objects each class gave.

    `densities` has shape (classes, cells): the fraction of each class that falls in each cell. `known` is an
    expected count in each cell that no class need explain. The result maximises the Poisson likelihood.
    """
    counts = np.full(len(densities), observed.sum() / len(densities))
    fractions = densities / densities.sum(axis=1, keepdims=True)
    for _ in range(MAX_STEPS):
        expected = known + counts @ densities
        previous, counts = counts, counts * (fractions @ (observed / np.where(observed > 0, expected, 1)))
        if np.abs(counts - previous).max() < TOLERANCE:
            break
    return np.asarray(counts)
