"""The input in parts that any process can turn into objects, so that one process need not build them all."""

from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

from broker_filter.offline.objects import InputObject, TableObject
from broker_filter.readers.tables.curves import Group, build_entries
from broker_filter.readers.tables.notes import Notes


class TableGroup(NamedTuple):
    group: Group
    file: str


class TableNotes(NamedTuple):
    """Some of a file's notes. They travel among its objects, since building those adds more."""

    file: str
    notes: Notes
    is_last: bool = False


Part = InputObject | TableGroup | TableNotes


def object_ids(part: Part) -> Sequence[str]:
    if isinstance(part, TableNotes):
        return []
    return part.group.object_ids if isinstance(part, TableGroup) else [part.object_id]


def in_batches(parts: Iterable[Part], size: int, min_points: int = 0) -> Iterator[list[Part]]:
    """Lists of at least `size` objects, and then the rest. Objects of tables also reach `min_points`."""
    batch: list[Part] = []
    n_objects = n_points = 0
    for whole in parts:
        for part in _split(whole, size):
            batch.append(part)
            n_new = len(object_ids(part))
            n_objects += n_new
            n_points += len(part.group.points) if isinstance(part, TableGroup) else n_new * min_points
            if n_objects >= size and n_points >= min_points:
                yield batch
                batch, n_objects, n_points = [], 0, 0
    if batch:
        yield batch


def build(parts: Iterable[Part]) -> tuple[list[InputObject], list[TableNotes]]:
    """The objects in order, and what is to be said of their tables."""
    objects: list[InputObject] = []
    remarks = []
    for part in parts:
        if isinstance(part, TableGroup):
            remarks.append(TableNotes(part.file, notes := Notes()))
            objects += [TableObject(entry, part.file) for entry in build_entries(part.group, notes)]
        elif isinstance(part, TableNotes):
            remarks.append(part)
        else:
            objects.append(part)
    return objects, remarks


def _split(part: Part, size: int) -> list[Part]:
    if isinstance(part, TableGroup):
        return [TableGroup(group, part.file) for group in part.group.split(size)]
    return [part]
