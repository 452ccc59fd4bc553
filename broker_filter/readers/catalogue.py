"""Reads a table of known variables: their positions, and any types and names."""

import logging
from array import array
from bisect import bisect_right
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from broker_filter.core.match import MAX_TEXT_CHARS, CatalogueMatch, match_of, type_and_name_columns
from broker_filter.core.match.catalogue import Catalogue, position_keys
from broker_filter.errors import InvalidInputError
from broker_filter.readers.tables.columns.positions import read_positions
from broker_filter.readers.tables.formats.chunk import Chunk
from broker_filter.readers.tables.formats.detection import read_chunks
from broker_filter.readers.tables.options import Options

log = logging.getLogger(__name__)

_ROWS_PER_BLOCK = 64
_SEPARATOR = "\x1f"


def read_catalogue(path: str | Path) -> Catalogue:
    """Raises `InvalidInputError`, which names the file. Rows with no position are left out, and logged."""
    path = Path(path)
    keys, entries, n_left_out = array("Q"), _Entries(path.name), 0
    try:
        for chunk in read_chunks(path, Options(is_catalogue=True)):
            if (positions := read_positions(chunk)) is None:
                raise InvalidInputError("it has no columns of positions; name them RAJ2000 and DEJ2000")
            ra_deg, dec_deg = positions
            placed = np.isfinite(ra_deg) & (np.abs(dec_deg) <= 90)
            keys.frombytes(position_keys(ra_deg[placed], dec_deg[placed]).tobytes())
            columns = type_and_name_columns(chunk.names)
            entries.extend(*(_texts(chunk, index).filter(placed) for index in columns))
            n_left_out += int(np.count_nonzero(~placed)) + len(chunk.misshapen)
        if not keys:
            raise InvalidInputError("no row has a position, in degrees or sexagesimal")
    except (InvalidInputError, OSError, ImportError) as error:
        cause = getattr(error, "strerror", None) or error
        raise InvalidInputError(f"cannot read the known variables in {path}: {cause}") from None
    if n_left_out:
        log.warning("%s: left out %d of the rows, which have no readable position", path, n_left_out)
    if columns[0] is None:
        log.warning("%s has no column Type, so its rows count as variables of no particular type", path)
    pa.default_memory_pool().release_unused()
    return Catalogue(np.frombuffer(keys, np.uint64), entries.match)


def _texts(chunk: Chunk, index: int | None) -> pa.ChunkedArray:
    if index is None:
        return pa.chunked_array([pa.repeat("", len(chunk))])
    texts = pc.utf8_trim_whitespace(chunk.table.column(index).cast(pa.string()).fill_null(""))
    return pc.replace_substring(pc.utf8_slice_codeunits(texts, 0, MAX_TEXT_CHARS), _SEPARATOR, " ")


class _Entries:
    """Each row's type and name, in compressed blocks. As they are, they would outweigh the index twice."""

    def __init__(self, catalogue: str) -> None:
        self._catalogue, self._codec = catalogue, pa.Codec("zstd", compression_level=1)
        self._blocks: list[tuple[bytes, int]] = []
        self._first_rows = array("q", [0])

    def extend(self, types: pa.ChunkedArray, names: pa.ChunkedArray) -> None:
        rows = pc.binary_join_element_wise(types, names, _SEPARATOR).combine_chunks()
        edges = np.append(np.arange(0, len(rows), _ROWS_PER_BLOCK), len(rows))
        blocks = pc.binary_join(pa.ListArray.from_arrays(edges, rows), _SEPARATOR)
        for block in blocks.cast(pa.binary()).to_pylist():
            self._blocks.append((self._codec.compress(block, asbytes=True), len(block)))
        self._first_rows.extend((self._first_rows[-1] + edges[1:]).tolist())

    def match(self, row: int) -> CatalogueMatch:
        block = bisect_right(self._first_rows, row) - 1
        texts = self._codec.decompress(*self._blocks[block], asbytes=True).split(_SEPARATOR.encode())
        place = 2 * (row - self._first_rows[block])
        return match_of(self._catalogue, texts[place].decode(), texts[place + 1].decode())
