"""Some rows of a table, in one form whatever held them."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import pyarrow as pa


@dataclass(frozen=True, slots=True, kw_only=True)
class Chunk:
    """Cells as they were written, with what the file said around them."""

    table: pa.Table
    first_row: int = 1
    lines: Sequence[int] = ()
    """For a text file, the line of each row."""
    misshapen: Mapping[int, str] = field(default_factory=dict)
    """Rows left out for their number of fields: by line, what was wrong."""
    units: Mapping[str, str] = field(default_factory=dict)
    object_id: str = ""
    """For rows that name no object."""
    band: str = ""
    """For rows that name no band."""
    telescope: str = ""
    """For rows that name no telescope."""
    headed: bool = True
    """False if the file gave the columns no names."""
    difference: bool = False
    """Whether the file is known to hold difference photometry."""
    perhaps_reversed: bool = False
    """Whether the file comes from a survey whose difference fluxes may fall as the star brightens."""
    forced: bool = False
    """Whether the file calls these rows forced photometry."""

    def __len__(self) -> int:
        return int(self.table.num_rows)

    @property
    def names(self) -> tuple[str, ...]:
        return tuple(self.table.column_names)

    def place(self, row: int) -> str:
        """Where a person finds the row in the file."""
        return f"line {self.lines[row]}" if self.lines else f"row {self.first_row + row}"

    def quote(self, row: int, column: int) -> str:
        """Point at one cell, as in `line 14: 'mag' is 'cloudy'`."""
        value = str(self.table.column(column)[row].as_py())
        return f"{self.place(row)}: {self.names[column]!r} is {value[:40]!r}"
