"""The one data type: an object's photometry, in time order, with one point per exposure."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from broker_filter.core.arrays import Bools, Floats, Ints, Records
from broker_filter.core.epochs import EPOCH, Kind, tidy, union
from broker_filter.core.photometry import RELATIVE_FLUX_PER_MAG, flux_from_mag
from broker_filter.errors import InvalidInputError

__all__ = ["SURVEY_BANDS", "Kind", "LightCurve"]

SURVEY_BANDS = ("u", "g", "r", "i", "z", "y")  # Band codes 0 to 5 in every curve; other names follow, sorted.
MAX_BANDS = 64


class LightCurve:
    """Immutable photometry of one object. Times are MJD (UTC, mid-exposure) and fluxes are in nJy.

    Every argument is an array with one value per point, or one value for all. Points may come in any order.
    A point with a missing or infinite time or flux, or without a positive error, is dropped and counted in
    `n_dropped`. Of the points that share a time and band, one is kept: the highest `Kind`, then the smallest
    error. `reference_flux_njy` is the flux that was subtracted from a difference point, NaN if unknown;
    `field` numbers the reference images of a band.
    """

    __slots__ = ("_band_names", "_epochs", "n_dropped")

    _epochs: Records
    _band_names: tuple[str, ...]
    n_dropped: int

    def __init__(
        self,
        mjd: ArrayLike,
        flux_njy: ArrayLike,
        flux_err_njy: ArrayLike,
        band: ArrayLike = "",
        *,
        kind: ArrayLike = Kind.TOTAL,
        reference_flux_njy: ArrayLike = np.nan,
        field: ArrayLike = 0,
    ) -> None:
        size = np.size(mjd)
        names, codes = _encode_bands(_column("band", band, size, str))
        rows = np.empty(size, EPOCH)
        with np.errstate(over="ignore"):
            rows["mjd"] = _column("mjd", mjd, size, float)
            rows["flux"] = _column("flux_njy", flux_njy, size, float)
            rows["flux_err"] = _column("flux_err_njy", flux_err_njy, size, float)
            rows["reference_flux"] = _column("reference_flux_njy", reference_flux_njy, size, float)
        rows["field"] = _codes("field", field, size, np.iinfo(np.uint16).max)
        rows["kind"] = _codes("kind", kind, size, max(Kind))
        rows["band"] = codes
        epochs, n_dropped = tidy(rows)
        self._adopt(epochs, names, n_dropped)

    @classmethod
    def from_magnitudes(
        cls, mjd: ArrayLike, mag: ArrayLike, mag_err: ArrayLike, band: ArrayLike = ""
    ) -> LightCurve:
        """A curve of the object's total brightness, from AB magnitudes."""
        size = np.size(mjd)
        flux = flux_from_mag(_column("mag", mag, size, float))
        return cls(mjd, flux, flux * RELATIVE_FLUX_PER_MAG * _column("mag_err", mag_err, size, float), band)

    @classmethod
    def from_table(cls, table: Any, **options: Any) -> LightCurve:
        """A curve from an Astropy table or a pandas frame, read as `classify` reads a file.

        The options are `columns`, `time_format`, `photometry` and `zero_point`. Warns of whatever was dropped
        or assumed, and raises `BrokerFilterError` if the table is ambiguous or holds several objects.
        """
        from broker_filter.readers.tables import curve_from_table

        return curve_from_table(table, **options)

    @classmethod
    def _from_epochs(
        cls, epochs: Records, band_names: tuple[str, ...] = SURVEY_BANDS, n_dropped: int = 0
    ) -> LightCurve:
        """Wrap `EPOCH` rows that are already tidy, without a check or a copy."""
        curve = cls.__new__(cls)
        curve._adopt(epochs, band_names, n_dropped)
        return curve

    def _adopt(self, epochs: Records, band_names: tuple[str, ...], n_dropped: int) -> None:
        epochs.flags.writeable = False
        self._epochs, self._band_names, self.n_dropped = epochs, band_names, n_dropped

    @property
    def mjd(self) -> Floats:
        return self._epochs["mjd"]

    @property
    def flux_njy(self) -> Floats:
        return self._epochs["flux"]

    @property
    def flux_err_njy(self) -> Floats:
        return self._epochs["flux_err"]

    @property
    def reference_flux_njy(self) -> Floats:
        return self._epochs["reference_flux"]

    @property
    def band(self) -> NDArray[np.str_]:
        return np.array(self._band_names).take(self._epochs["band"])

    @property
    def kind(self) -> Ints:
        return self._epochs["kind"]

    @property
    def field(self) -> Ints:
        return self._epochs["field"]

    @property
    def detected(self) -> Bools:
        """Which points are detections or total fluxes, as against limits and forced photometry."""
        return self.kind >= int(Kind.DETECTION)

    def merge(self, other: LightCurve) -> LightCurve:
        """Both curves' points. Merging is idempotent, commutative and associative."""
        if self._band_names == other._band_names:
            return self._from_epochs(union(self._epochs, other._epochs), self._band_names)
        names, codes = _encode_bands(np.concatenate([self.band, other.band]))
        rows = np.concatenate([self._epochs, other._epochs])
        rows["band"] = codes
        return self._from_epochs(tidy(rows)[0], names)

    def until(self, mjd: float) -> LightCurve:
        """The points up to and including `mjd`."""
        return self[: int(self.mjd.searchsorted(mjd, side="right"))]

    def __getitem__(self, selection: slice | Bools) -> LightCurve:
        """The points that a slice or a boolean mask selects."""
        if isinstance(selection, slice):
            if (selection.step or 1) < 0:
                raise InvalidInputError("a light curve stays in time order; use a positive step")
        elif np.ndim(selection) != 1 or np.asarray(selection).dtype != bool:
            raise TypeError("select points of a light curve with a slice or a boolean mask")
        return self._from_epochs(np.ascontiguousarray(self._epochs[selection]), self._band_names)

    def __len__(self) -> int:
        return len(self._epochs)

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, LightCurve):
            return NotImplemented
        if self._band_names == other._band_names:
            return self._epochs.tobytes() == other._epochs.tobytes()
        if not np.array_equal(self.band, other.band):
            return False
        recoded = other._epochs.copy()
        recoded["band"] = self._epochs["band"]
        return self._epochs.tobytes() == recoded.tobytes()

    def __reduce__(self) -> tuple[Any, ...]:
        return self._from_epochs, (self._epochs, self._band_names, self.n_dropped)

    def __repr__(self) -> str:
        if not len(self):
            return "<LightCurve: no points>"
        bands = ", ".join(repr(str(name)) for name in np.unique(self.band))
        return f"<LightCurve: {len(self)} points in {bands}, MJD {self.mjd[0]:.2f} to {self.mjd[-1]:.2f}>"


def _column(name: str, values: ArrayLike, size: int, dtype: type) -> NDArray[Any]:
    """`values` as an array of `size` items, with masked numbers as NaN."""
    try:
        column: NDArray[Any] = np.asarray(values, dtype=dtype)
    except (TypeError, ValueError) as error:
        raise InvalidInputError(f"{name} must hold numbers: {error}") from None
    if dtype is float and np.ma.is_masked(values):
        column = np.where(np.ma.asarray(values).mask, np.nan, column)
    if column.shape not in ((), (size,)):
        cure = f"give one value, or one for each of {size} times"
        raise InvalidInputError(f"{name} has shape {column.shape}; {cure}")
    return np.broadcast_to(column, size)


def _codes(name: str, values: ArrayLike, size: int, highest: int) -> Ints:
    codes = _column(name, values, size, int)
    if size and not 0 <= codes.min() <= codes.max() <= highest:
        raise InvalidInputError(f"{name} must lie between 0 and {highest:d}")
    return codes


def _encode_bands(band: NDArray[np.str_]) -> tuple[tuple[str, ...], Ints]:
    present, inverse = np.unique(band, return_inverse=True)
    if len(present) > MAX_BANDS:
        raise InvalidInputError(f"the curve has {len(present)} bands, over the limit of {MAX_BANDS}")
    names = SURVEY_BANDS + tuple(name for name in present.tolist() if name not in SURVEY_BANDS)
    return names, np.array([names.index(name) for name in present], dtype=np.uint8)[inverse]
