"""The three panels of an object's picture. Each takes its span of time from the axes."""

from functools import partial
from itertools import cycle
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.lines import Line2D

from broker_filter.core.arrays import Floats
from broker_filter.core.lensfit import LensFit
from broker_filter.core.verdict import Label, Verdict
from broker_filter.plotting.palette import LABEL_COLOURS
from broker_filter.plotting.series import Photometry, Series, model_times
from broker_filter.plotting.text import shortened

INK, MUTED = "#1c2430", "#5f6b7a"
_MARKERS = "osD^Ph"
_DASHES = (0, (4, 2.5))
_MAX_BANDS_IN_LEGEND = 6
_LEGEND_ABOVE: dict[str, Any] = {
    "loc": "lower left",
    "bbox_to_anchor": (-0.01, 0.99),
    "handletextpad": 0.4,
    "columnspacing": 1.2,
}
_MIN_FORECAST_SHARE = 0.04  # Of the time axis. Less is only its margin.
_ALERT_BAR = 1.12  # Its height on the axis of probability.


def draw_photometry(axes: Axes, photometry: Photometry, verdict: Verdict) -> None:
    """The points and limits, with the best lens if there is one. Only a believed lens gets a forecast."""
    axes.set_ylabel(photometry.axis_label)
    if not photometry.series:
        _say(axes, "no usable points")
        return
    for series, marker in zip(photometry.series, cycle(_MARKERS)):
        _draw_points(axes, photometry, series, marker)
    keys = _point_keys(photometry)
    peaks_njy: Floats = np.empty(0)
    if verdict.fit and verdict.mjd is not None:
        peaks_njy = _draw_lens(
            axes, photometry, verdict.fit, verdict.mjd, verdict.label is Label.MICROLENSING
        )
        keys.append(_key(f"best lens, nightly χ²/dof {verdict.fit.reduced_chi2:,.1f}", MUTED))
        start, stop = axes.get_xlim()
        if len(peaks_njy) and stop - verdict.mjd > _MIN_FORECAST_SHARE * (stop - start):
            axes.axvspan(verdict.mjd, stop, color=LABEL_COLOURS[verdict.label], alpha=0.05, lw=0)
            guessed = None in verdict.fit.measured().values()
            keys.append(_key("one possible future" if guessed else "forecast", MUTED, ls=_DASHES))
    axes.set_ylim(*photometry.span(peaks_njy))
    axes.legend(handles=keys, ncols=len(keys), **_LEGEND_ABOVE)


def draw_residuals(axes: Axes, photometry: Photometry, fit: LensFit) -> None:
    axes.set_ylabel("Residual (σ)")
    axes.axhspan(-1, 1, color=MUTED, alpha=0.12, lw=0)
    axes.axhline(0, color=MUTED, lw=0.7)
    reach = 3.5
    for series, marker in zip(photometry.series, cycle(_MARKERS)):
        if series.band in fit.source_flux_njy and len(series.mjd):
            residual = (series.flux_njy - _model(fit, series, series.mjd)) / series.flux_err_njy
            axes.plot(series.mjd, residual, marker, color=series.colour, ms=3, mew=0)
            reach = max(reach, 1.15 * float(np.abs(residual).max()))
    axes.set_ylim(-reach, reach)


def draw_probabilities(axes: Axes, looks: list[Verdict]) -> None:
    """Each probability holds until the next look. A bar on top shows while an alert would stand."""
    axes.set_ylabel("Probability")
    looks = [look for look in looks if look.mjd is not None]
    if all(look.p_microlensing is None for look in looks):
        _say(axes, "not scored")
        return
    mjd = np.array([look.mjd for look in looks], dtype=float)
    for label in (Label.SUPERNOVA, Label.MICROLENSING):
        colour = LABEL_COLOURS[label]
        p, spread = np.array([_probability(look, label) for look in looks], dtype=float).T
        low, high = np.clip(p - spread, 0, 1), np.clip(p + spread, 0, 1)
        axes.fill_between(mjd, low, high, step="post", color=colour, alpha=0.18, lw=0)
        axes.step(mjd, p, where="post", color=colour, lw=1.6, label=label, marker="o", ms=4, markevery=[-1])
        standing = np.array([look.label is label for look in looks[:-1]], dtype=bool)
        starts, ends = mjd[:-1][standing], mjd[1:][standing]
        axes.hlines(np.full(len(starts), _ALERT_BAR), starts, ends, color=colour, lw=4)
    axes.set_ylim(-0.05, 1.2)
    axes.set_yticks([0, 0.5, 1, _ALERT_BAR], ["0", "0.5", "1", ""])
    at_left = axes.get_yaxis_transform()
    axes.annotate(
        "alert", (0, _ALERT_BAR), (4, 0), at_left, "offset points", size=8, color=MUTED, va="center"
    )
    axes.legend(loc="best", reverse=True, handlelength=1.2)


def _probability(look: Verdict, label: Label) -> tuple[float | None, float | None]:
    """p = y·y′ or y·(1−y′), and its spread from the scatter within the two committees."""
    is_lens = label is Label.MICROLENSING
    p = look.p_microlensing if is_lens else look.p_supernova
    if look.transient_vote is None or look.lens_vote is None:
        return p, None
    (y, y_scatter), (y_lens, lens_scatter) = look.transient_vote, look.lens_vote
    return p, float(np.hypot(y_scatter * (y_lens if is_lens else 1 - y_lens), y * lens_scatter))


def _draw_points(axes: Axes, photometry: Photometry, series: Series, marker: str) -> None:
    mjd, height, detected = series.mjd, photometry.height(series.flux_njy), series.detected
    plot = partial(axes.plot, color=series.colour)
    hollow = partial(plot, mfc="none", mew=0.7)
    axes.vlines(mjd, *photometry.bars(series), color=series.colour, lw=0.8, alpha=0.5)
    size = 4.5 if len(mjd) < 300 else 3
    plot(mjd[detected], height[detected], marker, ms=size, mec="white", mew=0.4, zorder=4)
    hollow(mjd[~detected], height[~detected], marker, ms=3, alpha=0.6)
    hollow(series.limit_mjd, photometry.height(series.limit_njy), "v", ms=4, alpha=0.5)


def _point_keys(photometry: Photometry) -> list[Line2D]:
    keys = [
        _key(shortened(series.band, 10) or "photometry", series.colour, marker=marker, ls="")
        for series, marker in zip(photometry.series[:_MAX_BANDS_IN_LEGEND], cycle(_MARKERS))
    ]
    if any(len(series.limit_mjd) for series in photometry.series):
        keys.append(_key("limit", MUTED, marker="v", ls="", mfc="none"))
    if any(not series.detected.all() for series in photometry.series):
        keys.append(_key("forced", MUTED, marker="o", ls="", mfc="none"))
    return keys


def _draw_lens(axes: Axes, photometry: Photometry, fit: LensFit, now_mjd: float, believed: bool) -> Floats:
    """Draw the model, with its forecast if it is believed; return the fluxes that must then be in view."""
    times = np.union1d(model_times(*axes.get_xlim(), fit.t0, fit.t_e, fit.u0), [now_mjd])
    past, future = times <= now_mjd, times >= now_mjd
    peaks = []
    for series in photometry.series:
        if series.band in fit.source_flux_njy:
            flux = _model(fit, series, times)
            height = photometry.height(flux)
            axes.plot(times[past], height[past], color=series.colour, lw=1.3, alpha=0.9 if believed else 0.3)
            if believed:
                axes.plot(times[future], height[future], color=series.colour, lw=1.3, ls=_DASHES)
                peaks.append(flux.max())
    return np.array(peaks)


def _model(fit: LensFit, series: Series, mjd: Floats) -> Floats:
    return fit.flux_njy(mjd, series.band) + series.reference_njy


def _key(label: str, colour: str, **style: Any) -> Line2D:
    return Line2D([], [], label=label, color=colour, ms=5, lw=1.3, **style)


def _say(axes: Axes, words: str) -> None:
    axes.set_yticks([])
    axes.text(0.5, 0.5, words, transform=axes.transAxes, ha="center", va="center", color=MUTED)
