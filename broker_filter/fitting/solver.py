"""Fits amplitude·profile(t; θ) + offset, with θ shared and an amplitude and offset for each band.

The likelihood is Student's t, so a bad point costs little. An upper limit costs nothing until the model
nears it. Each band's two linear terms are solved exactly for every θ (variable projection), which
leaves three parameters to Levenberg-Marquardt.
"""

from typing import NamedTuple

import numpy as np

from broker_filter.core.arrays import Floats
from broker_filter.core.runtime.jit import kernel, vector_kernel
from broker_filter.fitting.nights import Nights
from broker_filter.fitting.shapes import Shape, profile

STUDENT_DOF = 4.0
# For a limit L, −2·ln Φ((L − |model|)/σ) is close to the square of a ramp that starts 1.3σ short of L.
LIMIT_ONSET_SIGMA, LIMIT_SLOPE = 1.3, 0.85
SOURCE_FRACTION = 0.65
MAX_STEPS = 15
MAX_LOG_STEP = 1.5
CONVERGED_COST, CONVERGED_FRACTION = 0.05, 0.002  # Of the cost: a hopeless fit need not be polished.


class Prior(NamedTuple):
    """Independent Gaussians on θ. They settle what an unfinished curve leaves open."""

    mean: Floats
    sigma: Floats
    source_precision: float
    """Of amplitude ÷ reference flux, about `SOURCE_FRACTION`; 0 leaves the amplitude free."""


class Fit(NamedTuple):
    theta: Floats
    cost: float
    """−2·ln posterior, up to a constant."""
    amplitude: Floats
    offset: Floats
    profile: Floats
    residual: Floats
    """In units of the error."""
    weight: Floats
    target: Floats
    """With `weight`, the least-squares problem that matches the likelihood near this model."""


@kernel
def point_cost(residual: float) -> float:
    """−2·ln likelihood of one point; about residual² while that is small."""
    return float((STUDENT_DOF + 1) * np.log1p(residual**2 / STUDENT_DOF))


@kernel
def first_fit(shape: Shape, nights: Nights, theta: Floats, prior: Prior) -> Fit:
    """The fit at a fixed θ. With no model yet to compare them with, upper limits start as rough zeros."""
    weight, target = np.empty(len(nights.day)), np.empty(len(nights.day))
    for i in range(len(weight)):
        flux, err, is_limit = nights.flux[i], nights.err[i], nights.is_limit[i]
        weight[i], target[i] = ((2 / flux) ** 2, 0.0) if is_limit else ((1 / err) ** 2, flux)
    return fit_at(shape, nights, theta, prior, weight, target)


@kernel
def fit_at(shape: Shape, nights: Nights, theta: Floats, prior: Prior, weight: Floats, target: Floats) -> Fit:
    """The fit at a fixed θ, by reweighted least squares from a nearby fit's `weight` and `target`."""
    return fit_profile(nights, profile(shape, nights.day, theta), theta, prior, weight, target)


@kernel
def fit_profile(
    nights: Nights, curve: Floats, theta: Floats, prior: Prior, weight: Floats, target: Floats
) -> Fit:
    """The same for any model: `curve[0]` is its profile at θ, which may have any number of parameters."""
    weight, target, residual = weight.copy(), target.copy(), np.empty(len(weight))
    amplitude, offset = np.empty(len(nights.offset_err)), np.empty(len(nights.offset_err))
    for _ in range(2):
        _solve_bands(nights, prior, curve[0], weight, target, amplitude, offset)
        _reweigh(nights, curve[0], amplitude, offset, weight, target, residual)
    cost = _data_cost(residual)
    for b in range(len(offset)):
        expected, precision = _amplitude_prior(nights.reference[b], prior.source_precision)
        cost += (offset[b] / nights.offset_err[b]) ** 2 + (amplitude[b] - expected) ** 2 * precision
    for k in range(len(theta)):
        cost += ((theta[k] - prior.mean[k]) / prior.sigma[k]) ** 2
    return Fit(theta, cost, amplitude, offset, curve, residual, weight, target)


@kernel
def refine(shape: Shape, nights: Nights, fit: Fit, prior: Prior) -> Fit:
    """Descend from `fit` to the nearest minimum of the cost."""
    damping = 1e-3
    for _ in range(MAX_STEPS):
        precision, pull = normal_equations(nights, fit, prior)
        for k in range(3):
            precision[k, k] *= 1 + damping
        inverse = invert(precision)[0]
        step = np.empty(3)
        for k in range(3):
            step[k] = inverse[k, 0] * pull[0] + inverse[k, 1] * pull[1] + inverse[k, 2] * pull[2]
        shrink = max(1.0, abs(step[1]) / MAX_LOG_STEP, abs(step[2]) / MAX_LOG_STEP)
        for k in range(3):
            step[k] = fit.theta[k] + step[k] / shrink
        trial = fit_at(shape, nights, step, prior, fit.weight, fit.target)
        gain = fit.cost - trial.cost
        if gain > 0:
            fit, damping = trial, damping / 5
        else:
            damping = max(10 * damping, 0.03)
        if abs(gain) < CONVERGED_COST + CONVERGED_FRACTION * fit.cost:
            break
    return fit


@kernel
def band_sums(nights: Nights, fit: Fit, n_theta: int) -> Floats:
    """Each band's weighted products of: the derivatives by offset, amplitude and θ, and the residual.

    Only the upper triangles are filled, and they include the prior on the offset. Give `n_theta` as a literal
    number, so that the loops are compiled for it and unrolled.
    """
    size = n_theta + 3
    sums, row = np.zeros((len(fit.offset), size, size)), np.ones(size)
    for i in range(len(nights.day)):
        if fit.weight[i] == 0:
            continue
        b = nights.band[i]
        row[1] = fit.profile[0, i]
        for k in range(n_theta):
            row[2 + k] = fit.amplitude[b] * fit.profile[1 + k, i]
        row[size - 1] = fit.target[i] - fit.amplitude[b] * row[1] - fit.offset[b]
        for j in range(size - 1):
            weighted = fit.weight[i] * row[j]
            for k in range(j, size):
                sums[b, j, k] += weighted * row[k]
    for b in range(len(sums)):
        sums[b, 0, 0] += nights.offset_err[b] ** -2
        sums[b, 0, size - 1] -= fit.offset[b] * nights.offset_err[b] ** -2
    return sums


@kernel
def normal_equations(nights: Nights, fit: Fit, prior: Prior) -> tuple[Floats, Floats]:
    """The precision of θ, (3, 3), and the descent direction, (3,), with the linear terms marginalised."""
    sums = band_sums(nights, fit, 3)
    precision, pull = np.zeros((3, 3)), np.empty(3)
    for k in range(3):
        precision[k, k] = prior.sigma[k] ** -2
        pull[k] = (prior.mean[k] - fit.theta[k]) * precision[k, k]
    for b in range(len(sums)):
        expected, amplitude_precision = _amplitude_prior(nights.reference[b], prior.source_precision)
        sums[b, 1, 1] += amplitude_precision
        sums[b, 1, 5] += (expected - fit.amplitude[b]) * amplitude_precision
        for pivot in range(2):  # Gaussian elimination of the offset, then the amplitude.
            if sums[b, pivot, pivot] > 0:
                for j in range(pivot + 1, 5):
                    for k in range(j, 6):
                        sums[b, j, k] -= sums[b, pivot, j] * sums[b, pivot, k] / sums[b, pivot, pivot]
        for j in range(3):
            pull[j] += sums[b, 2 + j, 5]
            for k in range(3):
                precision[j, k] += sums[b, 2 + min(j, k), 2 + max(j, k)]
    return precision, pull


@kernel
def band_signals(nights: Nights, fit: Fit) -> Floats:
    """For each band, the square of the event's signal-to-noise ratio."""
    squares = np.zeros(len(fit.amplitude))
    for i, b in enumerate(nights.band):
        if not nights.is_limit[i]:
            squares[b] += (fit.amplitude[b] * fit.profile[0, i] / nights.err[i]) ** 2
    return squares


@kernel
def invert(matrix: Floats) -> tuple[Floats, float]:
    """The inverse and the determinant of a symmetric 3×3 matrix."""
    inverse = np.empty((3, 3))
    for j in range(3):
        for k in range(3):
            a, b, c, d = (j + 1) % 3, (j + 2) % 3, (k + 1) % 3, (k + 2) % 3
            inverse[j, k] = matrix[a, c] * matrix[b, d] - matrix[a, d] * matrix[b, c]
    determinant = matrix[0, 0] * inverse[0, 0] + matrix[0, 1] * inverse[0, 1] + matrix[0, 2] * inverse[0, 2]
    for j in range(3):
        for k in range(3):
            inverse[j, k] /= determinant
    return inverse, determinant


@kernel
def _amplitude_prior(reference: float, source_precision: float) -> tuple[float, float]:
    """Its mean and precision."""
    if reference > 0:
        return SOURCE_FRACTION * reference, source_precision / reference**2
    return 0.0, 0.0


@vector_kernel
def _solve_bands(
    nights: Nights,
    prior: Prior,
    curve: Floats,
    weight: Floats,
    target: Floats,
    amplitude: Floats,
    offset: Floats,
) -> None:
    """Weighted least squares for each band's offset and non-negative amplitude."""
    band = nights.band
    for b in range(len(offset)):
        expected, precision = _amplitude_prior(nights.reference[b], prior.source_precision)
        w, wx, wxx, wy, wxy = nights.offset_err[b] ** -2, 0.0, precision, 0.0, precision * expected
        for i in range(len(curve)):
            here = weight[i] if band[i] == b else 0.0
            w, wy = w + here, wy + here * target[i]
            here *= curve[i]
            wx, wxx, wxy = wx + here, wxx + here * curve[i], wxy + here * target[i]
        determinant = w * wxx - wx**2
        amplitude[b] = max(0.0, (w * wxy - wx * wy) / determinant) if determinant > 1e-12 * w * wxx else 0.0
        offset[b] = (wy - amplitude[b] * wx) / w


@vector_kernel
def _reweigh(
    nights: Nights,
    curve: Floats,
    amplitude: Floats,
    offset: Floats,
    weight: Floats,
    target: Floats,
    residual: Floats,
) -> None:
    for i in range(len(curve)):
        model = amplitude[nights.band[i]] * curve[i] + offset[nights.band[i]]
        err, target[i] = nights.err[i], nights.flux[i]
        if nights.is_limit[i]:
            edge = nights.flux[i] - LIMIT_ONSET_SIGMA * err
            if abs(model) <= edge:
                weight[i] = residual[i] = 0.0
                continue
            err, target[i] = err / LIMIT_SLOPE, np.copysign(edge, model)
        residual[i] = (target[i] - model) / err
        weight[i] = (STUDENT_DOF + 1) / ((STUDENT_DOF + residual[i] ** 2) * err**2)


@kernel
def _data_cost(residual: Floats) -> float:
    """Σ point_cost, as the logarithm of a product, since one for each point would dominate the fit."""
    total, product = 0.0, 1.0
    for value in residual:
        product *= 1 + value**2 / STUDENT_DOF
        if product > 1e100:
            total, product = total + np.log(product), 1.0
    return float((STUDENT_DOF + 1) * (total + np.log(product)))
