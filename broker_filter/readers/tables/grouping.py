"""Gathering by key in bounded memory."""

import sqlite3
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from itertools import groupby
from operator import itemgetter

from broker_filter.errors import BrokerFilterError

_PAGE_BYTES, _CACHE_KIB = 65_536, 64_000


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


@contextmanager
def _scratch_space() -> Iterator[None]:
    try:
        yield
    except sqlite3.OperationalError as error:
        raise BrokerFilterError(
            f"cannot write scratch data ({error}); point TMPDIR at a larger disk"
        ) from None
