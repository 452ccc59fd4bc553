"""What a table's columns mean, decided once from its first rows."""

import re
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import pyarrow as pa

from broker_filter.core.arrays import Floats
from broker_filter.core.photometry import ZERO_POINT_MAG, flux_from_mag
from broker_filter.errors import InvalidInputError
from broker_filter.readers.tables.columns.names import apertures, band_of, find_roles, jansky_unit, key
from broker_filter.readers.tables.columns.times import Times, filled_times, find_times
from broker_filter.readers.tables.formats.cells import numbers, without_bounds, words
from broker_filter.readers.tables.formats.chunk import Chunk
from broker_filter.readers.tables.notes import Notes
from broker_filter.readers.tables.options import Options
from broker_filter.readers.tables.rows import MAG_RANGE

KIND_NAMES = ("limit", "forced", "difference", "total")  # In the order of `Kind`.
_NJY_PER_UNIT = {"nJy": 1.0, "uJy": 1e3, "mJy": 1e6, "Jy": 1e9}
_ZERO_POINTS = {
    "psfflux": ZERO_POINT_MAG,  # Rubin.
    "corflux": 27.9,  # MOA: 1,445 counts at magnitude 20, on every chip but the second.
    "fluxcal": 27.5,  # SNANA.
}
_DIFFERENCE_NAMES = re.compile(
    "magpsf|unforcedmag|forcediffimflux|forced|psfflux|ujy|corflux|(delta|diff|difference)flux"
)
_PYSIS_FLUX = r"\Delta_flux"
_BAND_OF_COLUMN = {"averagemag": "G", "gtransitmag": "G", "corflux": "R"}  # Gaia's, and MOA's archive.
_MAX_NEGATIVE_FRACTION_OF_TOTAL = 0.05  # Noise makes a few of a faint object's whole fluxes negative.
_MIN_DAYS_TO_SHOW_A_BASELINE = 1000
_MAX_MAG_PLACEHOLDERS = 3  # Such as 99.999 and −99. More values out of range than these are measurements.


@dataclass(frozen=True, slots=True, kw_only=True)
class Layout:
    roles: Mapping[str, int]
    times: tuple[Times, ...]
    """Each fills the gaps of those before it."""
    difference: bool
    """Whether a row that does not give its kind holds difference photometry."""
    assumed_total: bool
    """Whether the rows count as total fluxes only because nothing says otherwise."""
    fluxes_alert: bool
    """Whether a significant difference flux is a detection, as Rubin's are, where no id says which are."""
    njy_per_flux: float | None
    """None if each row has its own zero point."""
    in_counts: bool
    """Whether the fluxes are in a unit that nothing states."""
    flux_sign: int
    flux_per_error: float
    """The unit of the flux's error, in that of the flux."""
    band: str
    """For rows that name no band, under no heading."""


def find_layout(chunk: Chunk, options: Options, notes: Notes) -> Layout:
    """Raises `InvalidInputError`, with the option that settles it, if the table can be read in two ways."""
    roles = _confirmed_roles(chunk, options.columns)
    best = find_times(chunk, roles["time"], roles.get("clock"), options.time_format, notes)
    times = (best,) if "time" in options.columns else filled_times(chunk, best, options.time_format, notes)
    roles["time"] = times[0].column
    if not chunk.headed and not options.columns:
        order = ", ".join(sorted(roles, key=roles.__getitem__))
        notes.remark(f"no header names the columns, so took them as {order} (--column)")
    name = chunk.names[roles.get("mag", roles.get("flux", roles["time"]))]
    if is_asas := roles.get("mag") in apertures(chunk.names):
        notes.remark(f"took {name!r} of the apertures (--column)")
    difference = _is_difference(chunk, roles, name, options, notes)
    njy_per_flux = _njy_per_flux(chunk, roles, options) if "flux" in roles else None
    if in_counts := njy_per_flux is None and "flux" in roles and "zero_point" not in roles:
        njy_per_flux = _NJY_PER_UNIT["uJy"]
        notes.remark(
            "the fluxes have no unit, so took them as µJy; --zero-point gives the magnitude of a flux of 1"
        )
    return Layout(
        roles=roles,
        times=times,
        difference=difference,
        assumed_total=not (difference or options.photometry or "kind" in roles),
        fluxes_alert=key(name) == "psfflux",
        njy_per_flux=njy_per_flux,
        in_counts=in_counts,
        flux_sign=-1 if "flux" in roles and _is_reversed(chunk, roles, options, difference) else 1,
        flux_per_error=_flux_per_error(chunk, roles),
        band="V" if is_asas else band_of(name) or _BAND_OF_COLUMN.get(key(name), ""),
    )


def _confirmed_roles(chunk: Chunk, chosen: Mapping[str, str]) -> dict[str, int]:
    """The roles that the names suggest, less those that the values belie."""
    roles = find_roles(chunk.names, chosen)
    if "kind" in roles and not _names_kinds(chunk.table[roles["kind"]]):
        del roles["kind"]
    if "clock" in roles and "time" not in chosen and _is_finer_time(chunk, roles):
        roles["time"] = roles.pop("clock")
    if "object_id" in roles and "object_id" not in chosen and _numbers_rows(chunk, roles):
        del roles["object_id"]
    if "band" in roles and key(chunk.names[roles["band"]]) == "f" and len(_values(chunk, roles["band"])):
        del roles["band"]  # ATLAS's F is the filter, but another's may be a flux.
    if "limit_flag" in roles and np.any(_values(chunk, roles["limit_flag"]) > 1):
        roles.setdefault("limit", roles.pop("limit_flag"))
    if "mag" in roles and "flux" in roles and not _flux_fills_gaps(chunk, roles):
        if len(_values(chunk, roles["mag"])):
            roles["signal"] = roles.pop("flux")  # With its error, it stands in for the magnitude's.
        else:
            del roles["mag"]
    if "mag" in roles:
        _check_magnitudes(chunk, roles["mag"])
    return roles


def _values(chunk: Chunk, column: int) -> Floats:
    """The numbers that a column holds."""
    values = numbers(without_bounds(chunk.table[column])[0])[0]
    return values[np.isfinite(values)]


def _check_magnitudes(chunk: Chunk, column: int) -> None:
    values = _values(chunk, column)
    outside = np.unique(values[(values <= MAG_RANGE[0]) | (values >= MAG_RANGE[1])])
    if len(outside) > max(_MAX_MAG_PLACEHOLDERS, 0.2 * len(values)):
        raise InvalidInputError(
            f"{chunk.names[column]!r} runs from {values.min():g} to {values.max():g}, as no magnitude does; "
            f"if it holds fluxes, say --column flux={column + 1}"
        )


def _names_kinds(column: pa.ChunkedArray) -> bool:
    return any(word.lower() in KIND_NAMES for word in words(column)[0])


def _is_finer_time(chunk: Chunk, roles: Mapping[str, int]) -> bool:
    """Whether the "time" beside a "date" is a Julian date of its own, and not the time of day."""
    clock = chunk.table[roles["clock"]]
    if "date" not in key(chunk.names[roles["time"]]) or pa.types.is_temporal(clock.type):
        return False
    return bool(np.any(numbers(clock)[0] > 24))


def _numbers_rows(chunk: Chunk, roles: Mapping[str, int]) -> bool:
    """Whether a column called "id" or "name" tells the exposures of one object apart, not the objects."""
    if key(chunk.names[roles["object_id"]]) not in ("id", "name"):
        return False
    n_names, n_times = (len(words(chunk.table[roles[role]])[0]) for role in ("object_id", "time"))
    return n_names == len(chunk) < 10 * n_times


def _flux_fills_gaps(chunk: Chunk, roles: Mapping[str, int]) -> bool:
    """Whether the fluxes are forced photometry beside detections, and not the magnitudes over again."""
    return bool({"kind", "sign"} & roles.keys()) or key(chunk.names[roles["mag"]]) == "magpsf"


def _is_difference(chunk: Chunk, roles: Mapping[str, int], name: str, options: Options, notes: Notes) -> bool:
    if options.photometry in ("total", "difference") or (options.photometry and "flux" in roles):
        return options.photometry != "total"
    if "kind" in roles:
        return False
    if "mag" not in roles and (chunk.difference or name == _PYSIS_FLUX):
        return True
    if key(name) == "ujy" and _is_whole_star(chunk, roles):
        notes.remark("took the fluxes as totals, since for years hardly any is negative (--photometry)")
        return False
    if "sign" in roles or not {"mag", "flux"} & roles.keys() or _DIFFERENCE_NAMES.fullmatch(key(name)):
        return key(name) not in ("magpsfcorr", "magcorr", "dcmag")
    if "mag" in roles or not _is_often_negative(_values(chunk, roles["flux"])):
        return False
    notes.remark("took the fluxes as difference photometry, since many are negative (--photometry)")
    return True


def _is_often_negative(flux: Floats) -> bool:
    return bool(np.sum(flux < 0) > _MAX_NEGATIVE_FRACTION_OF_TOTAL * len(flux))


def _is_whole_star(chunk: Chunk, roles: Mapping[str, int]) -> bool:
    """ATLAS measures difference images or the images themselves, and writes the same columns for both."""
    days = _values(chunk, roles["time"])
    is_long = len(days) > 0 and np.ptp(days) > _MIN_DAYS_TO_SHOW_A_BASELINE
    return bool(is_long and not _is_often_negative(_values(chunk, roles["flux"])))


def _is_reversed(chunk: Chunk, roles: Mapping[str, int], options: Options, difference: bool) -> bool:
    """Whether the flux is the reference less the image, as in KMTNet's pySIS."""
    if chunk.names[roles["flux"]] == _PYSIS_FLUX:
        return True
    if not difference:
        return False
    flux = np.sort(_values(chunk, roles["flux"]))
    third = min(2, len(flux) // 4)  # The third lowest and highest, since the very first may be outliers.
    falls = len(flux) > 4 and np.median(flux) - flux[third] > 2 * (flux[-1 - third] - np.median(flux))
    if options.photometry == "reversed-difference":  # One object's other files may be the right way up.
        return options.one_object is None or chunk.perhaps_reversed or bool(falls)
    is_settled = options.photometry or chunk.difference or (chunk.headed and not chunk.perhaps_reversed)
    if falls and not is_settled:
        raise InvalidInputError(
            f"column {roles['flux'] + 1} holds difference fluxes that fall far below zero; if they fall as "
            "the star brightens, as KMTNet's do, say --photometry reversed-difference (otherwise, difference)"
        )
    return False


def _njy_per_flux(chunk: Chunk, roles: Mapping[str, int], options: Options) -> float | None:
    """None if each row has its own zero point, or if nothing gives one."""
    name = chunk.names[roles["flux"]]
    if options.zero_point is not None:
        return float(flux_from_mag(options.zero_point))
    if njy := _stated_njy(chunk, name):
        return njy
    if "zero_point" in roles:
        return None
    if key(name) == "forcediffimflux":
        raise InvalidInputError(
            f"{name!r} is in counts, and 'zpdiff' is missing; add it, or give --zero-point"
        )
    return float(flux_from_mag(_ZERO_POINTS[key(name)])) if key(name) in _ZERO_POINTS else None


def _flux_per_error(chunk: Chunk, roles: Mapping[str, int]) -> float:
    njy = [_stated_njy(chunk, chunk.names[roles[role]]) for role in ("flux", "flux_err") if role in roles]
    return njy[1] / njy[0] if len(njy) == 2 and njy[0] and njy[1] else 1.0


def _stated_njy(chunk: Chunk, name: str) -> float | None:
    """The nJy in the unit that a column has, or is named with."""
    unit = chunk.units.get(name) or jansky_unit(name)
    if unit is None or unit in _NJY_PER_UNIT:
        return _NJY_PER_UNIT.get(unit or "")
    from astropy import units

    try:
        return float(units.Unit(unit).to(units.nJy))
    except ValueError:
        return None
