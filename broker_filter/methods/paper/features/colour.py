"""Committee 2's three colour features."""

import numpy as np
from scipy.special import expit

from broker_filter.core.arrays import Bools
from broker_filter.core.photometry import RELATIVE_FLUX_PER_MAG
from broker_filter.methods.paper.features.bands import Band

LEAST_CHANGE_MAG = 1e-3  # Keeps the ratios defined on curves without noise.


def magnitudes(band: Band) -> Band:
    """The band with magnitudes in place of its fluxes, which must be positive."""
    mag_err = band.error / band.flux / RELATIVE_FLUX_PER_MAG
    return band._replace(flux=-2.5 * np.log10(band.flux), error=mag_err)


def from_baseline(band: Band, inside: Bools) -> Band:
    """The points in the event, less the weighted mean of those outside it."""
    baseline = np.average(band.flux[~inside], weights=band.error[~inside] ** -2)
    return band._replace(flux=band.flux - baseline).select(inside)


def colour_features(red: Band, blue: Band, colour: Band, peak_mjd: float) -> tuple[float, float, float]:
    """x′6 to x′8, from the changes in R, B and B − R at the same times, in magnitudes."""
    in_red, in_blue, in_colour = (np.abs(band.flux).clip(LEAST_CHANGE_MAG) for band in (red, blue, colour))
    weight, before = colour.error**-2, colour.mjd < peak_mjd
    change = weight * in_colour
    return (
        float(change.sum() / weight.sum()),
        1.0 if before.all() else float(expit(change[before].sum() / change[~before].sum())),
        float(np.log10(np.sum(in_blue / blue.error) / np.sum(in_red / red.error))),
    )
