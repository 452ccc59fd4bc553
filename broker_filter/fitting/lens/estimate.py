"""Reduces the posterior, over all its solutions with and without parallax, to one model and its spread."""

import math
from typing import NamedTuple

import numpy as np

from broker_filter.core.arrays import Floats
from broker_filter.core.lensfit import Parallax, magnification
from broker_filter.core.lightcurve import LightCurve
from broker_filter.fitting.data_sets import separate, spans
from broker_filter.fitting.lens.anomaly import own_scatter
from broker_filter.fitting.lens.parallax import Solution, is_long, parallax_solutions
from broker_filter.fitting.lens.posterior import Slices, descend, slices
from broker_filter.fitting.nights import Nights
from broker_filter.fitting.search import BAD_POINT_SIGMA
from broker_filter.fitting.solver import Fit
from broker_filter.fitting.static import reduced_chi2, rescaled, static_fit

MIN_POINTS = 4
MAX_LOG = 30.0  # A t_E or u0 beyond e to this power is an overflow.
# In ln(source ÷ reference flux): a source is often a part of the reference star, but never much more than it.
BLENDED_SIGMA, OVERBRIGHT_SIGMA = 0.75, 0.15
OVERBRIGHT_CHANCE, OVERBRIGHT_FRACTIONS = 0.02, (1.1, 2.0)
PARALLAX_COST = 7.0  # What parallax must gain in χ² to be detected: chance does so once in 50.
PARALLAX_ODDS = 0.3  # That a long event has a parallax large enough to matter, with u0 of a given sign.
MAX_PARALLAX_MISFIT = 1.6  # Residuals this far above the point-to-point scatter have some other cause.


class Estimate(NamedTuple):
    """Its errors are the posterior's own, before any error factor."""

    nights: Nights
    """With any bad night."""
    last_mjd: float
    band: int
    offset: Floats
    amplitude: Floats
    theta: Floats
    """(t0 − `last_mjd`, ln t_E, ln u0)."""
    covariance: Floats
    reduced_chi2: float
    amplitude_err: float
    peak_err: float
    """Of the logarithm of the total flux at the peak."""
    u0_sign: int
    hides_parallax: bool
    """A source brighter than its star is the mark of a parallax that passes for a shorter event."""
    parallax: Parallax | None = None
    pi_e_errors: tuple[float, ...] = ()
    """Of its size, and of its north and east components. Empty if parallax is likely, but not detected."""

    def magnification(self, mjd: Floats | float) -> Floats:
        t_e, u0 = np.exp(self.theta[1:])
        return magnification(mjd, self.last_mjd + self.theta[0], t_e, self.u0_sign * u0, self.parallax)


def estimate(curve: LightCurve, position: tuple[float, float] | None = None) -> Estimate | None:
    """None for a curve with too few points, or no brightening to fit."""
    with np.errstate(all="ignore"):  # Whatever overflows is refused.
        return _estimate(curve, position)


def _estimate(curve: LightCurve, position: tuple[float, float] | None) -> Estimate | None:
    if len(curve) < MIN_POINTS:
        return None
    sets, last_mjd = separate(curve), float(curve.mjd[-1])
    every_night = sets.nights()
    if len(every_night.day) < MIN_POINTS:
        return None
    nights, static, prior = start = static_fit(every_night)
    band = int((spans(nights) if sets.bands else _signal(nights, static)).argmax())
    if not (math.isfinite(static.cost) and static.amplitude[band] > 0):
        return None

    solutions = [Solution(static, prior, np.empty((0, 2, len(nights.day))))]
    if position and is_long(nights, np.exp(static.theta[1])):
        bent = parallax_solutions(start, last_mjd, *position)
        solutions += bent if _is_noise(bent[0].fit.residual[~nights.is_limit]) else []
    scaled = rescaled(nights, min(solutions, key=lambda one: one.fit.cost).fit)
    fits = [descend(scaled, one.bend, one.fit.theta, one.prior, one.fit) for one in solutions]
    is_detected = min(fit.cost for fit in fits) < fits[0].cost - PARALLAX_COST
    parts = [slices(scaled, one.bend, fit, one.prior) for one, fit in zip(solutions, fits, strict=True)]

    n_bands, reference = len(static.offset), nights.reference[band]
    shared = 2 * n_bands + 3  # The parameters that all solutions have.
    means, within = _joined(parts, slice(shared))
    costs = np.array([part.cost - 2 * math.log(PARALLAX_ODDS) * (k > 0) for k, part in enumerate(parts)])
    costs += _blending_cost(means[:, n_bands + band], reference + means[:, band]).reshape(costs.shape)
    weights = np.exp((costs.min() - costs) / 2).ravel()
    evidence = weights.reshape(costs.shape).sum(axis=1)
    is_bent = is_detected or evidence[1:].sum() > evidence[0]
    chosen = 1 + int(evidence[1:].argmax()) if is_bent else 0
    centre = parts[chosen].mean[_median_slice(parts[chosen].mean[:, shared - 1], costs[chosen])]
    total = _second_moment(weights, means - centre[:shared], within)
    theta, of_peak = centre[shared - 3 : shared], [band, n_bands + band, shared - 1]
    is_finite = np.isfinite(total.sum()) and np.abs(theta[1:]).max() < MAX_LOG
    if not (is_finite and centre[n_bands + band] > 0 and total.diagonal().min() > 0):
        return None

    found = Estimate(
        nights=every_night,
        last_mjd=last_mjd,
        band=band,
        offset=centre[:n_bands],
        amplitude=centre[n_bands : 2 * n_bands],
        theta=theta,
        covariance=total[-3:, -3:],
        reduced_chi2=reduced_chi2(nights, solutions[chosen].fit),
        amplitude_err=math.sqrt(total[n_bands + band, n_bands + band]),
        peak_err=_peak_error(
            weights, means[:, of_peak], within[:, of_peak][..., of_peak], centre[of_peak], reference
        ),
        u0_sign=solutions[chosen].u0_sign,
        hides_parallax=len(parts) > 1
        and not is_detected
        and _is_overbright(parts[0], band, n_bands, reference),
    )
    if not (chosen and position):
        return found
    north, east = centre[shared:].tolist()
    errors = _parallax_errors(
        weights[costs.shape[1] :], *_joined(parts[1:], slice(shared, None)), centre[shared:]
    )
    t0_par = last_mjd + float(static.theta[0])
    return found._replace(
        parallax=Parallax(north, east, *position, t0_par), pi_e_errors=errors if is_detected else ()
    )


def _signal(nights: Nights, fit: Fit) -> Floats:
    """For each band, the square of the event's signal-to-noise ratio."""
    squares = (fit.amplitude[nights.band] * fit.profile[0] / nights.err) ** 2
    return np.asarray(np.bincount(nights.band, np.where(nights.is_limit, 0, squares)), dtype=float)


def _is_noise(residual: Floats) -> bool:
    """A binary lens too is fitted better with parallax, but not well."""
    clipped = np.minimum(np.abs(residual), BAD_POINT_SIGMA)
    return bool(np.sqrt(np.mean(clipped**2)) <= MAX_PARALLAX_MISFIT * own_scatter(residual))


def _joined(parts: list[Slices], columns: slice) -> tuple[Floats, Floats]:
    """The means and covariances of some parameters, over all the slices of all the solutions."""
    means = np.concatenate([part.mean[:, columns] for part in parts])
    return means, np.concatenate([part.covariance[:, columns, columns] for part in parts])


def _blending_cost(source: Floats, baseline: Floats) -> Floats:
    """Heavy-tailed, so that the data win where the reference source is not the lensed star."""
    excess = np.log(source / baseline)
    cost = 5 * np.log1p((excess / np.where(excess > 0, OVERBRIGHT_SIGMA, BLENDED_SIGMA)) ** 2 / 4)
    return np.where(np.isfinite(cost), cost, 0)


def _is_overbright(part: Slices, band: int, n_bands: int, reference: float) -> bool:
    """Whether the data alone make the source significantly brighter than the baseline, yet the same star."""
    weight = np.exp((part.cost.min() - part.cost) / 2)
    fraction = part.mean[:, n_bands + band] / (reference + part.mean[:, band])
    mean, (least, most) = weight @ fraction / weight.sum(), OVERBRIGHT_FRACTIONS
    return bool(weight @ (fraction <= 1) < OVERBRIGHT_CHANCE * weight.sum() and least < mean < most)


def _median_slice(log_u0: Floats, cost: Floats) -> int:
    order = log_u0.argsort()
    below = np.exp((cost.min() - cost[order]) / 2).cumsum()
    return int(order[(below >= below[-1] / 2).argmax()])


def _second_moment(weight: Floats, apart: Floats, within: Floats) -> Floats:
    """Of a mixture of Gaussians, whose means lie `apart` from the point that it is taken about."""
    return np.asarray((within.T @ weight + (weight * apart.T) @ apart) / weight.sum())


def _parallax_errors(weight: Floats, means: Floats, within: Floats, centre: Floats) -> tuple[float, ...]:
    """Two solutions can agree on the size and not on the direction, so the size is averaged by itself."""
    size = np.hypot(*means.T)
    along = np.einsum("si,sij,sj->s", means, within, means) / size**2
    of_size = weight @ (along + (size - np.hypot(*centre)) ** 2) / weight.sum()
    return tuple(np.sqrt([of_size, *_second_moment(weight, means - centre, within).diagonal()]).tolist())


def _peak_error(weight: Floats, means: Floats, within: Floats, centre: Floats, reference: float) -> float:
    """The slices and their centre are of (offset, amplitude, ln u0)."""
    offset, amplitude, log_u0 = np.concatenate([means, centre[None]]).T
    excess = magnification(0, 0, 1, np.exp(log_u0)) - 1
    peak = np.maximum(reference + offset + amplitude * excess, 1e-3 * reference)
    variance = within[:, 0, 0] + excess[:-1] * (2 * within[:, 0, 1] + excess[:-1] * within[:, 1, 1])
    return float(
        np.sqrt(weight @ (variance / peak[:-1] ** 2 + np.log(peak[:-1] / peak[-1]) ** 2) / weight.sum())
    )
