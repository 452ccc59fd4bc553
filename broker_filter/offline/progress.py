"""Progress, notes and failures, on standard error."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Protocol, Self, TypeVar

from rich.console import Console
from rich.progress import BarColumn, MofNCompleteColumn, Progress, TextColumn, TimeRemainingColumn

from broker_filter.plotting.text import printable

MAX_FAILURES_SHOWN = 100

_Item = TypeVar("_Item", covariant=True)


class _Countable(Protocol[_Item]):
    def __len__(self) -> int: ...
    def __iter__(self) -> Iterator[_Item]: ...


class Reporter:
    """A context manager. The bars show only on a terminal."""

    def __init__(self) -> None:
        self.n_failures = 0
        self._console = Console(stderr=True, highlight=False, markup=False, emoji=False, soft_wrap=True)
        self._progress = Progress(
            TextColumn("{task.description}"),
            BarColumn(),
            MofNCompleteColumn(),
            TimeRemainingColumn(),
            console=self._console,
            transient=True,
            redirect_stdout=False,
            disable=not self._console.is_terminal,
        )

    def __enter__(self) -> Self:
        self._progress.start()
        return self

    def __exit__(self, *_: object) -> None:
        self._progress.live.stop()

    def note(self, sentence: str) -> None:
        self._console.print(printable(sentence), style="yellow")

    def fail(self, sentence: str) -> None:
        """Report and count a failure, and let the run go on."""
        self.n_failures += 1
        if self.n_failures <= MAX_FAILURES_SHOWN:
            self._console.print(f"Error: {printable(' '.join(sentence.split()))}", style="red")
        elif self.n_failures == MAX_FAILURES_SHOWN + 1:
            self.note(f"more than {MAX_FAILURES_SHOWN} errors; the rest are not shown")

    @contextmanager
    def counting(self, description: str, total: int | None = None) -> Iterator[Callable[[int], None]]:
        """Show a bar, and give the function that advances it."""
        task = self._progress.add_task(description, total=total, visible=total != 1)
        try:
            yield lambda amount: self._progress.advance(task, amount)
        finally:
            self._progress.remove_task(task)

    def track(self, items: _Countable[_Item], description: str) -> Iterator[_Item]:
        with self.counting(description, len(items)) as count:
            for item in items:
                yield item
                count(1)
