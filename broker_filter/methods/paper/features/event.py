"""Committee 2's eight features: the symmetry and colour of "the event", the span amplified over 1.34."""

import math
from typing import NamedTuple

import numpy as np

from broker_filter.core.arrays import Bools, Floats
from broker_filter.methods.paper.features.bands import Band, UndefinedError, binned, clean
from broker_filter.methods.paper.features.colour import colour_features, from_baseline, magnitudes
from broker_filter.methods.paper.features.grid import STEP_DAYS, Grid, resample
from broker_filter.methods.paper.features.shape import highest_symmetry

EVENT_FEATURES = (
    "bin_autocorrelation_red",
    "log_rise_days",
    "log_peak_asymmetry_red",
    "bin_autocorrelation_blue",
    "log_peak_asymmetry_blue",
    "log_colour_change_mag",
    "colour_change_ratio",
    "log_residual_ratio",
)
EINSTEIN_EXCESS = math.asinh(0.34)  # An amplification of 1.34, with the source on the Einstein ring.
PEAK_FRACTION = 0.8  # The peak is the centroid of what lies above this; the brightest bin is too noisy.
MIRROR_FRACTION = 0.35  # Likewise for aligning the peaks, which a slight error would make asymmetric.
INTERPOLATION_MAG_PER_DAY = 0.01  # The error of a magnitude carried over from another night.


class Event(NamedTuple):
    """Times as MJDs."""

    start: float
    peak: float
    end: float
    mirror: float
    """The time about which both bands are reversed."""

    def holds(self, mjd: Floats) -> Bools:
        """With half a bin to spare, so that the shortest event holds its own points."""
        return np.asarray((self.start - STEP_DAYS / 2 <= mjd) & (mjd <= self.end + STEP_DAYS / 2))


def event_features(red: Band, blue: Band) -> Floats:
    """x′1 to x′8, in the order of `EVENT_FEATURES`. Raises `UndefinedError` with the reason."""
    red, blue = clean(red), clean(blue)
    red_grid, blue_grid = resample(red), resample(blue)
    event = _find_event(red_grid)
    colour_change_mag, colour_change_ratio, log_residual_ratio = _colour(red, blue, event)
    return np.array(
        [
            red_grid.autocorrelation,
            math.log1p(max(event.peak - event.start, 0)),
            math.log(1 - _symmetry(red_grid, event)),
            blue_grid.autocorrelation,
            math.log(1 - _symmetry(blue_grid, event)),
            math.log(colour_change_mag),
            colour_change_ratio,
            log_residual_ratio,
        ]
    )


def _find_event(grid: Grid) -> Event:
    """Where blending or a gap keeps the amplification under 1.34, the event is the upper half of the peak."""
    height = grid.excess.max()
    if height <= 0:
        raise UndefinedError("the red band never rises above its median")
    level = EINSTEIN_EXCESS if height > EINSTEIN_EXCESS else height / 2
    first, last = grid.around_peak(level)
    if last == len(grid.mjd) - 1:
        raise UndefinedError("the event runs past an end of the curve: it is not over yet")
    rise, decline = [max(first - 1, 0), first], [last + 1, last]
    start, end = (float(np.interp(level, grid.excess[edge], grid.mjd[edge])) for edge in (rise, decline))
    peak, mirror = (_centroid(grid, start, end, fraction) for fraction in (PEAK_FRACTION, MIRROR_FRACTION))
    return Event(start, peak, end, mirror)


def _centroid(grid: Grid, start: float, end: float, fraction: float) -> float:
    mjd = np.linspace(start, end, 101)
    excess = np.interp(mjd, grid.mjd, grid.excess)
    top = (excess - fraction * excess.max()).clip(min=0)
    return float(np.average(mjd, weights=top)) if top.any() else (start + end) / 2


def _symmetry(grid: Grid, event: Event) -> float:
    """The correlation of the curve with its mirror image, within the rise time of the peak."""
    rise_days = max(event.peak - event.start, 2 * STEP_DAYS)
    mjd = event.mirror + np.linspace(-rise_days, rise_days, 101)
    excess, observed = np.interp(mjd, grid.mjd, grid.excess), np.interp(mjd, grid.mjd, grid.observed, 0, 0)
    return highest_symmetry(excess - excess.mean(), observed, np.array([len(mjd) - 1]))


def _colour(red: Band, blue: Band, event: Event) -> tuple[float, float, float]:
    """Colours are taken at the bins of the band that has fewer in the event, so no two need share a night."""
    changes = [_change(band, event) for band in (red, blue)]
    mjd = min((band.mjd for band in changes), key=len)
    red, blue = (_interpolate(band, mjd) for band in changes)
    colour = Band("", mjd, blue.flux - red.flux, np.hypot(red.error, blue.error))
    # Both residuals count in the colour's error, or x′8 would only tell which band is the deeper.
    red, blue = (band._replace(error=colour.error) for band in (red, blue))
    return colour_features(red, blue, colour, event.peak)


def _change(band: Band, event: Event) -> Band:
    """The magnitudes of the 2-day bins in the event, less the baseline's."""
    bins = binned(band, band.mjd[0])[1]
    bins = magnitudes(bins.select(bins.flux > 0))
    inside = event.holds(bins.mjd)
    if inside.all() or not inside.any():
        raise UndefinedError(f"band {band.name!r} needs a positive flux both in the event and outside it")
    return from_baseline(bins, inside)


def _interpolate(band: Band, mjd: Floats) -> Band:
    days_off = np.abs(mjd[:, None] - band.mjd).min(axis=1)
    error = np.hypot(np.interp(mjd, band.mjd, band.error), INTERPOLATION_MAG_PER_DAY * days_off)
    return Band(band.name, mjd, np.interp(mjd, band.mjd, band.flux), error)
