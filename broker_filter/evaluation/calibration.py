"""Whether probabilities come true as often as they say."""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from broker_filter.core.arrays import Floats

BINS = 10


class Reliability(NamedTuple):
    """A reliability diagram, with one entry for each bin of probability that holds anything."""

    predicted: Floats
    """The mean probability."""
    observed: Floats
    """The fraction that came true."""
    weight: Floats
    """The number of cases, or the sum of their weights."""

    @property
    def error(self) -> float | None:
        """The expected calibration error: the weighted mean of |observed − predicted|. None with no cases."""
        if not len(self.weight):
            return None
        return float(np.average(np.abs(self.observed - self.predicted), weights=self.weight))


def reliability(probability: ArrayLike, truth: ArrayLike, weight: ArrayLike = 1.0) -> Reliability:
    """Sort cases into ten equal bins of `probability`, and count how many in each are true."""
    probability = np.asarray(probability, dtype=float)
    weight = np.broadcast_to(np.asarray(weight, dtype=float), probability.shape)
    bins = np.minimum((probability * BINS).astype(int), BINS - 1)
    predicted, observed, total = (
        np.bincount(bins, weight * values, BINS).astype(float)
        for values in (probability, np.asarray(truth), 1)
    )
    filled = total > 0
    return Reliability(predicted[filled] / total[filled], observed[filled] / total[filled], total[filled])
