"""The posterior of a point lens, with or without parallax.

With unknown blending, t_E and u0 lie along a long curved valley that one Gaussian describes badly. So the
posterior is built in slices: at each u0 of a grid the other parameters are fitted and taken as Gaussian, and
the slices are weighed by their evidence.

θ is (t0, ln t_E, ln u0), followed for parallax by (π_E,N, π_E,E). `bend` has shape (len(θ) − 3, 2, points):
how far a unit of each component of the parallax moves the source along its path and across it.
"""

from typing import NamedTuple

import numpy as np

from broker_filter.core.arrays import Floats
from broker_filter.core.runtime.jit import kernel, vector_kernel
from broker_filter.fitting.nights import Nights
from broker_filter.fitting.solver import MAX_LOG_STEP, Fit, Prior, band_sums, fit_profile

SLICES_EACH_SIDE = 7
SLICE_STEP_SIGMA, MAX_SLICE_STEP = 0.6, 0.35  # In ln u0.
NEGLIGIBLE_COST = 12.0  # No slice is fitted beyond one that is this much worse than the best.
HELD_SIGMA = 1e-4
MAX_STEPS, CONVERGED_COST = 25, 0.1


class Slices(NamedTuple):
    """Gaussians over (offsets, amplitudes, θ), where the first two have a value for each band."""

    mean: Floats
    """Shape (slices, parameters)."""
    covariance: Floats
    cost: Floats
    """−2·ln evidence, up to a constant that depends on the points alone."""


@kernel
def descend(nights: Nights, bend: Floats, theta: Floats, prior: Prior, near: Fit) -> Fit:
    """From `theta` to the nearest minimum of the cost, by Levenberg-Marquardt. `near` is any similar fit."""
    fit = fit_profile(nights, _profile(nights.day, bend, theta), theta, prior, near.weight, near.target)
    damping, n_linear = 1e-3, 2 * len(fit.offset)
    for _ in range(MAX_STEPS):
        matrix, pull = _normal_equations(nights, fit, prior)
        _invert(matrix, n_linear, damping)
        step = np.zeros(len(theta))
        for j in range(len(step)):
            for k in range(len(pull)):
                step[j] += matrix[n_linear + j, k] * pull[k]
        shrink = max(1.0, abs(step[1]) / MAX_LOG_STEP, abs(step[2]) / MAX_LOG_STEP)
        for j in range(len(step)):
            step[j] = fit.theta[j] + step[j] / shrink
        trial = fit_profile(nights, _profile(nights.day, bend, step), step, prior, fit.weight, fit.target)
        gain = fit.cost - trial.cost
        if gain > 0:
            fit, damping = trial, damping / 5
        else:
            damping = max(10 * damping, 0.03)
        if abs(gain) < CONVERGED_COST:
            break
    return fit


@kernel
def slices(nights: Nights, bend: Floats, best: Fit, prior: Prior) -> Slices:
    """The posterior about the minimum `best`."""
    n_bands, size = len(best.offset), 2 * SLICES_EACH_SIDE + 1
    n_linear, covariance = 2 * n_bands, _normal_equations(nights, best, prior)[0]
    _invert(covariance, n_linear, 0.0)
    step = min(MAX_SLICE_STEP, SLICE_STEP_SIGMA * np.sqrt(covariance[n_linear + 2, n_linear + 2]))
    width = len(covariance)
    found = Slices(np.ones((size, width)), np.zeros((size, width, width)), np.full(size, np.inf))
    held = Prior(prior.mean.copy(), prior.sigma.copy(), 0.0)
    held.sigma[2] = HELD_SIGMA
    fit = best
    for at in range(size):  # Up from the best fit, and then down from it, each starting from its neighbour.
        move = 0.0 if at == 0 else step if at <= SLICES_EACH_SIDE else -step
        if at == SLICES_EACH_SIDE + 1:
            fit = best
        elif at and found.cost[at - 1] > found.cost.min() + NEGLIGIBLE_COST:
            continue
        theta = fit.theta.copy()
        theta[1] -= 0.7 * move  # Roughly along the valley.
        theta[2] = held.mean[2] = theta[2] + move
        fit = descend(nights, bend, theta, held, fit)
        covariance = _normal_equations(nights, fit, held)[0]
        cost = fit.cost + _invert(covariance, n_linear, 0.0)
        cost += ((theta[2] - prior.mean[2]) / prior.sigma[2]) ** 2 - 2 * np.log(step)
        covariance[n_linear + 2, n_linear + 2] = step**2 / 12
        for j in range(len(theta)):
            found.mean[at, n_linear + j] = fit.theta[j]
            cost += 2 * np.log(prior.sigma[j])
        for b in range(n_bands):
            found.mean[at, b], found.mean[at, n_bands + b] = fit.offset[b], fit.amplitude[b]
        for j in range(width):
            for k in range(width):
                found.covariance[at, j, k] = covariance[j, k]
        found.cost[at] = cost
    return found


@vector_kernel
def _profile(day: Floats, bend: Floats, theta: Floats) -> Floats:
    """Shape (1 + len(θ), points): A(u) − 1, then its derivative by each parameter."""
    out = np.empty((1 + len(theta), len(day)))
    t0, t_e, u0 = theta[0], np.exp(theta[1]), np.exp(theta[2])
    work = np.empty((3, len(day)))  # One loop for each step, since only the innermost can use vectors.
    along, across, slope = work[0], work[1], work[2]
    for i in range(len(day)):
        along[i], across[i] = (day[i] - t0) / t_e, u0
    for k in range(len(bend)):
        for i in range(len(day)):
            along[i] += theta[3 + k] * bend[k, 0, i]
            across[i] += theta[3 + k] * bend[k, 1, i]
    for i in range(len(day)):
        u_squared = along[i] ** 2 + across[i] ** 2
        inverse_root = 1 / np.sqrt(u_squared * (u_squared + 4))
        out[0, i], slope[i] = (u_squared + 2) * inverse_root - 1, -8 * inverse_root**3  # 2·dA/d(u²)
    for k in range(len(bend)):
        for i in range(len(day)):
            out[4 + k, i] = slope[i] * (along[i] * bend[k, 0, i] + across[i] * bend[k, 1, i])
    for i in range(len(day)):
        by_t0 = -slope[i] * along[i] / t_e
        out[1, i], out[2, i], out[3, i] = by_t0, by_t0 * (day[i] - t0), slope[i] * across[i] * u0
    return out


@kernel
def _normal_equations(nights: Nights, fit: Fit, prior: Prior) -> tuple[Floats, Floats]:
    """The precision of (offsets, amplitudes, θ), and the direction of descent."""
    n_bands, n_theta = len(fit.offset), len(fit.theta)
    size = 2 * n_bands + n_theta
    precision, pull = np.zeros((size, size)), np.zeros(size)
    sums = band_sums(nights, fit, 3) if n_theta == 3 else band_sums(nights, fit, 5)
    place = np.arange(size - n_theta - 2, size)
    for b in range(n_bands):
        place[0], place[1] = b, n_bands + b
        for j in range(len(place)):
            pull[place[j]] += sums[b, j, -1]
            for k in range(j + 1):
                precision[place[j], place[k]] += sums[b, k, j]
        precision[n_bands + b, n_bands + b] += (1e6 * nights.offset_err[b]) ** -2  # A band may have no flux.
    for k in range(n_theta):
        precision[2 * n_bands + k, 2 * n_bands + k] += prior.sigma[k] ** -2
        pull[2 * n_bands + k] += (prior.mean[k] - fit.theta[k]) * prior.sigma[k] ** -2
    for j in range(size):
        for k in range(j):
            precision[k, j] = precision[j, k]
    return precision, pull


@kernel
def _invert(precision: Floats, n_linear: int, damping: float) -> float:
    """In place, by Gauss-Jordan, with θ damped. Returns ln det of θ's precision, the rest marginalised."""
    log_determinant = 0.0
    for p in range(len(precision)):
        if p == n_linear:
            for k in range(n_linear, len(precision)):
                precision[k, k] *= 1 + damping
        pivot, precision[p, p] = precision[p, p], 1.0
        if p >= n_linear:
            log_determinant += np.log(pivot)
        for k in range(len(precision)):
            precision[p, k] /= pivot
        for j in range(len(precision)):
            if j != p and precision[j, p] != 0:
                factor, precision[j, p] = precision[j, p], 0.0
                for k in range(len(precision)):
                    precision[j, k] -= factor * precision[p, k]
    return log_determinant
