"""How well amplitude·profile(t; θ) + offset suits a curve, with an amplitude and an offset for each band.

The likelihood is Student's t, so a bad point costs little. An upper limit costs nothing until the model
nears it. Each band's two linear terms are solved exactly for the θ in hand (variable projection).
"""

from typing import NamedTuple

import numpy as np

from broker_filter.core.arrays import Floats
from broker_filter.core.runtime.jit import in_place_kernel, kernel, vector_kernel
from broker_filter.fitting.nights import Nights

STUDENT_DOF = 4.0
# For a limit L, −2·ln Φ((L − |model|)/σ) is close to the square of a ramp that starts 1.3σ short of L.
LIMIT_ONSET_SIGMA, LIMIT_SLOPE = 1.3, 0.85
SOURCE_FRACTION = 0.65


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
def blank_fit(nights: Nights, n_theta: int) -> Fit:
    """Room for a fit, with no values yet."""
    bands, points = np.empty((2, len(nights.offset_err))), np.empty((4 + n_theta, len(nights.day)))
    return Fit(np.empty(n_theta), np.inf, bands[0], bands[1], points[3:], points[0], points[1], points[2])


@kernel
def with_cost(fit: Fit, cost: float) -> Fit:
    return Fit(fit.theta, cost, fit.amplitude, fit.offset, fit.profile, fit.residual, fit.weight, fit.target)


@in_place_kernel
def fit_bands(nights: Nights, prior: Prior, fit: Fit) -> float:
    """Complete a fit that has its θ and profile, and a nearby fit's weight and target. Returns its cost."""
    curve, amplitude, offset = fit.profile[0], fit.amplitude, fit.offset
    for _ in range(2):
        _solve_bands(nights, prior, curve, fit.weight, fit.target, amplitude, offset)
        _reweigh(nights, curve, amplitude, offset, fit.weight, fit.target, fit.residual)
    cost = _data_cost(fit.residual)
    for b in range(len(offset)):
        expected, precision = amplitude_prior(nights.reference[b], prior.source_precision)
        cost += (offset[b] / nights.offset_err[b]) ** 2 + (amplitude[b] - expected) ** 2 * precision
    for k in range(len(fit.theta)):
        cost += ((fit.theta[k] - prior.mean[k]) / prior.sigma[k]) ** 2
    return cost


@kernel
def band_signals(nights: Nights, fit: Fit) -> Floats:
    """For each band, the square of the event's signal-to-noise ratio."""
    squares = np.zeros(len(fit.amplitude))
    for i, b in enumerate(nights.band):
        if not nights.is_limit[i]:
            squares[b] += (fit.amplitude[b] * fit.profile[0, i] / nights.err[i]) ** 2
    return squares


@kernel
def amplitude_prior(reference: float, source_precision: float) -> tuple[float, float]:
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
        expected, precision = amplitude_prior(nights.reference[b], prior.source_precision)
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


@in_place_kernel
def _data_cost(residual: Floats) -> float:
    """Σ point_cost, as the logarithm of a product, since one for each point would dominate the fit."""
    total, product = 0.0, 1.0
    for value in residual:
        product *= 1 + value**2 / STUDENT_DOF
        if product > 1e100:
            total, product = total + np.log(product), 1.0
    return float((STUDENT_DOF + 1) * (total + np.log(product)))
