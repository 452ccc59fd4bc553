"""Rows as points: a time, a flux in nJy and a kind each."""

import numpy as np

from broker_filter.core.arrays import Bools, Floats, Records
from broker_filter.core.epochs import Kind
from broker_filter.core.photometry import LIMIT_SIGMA, RELATIVE_FLUX_PER_MAG, flux_from_mag, mags_from_fluxes
from broker_filter.readers.tables.columns.layout import KIND_NAMES, Layout
from broker_filter.readers.tables.columns.quality import flagged_rows
from broker_filter.readers.tables.formats.chunk import Chunk
from broker_filter.readers.tables.notes import Notes
from broker_filter.readers.tables.rows import Rows

POINT = np.dtype(
    [
        ("mjd", "f8"),
        ("flux", "f4"),  # NaN in a row that was dropped.
        ("flux_err", "f4"),  # NaN where the table gives none.
        ("reference_flux", "f4"),  # Of the nearest reference source, which may be another object.
        ("reference_offset", "f4"),
        ("field", "f8"),  # Any number that tells a band's reference images apart.
        ("band", "u2"),
        ("kind", "u1"),
    ]
)

_MAX_MAG_ERR = 9.0  # Surveys write 9.999 or 99.999 for none.
_MAX_FORCED_MAG_ERR = 99.0  # A forced flux near zero has a true error of many magnitudes.
_LIMIT = 0.0  # Lasair's column of signs also marks the limits.
_SIGNS = {
    **dict.fromkeys(("t", "true", "1", "1.0", "+1", "+", "positive", "+ve"), 1.0),
    **dict.fromkeys(("f", "false", "0", "0.0", "-1", "-1.0", "−1", "-", "negative", "-ve"), -1.0),
    "limit": _LIMIT,
}
_KINDS = {name: float(code) for code, name in enumerate(KIND_NAMES)}


def read_points(chunk: Chunk, layout: Layout, notes: Notes) -> Records:
    """One `POINT` for each row, without its band. An unusable row stays, with no flux, and is noted."""
    rows = Rows(chunk, layout.roles, notes)
    for name, flagged in flagged_rows(chunk):
        rows.drop(flagged, f"flagged as bad in {name!r}")
    points = np.zeros(len(chunk), POINT)
    points["mjd"] = rows.checked("time", *layout.times.read(chunk))
    with np.errstate(all="ignore"):
        flux, points["flux_err"], points["kind"] = _photometry(rows, layout)
        points["flux"] = flux
        points["reference_flux"], points["reference_offset"] = _reference(rows, layout, flux)
        if "field" in layout.roles:
            points["field"] = rows.numbers("field")
        else:  # Each reference image gives the source a magnitude of its own.
            points["field"] = points["reference_flux"] if "reference_mag" in layout.roles else np.nan
    measured = np.isfinite(points["mjd"]) & np.isfinite(points["flux"])
    rows.drop(~measured, "with a missing or placeholder value")
    points["flux"][rows.dropped] = np.nan
    return points


def _photometry(rows: Rows, layout: Layout) -> tuple[Floats, Floats, Floats]:
    """Flux, error and kind. A row is read from its magnitude, else from its flux, else as a limit."""
    stated, sign = rows.choices("kind", _KINDS), rows.choices("sign", _SIGNS)
    mag, mag_err, limit_mag = rows.magnitudes("mag"), rows.numbers("mag_err"), rows.magnitudes("limit")
    scale = layout.njy_per_flux or flux_from_mag(rows.magnitudes("zero_point"))
    given, given_err = rows.numbers("flux") * scale, rows.numbers("flux_err") * np.abs(scale)
    forced = layout.difference & (rows.chunk.forced | rows.filled("forced_status"))

    stated_limit = stated == Kind.LIMIT
    marked_limit = stated_limit | (sign == _LIMIT) | ((mag == limit_mag) & np.isnan(mag_err))
    failed = forced | ("flux" in layout.roles and "mag" not in layout.roles)  # With no value, it is no limit.
    limit_mag = np.where(layout.difference & (stated_limit | ~failed), limit_mag, np.nan)
    limit_mag = np.where(marked_limit & np.isfinite(mag), mag, limit_mag)
    limit = np.where(stated_limit & np.isnan(limit_mag), given, flux_from_mag(limit_mag))

    from_mag = np.isfinite(mag) & ~marked_limit
    from_flux = np.isfinite(given) & ~from_mag & ~stated_limit
    size, size_err = _from_magnitudes(mag, mag_err, forced)
    flux = np.select([from_mag, from_flux], [np.where(sign < 0, -size, size), given], limit)
    error = np.select([from_mag, from_flux], [size_err, given_err], limit / LIMIT_SIGMA)

    kind = np.full(len(flux), float(Kind.DETECTION if layout.difference else Kind.TOTAL))
    if layout.difference:
        kind[forced | (from_flux & ~_alerted(rows, layout, flux, error))] = Kind.FORCED
    kind = np.where(np.isnan(stated), kind, stated)
    return flux, error, np.where(from_mag | from_flux, kind, Kind.LIMIT)


def _from_magnitudes(mag: Floats, mag_err: Floats, forced: Bools) -> tuple[Floats, Floats]:
    """Flux and error in nJy. The error is 0 where it is a placeholder, and NaN where there is none."""
    is_placeholder = mag_err >= np.where(forced, _MAX_FORCED_MAG_ERR, _MAX_MAG_ERR)
    flux = flux_from_mag(mag)
    return flux, flux * (np.where(is_placeholder, 0, mag_err) * RELATIVE_FLUX_PER_MAG)


def _alerted(rows: Rows, layout: Layout, flux: Floats, error: Floats) -> Bools:
    """Which difference fluxes are detections. Rubin's have an id, and need not reach 5σ in this flux."""
    if "detection_id" in layout.roles:
        return rows.filled("detection_id")
    return np.asarray(layout.fluxes_alert & (np.abs(flux) >= LIMIT_SIGMA * error))


def _reference(rows: Rows, layout: Layout, flux: Floats) -> tuple[Floats, Floats]:
    """The flux in nJy of the reference source, and how far it lies from the object."""
    offset = rows.numbers("reference_offset")
    if "reference_mag" in layout.roles:
        return flux_from_mag(rows.magnitudes("reference_mag")), offset
    if "reference_flux" in layout.roles:  # Rubin measures its template at the object's own position.
        return rows.numbers("reference_flux") * (layout.njy_per_flux or np.nan), np.zeros_like(offset)
    # ALeRCE gives reference and difference as one magnitude, and only where the reference is the object.
    reference_mag = mags_from_fluxes(flux_from_mag(rows.magnitudes("corrected_mag")) - flux)
    known_offset = offset if "reference_offset" in layout.roles else np.zeros_like(offset)
    return flux_from_mag(np.round(reference_mag, 3)), known_offset
