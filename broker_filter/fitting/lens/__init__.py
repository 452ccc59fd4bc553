"""The point-lens parameters that are published, with errors that mean what they say."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from broker_filter.core.arrays import Floats
from broker_filter.core.lensfit import END_SEPARATION, Anomaly, LensFit
from broker_filter.core.lightcurve import LightCurve
from broker_filter.core.photometry import RELATIVE_FLUX_PER_MAG, mag_from_flux
from broker_filter.fitting.lens.anomaly import find_anomaly
from broker_filter.fitting.lens.estimate import Estimate, estimate

# Beyond these errors, a value is the prior's guess and not a measurement.
MAX_LOG_T_E_ERROR = 0.33
MAX_LOG_T_E_ERROR_WITH_PARALLAX = 0.6  # With parallax, even a rough t_E bears on the lens's mass.
MAX_LOG_U0_ERROR = 0.7
MAX_T0_ERROR, MAX_PREDICTED_T0_ERROR = 0.2, 0.5  # Of t_E. A rough time is of use only while it lies ahead.
MAX_PEAK_ERROR_MAG = 0.75
MAX_PI_E_ERROR = 0.6  # Of pi_e.

# A rise that seems to level off may yet go on, which no Gaussian describes. So the errors of θ take factors,
# which depend on how many σ(t0) the curve runs past its fitted peak. `validation.followup.factors` sets them.
SIGMAS_PAST_PEAK = (-1.5, -0.5, 0, 1, 2, 5, 20)
T_E_FACTORS = (0.79, 0.9, 0.86, 0.87, 0.84, 0.83, 0.83)
U0_FACTORS = (0.92, 0.97, 0.89, 0.85, 0.8, 0.79, 0.84)
# It is noise that feigns a peak, so t0's factor exceeds 1 by this much for an event of `FAINT_SNR` or less in
# all, and by less for a brighter one, as the inverse square.
FAINT_T0_EXCESS = (0.0, 10.25, 14.75, 14.75, 14.75, 2.0, 0.5)
FAINT_SNR = 11.0
# Where a point lens fits badly its residuals run together, so they say less than their number suggests.
MISFIT_POWER, MAX_MISFIT_CHI2 = 0.15, 30.0


def fit_lens(curve: LightCurve, position: tuple[float, float] | None = None) -> LensFit | None:
    """None for a curve with too few points, or no brightening to fit.

    With a `position` (RA and declination, degrees), a long event is searched for parallax.
    """
    found = estimate(curve, position)
    return found and _published(found, curve._band_names)


def sigmas_past_peak(found: Estimate) -> float:
    return float(-found.theta[0] / math.sqrt(found.covariance[0, 0]))


def faintness(found: Estimate) -> float:
    return 1 / max(1, float(found.nights.sigma @ found.nights.sigma.clip(min=0)) / FAINT_SNR**2)


def misfit_factor(found: Estimate) -> float:
    return float(min(max(found.reduced_chi2, 1), MAX_MISFIT_CHI2) ** MISFIT_POWER)


def _error_factors(found: Estimate) -> Floats:
    past, tables = sigmas_past_peak(found), (FAINT_T0_EXCESS, T_E_FACTORS, U0_FACTORS)
    excess, t_e_factor, u0_factor = (np.interp(past, SIGMAS_PAST_PEAK, table) for table in tables)
    if found.parallax:  # The two were set without it.
        t_e_factor = u0_factor = np.float64(1)
    return misfit_factor(found) * np.array([1 + excess * faintness(found), t_e_factor, u0_factor])


def _published(found: Estimate, band_names: Sequence[str]) -> LensFit:
    """Apply the error factors, and withhold what is not constrained."""
    nights, band, last_mjd = found.nights, found.band, found.last_mjd
    factors = _error_factors(found)
    t0, t_e, u0 = last_mjd + float(found.theta[0]), math.exp(found.theta[1]), math.exp(found.theta[2])
    covariance = found.covariance * np.outer(factors * [1, t_e, u0], factors * [1, t_e, u0])
    largest = (
        t_e * (MAX_PREDICTED_T0_ERROR if last_mjd < t0 else MAX_T0_ERROR),
        t_e * (MAX_LOG_T_E_ERROR_WITH_PARALLAX if found.parallax else MAX_LOG_T_E_ERROR),
        u0 * MAX_LOG_U0_ERROR,
    )
    errors = np.sqrt(covariance.diagonal()).tolist()
    t0_err, t_e_err, u0_err = (err if err < most else None for err, most in zip(errors, largest, strict=True))
    # One wing of a curve fits lenses of any length.
    if found.hides_parallax or errors[0] > MAX_T0_ERROR * t_e:
        t_e_err = u0_err = None

    source, baseline = float(found.amplitude[band]), float(nights.reference[band] + found.offset[band])
    has_blend = u0_err and baseline - source > found.amplitude_err * factors[2]
    peak_times = t0 + t_e * np.linspace(-1, 1, 201) ** 3 if found.parallax else t0
    peak_mag = mag_from_flux(baseline + source * float(found.magnification(peak_times).max() - 1))
    peak_mag_err = found.peak_err * misfit_factor(found) / RELATIVE_FLUX_PER_MAG
    has_peak = t0_err and peak_mag is not None and peak_mag_err < MAX_PEAK_ERROR_MAG
    names = {b: band_names[code] for b, code in enumerate(nights.band_code) if code < len(band_names)}
    fit = LensFit(
        t0=t0,
        t_e=t_e,
        u0=u0,
        t0_err=t0_err,
        t_e_err=t_e_err,
        u0_err=u0_err,
        covariance=tuple(map(tuple, covariance.tolist())) if t0_err and t_e_err and u0_err else None,
        reduced_chi2=found.reduced_chi2,
        source_flux_njy={name: float(found.amplitude[b]) for b, name in names.items()},
        offset_njy={name: float(found.offset[b] + nights.subtracted[b]) for b, name in names.items()},
        band=names[band],
        baseline_mag=mag_from_flux(baseline),
        source_fraction=source / baseline if u0_err and baseline > 0 else None,
        magnification=float(found.magnification(last_mjd)) if u0_err or t_e_err else None,
        rising=last_mjd < t0,
        source_mag=mag_from_flux(source) if u0_err else None,
        blend_mag=mag_from_flux(baseline - source) if has_blend else None,
        peak_mag=peak_mag if has_peak else None,
        peak_mag_err=peak_mag_err if has_peak else None,
        parallax=found.parallax,
        u0_sign=found.u0_sign,
        _anomaly=_anomaly(found) if last_mjd < t0 + END_SEPARATION * t_e else None,
    )
    if found.parallax is None or not found.pi_e_errors or fit._anomaly:  # An anomaly can feign a parallax.
        return fit
    size_err, north_err, east_err = (misfit_factor(found) * err for err in found.pi_e_errors)
    is_measured = size_err < MAX_PI_E_ERROR * math.hypot(found.parallax.north, found.parallax.east)
    return (
        replace(fit, pi_e_err=size_err, pi_e_north_err=north_err, pi_e_east_err=east_err)
        if is_measured
        else fit
    )


def _anomaly(found: Estimate) -> Anomaly | None:
    nights = found.nights
    lensed = found.amplitude[nights.band] * (found.magnification(found.last_mjd + nights.day) - 1)
    run = find_anomaly(nights, lensed + found.offset[nights.band], lensed)
    return run and Anomaly(found.last_mjd + run[0], run[1])
