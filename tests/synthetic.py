"""Small, clear light curves, written apart from the training simulators."""

import numpy as np

from broker_filter import Kind, LightCurve
from broker_filter.core.lensfit import magnification

STAR_NJY = 230_000.0  # Magnitude 18.
T0, T_E, U0 = 59150.0, 30.0, 0.15


def observe(excess, *, bands="gr", noise=0.015, days=(59000, 59300), cadence=2.0, seed=0):
    """A star's total flux; `excess(mjd, band)` is the added light in units of the baseline."""
    rng = np.random.default_rng(seed)
    nights = np.arange(*days, cadence)
    mjd = np.concatenate([nights + 0.02 * k for k in range(len(bands))])
    band = np.repeat(list(bands), len(nights))
    flux = STAR_NJY * (1 + excess(mjd, band))
    err = noise * np.sqrt(STAR_NJY * flux)
    return LightCurve(mjd, flux + rng.normal(0, err), err, band)


def as_alerts(curve, reference=STAR_NJY):
    """Detections at 5σ, and the limits of the 30 days before each."""
    flux, err = curve.flux_njy - STAR_NJY, curve.flux_err_njy
    found = np.abs(flux) > 5 * err
    alerts = np.append(curve.mjd[found], np.inf)
    whole = LightCurve(
        curve.mjd,
        np.where(found, flux, 5 * err),
        err,
        curve.band,
        kind=np.where(found, Kind.DETECTION, Kind.LIMIT),
        reference_flux_njy=np.where(found, reference, np.nan),
    )
    return whole[alerts[alerts.searchsorted(curve.mjd)] - curve.mjd <= 30]


def altered(curve, **columns):
    names = "mjd", "flux_njy", "flux_err_njy", "band", "kind", "reference_flux_njy", "field"
    return LightCurve(**{name: getattr(curve, name) for name in names} | columns)


def lens(mjd, band, t0=T0, t_e=T_E, u0=U0):
    return magnification(mjd, t0, t_e, u0) - 1


def supernova(mjd, band):
    day = np.maximum(mjd - 59100, 0)
    phase = day / np.where(band == "g", 16.5, 18)
    tail = np.where(band == "g", 0.14, 0.36) * np.exp(-(day - 35) / 40) / (1 + np.exp(-(day - 26) / 3))
    return 2 * (phase**2 * np.exp(1 - phase**2) + tail)


def dwarf_nova(mjd, band, start=59100):
    return 10 ** (0.4 * np.interp(mjd - start, [0, 1, 14, 18], [0, 3, 1.7, 0])) - 1


def mira(mjd, band):
    return 10 ** (0.4 * np.where(band == "g", 1.8, 1.4) * np.sin(2 * np.pi * (mjd - 59090) / 310)) - 1


def nothing(mjd, band):
    return np.zeros(len(mjd))
