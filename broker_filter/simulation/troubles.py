"""What goes wrong between the sky and an alert. Each function gives the star as it would then be measured."""

import numpy as np
from numpy.random import Generator

from broker_filter.core.arrays import Floats
from broker_filter.simulation.draws import log_uniform
from broker_filter.simulation.star import Star


def bad_point(star: Star, rng: Generator) -> Star:
    """One point far off, as from a cosmic ray or a failed subtraction."""
    flux, victim = star.flux.copy(), rng.integers(len(star.flux))
    flux[victim] += star.err[victim] * log_uniform(rng, 6, 100) * (1 if rng.random() < 0.7 else -0.5)
    return star._replace(flux=flux)


def bad_night(star: Star, rng: Generator) -> Star:
    """One night far off in every band, within a few months of the object's brightest."""
    near = star.mjd[np.abs(star.mjd - star.mjd[_significance(star).argmax()]) < 90]
    night = np.abs(star.mjd - near[rng.integers(len(near))]) < 0.4
    error = np.maximum(star.reference * log_uniform(rng, 0.2, 6), 8 * star.err) * rng.lognormal(
        0, 0.3, len(night)
    )
    return star._replace(flux=star.flux + night * error * (1 if rng.random() < 0.85 else -0.3))


def missed_images(star: Star, rng: Generator) -> Star:
    """A masked pixel or a failed subtraction hides the object on some images."""
    return star._replace(flux=np.where(rng.random(len(star.mjd)) < rng.uniform(0.05, 0.3), np.nan, star.flux))


def saturation(star: Star, rng: Generator) -> Star:
    """The brightest points are lost."""
    excess = (star.flux - star.reference)[_significance(star).argmax()]
    level = star.reference.max() + max(excess, 0) * rng.uniform(0.2, 0.85)
    is_bright = _significance(star) > 20
    return star._replace(flux=np.where(is_bright & (star.flux > level), np.nan, star.flux))


def light_in_reference(star: Star, rng: Generator) -> Star:
    """The reference image was taken while the object was bright, so the quiet object lies below it."""
    excess, light = np.fmax(star.flux - star.reference, 0), np.zeros(len(star.band_names))
    np.maximum.at(light, star.band, excess)
    return star._replace(reference=star.reference + light[star.band] * log_uniform(rng, 0.04, 0.5))


def new_template(star: Star, rng: Generator) -> Star:
    """The zero level steps on one date. Half the time, the reference flux shows it."""
    after = star.mjd > star.mjd[_significance(star).argmax()] + rng.normal(0, 40)
    step = after * star.reference * log_uniform(rng, 0.03, 0.3) * (1 if rng.random() < 0.7 else -1)
    if rng.random() < 0.5:
        return star._replace(reference=star.reference - step)
    return star._replace(flux=star.flux + step)


def _significance(star: Star) -> Floats:
    return np.fmax((star.flux - star.reference) / star.err, 0)
