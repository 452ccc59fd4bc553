"""What the reader dropped or assumed, to be said aloud."""

from collections import Counter
from collections.abc import Iterator


class Notes:
    """Sentences about one file. However long it is, there are only a few."""

    def __init__(self) -> None:
        self._remarks: dict[str, None] = {}
        self._dropped: Counter[str] = Counter()
        self._examples: dict[str, str] = {}

    def remark(self, sentence: str) -> None:
        self._remarks[sentence] = None

    def drop(self, n_rows: int, reason: str, example: str = "") -> None:
        """Count rows. `reason` follows the words "dropped 3 rows", and the first example is kept."""
        if n_rows:
            self._dropped[reason] += n_rows
            self._examples.setdefault(reason, example)

    def extend(self, later: "Notes") -> None:
        self._remarks |= later._remarks
        for reason, n_rows in later._dropped.items():
            self.drop(n_rows, reason, later._examples[reason])

    def __iter__(self) -> Iterator[str]:
        yield from self._remarks
        for reason, count in self._dropped.items():
            example = f" ({self._examples[reason]})" if self._examples[reason] else ""
            yield f"dropped {count:,} {'row' if count == 1 else 'rows'} {reason}{example}"
