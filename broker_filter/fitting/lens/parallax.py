"""Searches a long event for the bend that the Earth's orbit gives its light curve."""

from typing import NamedTuple

import numpy as np

from broker_filter.core.arrays import Floats
from broker_filter.core.lensfit import sun_offset
from broker_filter.fitting.lens.posterior import nearest_minimum
from broker_filter.fitting.likelihood import Fit, Prior
from broker_filter.fitting.nights import Nights
from broker_filter.fitting.static import StaticFit

MIN_T_E_DAYS = 30.0  # Of the fit without parallax, which can make an event seem half as long as it is.
MIN_NIGHTLY_POINTS = 12
PI_E_SIGMA = 0.35  # The prior on each component.
NORTH_STARTS = (-0.2, 0.2)  # The component across the Earth's acceleration often has two solutions.
SAME_SOLUTION = 0.05  # In each component.
MAX_SOLUTION_COST = 10.0  # Above the best.


class Solution(NamedTuple):
    """A minimum of the cost. A fit without parallax has an empty `bend`."""

    fit: Fit
    prior: Prior
    bend: Floats
    u0_sign: int = 1


def is_long(nights: Nights, t_e: float) -> bool:
    return t_e > MIN_T_E_DAYS and int(np.count_nonzero(~nights.is_limit)) >= MIN_NIGHTLY_POINTS


def parallax_solutions(start: StaticFit, last_mjd: float, ra_deg: float, dec_deg: float) -> list[Solution]:
    """The distinct good minima for both signs of u0, best first, in the frame of the static fit's peak."""
    nights, static, prior = start
    north, east = sun_offset(last_mjd + nights.day, ra_deg, dec_deg, last_mjd + static.theta[0])
    prior = Prior(np.append(prior.mean, [0, 0]), np.append(prior.sigma, [PI_E_SIGMA] * 2), 0.0)
    trials = []
    for sign in (1, -1):
        bend = np.array([[north, sign * east], [east, -sign * north]])
        for pi_north in NORTH_STARTS:
            fit = nearest_minimum(nights, bend, np.append(static.theta, [pi_north, 0]), prior, static)
            trials.append(Solution(fit, prior, bend, sign))
    kept: list[Solution] = []
    for one in sorted(trials, key=lambda one: one.fit.cost):
        rivals = (other.fit.theta[3:] for other in kept if other.u0_sign == one.u0_sign)
        is_new = all(np.abs(rival - one.fit.theta[3:]).max() > SAME_SOLUTION for rival in rivals)
        if is_new and (not kept or one.fit.cost < kept[0].fit.cost + MAX_SOLUTION_COST):
            kept.append(one)
    return kept
