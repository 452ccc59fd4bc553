"""A file's chunks, whatever its format, which is told from its first bytes and not from its name."""

import bz2
import csv
import gzip
import io
import re
import zlib
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import IO, Any

import pyarrow as pa

from broker_filter.errors import InvalidInputError
from broker_filter.readers.tables.columns.names import POSITIONS
from broker_filter.readers.tables.filenames import hints_from
from broker_filter.readers.tables.formats.chunk import Chunk
from broker_filter.readers.tables.formats.libraries import (
    read_ecsv,
    read_fits,
    read_ipac,
    read_parquet,
    read_votable,
)
from broker_filter.readers.tables.formats.records import is_json, read_json
from broker_filter.readers.tables.formats.text import find_encoding, read_text
from broker_filter.readers.tables.options import Options

MAX_DOCUMENT_MB = 200  # JSON and VOTable are parsed whole, in about ten times their size of memory.
_SNIFF_BYTES = 65_536
_IPAC = re.compile(r"(?:\\.*\n|\s*\n)*(?:\|.*\|\s*\n){2,4} ")
_DAMAGE = (pa.ArrowException, csv.Error, EOFError, zlib.error, gzip.BadGzipFile, UnicodeError)


def read_chunks(path: Path, options: Options) -> Iterator[Chunk]:
    """At least one chunk with rows, or `InvalidInputError`. Rows that name no object get the file's name."""
    hints = hints_from(path, with_any_band=options.one_object is not None)
    n_rows = 0
    try:
        with _open(path) as stream:
            for chunk in _read(stream, options):
                n_rows += len(chunk)
                name = (chunk.object_id or hints.object_id).encode(errors="replace").decode()
                yield replace(
                    chunk, **hints._replace(object_id=name, band=chunk.band or hints.band)._asdict()
                )
    except _DAMAGE as error:
        raise InvalidInputError(f"the file is damaged: {error}") from None
    if not n_rows:
        raise InvalidInputError("the table has no rows")


def _open(path: Path) -> Any:
    """The file's bytes, unpacked if they are compressed."""
    with path.open("rb") as stream:
        magic = stream.read(3)
    if magic.startswith(b"\x1f\x8b"):
        return gzip.open(path)
    if magic == b"BZh":
        return bz2.open(path)
    return path.open("rb")


def _read(stream: IO[bytes], options: Options) -> Iterator[Chunk]:
    chosen = POSITIONS if options.is_catalogue else options.columns
    start = stream.read(_SNIFF_BYTES)
    stream.seek(0)
    if start.startswith(b"PAR1"):
        return read_parquet(stream)
    if start.startswith(b"SIMPLE  ="):
        return read_fits(stream, chosen)
    if start.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
        raise InvalidInputError("this is a workbook or a zip archive; save the table as CSV, or unpack it")
    encoding = find_encoding(start, options.encoding)
    head = start.decode(encoding, errors="replace").replace("\r\n", "\n")
    if "\0" in head.rstrip("\0"):
        raise InvalidInputError("this is neither text, FITS, Parquet nor an alert packet")
    if head.lstrip().startswith("<") and "<VOTABLE" in head:
        return read_votable(_whole(stream, "VOTable"))
    if is_json(head):
        return read_json(_whole(stream, "JSON").decode(encoding, errors="replace"), chosen)
    text = io.TextIOWrapper(stream, encoding, errors="replace")
    if head.startswith("# %ECSV"):
        return read_ecsv(line.rstrip("\n") for line in text)
    if _IPAC.match(head):
        return read_ipac(line.rstrip("\n") for line in text)
    return read_text(text, chosen)


def _whole(stream: IO[bytes], format_name: str) -> bytes:
    limit = MAX_DOCUMENT_MB * 10**6
    content = stream.read(limit + 1)
    if len(content) > limit:
        raise InvalidInputError(
            f"the {format_name} is over the limit of {MAX_DOCUMENT_MB} MB; "
            "split it, or save it as CSV, FITS or Parquet, which have none"
        )
    return content
