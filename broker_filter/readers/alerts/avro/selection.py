"""Which fields to keep from a record, and the table in which they are kept."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from numbers import Real
from typing import Any, NamedTuple

import numpy as np

from broker_filter.core.arrays import Records
from broker_filter.readers.alerts.limits import MAX_ARRAY_ITEMS, MAX_ID_BYTES
from broker_filter.readers.alerts.outcomes import BadPacketError, Fault, over_limit

MAX_WORD_BYTES = 6  # With a leading 1, as many as a float64 holds exactly.
LONG_WORD = -1.0


class Table(NamedTuple):
    """The kept fields of one record. Row 0 has those outside any list, and each list item has a row."""

    rows: Records
    """Every column is float64, with NaN for a value that is null or absent."""
    ids: list[str | None]
    texts: list[str | None]


@dataclass(frozen=True)
class Number:
    column: int


@dataclass(frozen=True)
class Boolean:
    """Kept as 1 or 0. Several may share a column, which is then 1 if any is true."""

    column: int


@dataclass(frozen=True)
class Word:
    """A short string or an enum's symbol, kept as the number `word_code(text)`."""

    column: int


@dataclass(frozen=True)
class Id:
    """A string or an integer, kept exactly, as text."""

    slot: int


@dataclass(frozen=True)
class Text:
    """As `Id`, for a remark that an alert can do without: any text will do, and other types are null."""

    slot: int


@dataclass(frozen=True)
class Rows:
    """A list of records. Each becomes a row, with `tag` in column 0."""

    tag: int
    fields: Fields


Fields = Mapping[str, "Wanted"]
Wanted = Number | Boolean | Word | Id | Text | Rows | Fields


def word_code(text: str) -> float:
    """A short string as a number that kernels can compare. All longer strings share one code."""
    encoded = text.encode(errors="replace")
    return float(int.from_bytes(b"\x01" + encoded)) if len(encoded) <= MAX_WORD_BYTES else LONG_WORD


class Columns:
    """The columns of a table: `tag`, then one for each field name, after any that it has `first`."""

    def __init__(
        self,
        *,
        numbers: Sequence[str],
        words: Sequence[str],
        booleans: Sequence[str] = (),
        first: Columns | None = None,
    ) -> None:
        self._cells: dict[str, Wanted] = dict(first._cells) if first else {"tag": Number(0)}
        for kind, names in ((Number, numbers), (Word, words), (Boolean, booleans)):
            for name in names:
                self._cells.setdefault(name, kind(len(self._cells)))
        self.dtype = np.dtype([(name, np.float64) for name in self._cells])

    def __call__(self, *names: str) -> dict[str, Wanted]:
        """Keep each of these fields in the column of its name."""
        return {name: self._cells[name] for name in names}

    def into(self, column: str, *names: str) -> dict[str, Wanted]:
        """Keep these fields in a column of another name."""
        return dict.fromkeys(names, self._cells[column])


@dataclass(frozen=True)
class Selection:
    fields: Fields
    dtype: np.dtype[np.void]
    n_ids: int
    n_texts: int = 0

    @property
    def names(self) -> tuple[str, ...]:
        return self.dtype.names or ()

    def read(self, record: Mapping[str, Any]) -> Table:
        """The table of a record that is already decoded. The walker makes the same one from its bytes."""
        reader = _Reader(self)
        reader.keep("the alert", record, self.fields, reader.add_row(tag=0))
        rows = np.frombuffer(np.array(reader.rows, dtype=np.float64).tobytes(), self.dtype)
        return Table(rows, reader.ids, reader.texts)


class _Reader:
    def __init__(self, selection: Selection) -> None:
        self.n_columns = len(selection.names)
        self.rows: list[list[float]] = []
        self.ids: list[str | None] = [None] * selection.n_ids
        self.texts: list[str | None] = [None] * selection.n_texts

    def add_row(self, tag: int) -> list[float]:
        if len(self.rows) > MAX_ARRAY_ITEMS:
            raise over_limit("the length of the alert's arrays", MAX_ARRAY_ITEMS, "items")
        self.rows.append([tag] + [np.nan] * (self.n_columns - 1))
        return self.rows[-1]

    def keep(self, name: str, value: Any, wanted: Wanted, row: list[float]) -> None:
        if value is None:
            return
        match wanted:
            case Number() if isinstance(value, float | np.floating) or _is_long(value):
                row[wanted.column] = float(value)
            case Boolean() if isinstance(value, np.bool_ | Real) and value in (0, 1):
                row[wanted.column] = float(value or row[wanted.column] == 1)
            case Text():
                self.texts[wanted.slot] = str(value) if isinstance(value, str) or _is_long(value) else None
            case Word() if isinstance(value, str) or _is_long(value):
                row[wanted.column] = word_code(value if isinstance(value, str) else str(value))
            case Id() if isinstance(value, str) or _is_long(value):
                self.ids[wanted.slot] = checked_id(str(value).encode(errors="surrogatepass"))
            case Rows() if isinstance(value, Iterable) and not isinstance(value, str | bytes | Mapping):
                for item in value:
                    self.keep(name, item, wanted.fields, self.add_row(wanted.tag))
            case Mapping() if isinstance(value, Mapping):
                for field, part in wanted.items():
                    self.keep(field, value.get(field), part, row)
            case _ if isinstance(value, float | np.floating) and np.isnan(value):
                pass  # How a data frame spells null.
            case _:
                detail = f"{name} has a wrong type or size: {type(value).__name__}"
                raise BadPacketError(Fault.BAD_FIELD, detail)


def _is_long(value: object) -> bool:
    return isinstance(value, int | np.integer) and abs(int(value)) <= 2**63


def checked_id(encoded: bytes) -> str:
    """An id is written into keys, logs and terminals, so it must be short, printable text."""
    if len(encoded) > MAX_ID_BYTES:
        raise over_limit("an id", MAX_ID_BYTES, "bytes")
    text = encoded.decode(errors="surrogateescape")
    if not text.isprintable():
        raise BadPacketError(Fault.BAD_FIELD, f"the id {encoded!r} is not printable text")
    return text
