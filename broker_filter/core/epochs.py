"""The packed form of photometry, and the rule that leaves one point per exposure."""

from enum import IntEnum
from typing import Any

import numpy as np

from broker_filter.core.arrays import Ints, Records
from broker_filter.core.runtime.jit import kernel


class Kind(IntEnum):
    """What a point's flux means. Where two describe one exposure, the higher value is kept."""

    LIMIT = 0
    """No detection: the flux is the 5σ limit on the absolute difference, and the error a fifth of it."""
    FORCED = 1
    """Signed difference flux at a fixed position, however faint."""
    DETECTION = 2
    """Signed difference flux of a detection."""
    TOTAL = 3
    """The object's whole flux."""


EPOCH = np.dtype(
    [
        ("mjd", "<f8"),
        ("flux", "<f4"),
        ("flux_err", "<f4"),
        ("reference_flux", "<f4"),  # NaN where no reference source is known.
        ("field", "<u2"),  # Points of one band and field share a zero level; 0 where unknown.
        ("band", "u1"),
        ("kind", "u1"),
    ]
)
"""One point, 24 bytes, with fluxes in nJy. Stored records hold these bytes, so the layout is fixed."""


def tidy(rows: Records) -> tuple[Records, int]:
    """Sort `EPOCH` rows by time and band, and keep the best usable row of each exposure.

    Also returns the number of unusable rows: those with no finite time and flux, or no positive error.
    """
    return _tidy(rows, np.lexsort((rows["band"], rows["mjd"])))


@kernel
def _tidy(rows: Records, order: Ints) -> tuple[Records, int]:
    kept = np.empty(len(rows), rows.dtype)
    count = unusable = 0
    for index in order:
        row = rows[index]
        if np.isfinite(row["mjd"]) and np.isfinite(row["flux"]) and 0 < row["flux_err"] < np.inf:
            kept[count] = row
            if row["flux"] == 0:
                kept[count]["flux"] = 0.0  # Not −0.0: equal curves have equal bytes.
            if not 0 < row["reference_flux"] < np.inf:
                kept[count]["reference_flux"] = np.nan
            count = _settle(kept, count)
        else:
            unusable += 1
    return kept[:count], unusable


@kernel
def union(first: Records, second: Records) -> Records:
    """Merge two tidy arrays. The result depends on neither their order nor on repeats."""
    kept = np.empty(len(first) + len(second), first.dtype)
    count = i = j = 0
    while i < len(first) or j < len(second):
        if j == len(second) or (i < len(first) and _exposure(first[i]) <= _exposure(second[j])):
            kept[count] = first[i]
            i += 1
        else:
            kept[count] = second[j]
            j += 1
        count = _settle(kept, count)
    return kept[:count]


@kernel
def _settle(kept: Records, count: int) -> int:
    """Admit `kept[count]`, or let it contest an earlier row of its exposure; return the new count."""
    if count == 0 or _exposure(kept[count]) != _exposure(kept[count - 1]):
        return count + 1
    if _merit(kept[count]) > _merit(kept[count - 1]):
        kept[count - 1] = kept[count]
    return count


@kernel
def _exposure(row: Any) -> tuple[float, int]:
    return row["mjd"], row["band"]


@kernel
def _merit(row: Any) -> tuple[int, float, float, float, int]:
    """A total order on the rows of one exposure, so that the survivor never depends on arrival order."""
    reference = row["reference_flux"] if row["reference_flux"] > 0 else 0.0
    return row["kind"], -row["flux_err"], row["flux"], reference, row["field"]
