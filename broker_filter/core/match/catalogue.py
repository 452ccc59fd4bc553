"""A user's catalogue of known variables, indexed by position."""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from broker_filter.core.arrays import Floats, Ints
from broker_filter.core.context import Context
from broker_filter.core.match import CatalogueMatch, most_telling

MATCH_RADIUS_ARCSEC = 1.5  # Wider, and chance matches become common in the bulge.

# A position is one integer: from the top, 16 bits for a zone of declination 10″ high, 32 for the right
# ascension, and 16 for the height in the zone. A cone then spans a few runs of the sorted integers.
# This takes 12 bytes a row, where SciPy's k-d tree takes 35: too many for Gaia's ten million variables.
Keys = NDArray[np.uint64]
_STEPS = 2**32
_RADIUS_DEG = MATCH_RADIUS_ARCSEC / 3600


def position_keys(ra_deg: Floats, dec_deg: Floats) -> Keys:
    """Each position as an integer, to 0.3 mas. Declinations beyond a pole are taken to be at it."""
    ra = (ra_deg % 360 * (_STEPS / 360)).astype(np.int64) % _STEPS
    dec = np.clip((dec_deg + 90) * (_STEPS / 180), 0, _STEPS - 1).astype(np.int64)
    keys: Keys = (dec >> 16 << 48 | ra << 16 | dec & 0xFFFF).view(np.uint64)
    return keys


def _sorting_order(keys: Keys) -> NDArray[np.int32]:
    """As `argsort`, a range of keys at a time, which takes a third of the memory."""
    order, start = np.empty(len(keys), np.int32), 0
    sample = np.sort(keys[:: 1 + len(keys) // 1000])
    edges = sample[:: 1 + len(sample) // 10][1:]
    for low, high in zip([np.uint64(0), *edges], [*edges, None], strict=True):
        rows = np.flatnonzero(keys >= low if high is None else (keys >= low) & (keys < high))
        order[start : start + len(rows)] = rows[keys[rows].argsort()]
        start += len(rows)
    return order


class Catalogue:
    """Takes over `keys`, which has the `position_keys` of each row. `entry` gives a row's match."""

    def __init__(self, keys: Keys, entry: Callable[[int], CatalogueMatch]) -> None:
        self._rows = _sorting_order(keys)
        keys.sort()
        self._keys, self._entry = keys, entry

    def __len__(self) -> int:
        return len(self._keys)

    def annotate(self, contexts: Sequence[Context | None]) -> list[Context | None]:
        """The contexts with their nearest entries, unless a broker's match says more."""
        positions = np.array([(one.ra_deg, one.dec_deg) if one else (None, None) for one in contexts], float)
        rows = self.nearest(*positions.reshape(-1, 2).T)
        return [
            replace(one, match=most_telling(one.match, self._entry(row))) if one and row >= 0 else one
            for one, row in zip(contexts, rows.tolist(), strict=True)
        ]

    def nearest(self, ra_deg: Floats, dec_deg: Floats) -> Ints:
        """For each position, the nearest row within `MATCH_RADIUS_ARCSEC`, or −1."""
        known = np.flatnonzero(np.isfinite(ra_deg) & (np.abs(dec_deg) <= 90))
        asked, places = self._candidates(ra_deg[known] % 360, dec_deg[known])
        asked, keys, rows = known[asked], self._keys[places].view(np.int64), self._rows[places]
        ra = np.radians((keys >> 16 & _STEPS - 1) * (360 / _STEPS))
        dec = np.radians((keys >> 32 & 0xFFFF0000 | keys & 0xFFFF) * (180 / _STEPS) - 90)
        ra_0, dec_0 = np.radians(ra_deg[asked]), np.radians(dec_deg[asked])
        across = np.cos(dec) * np.cos(dec_0) * np.sin((ra - ra_0) / 2) ** 2
        haversine = np.sin((dec - dec_0) / 2) ** 2 + across
        order = np.lexsort((rows, haversine))
        order = order[haversine[order] <= math.sin(math.radians(_RADIUS_DEG) / 2) ** 2]
        matched, first = np.unique(asked[order], return_index=True)
        nearest = np.full(len(ra_deg), -1)
        nearest[matched] = rows[order[first]]
        return nearest

    def _candidates(self, ra_deg: Floats, dec_deg: Floats) -> tuple[Ints, Ints]:
        """Pairs of a position's index and a key's, which include all that are within the radius."""
        cosine = np.cos(np.radians(np.minimum(np.abs(dec_deg) + 2 * _RADIUS_DEG, 90)))
        half_width = np.minimum(_RADIUS_DEG / cosine, 180)
        # Axes: the cone's lower and upper zone; the cone, and its images either side of 0 h; the positions.
        dec = dec_deg + np.reshape([-_RADIUS_DEG, _RADIUS_DEG], (2, 1, 1))
        ra = ra_deg + np.reshape([0, -360, 360], (1, 3, 1))
        dec, west, east = np.broadcast_arrays(dec, ra - half_width, ra + half_width)
        runs = np.nonzero((east >= 0) & (west < 360))
        low = position_keys(np.maximum(west[runs], 0), dec[runs]) & ~np.uint64(0xFFFF)
        high = position_keys(np.minimum(east[runs], 360 - 1e-9), dec[runs]) | np.uint64(0xFFFF)
        starts = self._keys.searchsorted(low)
        counts = self._keys.searchsorted(high, side="right") - starts
        places = np.arange(counts.sum()) + np.repeat(starts - (counts.cumsum() - counts), counts)
        return np.repeat(runs[2], counts), places
