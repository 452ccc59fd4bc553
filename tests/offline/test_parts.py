import numpy as np
import pytest

from broker_filter.offline.parts import TableGroup, build, in_batches
from broker_filter.readers.tables.formats.frames import chunk_of
from broker_filter.readers.tables.notes import Notes
from broker_filter.readers.tables.objects import Collector
from broker_filter.readers.tables.options import Options


@pytest.mark.parametrize(
    ("size", "min_points", "expected"),
    [(256, 0, [256, 256, 88]), (256, 1000, [512, 88]), (128, 0, [128] * 4 + [88])],
)
def test_batches_of_any_size_build_the_same_objects_in_order(size, min_points, expected):
    table = {"object_id": np.arange(1800) % 600, "mjd": 59_000 + np.arange(1800.0)}
    with Collector(Options()) as collector:
        collector.add([chunk_of(table | {"mag": np.full(1800, 17.0), "magerr": np.full(1800, 0.1)})], Notes())
        parts, entries = (
            [TableGroup(group, "") for group in collector.groups()],
            list(collector.entries(Notes())),
        )
    built = [build(batch)[0] for batch in in_batches(parts, size, min_points)]
    assert list(map(len, built)) == expected
    assert [one.entry for objects in built for one in objects] == entries
