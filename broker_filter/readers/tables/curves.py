"""One object's points as a light curve: its reference fluxes, its fields and any errors that are missing."""

from collections.abc import Iterator, Sequence

import numpy as np

from broker_filter.core.arrays import Bools, Floats, Ints, Records
from broker_filter.core.epochs import EPOCH, Kind, tidy
from broker_filter.core.lightcurve import MAX_BANDS, SURVEY_BANDS, LightCurve
from broker_filter.errors import InvalidInputError

MAX_REFERENCE_OFFSET = 1.4  # Pixels or arcseconds, which in ZTF are alike. Further off, it is another star.
MIN_POINTS_FOR_SCATTER = 5
FALLBACK_RELATIVE_ERROR = 0.1
MIN_RELATIVE_ERROR = 0.005  # Rounded or smoothed magnitudes can show no scatter at all.
_SIGMA_PER_MAD = 1.4826  # For Gaussian noise.


class Entry:
    """One object of a table."""

    def __init__(self, object_id: str, points: Records, band_names: Sequence[str]) -> None:
        """`points` are `POINT` rows in any order, whose bands index `band_names`."""
        self.object_id = object_id
        self._points = points[points["mjd"].argsort(kind="stable")]
        present = {band_names[code]: code for code in set(points["band"].tolist())}
        if len(present) > MAX_BANDS:
            raise InvalidInputError(
                f"{object_id!r} has {len(present)} bands, over the limit of {MAX_BANDS}; see --column"
            )
        self._band_names = SURVEY_BANDS + tuple(sorted(present.keys() - SURVEY_BANDS))
        codes = np.zeros(len(band_names), np.uint8)
        codes[list(present.values())] = [self._band_names.index(name) for name in present]
        self._points["band"] = codes[self._points["band"]]
        self.errors_estimated = False
        self.has_hindsight = False
        """Whether later points had a say in earlier ones, so that `curve.until` knows too much."""
        self.curve = self._build(self._points)

    def until(self, mjd: float) -> LightCurve:
        """The curve that the table would give if it ended at `mjd`."""
        return self._build(self._points[: self._points["mjd"].searchsorted(mjd, side="right")])

    def _build(self, points: Records) -> LightCurve:
        rows = np.zeros(len(points), EPOCH)
        for name in ("mjd", "flux", "flux_err", "band", "kind"):
            rows[name] = points[name]
        usable = np.isfinite(points["flux"])
        difference = usable & (points["kind"] != Kind.TOTAL.value)
        for band in _groups(difference & np.isfinite(points["field"]), points["band"]):
            rows["field"][band] = _number_by_first_appearance(points["field"][band])
        own = self._references_at_object(points, difference & np.isfinite(points["reference_flux"]))
        rows["reference_flux"] = np.where(own, points["reference_flux"], np.nan)
        self._fill_errors(rows, usable & (points["kind"] != Kind.LIMIT.value))
        epochs, n_dropped = tidy(rows)
        return LightCurve._from_epochs(epochs, self._band_names, n_dropped)

    def _references_at_object(self, points: Records, located: Bools) -> Bools:
        """Which of the `located` points have the object itself as their reference source.

        This is decided once for each source, since a faint detection's own position can be far off.
        """
        offset = points["reference_offset"]
        near: Bools = located & (offset >= 0) & (offset < MAX_REFERENCE_OFFSET)
        if np.array_equal(near, located):
            return near
        for source in _groups(located, points["band"], points["reference_flux"]):
            if near[source].any() and not near[source].all():
                self.has_hindsight = True
                near[source] = np.median(offset[source][offset[source] >= 0]) < MAX_REFERENCE_OFFSET
        return near

    def _fill_errors(self, rows: Records, measured: Bools) -> None:
        """Estimate the errors of each band that has none. A stray point without one is left to be dropped."""
        missing = measured & np.isnan(rows["flux_err"])
        if not missing.any():
            return
        self.has_hindsight = True
        none_given = missing.sum() == measured.sum()
        for band in _groups(measured, rows["band"]):
            if missing[band].all() and (none_given or len(band) >= MIN_POINTS_FOR_SCATTER):
                rows["flux_err"][band] = _errors_from_scatter(rows[band])
                self.errors_estimated = True


def _groups(selected: Bools, *keys: Floats | Ints) -> Iterator[Ints]:
    """The indices of the selected rows that share each combination of keys, in their own order."""
    indices = selected.nonzero()[0]
    if len(indices):
        indices = indices[np.lexsort([key[indices] for key in keys])]
        changes = np.logical_or.reduce([key[indices[1:]] != key[indices[:-1]] for key in keys])
        yield from np.split(indices, changes.nonzero()[0] + 1)


def _number_by_first_appearance(values: Floats) -> Ints:
    numbers: dict[float, int] = {}
    ranks = [numbers.setdefault(value, len(numbers) + 1) for value in values.tolist()]
    return np.asarray(np.minimum(ranks, np.iinfo(np.uint16).max))


def _errors_from_scatter(rows: Records) -> Floats:
    """One error for a band: in magnitudes for an object's whole flux, and in flux for a difference."""
    flux = rows["flux"].astype(float)
    mjd, first = np.unique(rows["mjd"], return_index=True)
    if len(mjd) < MIN_POINTS_FOR_SCATTER:
        return np.asarray(FALLBACK_RELATIVE_ERROR * np.abs(flux))
    if np.all((rows["kind"] == Kind.TOTAL.value) & (flux > 0)):
        return np.asarray(flux * max(_scatter(mjd, np.log(flux[first])), MIN_RELATIVE_ERROR))
    return np.full(len(flux), max(_scatter(mjd, flux[first]), MIN_RELATIVE_ERROR * np.abs(flux).max()))


def _scatter(mjd: Floats, values: Floats) -> float:
    """The noise, from each point's distance to the line through its neighbours, so a trend adds none."""
    weight = (mjd[2:] - mjd[1:-1]) / (mjd[2:] - mjd[:-2])
    residual = values[1:-1] - weight * values[:-2] - (1 - weight) * values[2:]
    return float(_SIGMA_PER_MAD * np.median(np.abs(residual) / np.sqrt(1 + weight**2 + (1 - weight) ** 2)))
