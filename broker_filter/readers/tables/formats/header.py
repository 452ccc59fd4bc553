"""Finding the header and the delimiter among the first lines of a text file."""

import csv
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from statistics import median

from broker_filter.errors import InvalidInputError
from broker_filter.readers.tables.columns.names import holds_photometry, is_known
from broker_filter.readers.tables.formats.cells import is_number

BLANKS = " "  # As a delimiter: any run of white space.
COMMENT_MARKS = ("#", "%", "//", '"#')
_DELIMITERS = (";", "\t", ",", "|", BLANKS)  # Semicolons first, since their files hold decimal commas.
_DATE = re.compile(r"\d{1,4}([-/.])\w{1,3}\1\d{1,4}")
_WORD = re.compile(r'"([^"]*)"|(\d{4}-\d\d-\d\d \d\d:\S+|\S+)')
_NAME = re.compile(r'"([^"]*)"|(\S+(?: [-−–] \d+)?(?: [(\[][^)\]]*[)\]])?)')  # "HJD - 2450000", "flux (mJy)".
_PLAIN_NUMBER = re.compile(r"\s*[+-]?\d+\.?\d*\s*")
_MAX_BAND_LENGTH = 5  # A longer word is an object's name.
_MAX_TYPICAL_MAG, _MAX_TYPICAL_MAG_ERR = 35, 2


@dataclass(frozen=True, slots=True, kw_only=True)
class Header:
    names: list[str]
    delimiter: str
    """Of the rows. ZTF's forced photometry has commas in its header and blanks in its rows."""
    first_row: int
    """The index of the first line that holds data."""
    given: bool = True
    """False if the file has no header, so that the names come from the columns' order."""


def find_header(lines: Sequence[str], chosen: Mapping[str, str]) -> Header:
    """The header is the last line above the data that names a time and a brightness and fits the rows."""
    candidates: list[tuple[list[str], str]] = []
    first_row = None
    for index, line in enumerate(lines):
        if readings := [found for found in _readings(line) if holds_photometry(found[0], chosen)]:
            candidates[:0], first_row = readings, None
        elif not is_comment(line) and any(map(_is_value, re.split(r"[\s,;|]+", line))):
            first_row = index if first_row is None else first_row
            for names, own in candidates:
                for delimiter in (own, BLANKS):
                    if _fits(split(line, delimiter), names, exactly=delimiter == BLANKS):
                        return Header(names=names, delimiter=delimiter, first_row=first_row)
            found = _delimiter_of_numbers(line)
            if found and all(map(_may_follow_a_row, lines[index + 1 : index + 2])):
                return _unrecognised(lines, index, found, chosen)
    if candidates:
        raise InvalidInputError("there is a header, but no row that fits it")
    return _above_named_rows(lines)


def is_comment(line: str) -> bool:
    return line.lstrip().startswith(COMMENT_MARKS)


def split(line: str, delimiter: str) -> list[str]:
    if delimiter != BLANKS:
        return next(csv.reader([line], delimiter=delimiter, skipinitialspace=True), [])
    line = line.partition(" #")[0]
    if '"' in line or ":" in line:
        return [quoted or bare for quoted, bare in _WORD.findall(line)]
    return line.split()


def _above_named_rows(lines: Sequence[str]) -> Header:
    """A header of unknown names, over rows that begin with a word."""
    for index, line in enumerate(lines[1:], 1):
        for names, delimiter in _readings(lines[index - 1]):
            if len(names) > 2 and _fits(split(line, delimiter), names, exactly=True):
                return Header(names=names, delimiter=delimiter, first_row=index)
    raise InvalidInputError("found no table of times and magnitudes or fluxes")


def _readings(line: str) -> list[tuple[list[str], str]]:
    """The ways to cut a line into names, each with its delimiter."""
    text = line.strip("\r\n").lstrip("#%/ ")
    cuts = [(split(text, delimiter), delimiter) for delimiter in _DELIMITERS[:-1] if delimiter in text]
    cuts.append(([quoted or bare for quoted, bare in _NAME.findall(text)], BLANKS))
    cuts.append((re.split(r"\s{2,}", text.strip()), BLANKS))
    return [
        ([name.strip() for name in names], delimiter)
        for names, delimiter in cuts
        if len(names) > 1 and not any(map(_is_value, names))
    ]


def _fits(cells: list[str], names: list[str], *, exactly: bool) -> bool:
    if exactly:
        return len(cells) == len(names) and sum(map(_is_value, cells)) >= 2
    return len(cells) > 1 and not "".join(cells[len(names) :]).strip() and any(map(_is_value, cells))


def _is_value(cell: str) -> bool:
    return is_number(cell) or bool(_DATE.match(cell.strip()))


def _may_be_number(cell: str) -> bool:
    return is_number(cell) or cell.strip().lower() in ("nan", "null")


def _delimiter_of_numbers(line: str) -> str | None:
    """The delimiter of a line that begins with two values, as a row does and a title does not."""
    for delimiter in (";", "\t", "|", BLANKS, ","):
        cells = split(line, delimiter)
        if len(cells) > 1 and _is_value(cells[0]) and not cells[0].endswith(",") and _may_be_number(cells[1]):
            return delimiter
    return None


def _may_follow_a_row(line: str) -> bool:
    return is_comment(line) or _delimiter_of_numbers(line) is not None


def _unrecognised(lines: Sequence[str], first_row: int, delimiter: str, chosen: Mapping[str, str]) -> Header:
    """Keep a header of unknown names, for the user to explain; with none, go by the order of the columns."""
    rows = [split(line, delimiter) for line in lines[first_row:] if not is_comment(line)]
    width = len(rows[0])
    above = lines[first_row - 1] if first_row else "#"
    for names, own in () if is_comment(above) else _readings(above):
        if own != delimiter:
            continue
        if len(names) == width and (own != BLANKS or chosen or any(map(is_known, names))):
            return Header(names=names, delimiter=delimiter, first_row=first_row)
        if own != BLANKS and holds_photometry(names, chosen):
            raise InvalidInputError(
                f"the header has {len(names)} names, but the row {lines[first_row].strip()[:60]!r} has "
                f"{width} fields; with decimal commas, separate the fields by semicolons"
            )
    return Header(names=_names_by_order(rows, chosen), delimiter=delimiter, first_row=first_row, given=False)


def _names_by_order(rows: Sequence[list[str]], chosen: Mapping[str, str]) -> list[str]:
    """Time, brightness and error; then, after magnitudes, any words are the band and the object."""
    names = ["time", *(f"column {number}" for number in range(2, len(rows[0]) + 1))]
    if {"mag", "flux"} & chosen.keys():
        return names
    value = "mag" if _are_magnitudes(rows) else "flux"
    roles = [value, f"{value}_err"]
    labels = ["band", "object_id"] if value == "mag" and len(names) <= 5 else []
    for index, cell in enumerate(rows[0][1:], 1):
        if labels and cell.strip() and not _may_be_number(cell):
            names[index] = labels.pop(0 if len(cell.strip()) <= _MAX_BAND_LENGTH else -1)
        elif roles:
            names[index] = roles.pop(0)
    return names


def _are_magnitudes(rows: Sequence[list[str]]) -> bool:
    """OGLE's second column is a magnitude. MOA's is a difference flux in counts, with errors to match."""

    def typical(column: int) -> float:
        cells = [row[column].replace(",", ".") for row in rows if len(row) > column]
        sizes = [abs(float(cell)) for cell in cells if _PLAIN_NUMBER.fullmatch(cell)]
        return median(sizes) if sizes else 0

    return typical(1) < _MAX_TYPICAL_MAG and typical(2) < _MAX_TYPICAL_MAG_ERR
