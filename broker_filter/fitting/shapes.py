"""The shapes that are fitted. Each has three parameters: a time, and two logarithms."""

import numpy as np

from broker_filter.core.arrays import Floats
from broker_filter.core.runtime.jit import kernel, vector_kernel

Shape = np.int64  # Not a Python integer, for each of which Numba would compile the solver anew.
LENS, BAZIN, ONSET = Shape(0), Shape(1), Shape(2)
MAX_EXPONENT = 50.0


@kernel
def profile(shape: Shape, day: Floats, theta: Floats) -> Floats:
    """Shape (4, points): the profile, then its derivative by each parameter."""
    if shape == LENS:
        return _lens(day, theta[0], np.exp(theta[1]), np.exp(theta[2]))
    if shape == BAZIN:
        return _bazin(day, theta[0], np.exp(theta[1]), np.exp(theta[2]))
    return _onset(day, theta[0], np.exp(theta[1]), np.exp(theta[2]))


@vector_kernel
def _lens(day: Floats, t0: float, t_e: float, u0: float) -> Floats:
    """A(u) − 1 for a point lens; θ = (t0, ln t_E, ln u0)."""
    out = np.empty((4, len(day)))
    for i in range(len(day)):
        tau = (day[i] - t0) / t_e
        u_squared = u0**2 + tau**2
        inverse_root = 1 / np.sqrt(u_squared * (u_squared + 4))
        slope = -8 * inverse_root**3  # 2·dA/d(u²)
        out[0, i] = (u_squared + 2) * inverse_root - 1
        out[1, i] = -slope * tau / t_e
        out[2, i] = -slope * tau**2
        out[3, i] = slope * u0**2
    return out


@vector_kernel
def _bazin(day: Floats, t0: float, rise_days: float, fall_days: float) -> Floats:
    """1 / (e^(−x/rise) + e^(x/fall)) with x = t − t0, a form of Bazin's curve; θ = (t0, ln rise, ln fall)."""
    out = np.empty((4, len(day)))
    for i in range(len(day)):
        x = day[i] - t0
        early, late = np.exp(min(-x / rise_days, MAX_EXPONENT)), np.exp(min(x / fall_days, MAX_EXPONENT))
        value = 1 / (early + late)
        early, late = value**2 * early / rise_days, value**2 * late / fall_days
        out[0, i], out[1, i], out[2, i], out[3, i] = value, late - early, -early * x, late * x
    return out


@vector_kernel
def _onset(day: Floats, t0: float, rise_days: float, power: float) -> Floats:
    """(x·e^(1−x))^p with x = 1 + (t − t0)/rise, and zero before x = 0; θ = (t0, ln rise, ln p)."""
    out = np.zeros((4, len(day)))
    for i in range(len(day)):
        x = 1 + (day[i] - t0) / rise_days
        if x > 1e-6:
            exponent = power * (np.log(x) + 1 - x)
            value = np.exp(max(exponent, -MAX_EXPONENT))
            slope = -value * power * (1 / x - 1)
            out[0, i], out[1, i] = value, slope / rise_days
            out[2, i], out[3, i] = slope * (x - 1), value * exponent
    return out
