"""An evaluation's tables, for a person at a terminal."""

from collections.abc import Iterable

from rich.console import Console
from rich.table import Table as Grid

from broker_filter.evaluation.document import Table
from broker_filter.plotting.text import printable


def print_tables(tables: Iterable[Table]) -> None:
    console = Console(highlight=False, markup=False, emoji=False)
    for title, header, rows in tables:
        grid = Grid(title=title, title_justify="left", title_style="bold", box=None, pad_edge=False)
        grid.add_column(header[0], overflow="fold")
        for name in header[1:]:
            grid.add_column(name, justify="right", no_wrap=True)
        for row in rows:
            grid.add_row(*map(printable, row))
        console.print(grid, "")
