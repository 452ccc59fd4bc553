"""The best point lens without parallax, from which the other fits start, and the scaling of its errors."""

from typing import NamedTuple

import numpy as np

from broker_filter.fitting.bad_nights import lone_night, misfit_night
from broker_filter.fitting.nights import Nights, with_errors, without_points
from broker_filter.fitting.search import BAD_POINT_SIGMA, bad_point, best_fit, find_bump, prior_of, refit
from broker_filter.fitting.shapes import LENS
from broker_filter.fitting.solver import Fit, Prior

PARAMETER_FLOOR = 0.007  # Of the difference flux. More would overstate the errors of a clean, bright event.
REFERENCE_NOISE = 0.5  # Of the best night's: a reference image is a stack of many.
SHARP_U0, SHARP_DAYS = 0.02, (-1.0, 0.2, 1.0)  # Starts for a peak near a night that stands out.
BAD_NIGHT_COST = 15.0  # In χ²: how unlikely a bad night is.
WING_LEVEL = 0.1  # Below this fraction of the peak, a point counts as baseline.
TRUST_POINTS = 3.0  # The stated errors count as much as the scatter of this many points.


class StaticFit(NamedTuple):
    nights: Nights
    """Without a lone bad point or night."""
    fit: Fit
    prior: Prior


def static_fit(nights: Nights) -> StaticFit:
    """A night that stands far off the others is left out, unless a sharper peak accounts for it."""
    noise = np.full(len(nights.band_code), np.inf)
    np.minimum.at(noise, nights.band, nights.err)
    noise[np.isinf(noise) | (nights.subtracted != 0)] = 0  # The median of total fluxes is no reference image.
    nights = nights._replace(offset_err=nights.offset_err - (1 - REFERENCE_NOISE) * noise)

    lone = lone_night(nights)
    good = without_points(nights, *lone) if lone[1] else nights
    bump = find_bump(good)
    fit, prior = best_fit(LENS, good, bump), prior_of(LENS, bump)
    bad = bad_point(fit)
    start, stop = (bad, bad + 1) if bad >= 0 else misfit_night(good, fit.residual)
    if not (stop or lone[1]):
        return StaticFit(nights, fit, prior)
    odd_day, good = good.day[start] if stop else nights.day[lone[0]], without_points(good, start, stop)
    fit = refit(LENS, good, bump, fit.theta)
    starts = [
        fit.theta,
        *(np.array([odd_day + shift, fit.theta[1], np.log(SHARP_U0)]) for shift in SHARP_DAYS),
    ]
    whole = min((refit(LENS, nights, bump, theta) for theta in starts), key=lambda one: one.cost)
    return (
        StaticFit(nights, whole, prior)
        if whole.cost < fit.cost + BAD_NIGHT_COST
        else StaticFit(good, fit, prior)
    )


def reduced_chi2(nights: Nights, fit: Fit) -> float:
    residual = fit.residual[~nights.is_limit]
    return float(residual @ residual) / max(1, len(residual) - len(fit.theta) - len(fit.amplitude))


def rescaled(nights: Nights, fit: Fit) -> Nights:
    """The points with their errors scaled to the scatter about `fit`, as far as that is measured.

    The event and the baseline are scaled apart, since the errors of bright and faint points fail differently.
    """
    in_event, err = fit.profile[0] > WING_LEVEL * fit.profile[0].max(), nights.err.copy()
    for part, n_parameters in ((in_event, len(fit.theta) + len(fit.amplitude)), (~in_event, 0)):
        measured = part & ~nights.is_limit
        clipped = np.minimum(np.abs(fit.residual[measured]), BAD_POINT_SIGMA)
        dof = max(0, len(clipped) - n_parameters)
        err[measured] *= np.sqrt((clipped @ clipped + TRUST_POINTS) / (dof + TRUST_POINTS))
    return with_errors(nights, err)
