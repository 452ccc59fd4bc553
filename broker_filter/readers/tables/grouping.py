"""Gathering by key in bounded memory."""

import sqlite3
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from itertools import groupby
from operator import itemgetter

import numpy as np
import pyarrow as pa

from broker_filter.core.arrays import Records
from broker_filter.errors import BrokerFilterError
from broker_filter.readers.tables.points import POINT

_PAGE_BYTES, _CACHE_KIB = 65_536, 64_000
_OBJECTS_PER_GROUP, _MIN_WAITING_POINTS = 256, 500_000
_ANY_TEXT = "surrogatepass"


class DiskGroups:
    """Pieces of bytes, handed back by key. What outgrows the cache waits in a nameless file under TMPDIR."""

    def __init__(self) -> None:
        self._database = sqlite3.connect("", check_same_thread=False)
        self._database.executescript(
            f"PRAGMA page_size = {_PAGE_BYTES}; PRAGMA cache_size = -{_CACHE_KIB};"
            "PRAGMA journal_mode = OFF; PRAGMA temp_store = FILE;"
            "CREATE TABLE pieces (key TEXT, piece BLOB);"
        )
        self._indexed = False

    def extend(self, pieces: Iterable[tuple[str, bytes]]) -> None:
        with _scratch_space():
            self._database.executemany("INSERT INTO pieces VALUES (?, ?)", pieces)

    def __len__(self) -> int:
        """The number of keys. Nothing may be added after this or after iterating."""
        self._index()
        return int(self._database.execute("SELECT count(*) FROM keys").fetchone()[0])

    def __iter__(self) -> Iterator[tuple[str, list[bytes]]]:
        """Each key with its pieces; both come in the order in which they were first added."""
        self._index()
        with _scratch_space():
            rows = self._database.execute(
                "SELECT key, piece FROM keys CROSS JOIN pieces USING (key) ORDER BY first, pieces.rowid"
            )
            for key, group in groupby(rows, itemgetter(0)):
                yield key, [piece for _, piece in group]

    def close(self) -> None:
        self._database.close()

    def _index(self) -> None:
        if not self._indexed:
            with _scratch_space():
                self._database.executescript(
                    "CREATE INDEX by_key ON pieces (key);"
                    "CREATE TABLE keys (first INTEGER PRIMARY KEY, key TEXT);"
                    "INSERT INTO keys SELECT min(rowid), key FROM pieces GROUP BY key;"
                )
            self._indexed = True


class PointsByObject:
    """`POINT` rows in any order, handed back a few hundred objects at a time, in order of first appearance.

    The points wait on disk, and only the objects' names stay in memory. Arrow numbers those without the
    interpreter's lock, but must go through all the known ones each time, so it is given many chunks at once.
    """

    def __init__(self) -> None:
        self._groups = DiskGroups()
        self._names = pa.array([], pa.large_binary())
        self._waiting: list[tuple[Records, pa.Array]] = []
        self._n_waiting = 0

    def add(self, points: Records, names: pa.Array | str) -> None:
        """Each point's `object` is a place in `names`. A single name may be a file's, and no UTF-8."""
        if isinstance(names, str):
            names = pa.array([names.encode(errors=_ANY_TEXT)])
        self._waiting.append((points, names.cast(self._names.type)))
        self._n_waiting += len(points)
        if self._n_waiting >= max(_MIN_WAITING_POINTS, len(self._names)):
            self._store()

    def __len__(self) -> int:
        """The number of objects."""
        self._store()
        return len(self._names)

    def __iter__(self) -> Iterator[tuple[Records, list[str]]]:
        """Points, and the names that their `object` indexes. Nothing may be added after this."""
        self._store()
        for first, pieces in self._groups:
            names = self._names.slice(int(first), _OBJECTS_PER_GROUP).to_numpy(zero_copy_only=False)
            yield np.frombuffer(b"".join(pieces), POINT), [name.decode(errors=_ANY_TEXT) for name in names]

    def close(self) -> None:
        self._groups.close()

    def _store(self) -> None:
        if not self._waiting:
            return
        encoded = pa.concat_arrays([self._names, *(names for _, names in self._waiting)]).dictionary_encode()
        numbers = encoded.indices.to_numpy()[len(self._names) :]
        for points, names in self._waiting:
            group, points["object"] = np.divmod(numbers[points["object"]], _OBJECTS_PER_GROUP)
            numbers, order = numbers[len(names) :], group.argsort(kind="stable")
            keys, starts = np.unique(_OBJECTS_PER_GROUP * group[order], return_index=True)
            pieces = zip(keys.tolist(), np.split(points.take(order), starts[1:]), strict=False)
            self._groups.extend((str(first), piece.tobytes()) for first, piece in pieces)
        self._names, self._waiting, self._n_waiting = encoded.dictionary, [], 0


@contextmanager
def _scratch_space() -> Iterator[None]:
    try:
        yield
    except sqlite3.OperationalError as error:
        raise BrokerFilterError(
            f"cannot write scratch data ({error}); point TMPDIR at a larger disk"
        ) from None
