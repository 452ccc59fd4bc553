"""Finds the θ of least cost, by Levenberg-Marquardt."""

from typing import NamedTuple

import numpy as np

from broker_filter.core.arrays import Floats
from broker_filter.core.runtime.jit import in_place_kernel, kernel
from broker_filter.fitting.likelihood import Fit, Prior, amplitude_prior, blank_fit, fit_bands
from broker_filter.fitting.nights import Nights
from broker_filter.fitting.shapes import Shape, write_profile

MAX_LOG_STEP = 1.5


class Tolerance(NamedTuple):
    """A descent ends once a step changes the cost by less than `cost` plus this `fraction` of it."""

    cost: float
    fraction: float
    max_steps: int
    foreseen: float = 0.0
    """A step that promises to gain less than this is not taken."""


class Solver(NamedTuple):
    """What is fitted to what, with room to work in."""

    shape: Shape
    nights: Nights
    bend: Floats
    prior: Prior
    trial: Fit
    sums: Floats
    """Each band's weighted products of: the derivatives by offset, amplitude and θ, and the residual."""
    precision: Floats
    pull: Floats


@kernel
def solver_for(shape: Shape, nights: Nights, bend: Floats, prior: Prior) -> Solver:
    size = len(prior.mean)
    sums, square = np.empty((len(nights.offset_err), size + 3, size + 3)), np.empty((size + 1, size))
    return Solver(shape, nights, bend, prior, blank_fit(nights, size), sums, square[:size], square[size])


@in_place_kernel
def first_fit(solver: Solver, fit: Fit) -> float:
    """`evaluate`, with no nearby fit to start from. Upper limits then start as rough zeros."""
    nights = solver.nights
    for i in range(len(nights.day)):
        flux, err, is_limit = nights.flux[i], nights.err[i], nights.is_limit[i]
        fit.weight[i], fit.target[i] = ((2 / flux) ** 2, 0.0) if is_limit else ((1 / err) ** 2, flux)
    return evaluate(solver, fit)


@in_place_kernel
def evaluate(solver: Solver, fit: Fit) -> float:
    """Bring a fit up to date with its θ, which has moved a little, and return its cost."""
    write_profile(solver.shape, solver.nights.day, solver.bend, fit.theta, fit.profile)
    return fit_bands(solver.nights, solver.prior, fit)


@in_place_kernel
def descend(solver: Solver, fit: Fit, cost: float, tolerance: Tolerance) -> float:
    """Move a fit of this cost to the nearest minimum, and return the cost there."""
    trial, damping = solver.trial, 1e-3
    for _ in range(tolerance.max_steps):
        if _propose(solver, fit, damping) < tolerance.foreseen:
            break
        copy_weights(fit, trial)
        trial_cost = evaluate(solver, trial)
        gain = cost - trial_cost
        if gain > 0:
            copy_fit(trial, fit)
            cost, damping = trial_cost, damping / 5
        else:
            damping = max(10 * damping, 0.03)
        if abs(gain) < tolerance.cost + tolerance.fraction * cost:
            break
    return cost


@in_place_kernel
def copy_fit(source: Fit, fit: Fit) -> None:
    """All but the cost."""
    copy_weights(source, fit)
    copy(source.theta, fit.theta)
    copy(source.amplitude, fit.amplitude)
    copy(source.offset, fit.offset)
    copy(source.residual, fit.residual)
    for k in range(len(fit.profile)):
        copy(source.profile[k], fit.profile[k])


@in_place_kernel
def copy_weights(source: Fit, fit: Fit) -> None:
    copy(source.weight, fit.weight)
    copy(source.target, fit.target)


@in_place_kernel
def copy(source: Floats, out: Floats) -> None:
    """`out[:] = source`, for which Numba would make an array."""
    for i in range(len(out)):
        out[i] = source[i]


@in_place_kernel
def sum_bands(solver: Solver, fit: Fit) -> None:
    """Fill the upper triangles of `solver.sums`, with the priors on the offset and the amplitude."""
    nights, sums = solver.nights, solver.sums
    sums[:] = 0.0
    if len(solver.bend):  # Literal numbers, so that the loops are compiled for each and unrolled.
        _sum_points(nights, fit, sums, 5)
    else:
        _sum_points(nights, fit, sums, 3)
    for b in range(len(sums)):
        expected, precision = amplitude_prior(nights.reference[b], solver.prior.source_precision)
        sums[b, 0, 0] += nights.offset_err[b] ** -2
        sums[b, 0, -1] -= fit.offset[b] * nights.offset_err[b] ** -2
        sums[b, 1, 1] += precision
        sums[b, 1, -1] += (expected - fit.amplitude[b]) * precision


@in_place_kernel
def invert(precision: Floats, first: int) -> float:
    """In place, by Gauss-Jordan. Returns ln det for the parameters from `first` on, the rest marginalised."""
    determinant = 1.0
    for p in range(len(precision)):
        pivot, precision[p, p] = precision[p, p], 1.0
        if p >= first:
            determinant *= pivot
        for k in range(len(precision)):
            precision[p, k] /= pivot
        for j in range(len(precision)):
            if j != p and precision[j, p] != 0:
                factor, precision[j, p] = precision[j, p], 0.0
                for k in range(len(precision)):
                    precision[j, k] -= factor * precision[p, k]
    return float(np.log(determinant))


@in_place_kernel
def _propose(solver: Solver, fit: Fit, damping: float) -> float:
    """Set the trial's θ to one damped Gauss-Newton step from the fit's. Returns the gain it promises."""
    precision, pull, step, gain = solver.precision, solver.pull, solver.trial.theta, 0.0
    _normal_equations(solver, fit)
    for p in range(len(step)):
        precision[p, p] *= 1 + damping
    for p in range(len(step)):  # Gaussian elimination, on the upper triangle.
        gain += pull[p] ** 2 / abs(precision[p, p])
        for j in range(p + 1, len(step)):
            factor = precision[p, j] / precision[p, p]
            pull[j] -= factor * pull[p]
            for k in range(j, len(step)):
                precision[j, k] -= factor * precision[p, k]
    for p in range(len(step) - 1, -1, -1):
        for k in range(p + 1, len(step)):
            pull[p] -= precision[p, k] * step[k]
        step[p] = pull[p] / precision[p, p]
    shrink = max(1.0, abs(step[1]) / MAX_LOG_STEP, abs(step[2]) / MAX_LOG_STEP)
    for p in range(len(step)):
        step[p] = fit.theta[p] + step[p] / shrink
    return gain


@in_place_kernel
def _normal_equations(solver: Solver, fit: Fit) -> None:
    """θ's precision (its upper triangle) and the direction of descent, the linear terms marginalised."""
    prior, sums, precision, pull = solver.prior, solver.sums, solver.precision, solver.pull
    sum_bands(solver, fit)
    precision[:] = 0.0
    for k in range(len(pull)):
        precision[k, k] = prior.sigma[k] ** -2
        pull[k] = (prior.mean[k] - fit.theta[k]) * precision[k, k]
    size = len(pull) + 3
    for b in range(len(sums)):
        for pivot in range(2):  # Gaussian elimination of the offset, then the amplitude.
            if sums[b, pivot, pivot] > 0:
                for j in range(pivot + 1, size - 1):
                    factor = sums[b, pivot, j] / sums[b, pivot, pivot]
                    for k in range(j, size):
                        sums[b, j, k] -= factor * sums[b, pivot, k]
        for j in range(len(pull)):
            pull[j] += sums[b, 2 + j, -1]
            for k in range(j, len(pull)):
                precision[j, k] += sums[b, 2 + j, 2 + k]


@in_place_kernel
def _sum_points(nights: Nights, fit: Fit, sums: Floats, n_theta: int) -> None:
    profile, last = fit.profile, n_theta + 2
    for i in range(len(nights.day)):
        if fit.weight[i] == 0:
            continue
        b, weight = nights.band[i], fit.weight[i]
        amplitude = fit.amplitude[b]
        miss = fit.target[i] - amplitude * profile[0, i] - fit.offset[b]
        north, east = (profile[4, i], profile[5, i]) if n_theta > 3 else (0.0, 0.0)
        row = (
            1.0, profile[0, i], amplitude * profile[1, i], amplitude * profile[2, i],
            amplitude * profile[3, i], amplitude * north, amplitude * east,
        )  # fmt: skip
        for j in range(last):
            weighted = weight * row[j]
            for k in range(j, last):
                sums[b, j, k] += weighted * row[k]
            sums[b, j, last] += weighted * miss
