"""The shapes that are fitted. Each has three parameters θ: a time, and two logarithms.

A lens with parallax has two more, (π_E,N, π_E,E), and a `bend` of shape (2, 2, points): how far a unit of
each moves the source along its path and across it. For any other shape, `bend` is empty.
"""

import numpy as np

from broker_filter.core.arrays import Floats
from broker_filter.core.runtime.jit import in_place_kernel, vector_kernel

Shape = np.int64  # Not a Python integer, for each of which Numba would compile the solver anew.
LENS, BAZIN, ONSET = Shape(0), Shape(1), Shape(2)
MAX_EXPONENT = 50.0


@in_place_kernel
def write_profile(shape: Shape, day: Floats, bend: Floats, theta: Floats, out: Floats) -> None:
    """`out` has shape (1 + len(θ), points): the profile, then its derivative by each parameter."""
    if len(bend):
        _bent_lens(day, bend, theta, out)
    elif shape == LENS:
        _lens(day, theta[0], np.exp(theta[1]), np.exp(theta[2]), out)
    elif shape == BAZIN:
        _bazin(day, theta[0], np.exp(theta[1]), np.exp(theta[2]), out)
    else:
        _onset(day, theta[0], np.exp(theta[1]), np.exp(theta[2]), out)


@vector_kernel
def point_lens(u_squared: float) -> tuple[float, float]:
    """A(u) − 1, and 2·dA/d(u²)."""
    inverse_root = 1 / np.sqrt(u_squared * (u_squared + 4))
    return (u_squared + 2) * inverse_root - 1, -8 * inverse_root**3


@vector_kernel
def _lens(day: Floats, t0: float, t_e: float, u0: float, out: Floats) -> None:
    """A(u) − 1 for a point lens; θ = (t0, ln t_E, ln u0)."""
    for i in range(len(day)):
        tau = (day[i] - t0) / t_e
        out[0, i], slope = point_lens(u0**2 + tau**2)
        out[1, i], out[2, i], out[3, i] = -slope * tau / t_e, -slope * tau**2, slope * u0**2


@vector_kernel
def _bent_lens(day: Floats, bend: Floats, theta: Floats, out: Floats) -> None:
    """A loop for each step, since one with so many arrays would not use vector instructions."""
    t0, t_e, u0, north, east = theta[0], np.exp(theta[1]), np.exp(theta[2]), theta[3], theta[4]
    along, slope, across = out[1], out[2], out[3]  # Until the last loop, which writes the derivatives there.
    for i in range(len(day)):
        along[i] = (day[i] - t0) / t_e + north * bend[0, 0, i] + east * bend[1, 0, i]
    for i in range(len(day)):
        across[i] = u0 + north * bend[0, 1, i] + east * bend[1, 1, i]
    for i in range(len(day)):
        out[0, i], slope[i] = point_lens(along[i] ** 2 + across[i] ** 2)
    for k in range(len(bend)):
        for i in range(len(day)):
            out[4 + k, i] = slope[i] * (along[i] * bend[k, 0, i] + across[i] * bend[k, 1, i])
    for i in range(len(day)):
        by_t0 = -slope[i] * along[i] / t_e
        out[1, i], out[2, i], out[3, i] = by_t0, by_t0 * (day[i] - t0), slope[i] * across[i] * u0


@vector_kernel
def _bazin(day: Floats, t0: float, rise_days: float, fall_days: float, out: Floats) -> None:
    """1 / (e^(−x/rise) + e^(x/fall)) with x = t − t0, a form of Bazin's curve; θ = (t0, ln rise, ln fall)."""
    for i in range(len(day)):
        x = day[i] - t0
        early, late = np.exp(min(-x / rise_days, MAX_EXPONENT)), np.exp(min(x / fall_days, MAX_EXPONENT))
        value = 1 / (early + late)
        early, late = value**2 * early / rise_days, value**2 * late / fall_days
        out[0, i], out[1, i], out[2, i], out[3, i] = value, late - early, -early * x, late * x


@vector_kernel
def _onset(day: Floats, t0: float, rise_days: float, power: float, out: Floats) -> None:
    """(x·e^(1−x))^p with x = 1 + (t − t0)/rise, and zero before x = 0; θ = (t0, ln rise, ln p)."""
    for i in range(len(day)):
        x = 1 + (day[i] - t0) / rise_days
        value = slope = exponent = 0.0
        if x > 1e-6:
            exponent = power * (np.log(x) + 1 - x)
            value = np.exp(max(exponent, -MAX_EXPONENT))
            slope = -value * power * (1 / x - 1)
        out[0, i], out[1, i] = value, slope / rise_days
        out[2, i], out[3, i] = slope * (x - 1), value * exponent
