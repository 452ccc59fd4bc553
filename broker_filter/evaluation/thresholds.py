"""The trade between missed events and false alarms, as a threshold on a score moves."""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from broker_filter.core.arrays import Floats
from broker_filter.evaluation.intervals import Proportion

THRESHOLDS = np.arange(100) / 100


class ThresholdCurve(NamedTuple):
    threshold: Floats
    missed: list[Proportion]
    """The wanted objects that score no more than each threshold."""
    false_alarms: list[Proportion]
    """The unwanted objects that score more."""


def threshold_curve(
    wanted: ArrayLike, unwanted: ArrayLike, thresholds: Floats = THRESHOLDS
) -> ThresholdCurve:
    """Count both kinds of error, from one score for each object. Give 0 to an object that has none."""
    wanted, unwanted = np.sort(wanted), np.sort(unwanted)
    missed = wanted.searchsorted(thresholds, side="right")
    passed = len(unwanted) - unwanted.searchsorted(thresholds, side="right")
    return ThresholdCurve(
        thresholds,
        [Proportion(hits, len(wanted)) for hits in missed.tolist()],
        [Proportion(hits, len(unwanted)) for hits in passed.tolist()],
    )


def equal_error(wanted: Floats, unwanted: Floats) -> tuple[float, float]:
    """The rate at which the two kinds of error are closest to equal, and the threshold that gives it."""
    curve = threshold_curve(wanted, unwanted, np.unique(np.concatenate([wanted, unwanted])))
    missed = np.array([fraction.hits for fraction in curve.missed]) / len(wanted)
    passed = np.array([fraction.hits for fraction in curve.false_alarms]) / len(unwanted)
    best = np.abs(missed - passed).argmin()
    return float(missed[best] + passed[best]) / 2, float(curve.threshold[best])
