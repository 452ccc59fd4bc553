"""Supernovae: real alert curves seen anew, and simulations for the surveys that have no real ones here."""

import numpy as np
from numpy.random import Generator

from broker_filter.core.arrays import Floats
from broker_filter.core.lightcurve import Kind, LightCurve
from broker_filter.core.photometry import LIMIT_SIGMA
from broker_filter.simulation.draws import log_uniform
from broker_filter.simulation.hosts import log_wavelength
from broker_filter.simulation.observing import Star, stretched

UNSEEN_RISE_DAYS, UNSEEN_DECAY_DAYS = 6.0, 40.0


def vary_alerts(curve: LightCurve, rng: Generator) -> LightCurve:
    """A real alert curve with one band, fewer visits, a late start, forced photometry, or a host's light."""
    keep = rng.random(len(curve)) < rng.choice([1, 0.7], p=[0.7, 0.3])
    if rng.random() < 0.35:
        keep &= curve.band == rng.choice(curve.band)
    if rng.random() < 0.1:
        keep &= curve.mjd >= rng.choice(curve.mjd)
    curve = curve[keep]
    if not curve.detected.any():
        return curve
    star, kind = Star.of(curve), curve.kind.copy()
    if rng.random() < 0.15:
        limits = kind == Kind.LIMIT
        unseen = np.minimum(_smooth_flux(curve), 0.8 * star.flux) + rng.normal(0, star.err)
        star, kind[limits] = star._replace(flux=np.where(limits, unseen, star.flux)), Kind.FORCED
    reference = curve.reference_flux_njy
    if not np.isfinite(reference).any():
        host = np.abs(star.flux[curve.detected]).max() * log_uniform(rng, 0.05, 20)
        reference = host * np.exp(host_colour(rng) * log_wavelength(star))
    return star.curve(kind, np.where((kind != Kind.LIMIT) & (rng.random() < 0.7), reference, np.nan))


def vary_supernova(curve: LightCurve, rng: Generator) -> LightCurve:
    """Slower or faster, of another colour, or noisier, so that none can be learnt by heart.

    Some are put behind dust: the slow, red ones are rare, and the likeliest to pass for a lens.
    """
    star = stretched(Star.of(curve), rng)
    slope = rng.exponential(0.9) if rng.random() < 0.25 else rng.normal(0, 0.3)
    gain = np.exp(slope * log_wavelength(star))
    star = star._replace(flux=star.flux * gain, err=star.err * gain)
    if rng.random() < 0.4:
        extra = star.err * curve.detected * rng.uniform(0.2, 0.8)
        star = star._replace(flux=star.flux + rng.normal(0, extra), err=np.hypot(star.err, extra))
    return star.curve(curve.kind, curve.reference_flux_njy)


def host_colour(rng: Generator) -> float:
    """A galaxy's spectral slope."""
    return rng.normal(1.6, 1.5)


def _smooth_flux(curve: LightCurve) -> Floats:
    """A rough guess of the flux at each point, from the detections."""
    seen = curve[curve.detected]
    early = np.clip(1 - (seen.mjd[0] - curve.mjd) / UNSEEN_RISE_DAYS, 0, 1) ** 2
    late = np.exp(-np.clip(curve.mjd - seen.mjd[-1], 0, None) / UNSEEN_DECAY_DAYS)
    return np.asarray(np.interp(curve.mjd, seen.mjd, seen.flux_njy) * early * late)


def replace_event(curve: LightCurve, excess: Floats, slope: float, rng: Generator) -> LightCurve:
    """Another event, of about the same height, with this alert curve's dates, depths and errors.

    Lenses made so differ from the real supernovae in nothing but their form.
    """
    star, detected = Star.of(curve), curve.detected
    relative = 0.8 * np.quantile(star.err[detected] / np.abs(star.flux[detected]), 0.1)
    sky = np.where(detected, np.sqrt(np.maximum(star.err**2 - (relative * star.flux) ** 2, 0)), star.err)
    sky = np.maximum(sky, 0.7 * np.quantile(sky[~detected] if not detected.all() else star.err, 0.3))
    baseline = np.exp(slope * log_wavelength(star))
    baseline *= star.flux[detected].max() * rng.lognormal(0.2, 0.5) / (baseline * excess).max()
    signal = baseline * excess
    err = np.hypot(sky, relative * signal)
    flux = signal + np.hypot(sky, relative * signal * rng.uniform(0.3, 1)) * rng.standard_t(8, len(sky))
    found = (flux > rng.uniform(3.5, LIMIT_SIGMA) * sky) & (rng.random(len(sky)) > 0.01)
    star = star._replace(flux=np.where(found, flux, LIMIT_SIGMA * sky), err=np.where(found, err, sky))
    return star.curve(np.where(found, Kind.DETECTION, Kind.LIMIT), baseline)


def supernova_profile(day: Floats, colour: Floats, rng: Generator) -> Floats:
    """Flux of roughly unit peak, `day` days after the explosion, at ln(λ / 600 nm) = `colour`.

    Redder bands peak later and fade more slowly."""
    x = np.maximum(day, 1e-3) / rng.lognormal(0.08, 0.13)
    kind = rng.choice(["Ia", "plateau", "slow"], p=[0.62, 0.24, 0.14])
    if kind == "plateau":
        rise = 1 - np.exp(-((x / (rng.uniform(2, 8) * np.exp(0.8 * colour))) ** 1.5))
        decay = np.exp(-x / (rng.uniform(50, 200) * np.exp(np.minimum(2.5 * colour, 0.6))))
        drop = np.exp(np.minimum((x - rng.uniform(70, 120)) / 5, 50))
        return np.asarray(rise * decay * (0.15 + 0.85 / (1 + drop)))
    peak_days = (rng.normal(17.5, 1.2) if kind == "Ia" else log_uniform(rng, 12, 60)) * np.exp(0.2 * colour)
    phase = x / peak_days
    core = phase**2 * np.exp(1 - phase**2)
    tail = np.exp(np.minimum(2.8 * colour, 0.5)) * rng.uniform(0.3, 0.5) / (1 + np.exp(-4 * (phase - 1.5)))
    fading = 0.7 * np.exp(-(phase - 1.8) / 1.3) + 0.3 * np.exp(-(phase - 1.8) / 4)
    tail *= (1 - np.exp(-(phase**2))) * fading
    return np.asarray((core + tail) * np.exp(rng.normal(-0.3, 0.5) * colour))
