"""Reduces the posterior, over all its solutions with and without parallax, to one model and its spread."""

import math
from typing import NamedTuple

import numpy as np

from broker_filter.core.arrays import Floats
from broker_filter.core.lensfit import Parallax, magnification
from broker_filter.core.lightcurve import LightCurve
from broker_filter.core.runtime.jit import kernel
from broker_filter.fitting.data_sets import separate, spans
from broker_filter.fitting.lens import mixture
from broker_filter.fitting.lens.anomaly import own_scatter
from broker_filter.fitting.lens.parallax import Solution, is_long, parallax_solutions
from broker_filter.fitting.lens.posterior import Slices, nearest_minimum, slices
from broker_filter.fitting.likelihood import band_signals
from broker_filter.fitting.nights import Nights
from broker_filter.fitting.search import BAD_POINT_SIGMA
from broker_filter.fitting.static import reduced_chi2, rescaled, static_fit

MIN_POINTS = 4
MAX_LOG = 30.0  # A t_E or u0 beyond e to this power is an overflow.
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
    band = int((spans(nights) if sets.bands else band_signals(nights, static)).argmax())
    if not (math.isfinite(static.cost) and static.amplitude[band] > 0):
        return None

    solutions = [Solution(static, prior, np.empty((0, 2, len(nights.day))))]
    if position and is_long(nights, np.exp(static.theta[1])):
        bent = parallax_solutions(start, last_mjd, *position)
        solutions += bent if _is_noise(bent[0].fit.residual[~nights.is_limit]) else []
    scaled = rescaled(nights, min(solutions, key=lambda one: one.fit.cost).fit)
    fits = [nearest_minimum(scaled, one.bend, one.fit.theta, one.prior, one.fit) for one in solutions]
    is_detected = min(fit.cost for fit in fits) < fits[0].cost - PARALLAX_COST
    parts = [slices(scaled, one.bend, fit, one.prior) for one, fit in zip(solutions, fits, strict=True)]

    n_bands = len(static.offset)
    shared = 2 * n_bands + 3  # The parameters that all solutions have.
    main = mixture.MainBand(band, n_bands + band, shared - 1, float(nights.reference[band]))
    means, within = mixture.joined(parts, slice(shared))
    costs = [parts[0].cost, *(part.cost - 2 * math.log(PARALLAX_ODDS) for part in parts[1:])]
    weights = mixture.weigh(np.concatenate(costs), means, main)
    by_solution = weights.reshape(len(parts), -1)
    chosen = _chosen(by_solution.sum(axis=1).tolist(), is_detected)
    centre = parts[chosen].mean[mixture.median_slice(by_solution[chosen], parts[chosen].mean, main.log_u0)]
    total, theta = mixture.second_moment(weights, means, within, centre[:shared]), centre[shared - 3 : shared]
    is_finite = math.isfinite(total.sum()) and abs(theta[1]) < MAX_LOG and abs(theta[2]) < MAX_LOG
    if not (is_finite and centre[main.amplitude] > 0 and total.diagonal().min() > 0):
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
        amplitude_err=math.sqrt(total[main.amplitude, main.amplitude]),
        peak_err=mixture.peak_error(weights, means, within, centre, main),
        u0_sign=solutions[chosen].u0_sign,
        hides_parallax=len(parts) > 1 and not is_detected and _is_overbright(parts[0], main),
    )
    if not (chosen and position):
        return found
    north, east = centre[shared:].tolist()
    found = found._replace(parallax=Parallax(north, east, *position, last_mjd + float(static.theta[0])))
    if not is_detected:
        return found
    of_parallax = mixture.joined(parts[1:], slice(shared, None))
    errors = mixture.parallax_errors(by_solution[1:].ravel(), *of_parallax, centre[shared:])
    return found._replace(pi_e_errors=errors)


def _chosen(evidence: list[float], is_detected: bool) -> int:
    """The likeliest solution with parallax, if that is detected or likelier than not; else the static one."""
    static, *bent = evidence
    return 1 + int(np.argmax(bent)) if is_detected or sum(bent) > static else 0


@kernel
def _is_noise(residual: Floats) -> bool:
    """A binary lens too is fitted better with parallax, but not well."""
    squares = 0.0
    for value in residual:
        squares += min(abs(value), BAD_POINT_SIGMA) ** 2
    return bool(np.sqrt(squares / len(residual)) <= MAX_PARALLAX_MISFIT * own_scatter(residual))


def _is_overbright(part: Slices, band: mixture.MainBand) -> bool:
    """Whether the data alone make the source significantly brighter than the baseline, yet the same star."""
    weight = np.exp((part.cost.min() - part.cost) / 2)
    fraction = part.mean[:, band.amplitude] / (band.reference + part.mean[:, band.offset])
    mean, (least, most) = weight @ fraction / weight.sum(), OVERBRIGHT_FRACTIONS
    return bool(weight @ (fraction <= 1) < OVERBRIGHT_CHANCE * weight.sum() and least < mean < most)
