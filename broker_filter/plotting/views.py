"""The two spans of time that a plot shows: the whole curve, and its main event."""

from typing import NamedTuple

import numpy as np

from broker_filter.core.lightcurve import LightCurve
from broker_filter.core.verdict import Label, Verdict
from broker_filter.plotting.series import Photometry

_MIN_HALF_SPAN_DAYS = 15
_MAX_GAP_DAYS = 150  # Across a longer one, two bright points are not known to be one event.
_MIN_EVENT_SIGMA = 7  # Against the errors, and against the scatter of total fluxes.
_EDGE_OF_EVENT = 0.1  # Of its height.
_MAX_FRACTION_TO_ZOOM = 0.5  # An event that fills more of the whole span is plain enough in it.

Span = tuple[float, float]


class Views(NamedTuple):
    whole: Span
    event: Span | None
    """None where the whole curve shows the event well."""


def find_views(curve: LightCurve, photometry: Photometry, verdict: Verdict) -> Views:
    """A lens's event is its fit's, with the part still to come. Any other is the highest brightening."""
    if not len(curve):
        return Views((0, 1), None)
    start, stop = float(curve.mjd[0]), float(curve.mjd[-1])
    if (fit := verdict.fit) and verdict.label is Label.MICROLENSING:
        peak, reach = np.clip(fit.t0, start, stop), max(2 * fit.t_e, _MIN_HALF_SPAN_DAYS)
        stop = float(np.clip(fit.t0 + 1.5 * fit.t_e, stop, stop + max(stop - start, 10) / 2))
        first, last = peak - reach, max(peak, fit.t0) + reach
    else:
        first, last = _highest_brightening(photometry) or (start, stop)
    first, last = max(first, start), min(last, stop)
    is_small = 0 < last - first < _MAX_FRACTION_TO_ZOOM * (stop - start)
    return Views(_with_margins(start, stop), _with_margins(first, last) if is_small else None)


def _highest_brightening(photometry: Photometry) -> Span | None:
    """In the band that shows one best, with as long again on either side."""
    best, span = 0.0, None
    for series in (one for one in photometry.series if len(one.trend_mjd)):
        mjd, excess, noise = series.trend_mjd, series.trend_njy, np.median(series.flux_err_njy)
        if photometry.is_total:  # Sampled evenly, since observers crowd to an event.
            even = np.interp(np.linspace(mjd[0], mjd[-1], 1000), mjd, excess)
            excess, noise = (
                excess - np.median(even),
                max(noise, 2 * np.median(np.abs(even - np.median(even)))),
            )
        peak = int(excess.argmax())
        bright = excess > _EDGE_OF_EVENT * excess[peak]
        run = np.cumsum(~bright | (np.diff(mjd, prepend=mjd[0]) > _MAX_GAP_DAYS))
        event = mjd[bright & (run == run[peak])]
        merit = np.sqrt(len(event)) * excess[peak] / noise
        if merit > best and excess[peak] > _MIN_EVENT_SIGMA * noise:
            reach = max(np.ptp(event), _MIN_HALF_SPAN_DAYS)
            best, span = merit, (event[0] - reach, event[-1] + reach)
    return span


def _with_margins(start: float, stop: float) -> Span:
    margin = max(0.02 * (stop - start), 0.01)
    return float(start - margin), float(stop + margin)
