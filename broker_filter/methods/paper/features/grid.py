"""One band on an even grid in time, where correlations and spectra are Fourier transforms."""

from typing import NamedTuple

import numpy as np

from broker_filter.core.arrays import Floats
from broker_filter.core.runtime.jit import kernel
from broker_filter.methods.paper.features.bands import Band, UndefinedError

STEP_DAYS = 2.0
SMOOTHING_DAYS = 6.0  # The σ of the Gaussian window. It averages the noise down, and keeps a week's event.
MIN_SPAN_DAYS = 30.0  # A few windows; in less, smoothing leaves no shape.
MAX_SPAN_DAYS = 50_000.0  # Longer than any archive, so the times are not in days.
MAX_WEIGHT = 2.0  # Relative to the typical point: one tiny error bar must not rule its window.
_WINDOW = np.exp(-0.5 * (np.arange(0, 3 * SMOOTHING_DAYS + 1, STEP_DAYS) / SMOOTHING_DAYS) ** 2)


class Grids(NamedTuple):
    """The flux less its median, every `STEP_DAYS`, in units that make the squares sum to 1."""

    binned: Floats
    """With its noise."""
    smooth: Floats
    """For its shape."""


def resample(band: Band) -> Grids:
    """A cell that holds a point gets the weighted mean of its own points, or of the window around it.

    One typical point at the median joins each mean, so that a lone poor point by a seasonal gap does not
    become a bump as wide as the gap. Empty cells are interpolated linearly.
    """
    span = band.mjd[-1] - band.mjd[0]
    if span < MIN_SPAN_DAYS:
        raise UndefinedError(f"no baseline: the curve spans {span:.0f} days, and needs {MIN_SPAN_DAYS:.0f}")
    if span > MAX_SPAN_DAYS:
        raise UndefinedError(f"the curve spans {span:.3g} days, over the limit of {MAX_SPAN_DAYS:,.0f}")
    sums, weights = _sum_by_cell(band.mjd, band.flux, band.error)
    return Grids(*(_normalised(_means(sums, weights, window)) for window in (_WINDOW[:1], _WINDOW)))


def _normalised(grid: Floats) -> Floats:
    energy = grid @ grid
    if not 0 < energy < np.inf:
        raise UndefinedError("the flux is constant, so the curve has no shape")
    return np.asarray(grid / np.sqrt(energy))


@kernel
def _sum_by_cell(mjd: Floats, flux: Floats, error: Floats) -> tuple[Floats, Floats]:
    level = np.median(flux)
    # Errors grow with brightness; judged as they stand, an event's peak would count as its poorest part.
    # Only a brightness that is sure counts, or a wild point would excuse its own error.
    noise = error / np.maximum((flux - 3 * error) / level, 1.0) if level > 0 else error
    weight = np.minimum((np.median(noise) / noise) ** 2, MAX_WEIGHT)
    size = int((mjd[-1] - mjd[0]) / STEP_DAYS) + 1
    sums, weights = np.zeros(size), np.zeros(size)
    for i in range(len(mjd)):
        cell = int((mjd[i] - mjd[0]) / STEP_DAYS)
        sums[cell] += weight[i] * (flux[i] - level)
        weights[cell] += weight[i]
    return sums, weights


@kernel
def _means(sums: Floats, weights: Floats, window: Floats) -> Floats:
    """`window` gives the weight of the cells 0, 1, 2... steps away."""
    grid, previous = np.zeros(len(sums)), 0
    for cell in range(len(sums)):
        if weights[cell] == 0:
            continue
        total, total_weight = 0.0, 1.0
        for near in range(max(cell - len(window) + 1, 0), min(cell + len(window), len(sums))):
            total += window[abs(near - cell)] * sums[near]
            total_weight += window[abs(near - cell)] * weights[near]
        grid[cell] = total / total_weight
        for empty in range(previous + 1, cell):
            grid[empty] = grid[previous] + (grid[cell] - grid[previous]) * (empty - previous) / (
                cell - previous
            )
        previous = cell
    return grid - np.median(grid)
