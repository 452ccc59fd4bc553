"""How Rubin observes an object, and what its alerts then hold."""

import numpy as np
from numpy.random import Generator

from broker_filter.core.lightcurve import SURVEY_BANDS, Kind, LightCurve
from broker_filter.core.photometry import LIMIT_SIGMA, flux_from_mag
from broker_filter.simulation.star import SUBTRACTION_FLOOR, Star

HISTORY_DAYS = 365.0
# The wide survey, for u g r i z y: the depth of one visit, and each band's fraction of the visits.
DEPTH_MAG = np.array([23.8, 24.5, 24.0, 23.4, 22.7, 22.0])
VISIT_FRACTIONS = np.array([0.07, 0.10, 0.22, 0.22, 0.19, 0.20])
PHOTON_VARIANCE_NJY = 1.5  # The variance that a star adds, for each nJy of its flux.


def steady_star(
    rng: Generator, mag_r: float, slope: float, *, start_mjd: float, days: float = 1100.0
) -> Star:
    """Its true flux, in pairs of visits every three nights or so, in seasons of seven to nine months."""
    nights = start_mjd + np.cumsum(rng.geometric(1 / rng.uniform(2.5, 4.5), int(days / 3.5)))
    nights = nights[(nights - start_mjd) % 365.25 < rng.uniform(210, 270)]
    mjd = (nights[:, None] + np.array([0.1, 0.123])).ravel()
    band = VISIT_FRACTIONS.cumsum()[:-1].searchsorted(rng.random(len(mjd)))
    depth = flux_from_mag(DEPTH_MAG[band] + rng.normal(0, 0.3, len(mjd)))
    sky = Star(mjd, 0 * depth, depth / LIMIT_SIGMA, 0 * depth, depth, band, SURVEY_BANDS)
    return on_sky(sky, mag_r, slope)


def on_sky(sky: Star, mag_r: float, slope: float) -> Star:
    """A steady star, whose flux goes as wavelength to the power `slope`, in exposures of these depths."""
    flux = flux_from_mag(mag_r) * np.exp(slope * (sky.log_wavelength - 0.05))
    err = np.sqrt((sky.depth / LIMIT_SIGMA) ** 2 + PHOTON_VARIANCE_NJY * flux)
    return sky._replace(flux=flux, err=err, reference=flux)


def deliver(star: Star, *, subtraction_floor: float = SUBTRACTION_FLOOR) -> LightCurve:
    """Differences from the template. There are no upper limits, and no forced fluxes before the second."""
    difference, err = star.flux - star.reference, np.hypot(star.err, subtraction_floor * star.flux)
    detected = np.abs(difference) >= LIMIT_SIGMA * err
    alerts = np.append(star.mjd[detected], np.inf)
    in_history = alerts[alerts.searchsorted(star.mjd)] - star.mjd <= HISTORY_DAYS
    sent = detected | (in_history & (detected.cumsum() >= 2))
    kind = np.where(detected, Kind.DETECTION, Kind.FORCED)
    return star._replace(flux=difference, err=err).select(sent).curve(kind[sent], star.reference[sent])
