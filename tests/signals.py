"""Signal handlers that last for a block."""

import signal
from contextlib import contextmanager


@contextmanager
def handling(number, handler):
    before = signal.signal(number, handler)
    try:
        yield
    finally:
        signal.signal(number, before)
