"""The point-lens parameters that are published, with errors that mean what they say.

With unknown blending, t_E and u0 lie along a long curved valley that one Gaussian describes badly. So the
posterior is built in slices: at each u0 of a grid the other parameters are fitted and taken as Gaussian, and
the slices are weighed by their evidence and by how plausible a source flux they imply.
"""

import math
from typing import NamedTuple

import numpy as np

from broker_filter.core.arrays import Floats, Records
from broker_filter.core.lensfit import LensFit, magnification
from broker_filter.core.lightcurve import LightCurve
from broker_filter.core.photometry import mag_from_flux
from broker_filter.core.runtime.jit import kernel
from broker_filter.fitting.nights import Nights, bin_nights, with_errors, without
from broker_filter.fitting.search import BAD_POINT_SIGMA, bad_point, best_fit, find_bump, prior_of, refit
from broker_filter.fitting.shapes import LENS
from broker_filter.fitting.solver import Fit, Prior, fit_at, invert, normal_equations, refine

MIN_POINTS = 4
SLICES_EACH_SIDE = 8
MAX_SLICE_STEP = 0.3  # In ln u0.
MAX_LOG_ERROR = 0.7  # Beyond a factor of two, t_E or u0 is the prior's guess and not a measurement.
MAX_T0_ERROR = 0.75  # Of t_E. Nor is a peak time that is about as uncertain as the event is long.
# In ln(source ÷ reference flux): a source is often a part of the reference star, but never much more than it.
BLENDED_SIGMA, OVERBRIGHT_SIGMA = 1.0, 0.15
WING_LEVEL = 0.1  # Below this share of the peak, a point counts as baseline.
PARAMETER_FLOOR = 0.007  # Of the difference flux. More would overstate the errors of a clean, bright event.
TRUST_POINTS = 3.0  # The stated errors count as much as the scatter of this many points.

# A rise that seems to level off may yet go on, which no Gaussian describes. So the errors of θ take factors,
# set on injected lenses, that depend on how many σ(t0) the curve runs past its fitted peak.
SIGMAS_PAST_PEAK = (-1.5, -0.5, 0, 1, 2, 5, 20)
T_E_FACTORS = (0.95, 1.02, 1.05, 1.1, 1.0, 0.94, 0.94)
U0_FACTORS = (1.25, 1.32, 1.35, 1.05, 1.05, 1.0, 1.0)
# It is noise that feigns a peak, so t0's factor exceeds 1 by this much for an event of `FAINT_SNR` or less in
# all, and by less for a brighter one, as the inverse square.
FAINT_T0_EXCESS = (2.0, 2.5, 6.0, 12.0, 10.0, 3.0, 0.5)
FAINT_SNR = 11.0
# Where a point lens fits badly its residuals run together, so they say less than their number suggests.
MISFIT_POWER, MAX_MISFIT_CHI2 = 0.15, 30.0


class _Posterior(NamedTuple):
    fit: Fit
    """At the posterior's median u0."""
    covariance: Floats
    """Of θ, about that fit."""
    reduced_chi2: float
    band: int
    nights: Nights


def fit_lens(curve: LightCurve) -> LensFit | None:
    """None for a curve with too few points, or no brightening to fit."""
    if len(curve) < MIN_POINTS:
        return None
    fit, covariance, reduced_chi2, band, nights = _posterior(curve._epochs)
    total = fit.cost + reduced_chi2 + covariance.sum() + fit.amplitude.sum()
    if not (math.isfinite(total) and fit.amplitude[band] > 0 and covariance.diagonal().min() > 0):
        return None
    factors = _error_factors(-fit.theta[0] / math.sqrt(covariance[0, 0]), nights)
    misfit = min(max(reduced_chi2, 1), MAX_MISFIT_CHI2) ** MISFIT_POWER
    covariance = covariance * np.outer(factors, factors) * misfit**2
    last_mjd = float(curve.mjd[-1])
    t0, t_e, u0 = last_mjd + float(fit.theta[0]), math.exp(fit.theta[1]), math.exp(fit.theta[2])
    t0_sigma, t_e_sigma, u0_sigma = np.sqrt(covariance.diagonal()).tolist()
    t0_err = t0_sigma if t0_sigma < MAX_T0_ERROR * t_e else None
    t_e_err = t_e * t_e_sigma if t_e_sigma < MAX_LOG_ERROR else None
    u0_err = u0 * u0_sigma if u0_sigma < MAX_LOG_ERROR else None
    linear = covariance * np.outer([1, t_e, u0], [1, t_e, u0])
    names = [curve._band_names[code] for code in nights.band_code]
    baseline_njy = float(nights.reference[band] + fit.offset[band])
    return LensFit(
        t0=t0,
        t_e=t_e,
        u0=u0,
        t0_err=t0_err,
        t_e_err=t_e_err,
        u0_err=u0_err,
        covariance=tuple(map(tuple, linear.tolist())) if t0_err and t_e_err and u0_err else None,
        reduced_chi2=reduced_chi2,
        source_flux_njy=dict(zip(names, fit.amplitude.tolist(), strict=True)),
        offset_njy=dict(zip(names, (fit.offset + nights.subtracted).tolist(), strict=True)),
        band=names[band],
        baseline_mag=mag_from_flux(baseline_njy),
        source_fraction=float(fit.amplitude[band]) / baseline_njy if u0_err and baseline_njy > 0 else None,
        magnification=float(magnification(last_mjd, t0, t_e, u0)) if u0_err or t_e_err else None,
        rising=last_mjd < t0,
    )


def _error_factors(sigmas_past_peak: float, nights: Nights) -> tuple[float, float, float]:
    excess, t_e_factor, u0_factor = (
        float(np.interp(sigmas_past_peak, SIGMAS_PAST_PEAK, row))
        for row in (FAINT_T0_EXCESS, T_E_FACTORS, U0_FACTORS)
    )
    snr_squared = float(nights.sigma @ nights.sigma.clip(min=0))
    return 1 + excess / max(1, snr_squared / FAINT_SNR**2), t_e_factor, u0_factor


@kernel
def _posterior(epochs: Records) -> _Posterior:
    nights = bin_nights(epochs, PARAMETER_FLOOR)
    bump = find_bump(nights)
    prior = prior_of(LENS, bump)
    best = best_fit(LENS, nights, bump)
    bad = bad_point(best)
    if bad >= 0:
        nights = without(nights, bad)
    best = refit(LENS, nights, bump, best.theta)
    band = _best_measured_band(nights, best)
    reduced_chi2, scaled = _rescale_errors(nights, best)
    best = refit(LENS, scaled, bump, best.theta)

    step = min(MAX_SLICE_STEP, 0.5 * np.sqrt(invert(normal_equations(scaled, best, prior)[0])[0][2, 2]))
    size = 2 * SLICES_EACH_SIDE + 1
    fits, cost, within = [best] * size, np.empty(size), np.empty((size, 3, 3))
    for distance in range(size):
        # 0, 1, −1, 2, ...: each starts from its neighbour.
        offset = (distance + 1) // 2 * (1 if distance % 2 else -1)
        at = SLICES_EACH_SIDE + offset
        fits[at], covariance, cost[at] = _slice(
            scaled, fits[at - np.sign(offset)], prior, step * np.sign(offset)
        )
        cost[at] += _blending_cost(scaled, fits[at], band)
        for j in range(3):
            for k in range(3):
                within[at, j, k] = covariance[j, k]

    weight = np.exp((cost.min() - cost) / 2)
    weight /= weight.sum()
    centre, below = 0, weight[0]
    while below < 0.5:
        centre += 1
        below += weight[centre]
    total = np.zeros((3, 3))
    total[2, 2] = step**2 / 12
    for at in range(size):
        apart = fits[at].theta - fits[centre].theta
        for j in range(3):
            for k in range(3):
                total[j, k] += weight[at] * (within[at, j, k] + apart[j] * apart[k])
    return _Posterior(fits[centre], total, reduced_chi2, band, nights)


@kernel
def _slice(nights: Nights, neighbour: Fit, prior: Prior, step: float) -> tuple[Fit, Floats, float]:
    """The fit with ln u0 held at `step` from its neighbour's, its covariance, and −2·ln of its evidence."""
    theta, mean, sigma = neighbour.theta.copy(), prior.mean.copy(), prior.sigma.copy()
    theta[1] -= 0.7 * step  # Roughly along the valley.
    theta[2] += step
    mean[2], sigma[2] = theta[2], 1e-4
    held = Prior(mean, sigma, 0.0)
    fit = refine(LENS, nights, fit_at(LENS, nights, theta, held, neighbour.weight, neighbour.target), held)
    covariance, determinant = invert(normal_equations(nights, fit, held)[0])
    prior_cost = ((theta[2] - prior.mean[2]) / prior.sigma[2]) ** 2
    return fit, covariance, fit.cost + np.log(determinant) + prior_cost


@kernel
def _blending_cost(nights: Nights, fit: Fit, band: int) -> float:
    baseline = nights.reference[band] + fit.offset[band]
    if not (baseline > 0 and fit.amplitude[band] > 0):
        return 0.0
    excess = np.log(fit.amplitude[band] / baseline)
    # Heavy-tailed, so that the data win where the reference source is not the lensed star.
    return float(5 * np.log1p((excess / (OVERBRIGHT_SIGMA if excess > 0 else BLENDED_SIGMA)) ** 2 / 4))


@kernel
def _best_measured_band(nights: Nights, fit: Fit) -> int:
    signal = np.zeros(len(fit.amplitude))
    for i in range(len(nights.day)):
        if not nights.is_limit[i]:
            signal[nights.band[i]] += (fit.amplitude[nights.band[i]] * fit.profile[0, i] / nights.err[i]) ** 2
    return int(signal.argmax())


@kernel
def _rescale_errors(nights: Nights, fit: Fit) -> tuple[float, Nights]:
    """The reduced χ², and the points with their errors scaled to the scatter, as far as that is measured.

    The event and the baseline are scaled apart, since the errors of bright and faint points fail differently.
    """
    chi2, clipped, points = 0.0, np.zeros(2), np.zeros(2)
    in_event, wing = np.zeros(len(nights.day), np.int64), WING_LEVEL * fit.profile[0].max()
    for i in range(len(in_event)):
        if not nights.is_limit[i]:
            in_event[i] = fit.profile[0, i] > wing
            chi2 += fit.residual[i] ** 2
            clipped[in_event[i]] += min(abs(fit.residual[i]), BAD_POINT_SIGMA) ** 2
            points[in_event[i]] += 1
    n_parameters, err = 3 + len(fit.amplitude), nights.err.copy()
    for i in range(len(err)):
        if not nights.is_limit[i]:
            dof = max(0.0, points[in_event[i]] - n_parameters * in_event[i])
            err[i] *= np.sqrt((clipped[in_event[i]] + TRUST_POINTS) / (dof + TRUST_POINTS))
    return chi2 / max(1.0, points[0] + points[1] - n_parameters), with_errors(nights, err)
