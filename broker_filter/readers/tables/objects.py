"""The objects of one file, whose rows may lie anywhere in it."""

from collections.abc import Iterator
from typing import Self

import numpy as np

from broker_filter.core.arrays import Ints, Records
from broker_filter.errors import InvalidInputError
from broker_filter.readers.tables.columns.identity import read_bands, read_objects
from broker_filter.readers.tables.columns.layout import Layout, find_layout
from broker_filter.readers.tables.curves import Entry
from broker_filter.readers.tables.formats.chunk import Chunk
from broker_filter.readers.tables.grouping import DiskGroups
from broker_filter.readers.tables.notes import Notes
from broker_filter.readers.tables.options import Options
from broker_filter.readers.tables.points import POINT, read_points

MAX_BAND_NAMES = 1000  # In a whole file. A column with more is not one of bands.


class Collector:
    """Takes every chunk of a file, then gives its objects in order of first appearance."""

    def __init__(self, options: Options) -> None:
        self.notes = Notes()
        self._options = options
        self._layouts: dict[tuple[str, ...], Layout] = {}
        self._bands: dict[str, int] = {}
        self._groups = DiskGroups()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._groups.close()

    def add(self, chunk: Chunk) -> None:
        """Raises `InvalidInputError` if the chunk cannot be read. Its bad rows go into the notes."""
        for line, fault in chunk.misshapen.items():
            self.notes.drop(1, "with the wrong number of fields", f"first at line {line}: {fault}")
        if not len(chunk):
            return
        if chunk.names not in self._layouts:
            self._layouts[chunk.names] = find_layout(chunk, self._options, self.notes)
        layout = self._layouts[chunk.names]
        points = read_points(chunk, layout, self.notes)
        points["band"] = self._encode(*read_bands(chunk, layout))
        names, owners = read_objects(chunk, layout)
        orphans = (owners < 0) & np.isfinite(points["flux"])
        first_orphan = chunk.place(int(orphans.argmax()))
        self.notes.drop(int(orphans.sum()), "with no object name", f"first at {first_orphan}")
        if len(names) > 1:  # A name with no time at all is a footer, such as "Total".
            owners = np.where(np.isin(owners, owners[np.isfinite(points["mjd"])]), owners, -1)
        self._groups.extend(_by_owner(names, owners, points))

    def __len__(self) -> int:
        return len(self._groups)

    def __iter__(self) -> Iterator[Entry]:
        """The notes are complete when this ends."""
        band_names = list(self._bands)
        for object_id, pieces in self._groups:
            points = np.frombuffer(b"".join(pieces), POINT)
            entry = Entry(object_id, points, band_names)
            curve, already_counted = entry.curve, np.count_nonzero(np.isnan(points["flux"]))
            self.notes.drop(curve.n_dropped - int(already_counted), "with no positive error")
            self.notes.drop(len(points) - curve.n_dropped - len(curve), "with the time and band of another")
            if entry.errors_estimated:
                self.notes.remark("estimated the errors from the scatter where none are given")
            yield entry

    def _encode(self, names: list[str], codes: Ints) -> Ints:
        file_codes = np.array([self._bands.setdefault(name, len(self._bands)) for name in names])
        if len(self._bands) > MAX_BAND_NAMES:
            raise InvalidInputError(f"there are over {MAX_BAND_NAMES} bands; see --column band=NAME")
        return file_codes[codes]


def _by_owner(names: list[str], owners: Ints, points: Records) -> Iterator[tuple[str, bytes]]:
    """Each name with the bytes of its points. Those whose owner is -1 are left out."""
    order = owners.argsort(kind="stable")
    packed = points[order].tobytes()
    edges = (owners[order].searchsorted(np.arange(len(names) + 1)) * POINT.itemsize).tolist()
    for name, start, stop in zip(names, edges[:-1], edges[1:], strict=True):
        if stop > start:
            yield name, packed[start:stop]


Catalogue = Collector
