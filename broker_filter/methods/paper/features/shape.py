"""Committee 1's five inputs: is this one band a single, symmetric, positive excursion?

The paper names these inputs and leaves their definitions to its predecessor. These are a reconstruction.
"""

import math
from contextlib import suppress

import numpy as np
from numpy.typing import NDArray
from scipy.fft import irfft, next_fast_len, rfft
from scipy.special import expit

from broker_filter.core.arrays import Floats
from broker_filter.methods.paper.features.bands import Band, UndefinedError
from broker_filter.methods.paper.features.grid import STEP_DAYS, resample

SHAPE_INPUTS = ("autocorrelation", "excursion_ratio", "symmetry", "mean_frequency", "log_width_days")
EXCURSION_SCALE = 3.0  # These two spread their inputs over the steep part of the logistic function.
FREQUENCY_SCALE_PER_DAY = 0.01
OUTLIER_SIGMA = 3.0
FLAT_SHARE_OF_PEAK = 0.05  # A baseline may slope by this much: a lens's wings never quite end.


def shape_inputs(band: Band) -> Floats:
    """x1 to x5, in the order of `SHAPE_INPUTS`. Raises `UndefinedError` with the reason."""
    binned, smooth = resample(band)
    spectrum, power, autocorrelation = _transforms(smooth)
    frequency_per_day = power @ np.arange(len(power)) / power.sum() / (2 * (len(power) - 1) * STEP_DAYS)
    lag_days = STEP_DAYS * np.arange(len(autocorrelation))
    # Squared, since it is negative in places. A second outburst adds a peak at a long lag.
    width_days = np.linalg.norm(lag_days * autocorrelation) / np.linalg.norm(autocorrelation)
    return np.array(
        [
            highest_autocorrelation(binned),
            expit(_excursion_ratio(smooth) / EXCURSION_SCALE),
            irfft(spectrum**2).max(),  # To correlate with the time reverse is to convolve with oneself.
            expit(frequency_per_day / FREQUENCY_SCALE_PER_DAY),
            math.log1p(width_days),
        ]
    )


def highest_autocorrelation(grid: Floats) -> float:
    """At any lag but zero: near 1 for a signal, and low for noise."""
    return float(_transforms(grid)[2][1:].max())


def raw_and_cleaned_inputs(band: Band) -> Floats:
    """Shape (2, 5). Where cleaning leaves nothing to measure, the raw curve stands for both."""
    raw, cleaned = shape_inputs(band), clean(band)
    if cleaned is not band:
        with suppress(UndefinedError):
            return np.array([raw, shape_inputs(cleaned)])
    return np.array([raw, raw])


def clean(band: Band) -> Band:
    """Drop each point over 3σ above both its neighbours, or below both. With none, `band` itself returns."""
    steps = np.diff(band.flux) / np.hypot(band.error[1:], band.error[:-1])
    large = np.sign(steps) * (np.abs(steps) > OUTLIER_SIGMA)
    isolated = large[1:] * large[:-1] < 0
    return band.select(np.concatenate([[True], ~isolated, [True]])) if isolated.any() else band


def has_baseline(band: Band) -> bool:
    """False for one hump or slope that fills the curve, whose median is then no level that it returns to."""
    excess = band.flux - np.median(band.flux)
    departs = np.abs(excess) > np.maximum(OUTLIER_SIGMA * band.error, FLAT_SHARE_OF_PEAK * excess.max())
    below = excess[departs] < 0
    crossings = np.count_nonzero(below[1:] != below[:-1])
    return bool(crossings > 2 or np.count_nonzero(below) < len(excess) / 4)


def _excursion_ratio(grid: Floats) -> float:
    above, below = grid[grid > 0], grid[grid < 0]
    if not len(below):
        return math.inf
    return float(above.mean() / -below.mean()) if len(above) else 0.0


def _transforms(grid: Floats) -> tuple[NDArray[np.complexfloating], Floats, Floats]:
    """The spectrum, its power, and the autocorrelation. Padding keeps correlations from wrapping round."""
    spectrum = rfft(grid, 2 * next_fast_len(len(grid), real=True))
    power = spectrum.real**2 + spectrum.imag**2
    return spectrum, power, irfft(power)[: len(grid)]
