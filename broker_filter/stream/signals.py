"""Keeps Ctrl-C out of the Kafka client's callbacks."""

import signal
import threading
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from functools import partial
from types import FrameType


@contextmanager
def signals_deferred() -> Iterator[None]:
    """Put off the handlers of SIGINT and SIGTERM to the end of the block, which should be brief.

    A client's `poll` and `flush` call back into Python, for delivery reports and for its log. If a handler
    raises there, the client drops that exception and fails with a `SystemError`.
    """
    with ExitStack() as due, ExitStack() as swapped:
        if threading.current_thread() is threading.main_thread():  # Handlers run in no other.
            for number in (signal.SIGINT, signal.SIGTERM):
                if callable(handler := signal.getsignal(number)):
                    swapped.callback(signal.signal, number, handler)
                    signal.signal(number, partial(_defer, due, handler))
        yield


def _defer(
    due: ExitStack, handler: Callable[[int, FrameType | None], object], number: int, frame: FrameType | None
) -> None:
    due.callback(handler, number, frame)
