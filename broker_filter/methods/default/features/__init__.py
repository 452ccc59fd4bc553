"""The features of the `default` bundle: one module for each family.

None depends on the date, the absolute brightness, or a band's name beyond its wavelength, so that none
tells which survey a curve came from.
"""

from collections.abc import Sequence
from itertools import zip_longest
from typing import NamedTuple

import numpy as np

from broker_filter.core.arrays import Bools, Floats, Ints, Records
from broker_filter.core.lightcurve import LightCurve, band_names_of, epochs_of
from broker_filter.core.photometry import log_wavelengths
from broker_filter.fitting.bad_nights import lone_night, misfit
from broker_filter.fitting.likelihood import RESIDUAL, Fit, first_terms
from broker_filter.fitting.limits import corrected_fluxes
from broker_filter.fitting.nights import Nights, bin_nights, count_nights, without_points
from broker_filter.fitting.search import (
    ANCHORED_PRECISION,
    NO_STEPS,
    TOLERANCE,
    anchored_starts,
    find_bump,
    model_of,
    starts_of,
)
from broker_filter.fitting.shapes import BAZIN, LENS, ONSET
from broker_filter.fitting.solver import descend
from broker_filter.jit import kernel, subroutine
from broker_filter.methods.default.features.archive import Archive, Event, archive_features
from broker_filter.methods.default.features.artefacts import Artefacts, artefacts
from broker_filter.methods.default.features.baseline import above_nothing, lacks_baseline
from broker_filter.methods.default.features.colour import Colour, Reddening, colour, reddening
from broker_filter.methods.default.features.coverage import Coverage, coverage
from broker_filter.methods.default.features.models import Residuals, Shapes, residuals, shapes
from broker_filter.methods.default.features.outline import Outline, outline
from broker_filter.methods.default.features.points import MAX_POINTS, Point, write_points
from broker_filter.methods.default.features.repetition import Repetition, is_plainly_no_event, repetition
from broker_filter.methods.default.features.surroundings import Surroundings, edge, lasting_dip, surroundings
from broker_filter.methods.default.features.trace import Trace, band_peaks, peak_index, trace_of
from broker_filter.methods.default.features.words import words_of

SHAPE_FLOOR = 0.02  # Of the difference flux: no simple shape describes a real event better.
MIN_NIGHTS = 3  # Any shape passes through fewer.
FEATURES_VERSION = 3


class Preparation(NamedTuple):
    """How a curve is made ready. Bundles that were trained on earlier versions of the features differ."""

    is_thorough: bool = True
    """Whether bad nights are set aside, totals may lack a baseline, and plain variables go unfitted."""
    limit_factor: float = 1.4
    """Raises upper limits: ZTF detects only half of the differences that reach seven times their error."""


MODEL_FREE = words_of(Coverage) | words_of(Outline) | words_of(Repetition) | words_of(Surroundings)
FEATURES = {
    **MODEL_FREE,
    **words_of(Shapes),
    **{f"lens_{name}": words.of("the lens fit") for name, words in words_of(Residuals).items()},
    **{f"best_{name}": words.of("the best shape") for name, words in words_of(Residuals).items()},
    **words_of(Colour),
    **words_of(Reddening),
    **words_of(Artefacts),
    **words_of(Archive),
}
"""Every feature's name, in column order, and its `Words`. A bundle picks its features by name."""
FIELDS = Point._fields
"""The same for the columns of the points."""

_PAST_POINTS = list(FEATURES).index("past_points")
_Event = tuple[float, int, float, float]  # An `Event`, with days from the last point, and a band's code.
_NO_EVENT = 0.0, 0, 0.0, 0.0


class Measurements(NamedTuple):
    features: Floats
    """Shape (curves, len(FEATURES)); zeros where they are not defined."""
    points: Floats
    """Shape (curves, MAX_POINTS, len(FIELDS)), in single precision, padded with zeros."""
    defined: Bools
    """False with fewer than `MIN_NIGHTS`, or with numbers so extreme that the arithmetic fails."""
    measured_nights: Ints
    bright_nights: Ints
    """Nights with a significant brightening, not counting those set aside as bad."""
    dips: Floats
    """How far the star has stayed significantly below its reference, in units of its peak."""


def measure(
    curves: Sequence[LightCurve],
    pasts: Sequence[LightCurve | None] = (),
    preparation: Preparation | None = None,
) -> Measurements:
    """`pasts` has each curve's, or is empty."""
    features = np.zeros((len(curves), len(FEATURES)))
    points = np.zeros((len(curves), MAX_POINTS, len(FIELDS)), np.float32)
    found, preparation = [], preparation or Preparation()
    for k, (curve, past) in enumerate(zip_longest(curves, pasts)):
        names = band_names_of(curve)
        nights, bright, dip, event = _measure(
            epochs_of(curve), log_wavelengths(names), *preparation, features[k], points[k]
        )
        found.append((nights, bright, dip))
        if past is not None and nights >= MIN_NIGHTS:
            start_day, band, *fluxes_njy = event
            with np.errstate(all="ignore"):
                own = archive_features(past, Event(curve.mjd[-1] + start_day, names[band], *fluxes_njy))
            features[k, -len(own) :] = own
    measured_nights, bright_nights, dips = np.reshape(found, (-1, 3)).T
    defined = (measured_nights >= MIN_NIGHTS) & np.isfinite(features.sum(axis=1) + points.sum(axis=(1, 2)))
    features[~defined], points[~defined] = 0, 0
    return Measurements(
        features, points, defined, measured_nights.astype(int), bright_nights.astype(int), dips
    )


def has_archive(features: Floats) -> Bools:
    """For each curve, whether enough of a past was found to measure."""
    return features[:, _PAST_POINTS] > 0


@kernel
def _measure(
    epochs: Records,
    log_wavelength: Floats,
    is_thorough: bool,
    limit_factor: float,
    out: Floats,
    points: Floats,
) -> tuple[int, int, float, _Event]:
    """Fill `out` and `points`. Returns the counts of measured and bright nights, the dip and the event."""
    if not len(epochs):
        return 0, 0, 0.0, _NO_EVENT
    raw = bin_nights(epochs, SHAPE_FLOOR)
    for i in range(len(raw.day)):
        if raw.is_limit[i]:
            raw.flux[i], raw.err[i] = limit_factor * raw.flux[i], limit_factor * raw.err[i]
    measured_nights = count_nights(raw, bright_only=False)
    if measured_nights < MIN_NIGHTS:
        return measured_nights, 0, 0.0, _NO_EVENT
    no_baseline = is_thorough and lacks_baseline(raw)
    if no_baseline:
        raw = above_nothing(raw)

    lone = lone_night(raw) if is_thorough else (0, 0)
    fitted = nights = without_points(raw, *lone)
    bump, first = find_bump(nights), first_terms(nights)
    models = model_of(LENS, bump), model_of(BAZIN, bump), model_of(ONSET, bump)
    if is_thorough and is_plainly_no_event(nights):
        # Only the features that need no fit. The rest stay 0, as they did for such curves in training.
        rough = descend(nights, models[0], starts_of(LENS, bump)[:1], first, NO_STEPS)
        trace = trace_of(nights, band_peaks(nights, rough))
        _write_model_free(out, trace, peak_index(trace), np.nan, 0.0)
        return measured_nights, count_nights(nights, bright_only=True), 0.0, _event(nights, trace)
    lens = descend(nights, models[0], starts_of(LENS, bump), first, TOLERANCE)
    bazin = descend(nights, models[1], starts_of(BAZIN, bump), first, TOLERANCE)
    onset = descend(nights, models[2], starts_of(ONSET, bump), first, TOLERANCE)
    bad = misfit(nights, _best(lens, bazin, onset).terms[RESIDUAL], is_thorough)
    if bad[1]:
        nights = without_points(nights, *bad)
        first = first_terms(nights)
        lens = descend(nights, models[0], lens.theta[None], first, TOLERANCE)
        bazin = descend(nights, models[1], bazin.theta[None], first, TOLERANCE)
        onset = descend(nights, models[2], onset.theta[None], first, TOLERANCE)
    anchored, starts = lens, anchored_starts(nights, lens)
    if len(starts):
        anchored = descend(nights, model_of(LENS, bump, ANCHORED_PRECISION), starts, first, TOLERANCE)
    best = _best(lens, bazin, onset)

    peaks = band_peaks(nights, best)
    trace = trace_of(nights, peaks)
    peak = peak_index(trace)
    main_band = trace.band[peak]
    bad_day = fitted.day[bad[1] - 1] if bad[1] else np.nan
    lone_level, misfit_level = _extreme_level(raw, peaks, *lone), _extreme_level(fitted, peaks, *bad)
    out = _write_model_free(out, trace, peak, bad_day, abs(misfit_level))
    out = _write(out, shapes(nights, peaks, main_band, lens, bazin, onset, anchored))
    out = _write(out, residuals(nights, peaks, main_band, lens))
    out = _write(out, residuals(nights, peaks, main_band, best))
    out = _write(out, colour(nights, log_wavelength, best))
    out = _write(out, reddening(nights, log_wavelength, trace.day[peak], best))
    _write(out, artefacts(nights, lens, _count_contradicted(epochs), lone_level, misfit_level, no_baseline))
    write_points(points, nights, trace, peak, log_wavelength, lens, bazin)
    dip = lasting_dip(trace, significant_only=True)
    return measured_nights, count_nights(nights, bright_only=True), dip, _event(nights, trace)


@subroutine
def _event(nights: Nights, trace: Trace) -> _Event:
    peak = peak_index(trace)
    band = trace.band[peak]
    return (
        trace.day[edge(trace, peak, -1) + 1],
        nights.band_code[band],
        trace.peaks[band],
        nights.reference[band],
    )


@subroutine
def _write_model_free(out: Floats, trace: Trace, peak: int, bad_day: float, bad_level: float) -> Floats:
    out = _write(out, coverage(trace, peak))
    out = _write(out, outline(trace, peak))
    out = _write(out, repetition(trace))
    return _write(out, surroundings(trace, peak, bad_day, bad_level))


@subroutine
def _best(first: Fit, second: Fit, third: Fit) -> Fit:
    better = first if first.cost < second.cost else second
    return better if better.cost < third.cost else third


@subroutine
def _extreme_level(nights: Nights, peaks: Floats, start: int, stop: int) -> float:
    level = 0.0
    for i in range(start, stop):
        if abs(nights.flux[i]) > abs(level) * peaks[nights.band[i]]:
            level = nights.flux[i] / peaks[nights.band[i]]
    return level


@subroutine
def _count_contradicted(epochs: Records) -> int:
    count = 0
    for flux in corrected_fluxes(epochs):
        count += flux == np.inf
    return count


@subroutine
def _write(out: Floats, family: tuple[float, ...]) -> Floats:
    """Fill the start of `out`, and return the rest of it."""
    for column in range(len(family)):
        out[column] = family[column]
    return out[len(family) :]
