"""Conversions between AB magnitudes and fluxes in nanojansky."""

import math

import numpy as np
from numpy.typing import ArrayLike

from broker_filter.core.arrays import Floats

ZERO_POINT_MAG = 31.4  # The AB magnitude of 1 nJy.
RELATIVE_FLUX_PER_MAG = math.log(10) / 2.5
LIMIT_SIGMA = 5.0  # Surveys detect, and quote limits, at this signal-to-noise ratio.


def flux_from_mag(mag: ArrayLike) -> Floats:
    """Flux in nJy."""
    with np.errstate(over="ignore"):
        return np.asarray(10 ** (0.4 * (ZERO_POINT_MAG - np.asarray(mag, dtype=float))))


def mags_from_fluxes(flux_njy: Floats) -> Floats:
    """AB magnitudes, with NaN for a flux that has none."""
    return ZERO_POINT_MAG - 2.5 * np.log10(np.where(flux_njy > 0, flux_njy, np.nan))


def mag_from_flux(flux_njy: float) -> float | None:
    """AB magnitude, or None for a flux that has none: zero, negative or unknown."""
    return ZERO_POINT_MAG - 2.5 * math.log10(flux_njy) if 0 < flux_njy < math.inf else None
