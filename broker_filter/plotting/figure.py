"""The picture of one object: photometry and fitted lens, residuals, and probabilities over time."""

import textwrap
import warnings
from collections.abc import Iterator
from functools import partial
from pathlib import Path

import numpy as np
from matplotlib import rc_context
from matplotlib.backend_bases import FigureCanvasBase
from matplotlib.figure import Figure

from broker_filter.classifier import Classifier
from broker_filter.core.context import Context
from broker_filter.core.lightcurve import LightCurve
from broker_filter.core.verdict import Label, Verdict
from broker_filter.errors import InvalidInputError
from broker_filter.methods import look_times
from broker_filter.plotting import panels
from broker_filter.plotting.palette import LABEL_COLOURS
from broker_filter.plotting.series import Photometry
from broker_filter.plotting.text import lens_parameters, probability, shortened

MAX_LOOKS = 200  # More would not show at this size.
_SIZE_INCHES, _DPI = (10, 7.6), 140
_LEFT, _RIGHT = 0.08, 0.975
_STYLE = {
    "font.size": 9.5,
    "text.parse_math": False,  # A name with dollar signs is not a formula.
    "text.usetex": False,
    "text.color": panels.INK,
    "axes.labelcolor": panels.INK,
    "axes.edgecolor": "#b9c0ca",
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.grid": True,
    "axes.axisbelow": True,
    "axes.formatter.useoffset": False,
    "grid.color": "#edeff3",
    "xtick.color": panels.MUTED,
    "ytick.color": panels.MUTED,
    "legend.frameon": False,
    "legend.fontsize": 9,
}
_BADGE = {"boxstyle": "round,pad=0.45", "linewidth": 0}
_MAX_EXPLANATION_LINES = 6
_SYMBOLS = {"t0": "t₀", "tE": "tE", "u0": "u₀"}


def plot_object(
    path: Path | str,
    *,
    object_id: str,
    curve: LightCurve,
    classifier: Classifier,
    context: Context | None = None,
) -> None:
    """Write the picture in the format that the path's suffix names, such as PNG, PDF or SVG."""
    suffix = Path(path).suffix[1:].lower() or "png"
    if suffix not in FigureCanvasBase.get_supported_filetypes():
        raise InvalidInputError(f"{path}: pictures cannot be written as .{suffix}; use .png, .pdf or .svg")
    figure = draw(object_id, curve, _looks(curve, classifier, context))
    with rc_context(_STYLE), warnings.catch_warnings():  # type: ignore[arg-type]
        warnings.filterwarnings("ignore", "Glyph .* missing")
        figure.savefig(path, format=suffix, dpi=_DPI, facecolor="white")


def draw(object_id: str, curve: LightCurve, looks: list[Verdict]) -> Figure:
    """`looks` are verdicts in time order, the last of them on the whole curve."""
    verdict = looks[-1]
    photometry = Photometry.of(curve, with_reference=verdict.label is not Label.SUPERNOVA)
    with rc_context(_STYLE):  # type: ignore[arg-type]
        figure = Figure(figsize=_SIZE_INCHES)
        _write_heading(figure, object_id, verdict)
        bottom = _write_explanation(figure, verdict)
        grid = {"left": _LEFT, "right": _RIGHT, "top": 0.865, "bottom": bottom, "hspace": 0.12}
        heights = (3.6, 1, 1.4) if verdict.fit else (3.6, 1.4)
        axes = figure.subplots(len(heights), sharex=True, height_ratios=heights, gridspec_kw=grid)
        start, stop = axes[-1].set_xlim(_time_span(curve, verdict))
        n_hidden = np.count_nonzero((curve.mjd < start) | (curve.mjd > stop))
        axes[-1].set_xlabel(f"MJD ({n_hidden:,} points lie outside this span)" if n_hidden else "MJD")
        panels.draw_photometry(axes[0], photometry, verdict)
        if verdict.fit:
            panels.draw_residuals(axes[1], photometry, verdict.fit)
        panels.draw_probabilities(axes[-1], looks)
        figure.align_ylabels()
    return figure


def _looks(curve: LightCurve, classifier: Classifier, context: Context | None) -> list[Verdict]:
    """Verdicts from just before the time shown, and then the one on the whole curve."""
    verdict = classifier.classify(curve, context)
    times = look_times(curve)
    times = times[max(int(times.searchsorted(_time_span(curve, verdict)[0])) - 1, 0) :]
    if len(times) > MAX_LOOKS:
        times = times[np.linspace(0, len(times) - 1, MAX_LOOKS).astype(int)]
    pasts = [curve.until(mjd) for mjd in times]
    return [*classifier.classify_many(pasts, [context] * len(pasts)), verdict]


def _time_span(curve: LightCurve, verdict: Verdict) -> tuple[float, float]:
    """All the points, and for a lens the rest of the event. Years of baseline give way to it."""
    if not len(curve):
        return 0, 1
    start, stop = float(curve.mjd[0]), float(curve.mjd[-1])
    if (fit := verdict.fit) and verdict.label is Label.MICROLENSING:
        stop = float(np.clip(fit.t0 + 1.5 * fit.t_e, stop, stop + max(stop - start, 10) / 2))
        reach = max(8 * fit.t_e, 150)
        if start < fit.t0 < stop:
            start, stop = max(start, fit.t0 - reach), min(stop, fit.t0 + reach)
    margin = max(0.02 * (stop - start), 0.01)
    return start - margin, stop + margin


def _write_heading(figure: Figure, object_id: str, verdict: Verdict) -> None:
    write = partial(figure.text, va="center")
    badge = _BADGE | {"facecolor": LABEL_COLOURS[verdict.label]}
    write(_LEFT, 0.955, shortened(object_id, 44), size=16, weight="bold")
    write(_RIGHT - 0.007, 0.955, verdict.label, size=11, weight="bold", color="white", ha="right", bbox=badge)
    write(_LEFT, 0.915, "  ·  ".join(_facts(verdict)), color=panels.MUTED)


def _facts(verdict: Verdict) -> Iterator[str]:
    if verdict.n_detections:
        yield f"{verdict.n_detections:,} detections"
    if verdict.p_microlensing is not None:
        yield f"p(lens) {probability(verdict.p_microlensing)}"
        yield f"p(SN) {probability(verdict.p_supernova)}"
    if verdict.fit and verdict.label is Label.MICROLENSING:
        known = lens_parameters(verdict.fit)
        for name, symbol in _SYMBOLS.items():
            yield f"{symbol} = {known[name]}" if name in known else f"{symbol} unconstrained"


def _write_explanation(figure: Figure, verdict: Verdict) -> float:
    """Write it at the foot of the figure, and return the height at which the axes may start."""
    lines = [line for part in verdict.explain().splitlines() for line in textwrap.wrap(part, 140)]
    del lines[_MAX_EXPLANATION_LINES:]
    figure.text(_LEFT, 0.018, "\n".join(lines), size=8.5, color=panels.MUTED, va="bottom", linespacing=1.4)
    return 0.095 + 0.021 * len(lines)
