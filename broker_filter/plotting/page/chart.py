"""An alert's recent curve as the shapes of a small SVG, light enough for thousands on a page."""

from dataclasses import dataclass

import numpy as np

from broker_filter.core.alert import Alert
from broker_filter.core.arrays import Floats
from broker_filter.core.lensfit import magnification
from broker_filter.core.verdict import Label
from broker_filter.plotting.series import Scene, Series, model_times

WIDTH, HEIGHT = 340, 136
LEFT, RIGHT, TOP, BOTTOM = 34, 336, 14, 118  # The frame of the data, in the same units.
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


@dataclass(frozen=True, slots=True, kw_only=True)
class Chart:
    axis_label: str
    traces: list[Trace]
    x_ticks: dict[str, float]
    y_ticks: dict[str, float]
    forecast_from: float | None
    """The position of the last point, if the chart goes on past it."""


def chart(alert: Alert) -> Chart | None:
    """None if the alert has no points."""
    if not len(alert.curve):
        return None
    scene = Scene.of(alert.curve, with_reference=alert.event_type == Label.MICROLENSING)
    start, now = float(alert.curve.mjd[0]), float(alert.curve.mjd[-1])
    times: Floats = np.empty(0)
    stop, models = now, [times] * len(scene.series)
    if alert.t0 is not None and alert.t_e and alert.u0:
        lens = alert.t0, alert.t_e, alert.u0
        stop = float(np.clip(alert.t0 + alert.t_e, now, now + max(now - start, 10)))
        times = np.union1d(model_times(start, stop, *lens), [now])
        models = [_scaled_lens(series, times, lens) for series in scene.series]
    margin = max(0.03 * (stop - start), 0.01)
    x = _Axis(start - margin, stop + margin, LEFT, RIGHT)
    y = _Axis(*scene.span(np.concatenate([[], *models])), BOTTOM, TOP)
    frame = _Frame(scene, x, y, now)
    return Chart(
        axis_label=scene.axis_label,
        traces=[frame.trace(one, times, model) for one, model in zip(scene.series, models, strict=True)],
        x_ticks=x.ticks(),
        y_ticks=y.ticks(),
        forecast_from=float(x(np.array(now))) if stop > now else None,
    )


@dataclass(frozen=True, slots=True)
class _Axis:
    """Maps values to positions in the SVG."""

    first: float
    last: float
    first_position: float
    last_position: float

    def __call__(self, values: Floats) -> Floats:
        share = (values - self.first) / (self.last - self.first)
        return np.round(self.first_position + share * (self.last_position - self.first_position), 1)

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
    scene: Scene
    x: _Axis
    y: _Axis
    now_mjd: float

    def trace(self, series: Series, model_mjd: Floats, model_njy: Floats) -> Trace:
        """`model_njy` is empty for a band that has no model."""
        model_mjd = model_mjd[: len(model_njy)]
        points, line = self._place(series.mjd, series.flux_njy), self._place(model_mjd, model_njy)
        bars = np.column_stack([points[:, 0], *map(self.y, self.scene.bars(series))])
        return Trace(
            band=series.band,
            colour=series.colour,
            points=_path(_DOT, points[series.detected]),
            forced=_path(_DOT, points[~series.detected]),
            bars=_path(_BAR, bars),
            limits=_path(_TRIANGLE, self._place(series.limit_mjd, series.limit_njy)),
            model=_path(_VERTEX, line[model_mjd <= self.now_mjd]),
            forecast=_path(_VERTEX, line[model_mjd >= self.now_mjd]),
        )

    def _place(self, mjd: Floats, flux_njy: Floats) -> Floats:
        """Positions, of shape (points, 2)."""
        return np.column_stack([self.x(mjd), self.y(self.scene.height(flux_njy))])


def _scaled_lens(series: Series, times: Floats, lens: tuple[float, float, float]) -> Floats:
    """An alert gives the lens's shape. A band's source flux and offset follow from its points."""
    if len(series.mjd) < 3:
        return np.empty(0)
    design = np.column_stack([magnification(series.mjd, *lens), np.ones(len(series.mjd))])
    weight = 1 / series.flux_err_njy
    design, target = design * weight[:, None], series.flux_njy * weight
    if series.reference_njy:  # The star at rest counts as one more point.
        design = np.vstack([design, np.full(2, weight.max())])
        target = np.append(target, series.reference_njy * weight.max())
    source, offset = np.linalg.lstsq(design, target, rcond=None)[0]
    return np.asarray(source * magnification(times, *lens) + offset) if source > 0 else np.empty(0)


def _path(step: str, rows: Floats) -> str:
    """`step`, filled in with each row that is finite."""
    return "".join(step.format(*row) for row in rows[np.isfinite(rows).all(axis=1)].tolist())
