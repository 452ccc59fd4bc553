"""An alert's recent curve as the shapes of a small SVG, light enough for thousands on a page."""

from dataclasses import dataclass

import numpy as np

from broker_filter.core.alert import Alert
from broker_filter.core.arrays import Floats
from broker_filter.core.lensfit import END_SEPARATION, Parallax, magnification
from broker_filter.core.verdict import Label
from broker_filter.fitting.lens.estimate import estimate
from broker_filter.plotting.series import Photometry, Series, model_times

WIDTH, HEIGHT = 340, 136
LEFT, RIGHT, TOP, BOTTOM = 34, 336, 14, 118  # The frame of the data, in the same units.
UNFITTED_DAYS = 200.0  # How far back nightly means are shown, where no fit says when the event began.

_NO_MODEL: Floats = np.empty((3, 0))
_UNIT_DRAWS = np.random.default_rng(0).standard_normal((100, 3))
_DOT = "M{:.1f} {:.1f}h0"
_BAR = "M{:.1f} {:.1f}V{:.1f}"
_TRIANGLE = "M{:.0f} {:.0f}l2-3h-4z"
_VERTEX = "{:.1f},{:.1f} "


@dataclass(frozen=True, slots=True, kw_only=True)
class Trace:
    """One band, as the data of SVG paths."""

    band: str
    colour: str
    points: str
    forced: str
    bars: str
    limits: str
    model: str
    forecast: str
    error_band: str


@dataclass(frozen=True, slots=True, kw_only=True)
class Chart:
    axis_label: str
    traces: list[Trace]
    x_ticks: dict[str, float]
    y_ticks: dict[str, float]
    forecast_from: float | None
    """The position of the last point, if the chart goes on past it."""
    anomaly_from: float | None


def chart(alert: Alert) -> Chart | None:
    """None if the alert has no points."""
    if not len(alert.curve):
        return None
    curve, now = alert.whole_curve, float(alert.curve.mjd[-1])
    event_start = alert.t0 - END_SEPARATION * alert.t_e if alert.t0 and alert.t_e else now - UNFITTED_DAYS
    curve = curve[curve.mjd >= min(event_start, alert.curve.mjd[0])]
    photometry = Photometry.of(curve, with_reference=alert.event_type == Label.MICROLENSING)
    start = float(curve.mjd[0])
    times: Floats = np.empty(0)
    stop, models = now, [_NO_MODEL] * len(photometry.series)
    if (lenses := _lenses(alert)) is not None:
        t0, t_e, u0 = lenses[0]
        stop = float(np.clip(t0 + t_e, now, now + max(now - start, 10)))
        times = np.union1d(model_times(start, stop, t0, t_e, u0), [now])
        models = [_scaled_lens(series, times, lenses, alert) for series in photometry.series]
    margin = max(0.03 * (stop - start), 0.01)
    x = _Axis(start - margin, stop + margin, LEFT, RIGHT)
    y = _Axis(*photometry.span(np.concatenate([[], *(model.ravel() for model in models)])), BOTTOM, TOP)
    frame = _Frame(photometry, x, y, now)
    return Chart(
        axis_label=photometry.axis_label,
        traces=[frame.trace(one, times, model) for one, model in zip(photometry.series, models, strict=True)],
        x_ticks=x.ticks(),
        y_ticks=y.ticks(),
        forecast_from=float(x(np.array(now))) if stop > now else None,
        anomaly_from=alert.anomaly_start_mjd and float(x(np.array(max(alert.anomaly_start_mjd, start)))) - 2,
    )


@dataclass(frozen=True, slots=True)
class _Axis:
    """Maps values to positions in the SVG."""

    first: float
    last: float
    first_position: float
    last_position: float

    def __call__(self, values: Floats) -> Floats:
        fraction = (values - self.first) / (self.last - self.first)
        return np.round(self.first_position + fraction * (self.last_position - self.first_position), 1)

    def ticks(self) -> dict[str, float]:
        """Two to five round values, with their positions."""
        low, high = sorted((self.first, self.last))
        least = (high - low) / 5
        steps = 10 ** np.floor(np.log10(least)) * np.array([1, 2, 5, 10])
        step = steps[steps >= least][0]
        values = step * np.arange(np.ceil(low / step), np.floor(high / step) + 1) + 0.0  # Never −0.
        return {f"{value:.8g}": float(position) for value, position in zip(values, self(values), strict=True)}


@dataclass(frozen=True, slots=True)
class _Frame:
    photometry: Photometry
    x: _Axis
    y: _Axis
    now_mjd: float

    def trace(self, series: Series, model_mjd: Floats, model_njy: Floats) -> Trace:
        """`model_njy` has the model and the ends of its error band as rows, which may be empty."""
        model_mjd = model_mjd[: model_njy.shape[1]]
        points, ahead = self._place(series.mjd, series.flux_njy), model_mjd >= self.now_mjd
        line, faint, bright = (self._place(model_mjd, row) for row in model_njy)
        bars = np.column_stack([points[:, 0], *map(self.y, self.photometry.bars(series))])
        return Trace(
            band=series.band,
            colour=series.colour,
            points=_path(_DOT, points[series.detected]),
            forced=_path(_DOT, points[~series.detected]),
            bars=_path(_BAR, bars),
            limits=_path(_TRIANGLE, self._place(series.limit_mjd, series.limit_njy)),
            model=_path(_VERTEX, line[model_mjd <= self.now_mjd]),
            forecast=_path(_VERTEX, line[ahead]),
            error_band=_path(_VERTEX, np.vstack([faint[ahead], bright[ahead][::-1]])),
        )

    def _place(self, mjd: Floats, flux_njy: Floats) -> Floats:
        """Positions, of shape (points, 2)."""
        return np.column_stack([self.x(mjd), self.y(self.photometry.height(flux_njy))])


def _scaled_lens(series: Series, times: Floats, lenses: Floats, alert: Alert) -> Floats:
    """Shape (3, times): the model, and the ends of its 1σ band.

    An alert gives the lens's shape. A band's source flux and offset follow from its points.
    """
    if len(series.mjd) < 3:
        return _NO_MODEL
    gain = _magnifications(np.concatenate([series.mjd, times]), lenses, alert)
    seen, flux, weight = gain[:, : len(series.mjd)], series.flux_njy, series.flux_err_njy**-2
    if series.reference_njy:  # The star at rest counts as one more point.
        seen, flux = np.pad(seen, ((0, 0), (0, 1)), constant_values=1), np.append(flux, series.reference_njy)
        weight = np.append(weight, weight.max())
    weight = weight / weight.sum()
    level = (seen @ weight)[:, None]
    with np.errstate(all="ignore"):
        source = (seen - level) @ (weight * flux) / ((seen - level) ** 2 @ weight)
        models = weight @ flux + source[:, None] * (gain[:, len(series.mjd) :] - level)
        return np.vstack([models[0], np.percentile(models, [16, 84], axis=0)]) if source[0] > 0 else _NO_MODEL


def _lenses(alert: Alert) -> Floats | None:
    """Shape (lenses, 3): the best t0, t_E and u0, and then draws from their errors.

    Before the peak an alert often states no shape. The fit is then made again, since it still predicts.
    """
    if alert.covariance and None not in (alert.t0, alert.t_e, alert.u0):
        best = np.array([alert.t0, alert.t_e, alert.u0])
        covariance: Floats = np.array(alert.covariance) / np.outer([1, *best[1:]], [1, *best[1:]])
    elif alert.rising and alert.t0 is not None and (found := estimate(alert.whole_curve)):
        best = np.array([found.last_mjd + found.theta[0], *np.exp(found.theta[1:])])
        covariance = found.covariance
    else:
        return None
    variances, axes = np.linalg.eigh(covariance)
    draws = np.vstack([np.zeros(3), _UNIT_DRAWS * np.sqrt(variances.clip(min=0)) @ axes.T])
    return np.column_stack([best[0] + draws[:, 0], best[1:] * np.exp(draws[:, 1:])])


def _magnifications(mjd: Floats, lenses: Floats, alert: Alert) -> Floats:
    """Shape (lenses, times)."""
    frame = alert.pi_e_north, alert.pi_e_east, alert.ra, alert.dec, alert.t0_par
    known = [number for number in frame if number is not None]
    parallax = Parallax(*known) if alert.covariance and len(known) == len(frame) else None
    t0, t_e, u0 = lenses.T[..., None]
    return magnification(mjd, t0, t_e, (alert.u0_sign or 1) * u0, parallax)


def _path(step: str, rows: Floats) -> str:
    """`step`, filled in with each row that is finite."""
    return "".join(step.format(*row) for row in rows[np.isfinite(rows).all(axis=1)].tolist())
