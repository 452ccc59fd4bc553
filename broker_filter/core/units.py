"""Turns values that carry a unit into the plain numbers used throughout.

Each function returns plain numbers and None as they came, converts a value that has a unit (masked items
become NaN), and raises `InvalidInputError`, naming the argument `name`, if the unit is of the wrong kind.
Astropy is never imported here: a caller who holds one of its values has imported it already.
"""

import sys
from collections.abc import Callable
from datetime import datetime, timedelta
from typing import Any

import numpy as np

from broker_filter.errors import InvalidInputError

_MJD_ZERO = np.datetime64("1858-11-17", "us")
_SPELLINGS_OF_DAY = ("days", "mjd")  # Found in table headers, and unknown to Astropy.


def in_unit(name: str, values: Any, unit: str) -> Any:
    """A Quantity or a table column in `unit`, as Astropy spells it: "nJy", "deg", "d", or "" for a ratio."""
    return _convert(name, values, unit or "a plain number", lambda quantity: quantity.to_value(unit))


def as_mag(name: str, values: Any) -> Any:
    """AB magnitudes. A bare `mag` is taken as AB; another system, such as `STmag`, is refused."""
    return _convert(
        name, values, "AB mag", lambda mag: mag.to_value("mag(AB)" if _has_zero_point(mag) else "mag")
    )


def as_mag_err(name: str, values: Any) -> Any:
    """Differences of magnitudes, which no zero point changes."""
    return _convert(name, values, "mag", lambda mag: mag.value * _without_zero_point(mag).to("mag"))


def as_flux_err(name: str, values: Any) -> Any:
    """Differences of fluxes, in nJy. Unlike a flux, one cannot be given as a magnitude."""
    return _convert(name, values, "nJy", lambda flux: flux.value * _without_zero_point(flux).to("nJy"))


def as_mjd(name: str, times: Any) -> Any:
    """MJD (UTC), from a `Time` of any scale, from datetimes, or from a Quantity that counts from MJD 0."""
    if isinstance(times, float | int | None):
        return times
    if _is_astropy(times, "time", "Time"):
        if times.scale == "local":
            raise InvalidInputError(f"{name} has the time scale 'local', which cannot be converted to UTC")
        return _filled(times.utc.mjd)
    if _is_list_of(times, _is_instant):
        return np.array([as_mjd(name, item) for item in times])
    if isinstance(times, datetime):
        naive_utc = times.replace(tzinfo=None) - (times.utcoffset() or timedelta())
        times = np.datetime64(naive_utc, "us")
    kind = getattr(getattr(times, "dtype", None), "kind", None)
    if kind == "M":
        return (np.asarray(times, "datetime64[us]") - _MJD_ZERO) / np.timedelta64(1, "D")
    if kind == "m" or _is_astropy(times, "time", "TimeDelta"):
        raise InvalidInputError(f"{name} is a duration; give a Time or an MJD")
    if str(getattr(times, "unit", "")).lower() in _SPELLINGS_OF_DAY:
        return _filled(times)
    return in_unit(name, times, "d")


def _convert(name: str, values: Any, wanted: str, convert: Callable[[Any], Any]) -> Any:
    if isinstance(values, float | int | None) or (units := sys.modules.get("astropy.units")) is None:
        return values
    if _is_list_of(values, lambda item: isinstance(item, units.Quantity)):
        return np.array([_convert(name, item, wanted, convert) for item in values], dtype=float)
    unit = getattr(values, "unit", None)
    if not isinstance(unit, units.UnitBase | units.FunctionUnitBase):
        return values
    try:
        numbers = _filled(values.value)
        return numbers if unit == units.one else _filled(convert(numbers * unit))
    except (ValueError, TypeError):
        raise InvalidInputError(f"{name} is in {unit}, which cannot be converted to {wanted}") from None


def _filled(values: Any) -> Any:
    """A float or an array of floats, with NaN for whatever NumPy's or Astropy's mask hides."""
    numbers = np.where(getattr(values, "mask", False), np.nan, np.asarray(values, dtype=float))
    return numbers if numbers.ndim else float(numbers)


def _has_zero_point(quantity: Any) -> bool:
    return hasattr(quantity.unit, "function_unit")


def _without_zero_point(quantity: Any) -> Any:
    return quantity.unit.function_unit if _has_zero_point(quantity) else quantity.unit


def _is_list_of(values: Any, test: Callable[[Any], bool]) -> bool:
    return isinstance(values, list | tuple) and len(values) > 0 and test(values[0])


def _is_astropy(value: Any, module: str, class_name: str) -> bool:
    return isinstance(value, getattr(sys.modules.get(f"astropy.{module}"), class_name, ()))


def _is_instant(value: Any) -> bool:
    return isinstance(value, datetime | np.datetime64) or _is_astropy(value, "time", "Time")
