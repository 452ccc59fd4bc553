import platform
import subprocess
import sys
import threading
from unittest.mock import MagicMock

import pytest

from broker_filter.service import worker

# Every hundredth block stays, so that the freed ones are not at the top of the heap.
FRAGMENT_THEN_TRIM = """
import psutil
from broker_filter.service.heap import trim_heap
kept = [b"x" * size for size in range(20_000, 25_000)][::-100]
before = psutil.Process().memory_info().rss
trim_heap()
print(psutil.Process().memory_info().rss / before)
"""


@pytest.mark.skipif(platform.libc_ver()[0] != "glibc", reason="only glibc can be asked")
def test_freed_memory_goes_back_to_the_system():
    assert float(subprocess.check_output([sys.executable, "-c", FRAGMENT_THEN_TRIM])) < 0.5


def test_a_worker_trims_its_heap_once_in_each_lull(monkeypatch):
    events, stop = [], threading.Event()
    polls = iter([[], ["a"], ["b"], [], [], ["c"], []])

    def poll(_):
        messages = next(polls, None)
        if messages is None:
            stop.set()
        return messages or []

    monkeypatch.setattr(worker, "trim_heap", lambda: events.append("trim"))
    monkeypatch.setattr(worker.Worker, "_next_messages", poll)
    monkeypatch.setattr(worker.Worker, "process", lambda _, messages: events.extend(messages))
    parts = {
        name: MagicMock(is_due=False)
        for name in ("consumer", "intake", "tracker", "publisher", "metrics", "health")
    }
    worker.Worker(**parts, stop=stop).run()
    assert events == ["a", "b", "trim", "c", "trim"]
