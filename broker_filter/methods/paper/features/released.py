"""The features of the `paper` bundles that release 0.1 shipped and trained, kept so that those still work.

Nothing here may change what it gives. `shape` and `event` hold the definitions that training uses.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy.fft import irfft
from scipy.special import expit

from broker_filter.core.arrays import Bools, Floats
from broker_filter.methods.paper.features.bands import Band, UndefinedError, binned, clean
from broker_filter.methods.paper.features.colour import colour_features, from_baseline, magnitudes
from broker_filter.methods.paper.features.grid import STEP_DAYS, check_span, normalised, transforms

SHAPE_FEATURES = ("autocorrelation", "excursion_ratio", "symmetry", "mean_frequency", "log_width_days")
EVENT_FEATURES = (
    "autocorrelation_red",
    "half_duration_days",
    "symmetry_red",
    "autocorrelation_blue",
    "symmetry_blue",
    "colour_change_mag",
    "colour_symmetry",
    "log_variability_ratio",
)
_EINSTEIN_AMPLIFICATION = 1.34
_MIN_BINS = 3
_WINDOW = np.exp(-0.5 * (np.arange(0, 19, STEP_DAYS) / 6) ** 2)
_ACROSS = np.linspace(-1, 1, 101)


class _Span(NamedTuple):
    """From one MJD to another."""

    start: float
    end: float

    def holds(self, mjd: Floats) -> Bools:
        return np.asarray((self.start <= mjd) & (mjd <= self.end))


def shape_features(band: Band) -> Floats:
    """x1 to x5, on the flux smoothed over 6 days."""
    smooth = _resample(band, _WINDOW)
    spectrum, frequency_per_day, autocorrelation = transforms(smooth)
    lag_days = STEP_DAYS * np.arange(len(autocorrelation))
    above, below = smooth[smooth > 0], smooth[smooth < 0]
    ratio = (above.mean() / -below.mean() if len(above) else 0.0) if len(below) else math.inf
    return np.array(
        [
            _autocorrelation(band, _WINDOW[:1]),
            expit(ratio / 3),
            irfft(spectrum**2).max(),
            expit(frequency_per_day / 0.01),
            math.log1p(np.linalg.norm(lag_days * autocorrelation) / np.linalg.norm(autocorrelation)),
        ]
    )


def event_features(red: Band, blue: Band) -> Floats:
    """x′1 to x′8, with half the event's length for x′2, and colours from the bins that both bands share."""
    red, blue = (clean(band, trust_errors=True) for band in (red, blue))
    origin = min(red.mjd[0], blue.mjd[0])
    (red_bins, binned_red), (blue_bins, binned_blue) = binned(red, origin), binned(blue, origin)
    event = _span_above(binned_red, np.sort(binned_red.flux)[len(red_bins) // 4])
    event = _span_above(binned_red, float(np.median(_outside(binned_red, event).flux)))
    if event.start <= binned_red.mjd[0] or event.end >= binned_red.mjd[-1]:
        raise UndefinedError("the event runs past an end of the curve, so its length is unknown")
    half_duration, peak = (event.end - event.start) / 2, _peak_mjd(binned_red, event)
    paired_red = binned_red.select(np.isin(red_bins, blue_bins))
    paired_blue = binned_blue.select(np.isin(blue_bins, red_bins))
    colour = _colour(paired_red, paired_blue, event, peak)
    return np.array(
        [
            _autocorrelation(red, _WINDOW),
            half_duration,
            _symmetry(binned_red, peak, half_duration),
            _autocorrelation(blue, _WINDOW),
            _symmetry(binned_blue, _peak_mjd(binned_blue, event), half_duration),
            *colour,
        ]
    )


def _autocorrelation(band: Band, window: Floats) -> float:
    return float(transforms(_resample(band, window))[2][1:].max())


def _resample(band: Band, window: Floats) -> Floats:
    check_span(band)
    level, cells = np.median(band.flux), ((band.mjd - band.mjd[0]) / STEP_DAYS).astype(int)
    noise = band.error / np.maximum((band.flux - 3 * band.error) / level, 1.0) if level > 0 else band.error
    weight = np.minimum((np.median(noise) / noise) ** 2, 2)
    sums, weights = np.bincount(cells, weight * (band.flux - level)), np.bincount(cells, weight)
    filled, kernel = np.flatnonzero(weights), np.concatenate([window[:0:-1], window])
    sums, weights = (np.convolve(values, kernel)[filled + len(window) - 1] for values in (sums, weights))
    grid = np.interp(np.arange(cells[-1] + 1), filled, sums / (weights + 1))
    return normalised(grid - np.median(grid))


def _span_above(band: Band, baseline: float) -> _Span:
    """The run of bins with the most summed significance above 1.34 × baseline, so a dip does not cut it."""
    if baseline <= 0:
        raise UndefinedError("no baseline: the flux outside the event is not positive")
    excess = band.flux - _EINSTEIN_AMPLIFICATION * baseline
    if excess.max() <= 0:
        raise UndefinedError(f"the amplification never exceeds {_EINSTEIN_AMPLIFICATION} in the red band")
    summed = np.concatenate([[0], np.cumsum(excess / band.error)])
    last = max(int(np.argmax(summed - np.minimum.accumulate(summed))) - 1, 0)
    first = int(np.argmin(summed[: last + 1]))
    before, after = [max(first - 1, 0), first], [min(last + 1, len(excess) - 1), last]
    return _Span(*(float(np.interp(0, excess[edge], band.mjd[edge])) for edge in (before, after)))


def _outside(band: Band, event: _Span) -> Band:
    outside = band.select(~event.holds(band.mjd))
    if len(outside.mjd) < _MIN_BINS:
        raise UndefinedError(f"no baseline: fewer than {_MIN_BINS} nights outside the event")
    return outside


def _peak_mjd(band: Band, event: _Span) -> float:
    mjd = (event.start + event.end) / 2 + _ACROSS * (event.end - event.start) / 2
    flux = np.interp(mjd, band.mjd, band.flux)
    top = (flux - flux.max() + 0.5 * np.ptp(flux)).clip(min=0)
    if not top.any():
        raise UndefinedError(f"the event has no peak in band {band.name!r}")
    return float(top @ mjd / top.sum())


def _symmetry(band: Band, peak_mjd: float, half_duration: float) -> float:
    """The correlation of the flux with its mirror image about the peak."""
    flux = np.interp(peak_mjd + _ACROSS * half_duration, band.mjd, band.flux)
    flux -= flux.mean()
    if not flux.any():
        raise UndefinedError(f"the event has no peak in band {band.name!r}")
    return float(flux @ flux[::-1] / (flux @ flux))


def _colour(red: Band, blue: Band, event: _Span, peak_mjd: float) -> tuple[float, float, float]:
    positive = (red.flux > 0) & (blue.flux > 0)
    red, blue = magnitudes(red.select(positive)), magnitudes(blue.select(positive))
    inside = event.holds(red.mjd)
    before = red.mjd[inside] < peak_mjd
    if min(np.count_nonzero(before), np.count_nonzero(~before)) < _MIN_BINS:
        raise UndefinedError(f"the event needs {_MIN_BINS} nights with both bands on each side of its peak")
    if np.count_nonzero(~inside) < _MIN_BINS:
        raise UndefinedError(f"no baseline colour: fewer than {_MIN_BINS} nights outside the event")
    colour = Band("", red.mjd, blue.flux - red.flux, np.hypot(red.error, blue.error))
    red, blue, colour = (from_baseline(band, inside) for band in (red, blue, colour))
    return colour_features(red, blue, colour, peak_mjd)
