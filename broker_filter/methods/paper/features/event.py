"""Committee 2's eight inputs: the symmetry and colour of "the event", the span amplified over 1.34 times."""

from typing import NamedTuple

import numpy as np
from scipy.special import expit

from broker_filter.core.arrays import Bools, Floats
from broker_filter.core.photometry import RELATIVE_FLUX_PER_MAG
from broker_filter.methods.paper.features.bands import Band, UndefinedError
from broker_filter.methods.paper.features.grid import resample
from broker_filter.methods.paper.features.shape import clean, highest_autocorrelation

EVENT_INPUTS = (
    "autocorrelation_red",
    "half_duration_days",
    "symmetry_red",
    "autocorrelation_blue",
    "symmetry_blue",
    "colour_change_mag",
    "colour_symmetry",
    "log_variability_ratio",
)
EINSTEIN_AMPLIFICATION = 1.34  # With the source on the Einstein ring.
BIN_DAYS = 2.0
MIN_BINS = 3  # For the baseline, and for each side of the peak; fewer show neither a level nor a slope.
PEAK_SHARE = 0.5  # The peak is the centroid of this top share of the excess; one bright bin is too noisy.
LEAST_CHANGE_MAG = 1e-3  # Keeps the ratios defined on curves without noise.
_ACROSS = np.linspace(-1, 1, 101)


class Span(NamedTuple):
    """From one MJD to another."""

    start: float
    end: float

    def holds(self, mjd: Floats) -> Bools:
        return np.asarray((self.start <= mjd) & (mjd <= self.end))


def event_inputs(red: Band, blue: Band) -> Floats:
    """x′1 to x′8, in the order of `EVENT_INPUTS`. Raises `UndefinedError` with the reason."""
    red, blue = clean(red), clean(blue)
    origin = min(red.mjd[0], blue.mjd[0])
    (red_bins, binned_red), (blue_bins, binned_blue) = _bin(red, origin), _bin(blue, origin)
    event = _find_event(binned_red)
    if event.start <= binned_red.mjd[0] or event.end >= binned_red.mjd[-1]:
        raise UndefinedError("the event runs past an end of the curve, so its length is unknown")
    half_duration = (event.end - event.start) / 2
    peak = _peak_mjd(binned_red, event)
    paired_red = binned_red.select(np.isin(red_bins, blue_bins, assume_unique=True))
    paired_blue = binned_blue.select(np.isin(blue_bins, red_bins, assume_unique=True))
    colour = _colour_inputs(paired_red, paired_blue, event, peak)
    return np.array(
        [
            highest_autocorrelation(resample(red).smooth),
            half_duration,
            _symmetry(binned_red, peak, half_duration),
            highest_autocorrelation(resample(blue).smooth),
            _symmetry(binned_blue, _peak_mjd(binned_blue, event), half_duration),
            *colour,
        ]
    )


def _bin(band: Band, origin: float) -> tuple[Floats, Band]:
    """The numbers of the bins that hold points, and the weighted means in them."""
    bins = (band.mjd - origin) // BIN_DAYS
    starts = np.flatnonzero(np.diff(bins, prepend=-1))
    weight = band.error**-2
    total = np.add.reduceat(weight, starts)
    mjd, flux = (np.add.reduceat(weight * column, starts) / total for column in (band.mjd, band.flux))
    return bins[starts], Band(band.name, mjd, flux, total**-0.5)


def _find_event(band: Band) -> Span:
    """Start from a low guess of the baseline, which a long event cannot raise; then use what lies outside."""
    first = _span_above(band, float(np.sort(band.flux)[len(band.flux) // 4]))
    return _span_above(band, float(np.median(_outside(band, first).flux)))


def _span_above(band: Band, baseline: float) -> Span:
    """The run of bins with the most summed significance above 1.34 × baseline, so a dip does not cut it."""
    if baseline <= 0:
        raise UndefinedError("no baseline: the flux outside the event is not positive")
    excess = band.flux - EINSTEIN_AMPLIFICATION * baseline
    if excess.max() <= 0:
        raise UndefinedError(f"the amplification never exceeds {EINSTEIN_AMPLIFICATION} in the red band")
    summed = np.concatenate([[0], np.cumsum(excess / band.error)])
    last = max(int(np.argmax(summed - np.minimum.accumulate(summed))) - 1, 0)
    first = int(np.argmin(summed[: last + 1]))
    before, after = [max(first - 1, 0), first], [min(last + 1, len(excess) - 1), last]
    return Span(*(float(np.interp(0, excess[edge], band.mjd[edge])) for edge in (before, after)))


def _outside(band: Band, event: Span) -> Band:
    outside = band.select(~event.holds(band.mjd))
    if len(outside.mjd) < MIN_BINS:
        raise UndefinedError(f"no baseline: fewer than {MIN_BINS} nights outside the event")
    return outside


def _peak_mjd(band: Band, event: Span) -> float:
    mjd = (event.start + event.end) / 2 + _ACROSS * (event.end - event.start) / 2
    flux = np.interp(mjd, band.mjd, band.flux)
    top = (flux - flux.max() + PEAK_SHARE * np.ptp(flux)).clip(min=0)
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


def _colour_inputs(red: Band, blue: Band, event: Span, peak_mjd: float) -> tuple[float, float, float]:
    """x′6 to x′8, from the bins that both bands share."""
    positive = (red.flux > 0) & (blue.flux > 0)
    red, blue = _magnitudes(red.select(positive)), _magnitudes(blue.select(positive))
    inside = event.holds(red.mjd)
    before = red.mjd[inside] < peak_mjd
    if min(np.count_nonzero(before), np.count_nonzero(~before)) < MIN_BINS:
        raise UndefinedError(f"the event needs {MIN_BINS} nights with both bands on each side of its peak")
    if np.count_nonzero(~inside) < MIN_BINS:
        raise UndefinedError(f"no baseline colour: fewer than {MIN_BINS} nights outside the event")
    colour_error = np.hypot(red.error, blue.error)
    weight = colour_error[inside] ** -2
    change = weight * _departure(blue.flux - red.flux, colour_error, inside)
    in_blue, in_red = (
        np.sum(_departure(band.flux, band.error, inside) / band.error[inside]) for band in (blue, red)
    )
    return (
        float(change.sum() / weight.sum()),
        float(expit(change[before].sum() / change[~before].sum())),
        float(np.log10(in_blue / in_red)),
    )


def _magnitudes(band: Band) -> Band:
    """The band with magnitudes in place of its fluxes."""
    mag_err = band.error / band.flux / RELATIVE_FLUX_PER_MAG
    return band._replace(flux=-2.5 * np.log10(band.flux), error=mag_err)


def _departure(mag: Floats, error: Floats, inside: Bools) -> Floats:
    """How far each value in the event lies from the weighted mean of those outside it."""
    weight = error[~inside] ** -2
    baseline = weight @ mag[~inside] / weight.sum()
    return np.asarray(np.maximum(np.abs(mag[inside] - baseline), LEAST_CHANGE_MAG))
