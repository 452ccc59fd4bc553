"""What a table's columns mean, decided once from its first rows."""

import re
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import pyarrow as pa

from broker_filter.core.photometry import ZERO_POINT_MAG, flux_from_mag
from broker_filter.errors import InvalidInputError
from broker_filter.readers.tables.columns.names import band_of, find_roles, jansky_unit, key
from broker_filter.readers.tables.columns.times import Times, find_times
from broker_filter.readers.tables.formats.cells import numbers, words
from broker_filter.readers.tables.formats.chunk import Chunk
from broker_filter.readers.tables.notes import Notes
from broker_filter.readers.tables.options import Options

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
_BAND_OF_COLUMN = {"averagemag": "G", "corflux": "R"}  # Gaia's alerts and MOA's archive.
_MAX_NEGATIVE_FRACTION_OF_TOTAL = 0.05  # Noise makes a few of a faint object's whole fluxes negative.


@dataclass(frozen=True, slots=True, kw_only=True)
class Layout:
    roles: Mapping[str, int]
    times: Times
    difference: bool
    """Whether a row that does not give its kind holds difference photometry."""
    fluxes_alert: bool
    """Whether a significant difference flux is a detection, as Rubin's are, where no id says which are."""
    njy_per_flux: float | None
    """None if each row has its own zero point."""
    band: str
    """For rows that name no band."""


def find_layout(chunk: Chunk, options: Options, notes: Notes) -> Layout:
    """Raises `InvalidInputError`, with the option that settles it, if the table can be read in two ways."""
    roles = _confirmed_roles(chunk, options.columns)
    times = find_times(chunk, roles["time"], roles.get("clock"), options.time_format, notes)
    if not chunk.headed and not options.columns:
        order = ", ".join(sorted(roles, key=roles.__getitem__))
        notes.remark(f"no header names the columns, so took them as {order} (--column)")
    name = chunk.names[roles.get("mag", roles.get("flux", roles["time"]))]
    return Layout(
        roles=roles,
        times=times,
        difference=_is_difference(chunk, roles, name, options, notes),
        fluxes_alert=key(name) == "psfflux",
        njy_per_flux=_njy_per_flux(chunk, roles, options, notes) if "flux" in roles else None,
        band=band_of(name) or _BAND_OF_COLUMN.get(key(name), chunk.band),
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
    if "mag" in roles and "flux" in roles and not _flux_fills_gaps(chunk, roles):
        del roles["mag" if np.isnan(numbers(chunk.table[roles["mag"]])[0]).all() else "flux"]
    return roles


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
    if options.photometry:
        return options.photometry == "difference"
    if "kind" in roles:
        return False
    if chunk.difference and "mag" not in roles:
        return True
    if "sign" in roles or not {"mag", "flux"} & roles.keys() or _DIFFERENCE_NAMES.fullmatch(key(name)):
        return key(name) not in ("magpsfcorr", "magcorr", "dcmag")
    if "mag" in roles:
        return False
    flux = numbers(chunk.table[roles["flux"]])[0]
    if np.sum(flux < 0) <= _MAX_NEGATIVE_FRACTION_OF_TOTAL * np.isfinite(flux).sum():
        return False
    notes.remark("took the fluxes as difference photometry, since many are negative (--photometry)")
    return True


def _njy_per_flux(chunk: Chunk, roles: Mapping[str, int], options: Options, notes: Notes) -> float | None:
    name = chunk.names[roles["flux"]]
    sign = -1 if name == r"\Delta_flux" else 1  # KMTNet's pySIS subtracts the image from the reference.
    unit = chunk.units.get(name) or jansky_unit(name)
    if options.zero_point is not None:
        return sign * float(flux_from_mag(options.zero_point))
    if unit and (njy := _NJY_PER_UNIT.get(unit) or _njy_per(unit)):
        return sign * njy
    if "zero_point" in roles:
        return None
    if key(name) == "forcediffimflux":
        raise InvalidInputError(
            f"{name!r} is in counts, and 'zpdiff' is missing; add it, or give --zero-point"
        )
    if key(name) in _ZERO_POINTS:
        return float(flux_from_mag(_ZERO_POINTS[key(name)]))
    notes.remark(
        "the fluxes have no unit, so took them as µJy; --zero-point gives the magnitude of a flux of 1"
    )
    return sign * _NJY_PER_UNIT["uJy"]


def _njy_per(unit: str) -> float | None:
    from astropy import units

    try:
        return float(units.Unit(unit).to(units.nJy))
    except ValueError:
        return None
