"""The posterior of a point lens, with or without parallax.

With unknown blending, t_E and u0 lie along a long curved valley that one Gaussian describes badly. So the
posterior is built in slices: at each u0 of a grid the other parameters are fitted and taken as Gaussian, and
the slices are weighed by their evidence.
"""

from typing import NamedTuple

import numpy as np

from broker_filter.core.arrays import Floats
from broker_filter.core.runtime.jit import in_place_kernel, kernel
from broker_filter.fitting.likelihood import Fit, Prior, blank_fit, with_cost
from broker_filter.fitting.nights import Nights
from broker_filter.fitting.shapes import LENS
from broker_filter.fitting.solver import (
    Solver,
    Tolerance,
    copy,
    copy_fit,
    copy_weights,
    descend,
    evaluate,
    invert,
    solver_for,
    sum_bands,
)

SLICES_EACH_SIDE = 7
SLICES = 2 * SLICES_EACH_SIDE + 1
SLICE_STEP_SIGMA, MAX_SLICE_STEP = 0.6, 0.35  # In ln u0.
NEGLIGIBLE_COST = 12.0  # No slice is fitted beyond one that is this much worse than the best.
HELD_SIGMA = 1e-4
TOLERANCE = Tolerance(cost=0.1, fraction=0.0, max_steps=25)
SLICE_TOLERANCE = TOLERANCE._replace(foreseen=0.02)


class Slices(NamedTuple):
    """Gaussians over (offsets, amplitudes, θ), where the first two have a value for each band."""

    mean: Floats
    """Shape (slices, parameters)."""
    covariance: Floats
    cost: Floats
    """−2·ln evidence, up to a constant that depends on the points alone."""


@kernel
def nearest_minimum(nights: Nights, bend: Floats, theta: Floats, prior: Prior, near: Fit) -> Fit:
    """From `theta`. `near` is any similar fit."""
    solver, fit = solver_for(LENS, nights, bend, prior), blank_fit(nights, len(theta))
    copy(theta, fit.theta)
    copy_weights(near, fit)
    return with_cost(fit, descend(solver, fit, evaluate(solver, fit), TOLERANCE))


@kernel
def slices(nights: Nights, bend: Floats, best: Fit, prior: Prior) -> Slices:
    """The posterior about the minimum `best`."""
    width = 2 * len(best.offset) + len(best.theta)
    found = Slices(np.ones((SLICES, width)), np.zeros((SLICES, width, width)), np.full(SLICES, np.inf))
    solver = solver_for(LENS, nights, bend, Prior(prior.mean.copy(), prior.sigma.copy(), 0.0))
    _fit_slices(solver, best, prior, blank_fit(nights, len(best.theta)), found)
    return found


@in_place_kernel
def _fit_slices(solver: Solver, best: Fit, prior: Prior, fit: Fit, found: Slices) -> None:
    """Up from the best fit, and then down from it, each starting from its neighbour."""
    n_bands, held = len(best.offset), solver.prior
    log_u0 = 2 * n_bands + 2
    _covariance(solver, best, found.covariance[0])
    step = min(MAX_SLICE_STEP, SLICE_STEP_SIGMA * np.sqrt(found.covariance[0, log_u0, log_u0]))
    held.sigma[2], least, constant = HELD_SIGMA, np.inf, -2 * np.log(step)
    for sigma in prior.sigma:
        constant += 2 * np.log(sigma)
    for at in range(len(found.cost)):
        move = 0.0 if at == 0 else step if at <= SLICES_EACH_SIDE else -step
        if at in (0, SLICES_EACH_SIDE + 1):
            copy_fit(best, fit)
        elif found.cost[at - 1] > least + NEGLIGIBLE_COST:
            continue
        last = found.covariance[0 if at in (0, SLICES_EACH_SIDE + 1) else at - 1, log_u0]
        for k in range(len(fit.theta)):  # Along the valley, as the last slice's covariance points.
            fit.theta[k] += move * last[2 * n_bands + k] / last[log_u0]
        held.mean[2] = fit.theta[2]
        cost = descend(solver, fit, evaluate(solver, fit), SLICE_TOLERANCE)
        cost += _covariance(solver, fit, found.covariance[at])
        found.cost[at] = cost + ((held.mean[2] - prior.mean[2]) / prior.sigma[2]) ** 2 + constant
        least = min(least, found.cost[at])
        copy(fit.offset, found.mean[at, :n_bands])
        copy(fit.amplitude, found.mean[at, n_bands : 2 * n_bands])
        copy(fit.theta, found.mean[at, 2 * n_bands :])
    found.covariance[:, log_u0, log_u0] = step**2 / 12


@in_place_kernel
def _covariance(solver: Solver, fit: Fit, out: Floats) -> float:
    """Of (offsets, amplitudes, θ). Returns ln det of θ's precision."""
    n_bands, size = len(fit.offset), len(fit.theta) + 2
    sum_bands(solver, fit)
    out[:] = 0.0
    for b in range(n_bands):
        for j in range(size):
            for k in range(j, size):
                row, column = _place(j, b, n_bands), _place(k, b, n_bands)
                out[row, column] = out[column, row] = out[row, column] + solver.sums[b, j, k]
        out[n_bands + b, n_bands + b] += (1e6 * solver.nights.offset_err[b]) ** -2  # A band may have no flux.
    for k, sigma in enumerate(solver.prior.sigma):
        out[2 * n_bands + k, 2 * n_bands + k] += sigma**-2
    return invert(out, 2 * n_bands)


@kernel
def _place(term: int, band: int, n_bands: int) -> int:
    """Where a band's offset, its amplitude or a part of θ lies among all the parameters."""
    return term * n_bands + band if term < 2 else 2 * n_bands + term - 2
