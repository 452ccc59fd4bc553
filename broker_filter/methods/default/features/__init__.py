"""The inputs of the `default` bundle: one module for each family.

None depends on the date, the absolute brightness, or a band's name beyond its wavelength, so that none
tells which survey a curve came from.
"""

from collections.abc import Sequence
from typing import NamedTuple, get_type_hints

import numpy as np

from broker_filter.core.arrays import Bools, Floats, Ints, Records
from broker_filter.core.bands import log_wavelengths
from broker_filter.core.lightcurve import LightCurve
from broker_filter.core.runtime.jit import kernel
from broker_filter.fitting.nights import NIGHT_DAYS, Nights, bin_nights, without
from broker_filter.fitting.search import anchored_lens, bad_point, best_fit, find_bump, refit
from broker_filter.fitting.shapes import BURST, LENS, ONSET
from broker_filter.fitting.solver import Fit
from broker_filter.methods.default.features.colour import Colour, Reddening, colour, reddening
from broker_filter.methods.default.features.coverage import Coverage, coverage
from broker_filter.methods.default.features.models import Residuals, Shapes, residuals, shapes
from broker_filter.methods.default.features.outline import Outline, outline
from broker_filter.methods.default.features.points import MAX_POINTS, Point, write_points
from broker_filter.methods.default.features.repetition import Repetition, repetition
from broker_filter.methods.default.features.surroundings import Surroundings, lasting_dip, surroundings
from broker_filter.methods.default.features.trace import band_peaks, peak_index, trace_of

SHAPE_FLOOR = 0.02  # Of the difference flux: no simple shape describes a real event better.
MIN_NIGHTS = 3  # Any shape passes through fewer.


def _described(family: type, name: str = "{}", words: str = "{}") -> dict[str, str]:
    hints = get_type_hints(family, include_extras=True)
    return {name.format(field): words.format(hint.__metadata__[0]) for field, hint in hints.items()}


INPUTS = {
    **_described(Coverage),
    **_described(Outline),
    **_described(Repetition),
    **_described(Surroundings),
    **_described(Shapes),
    **_described(Residuals, "lens_{}", "{} for a lens"),
    **_described(Residuals, "best_{}", "{} for the best shape"),
    **_described(Colour),
    **_described(Reddening),
}
"""Every input's name, in column order, and its meaning in words. A bundle picks its inputs by name."""
FIELDS = Point._fields
"""The same for the columns of the points."""


class Measurements(NamedTuple):
    inputs: Floats
    """Shape (curves, len(INPUTS)); zeros where they are not defined."""
    points: Floats
    """Shape (curves, MAX_POINTS, len(FIELDS)), padded with zeros."""
    defined: Bools
    """False with fewer than `MIN_NIGHTS`, or with numbers so extreme that the arithmetic fails."""
    measured_nights: Ints
    bright_nights: Ints
    """Nights with a significant brightening, not counting a bad point."""
    dips: Floats
    """How far the star has stayed significantly below its reference, in units of its peak."""


def measure(curves: Sequence[LightCurve]) -> Measurements:
    inputs, points = np.zeros((len(curves), len(INPUTS))), np.zeros((len(curves), MAX_POINTS, len(FIELDS)))
    nights, dips = np.zeros((2, len(curves)), dtype=int), np.zeros(len(curves))
    for k, curve in enumerate(curves):
        if len(curve):
            wavelengths = log_wavelengths(curve._band_names)
            nights[0, k], nights[1, k], dips[k] = _measure(curve._epochs, wavelengths, inputs[k], points[k])
    defined = (nights[0] >= MIN_NIGHTS) & np.isfinite(inputs.sum(axis=1) + points.sum(axis=(1, 2)))
    inputs[~defined], points[~defined] = 0, 0
    return Measurements(inputs, points, defined, nights[0], nights[1], dips)


@kernel
def _measure(epochs: Records, log_wavelength: Floats, out: Floats, points: Floats) -> tuple[int, int, float]:
    """Fill `out` and `points`, and return the numbers of measured and of bright nights, and the dip."""
    raw = bin_nights(epochs, SHAPE_FLOOR)
    measured_nights = _count_nights(raw, bright_only=False)
    if measured_nights < MIN_NIGHTS:
        return measured_nights, 0, 0.0

    bump = find_bump(raw)
    lens, burst, onset = best_fit(LENS, raw, bump), best_fit(BURST, raw, bump), best_fit(ONSET, raw, bump)
    nights, bad = raw, bad_point(_best(lens, burst, onset))
    if bad >= 0:
        nights = without(raw, bad)
        lens, burst = refit(LENS, nights, bump, lens.theta), refit(BURST, nights, bump, burst.theta)
        onset = refit(ONSET, nights, bump, onset.theta)
    best = _best(lens, burst, onset)

    peaks = band_peaks(nights, best)
    trace = trace_of(nights, peaks)
    peak = peak_index(trace)
    main_band = trace.band[peak]
    bad_day = bad_level = np.nan
    if bad >= 0:
        bad_day, bad_level = raw.day[bad], abs(raw.flux[bad]) / peaks[raw.band[bad]]
    out = _write(out, coverage(trace, peak))
    out = _write(out, outline(trace, peak))
    out = _write(out, repetition(trace))
    out = _write(out, surroundings(trace, peak, bad_day, bad_level))
    out = _write(out, shapes(nights, peaks, main_band, lens, burst, onset, anchored_lens(nights, bump, lens)))
    out = _write(out, residuals(nights, peaks, main_band, lens))
    out = _write(out, residuals(nights, peaks, main_band, best))
    out = _write(out, colour(nights, log_wavelength, best))
    _write(out, reddening(nights, log_wavelength, trace.day[peak], best))
    write_points(points, nights, trace, peak, log_wavelength, lens, burst)
    return measured_nights, _count_nights(nights, bright_only=True), lasting_dip(trace, significant_only=True)


@kernel
def _best(first: Fit, second: Fit, third: Fit) -> Fit:
    better = first if first.cost < second.cost else second
    return better if better.cost < third.cost else third


@kernel
def _count_nights(nights: Nights, bright_only: bool) -> int:
    count, last_day = 0, -np.inf
    for i in range(len(nights.day)):
        counts = nights.sigma[i] > 0 if bright_only else not nights.is_limit[i]
        if counts and nights.day[i] - last_day >= NIGHT_DAYS:
            count, last_day = count + 1, nights.day[i]
    return count


@kernel
def _write(out: Floats, family: tuple[float, ...]) -> Floats:
    """Fill the start of `out`, and return the rest of it."""
    for column in range(len(family)):
        out[column] = family[column]
    return out[len(family) :]
