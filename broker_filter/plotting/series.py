"""Photometry as it is drawn: by band, in magnitudes where it has them and otherwise in flux."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Self

import numpy as np

from broker_filter.core.arrays import Bools, Floats
from broker_filter.core.lightcurve import Kind, LightCurve
from broker_filter.core.photometry import mags_from_fluxes
from broker_filter.fitting.zero_levels import level
from broker_filter.plotting.palette import band_colours

_NJY_PER_UJY = 1000


@dataclass(frozen=True, slots=True, kw_only=True)
class Series:
    """One band, with its fields brought to one zero level as they are for a fit."""

    band: str
    colour: str
    mjd: Floats
    flux_njy: Floats
    flux_err_njy: Floats
    detected: Bools
    """As against forced photometry."""
    limit_mjd: Floats
    limit_njy: Floats
    reference_njy: float
    """What was added to the curve's own fluxes."""


@dataclass(frozen=True, slots=True, kw_only=True)
class Photometry:
    series: list[Series]
    in_magnitudes: bool
    is_total: bool
    """As against difference photometry."""

    @classmethod
    def of(cls, curve: LightCurve, *, with_reference: bool) -> Self:
        """`with_reference` suits a star, whose own light was subtracted. A supernova's is its host's."""
        known = np.isfinite(curve.reference_flux_njy) | (curve.kind == Kind.TOTAL)
        bands = curve.band
        seen = curve.detected if curve.detected.any() else curve.kind == Kind.FORCED
        detected_bands = set(bands[seen].tolist())
        with_reference &= bool(detected_bands) and detected_bands <= set(bands[known].tolist())
        names = [name for name in curve._band_names if name in (detected_bands if with_reference else bands)]
        series = [
            _series(curve[bands == band], band, colour, with_reference)
            for band, colour in band_colours(names).items()
        ]
        return cls(
            series=series,
            in_magnitudes=all(np.all(one.flux_njy > 0) for one in series),
            is_total=with_reference or bool(np.any(curve.kind == Kind.TOTAL)),
        )

    @property
    def axis_label(self) -> str:
        quantity = "magnitude" if self.in_magnitudes else "flux (µJy)"
        return quantity.capitalize() if self.is_total else f"Difference {quantity}"

    def height(self, flux_njy: Floats) -> Floats:
        """A flux in the axis's unit; NaN where it has no magnitude."""
        return mags_from_fluxes(flux_njy) if self.in_magnitudes else flux_njy / _NJY_PER_UJY

    def bars(self, series: Series) -> tuple[Floats, Floats]:
        """The heights of the faint and the bright end of each error bar."""
        faint = series.flux_njy - series.flux_err_njy
        if self.in_magnitudes:
            faint = np.maximum(faint, series.flux_njy / 4)
        return self.height(faint), self.height(series.flux_njy + series.flux_err_njy)

    def span(self, model_njy: Floats) -> tuple[float, float]:
        """The bottom and top of the axis: the points, the baselines, most limits and a sane model."""
        shown = np.concatenate([[], *self._heights_in_view()])
        if not len(shown):
            return 1.0, 0.0
        low, high = float(shown.min()), float(shown.max())
        reach = max(high - low, 0.2 if self.in_magnitudes else 1e-3 * abs(high) + 1e-9)
        peak = float(self.height(np.max(model_njy, keepdims=True))[0]) if len(model_njy) else np.nan
        if self.in_magnitudes:
            return high + 0.1 * reach, float(np.clip(np.fmin(peak, low), low - reach, low)) - 0.1 * reach
        return low - 0.1 * reach, float(np.clip(np.fmax(peak, high), high, high + reach)) + 0.1 * reach

    def _heights_in_view(self) -> Iterator[Floats]:
        for series in self.series:
            yield self.height(series.flux_njy)
            if len(series.limit_njy):
                yield np.percentile(self.height(series.limit_njy), [10, 90])
            if series.reference_njy:
                yield self.height(np.array([series.reference_njy]))


def model_times(start: float, stop: float, t0: float, t_e: float, u0: float) -> Floats:
    """Times at which to draw a lens, crowded about its peak however narrow that is."""
    near_peak = t0 + t_e * max(u0, 1e-3) * np.sinh(np.linspace(-6, 6, 81))
    return np.union1d(np.linspace(start, stop, 120), near_peak[(near_peak > start) & (near_peak < stop)])


def _series(curve: LightCurve, band: str, colour: str, with_reference: bool) -> Series:
    limit, flux = curve.kind == Kind.LIMIT, curve.flux_njy.astype(float)
    reference, subtracted = level(curve._epochs, np.flatnonzero(~limit), flux)
    added = reference if with_reference and np.isfinite(reference) else subtracted
    flux += added
    return Series(
        band=band,
        colour=colour,
        mjd=curve.mjd[~limit],
        flux_njy=flux[~limit],
        flux_err_njy=curve.flux_err_njy[~limit].astype(float),
        detected=curve.detected[~limit],
        limit_mjd=curve.mjd[limit],
        limit_njy=flux[limit],
        reference_njy=added - subtracted,
    )


Scene = Photometry
