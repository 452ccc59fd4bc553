"""Real and simulated supernovae, each as the filter might meet it."""

from functools import partial

import numpy as np
from numpy.random import Generator

from broker_filter.core.arrays import Floats
from broker_filter.core.lightcurve import LightCurve
from broker_filter.core.photometry import LIMIT_SIGMA
from broker_filter.methods.default.training.augmentation import noisier, stretched, vary_alerts
from broker_filter.methods.default.training.delivery import deliver, deliver_again, tabulate
from broker_filter.methods.default.training.examples import MIN_EVENT_POINTS, Example, Truth, origin_of
from broker_filter.methods.default.training.sky import Sky
from broker_filter.methods.default.training.sources.events import event_on, seen_anew, visible
from broker_filter.readers.labelled import Labelled
from broker_filter.simulation.draws import log_uniform
from broker_filter.simulation.star import SUBTRACTION_FLOOR, Star, inject
from broker_filter.simulation.supernovae import host_colour, supernova_flux


def real_supernova(sky: Sky, rng: Generator) -> Example | None:
    if not sky.supernovae:
        return simulated_supernova(sky, rng)
    curve, origin = sky.supernova(rng)
    return _in_alerts(sky, curve, origin, rng)


def rubin_supernova(sky: Sky, rng: Generator) -> Example | None:
    return _of_forced(sky, sky.rubin_supernovae, rng)


def deep_supernova(sky: Sky, rng: Generator) -> Example | None:
    """Real ones in Rubin's redder bands and near its depth, and superluminous ones."""
    return _of_forced(sky, sky.deep_supernovae, rng)


def simulated_supernova(sky: Sky, rng: Generator) -> Example | None:
    host, in_rubin = sky.host(rng, host_colour(rng))
    redshift = rng.triangular(0.02, 0.3, 1.1) if in_rubin else rng.uniform(0.01, 0.15)
    excess = _supernova_excess(host, rng, redshift, peak_sigma=log_uniform(rng, 7, 100))
    return event_on(Truth.SUPERNOVA, host, excess, inject(host, excess, rng), rng, in_rubin)


def supernova_in_a_table(sky: Sky, rng: Generator) -> Example | None:
    """The real ones are alerts, so without these any event in years of total fluxes is a lens."""
    host = sky.hosts.draw(rng, host_colour(rng))
    excess = _supernova_excess(host, rng, rng.uniform(0.003, 0.1), peak_sigma=log_uniform(rng, 10, 400))
    if len(times := host.mjd[visible(host, excess)]) < MIN_EVENT_POINTS:
        return None
    return Example(Truth.SUPERNOVA, tabulate(inject(host, excess, rng), rng, is_supernova=True), times[1])


def real_supernova_in_a_table(sky: Sky, rng: Generator) -> Example | None:
    """Gaia's are a few monthly magnitudes. Without them, its variables alone would stand for such tables."""
    if not sky.tabulated_supernovae:
        return supernova_in_a_table(sky, rng)
    item = sky.tabulated_supernovae[rng.integers(len(sky.tabulated_supernovae))]
    star = stretched(Star.of(item.curve), rng)
    star = noisier(star, star.err * rng.uniform(0, 0.8), rng)
    star = star._replace(err=star.err * rng.lognormal(-0.2, 0.4))
    return Example(Truth.SUPERNOVA, star.curve(), star.mjd[star.flux.argmax()], origin_of(item.object_id))


def _supernova_excess(host: Star, rng: Generator, redshift: float, peak_sigma: float) -> Floats:
    day = host.mjd - rng.choice(host.mjd) + rng.normal(15, 15)
    noise = np.median(np.hypot(host.err, SUBTRACTION_FLOOR * host.reference))
    return np.asarray(
        supernova_flux(day, host.log_wavelength, rng, redshift) * peak_sigma * noise / host.reference
    )


def _in_alerts(sky: Sky, curve: LightCurve, origin: int, rng: Generator) -> Example:
    delivered = deliver_again(curve, rng, is_supernova=True)
    return Example(Truth.SUPERNOVA, delivered, origin=origin, years=partial(sky.quiet_years, delivered))


def _of_forced(sky: Sky, among: list[Labelled], rng: Generator) -> Example | None:
    if not among:
        return simulated_supernova(sky, rng)
    item = among[rng.integers(len(among))]
    if item.curve.detected.any():  # It was published as detections.
        return _in_alerts(sky, vary_alerts(item.curve, rng), origin_of(item.object_id), rng)
    star = seen_anew(item.curve, rng, over_any_host=True)
    times = star.mjd[star.sigma_above(star.reference) > LIMIT_SIGMA]
    if len(times) < MIN_EVENT_POINTS:
        return None
    curve = deliver(star, rng, in_rubin=True, is_supernova=True)
    return Example(
        Truth.SUPERNOVA, curve, times[1], origin_of(item.object_id), partial(sky.quiet_years, curve)
    )
