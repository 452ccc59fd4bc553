"""Which object, band and telescope each row belongs to."""

import re
import unicodedata

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from broker_filter.core.arrays import Ints
from broker_filter.errors import InvalidInputError
from broker_filter.readers.tables.columns.layout import Layout
from broker_filter.readers.tables.columns.names import key
from broker_filter.readers.tables.formats.cells import MISSING, distinct_texts, numbers, words
from broker_filter.readers.tables.formats.chunk import Chunk

SAME_STAR_ARCSEC = 1.0  # ZTF's positions are good to a tenth of this, and it cannot part stars so close.
_INVISIBLE = str.maketrans("\xa0\u202f", "  ", "\u200b\ufeff")
_ZTF_FILTER_IDS = {"1": "g", "2": "r", "3": "i"}
_SURVEY_FILTER = re.compile(r"(?:ztf|lsst|z)[ _-]?([ugrizy])", re.IGNORECASE)


def read_objects(chunk: Chunk, layout: Layout) -> tuple[pa.Array | str, Ints]:
    """The objects' names or the only one, and each row's index in them: -1 where that cannot be told."""
    if "object_id" not in layout.roles:
        return chunk.object_id, np.zeros(len(chunk), int)
    names, codes = _distinct_names(chunk, layout.roles["object_id"])
    if (blank := names.index("").as_py()) >= 0:
        if len(names) <= 2:  # Fink leaves the name off an object's limits.
            return max(names.to_pylist()) or chunk.object_id, np.zeros(len(chunk), int)
        return names, np.where(codes == blank, -1, codes)
    keys = [key(name) for name in chunk.names]
    if {"oid", "filtercode", "ra", "dec"} <= set(keys):
        codes = _first_at_same_place(chunk, keys.index("ra"), keys.index("dec"), codes)
    return names, codes


def read_bands(chunk: Chunk, layout: Layout) -> tuple[list[str], Ints]:
    """The bands' names, and each row's index in them. ZTF's and Rubin's get their one letter."""
    if "band" not in layout.roles:
        return [layout.band or _survey_letter(chunk.band)], np.zeros(len(chunk), int)
    names, codes = read_names(chunk, layout.roles["band"])
    if key(chunk.names[layout.roles["band"]]) in ("fid", "filterid"):
        names = [_ZTF_FILTER_IDS.get(name.removesuffix(".0"), name) for name in names]
    return list(map(_survey_letter, names)), codes


def read_telescopes(chunk: Chunk, layout: Layout) -> tuple[list[str], Ints]:
    """The telescopes' names in lower case, and each row's index in them. One may be empty."""
    names, codes = [chunk.telescope.casefold()], np.zeros(len(chunk), int)
    for role in ("observatory", "telescope"):
        if role in layout.roles:
            own, own_codes = words(chunk.table[layout.roles[role]])
            own = ["" if name in MISSING else name for name in (_plain(name).casefold() for name in own)]
            pairs, codes = np.unique(codes * len(own) + own_codes, return_inverse=True)
            names = [f"{names[pair // len(own)]} {own[pair % len(own)]}".strip() for pair in pairs]
    return names, codes


def read_names(chunk: Chunk, column: int) -> tuple[list[str], Ints]:
    """As `words`, with names that look the same made the same."""
    names, codes = _distinct_names(chunk, column)
    return names.to_pylist(), codes


def _distinct_names(chunk: Chunk, column: int) -> tuple[pa.Array, Ints]:
    texts, codes = distinct_texts(chunk.table[column])
    if pc.all(pc.string_is_ascii(texts), min_count=0).as_py():
        return texts, codes
    names = texts.to_pylist()
    for code, name in enumerate(names):
        if "\N{REPLACEMENT CHARACTER}" in name:
            cell = chunk.quote(int(np.argmax(codes == code)), column)
            raise InvalidInputError(
                f"{cell}, which is not UTF-8; name the code page, as in --encoding cp1252"
            )
    distinct: dict[str, int] = {}
    recoded = np.array([distinct.setdefault(name, len(distinct)) for name in map(_plain, names)])
    return pa.array(distinct, texts.type), recoded[codes]


def _plain(name: str) -> str:
    return unicodedata.normalize("NFC", name).translate(_INVISIBLE).strip()


def _survey_letter(band: str) -> str:
    match = _SURVEY_FILTER.fullmatch(band)
    return match[1].lower() if match else band


def _first_at_same_place(chunk: Chunk, ra_column: int, dec_column: int, codes: Ints) -> Ints:
    """ZTF's releases give a star one id for each band and field. Join them under the first."""
    from scipy.spatial import KDTree

    first_rows = np.unique(codes, return_index=True)[1]
    ra, dec = (np.radians(numbers(chunk.table[column])[0][first_rows]) for column in (ra_column, dec_column))
    directions = np.column_stack([np.cos(dec) * np.cos(ra), np.cos(dec) * np.sin(ra), np.sin(dec)])
    if not np.isfinite(directions).all():
        return codes
    neighbours = KDTree(directions).query_ball_point(directions, np.radians(SAME_STAR_ARCSEC / 3600))
    return np.array([min(near) for near in neighbours])[codes]
