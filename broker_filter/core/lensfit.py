"""The point-lens model, and a fit of it as users see it."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from broker_filter.core.arrays import Floats


def magnification(mjd: ArrayLike, t0: float, t_e: float, u0: float) -> Floats:
    """A(u) = (u²+2) / (u·√(u²+4)), with u² = u0² + ((t−t0)/t_E)² (Paczyński 1986)."""
    u_squared = u0**2 + ((np.asarray(mjd, dtype=float) - t0) / t_e) ** 2
    return np.asarray((u_squared + 2) / np.sqrt(u_squared * (u_squared + 4)))


@dataclass(frozen=True, slots=True, kw_only=True)
class LensFit:
    """The best point-lens model of a curve.

    `t0`, `t_e` and `u0` always describe that model, so that it can be drawn. Where the data do not constrain
    one, its error is None and its value is not a measurement: `measured` then gives None.
    """

    t0: float
    """MJD of the peak."""
    t_e: float
    """Einstein radius crossing time, in days."""
    u0: float
    """Impact parameter, in Einstein radii."""
    t0_err: float | None
    t_e_err: float | None
    u0_err: float | None
    covariance: tuple[tuple[float, ...], ...] | None
    """Of (t0, t_e, u0); None unless all three are constrained."""
    reduced_chi2: float
    source_flux_njy: Mapping[str, float]
    """By band: the flux that the lens magnifies."""
    offset_njy: Mapping[str, float]
    """By band: the curve's own flux far from the event, near zero for difference photometry."""
    band: str
    """The best measured band, to which the next two refer."""
    baseline_mag: float | None
    """Of source and blend together; None with no reference flux."""
    source_fraction: float | None
    """The source's share of the baseline flux, 1 if unblended; None with no reference flux or no `u0`."""
    magnification: float | None
    """At the curve's last point; None with no `u0`."""
    rising: bool
    """Whether the curve's last point lies before `t0`."""

    def measured(self) -> dict[str, float | None]:
        """`t0`, `t_e` and `u0` by name, with None for each that the data do not constrain."""
        return {
            "t0": None if self.t0_err is None else self.t0,
            "t_e": None if self.t_e_err is None else self.t_e,
            "u0": None if self.u0_err is None else self.u0,
        }

    def flux_njy(self, mjd: ArrayLike, band: str) -> Floats:
        """The model in one of the fitted bands, in the curve's own kind of flux."""
        excess = magnification(mjd, self.t0, self.t_e, self.u0) - 1
        return self.offset_njy[band] + self.source_flux_njy[band] * excess
