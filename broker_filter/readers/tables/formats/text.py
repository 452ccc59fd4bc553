"""Delimited text, a chunk at a time."""

import codecs
import csv
import re
from collections.abc import Iterable, Iterator, Mapping
from itertools import chain, islice
from typing import TextIO

import pyarrow as pa

from broker_filter.errors import InvalidInputError
from broker_filter.readers.tables.formats.chunk import Chunk
from broker_filter.readers.tables.formats.header import BLANKS, Header, find_header, is_comment, split

MAX_LINE_LENGTH = 100_000
_HEAD_LINES = 1000  # The header is among these.
_CELLS_PER_CHUNK = 500_000
_MAX_LINES_PER_ROW = 20  # A quoted remark may hold line breaks; more than these mean a quote left open.
_EMPTY_ROW = re.compile(r'(?:[\s,;|\0\x1a\ufeff]|"")*')
_GAIA_ALERT = re.compile(r"Gaia\d\d[a-z]{3}")
_BYTE_ORDER_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8-sig",
}

_Line = tuple[int, str]
_Row = tuple[int, list[str]]


def find_encoding(start: bytes, stated: str | None) -> str:
    """From the byte-order mark, the user's word or the zero bytes of UTF-16; otherwise UTF-8."""
    for mark, encoding in _BYTE_ORDER_MARKS.items():
        if start.startswith(mark):
            return encoding
    if stated:
        return stated
    for encoding, high_bytes in (("utf-16-le", start[1::2]), ("utf-16-be", start[::2])):
        if 2 * high_bytes.count(0) > len(high_bytes):
            return encoding
    return "utf-8"


def read_text(stream: TextIO, chosen: Mapping[str, str]) -> Iterator[Chunk]:
    lines = _lines(stream)
    head = list(islice(lines, _HEAD_LINES))
    if not head:
        raise InvalidInputError("the file is empty")
    header = find_header([line for _, line in head], chosen)
    title = _GAIA_ALERT.match(head[0][1]) if header.first_row else None
    rows = _rows(chain(head[header.first_row :], lines), header.delimiter)
    first_row = 1
    while batch := list(islice(rows, 1 + _CELLS_PER_CHUNK // len(header.names))):
        yield _chunk(batch, header, first_row, title[0] if title else "")
        first_row += len(batch)


def _lines(stream: TextIO) -> Iterator[_Line]:
    """The lines that hold anything, with their numbers."""
    for number, line in enumerate(iter(lambda: stream.readline(MAX_LINE_LENGTH), ""), 1):
        if len(line) == MAX_LINE_LENGTH:
            raise InvalidInputError(
                f"line {number} has over {MAX_LINE_LENGTH:,} characters; is this a table?"
            )
        if not _EMPTY_ROW.fullmatch(line):
            yield number, line.lstrip("\ufeff")


def _rows(lines: Iterable[_Line], delimiter: str) -> Iterator[_Row]:
    """The cells of each row, with the number of its first line."""
    lines = (line for line in lines if not is_comment(line[1]))
    for number, line in lines:
        if delimiter == BLANKS:
            yield number, split(line, BLANKS)
        elif '"' not in line:
            yield number, line.rstrip("\n").split(delimiter)
        else:
            more = (text for _, text in islice(lines, _MAX_LINES_PER_ROW))
            reader = csv.reader(chain([line], more, ["\0"]), delimiter=delimiter, skipinitialspace=True)
            cells = next(reader)
            if cells[-1].endswith("\0"):
                raise InvalidInputError(f"line {number} opens a quote that is never closed")
            yield number, cells


def _chunk(batch: list[_Row], header: Header, first_row: int, object_id: str) -> Chunk:
    width = len(header.names)
    lines, rows, misshapen = [], [], {}
    for number, cells in batch:
        if cells[0] == header.names[0] and [cell.strip() for cell in cells] == header.names:
            continue  # Files joined end to end repeat their header.
        if len(cells) != width:
            shifted = "".join(cells[width:]).strip() if len(cells) > width else header.delimiter == BLANKS
            if shifted and header.given:
                misshapen[number] = f"{len(cells)}, not {width}"
                continue
            cells = (cells + [""] * width)[:width]
        lines.append(number)
        rows.append(cells)
    columns = [pa.array([row[index] for row in rows], pa.string()) for index in range(width)]
    return Chunk(
        table=pa.table(columns, names=header.names),
        first_row=first_row,
        lines=lines,
        misshapen=misshapen,
        object_id=object_id,
        headed=header.given,
    )
