import platform
import subprocess
import sys
import time

import pytest

from broker_filter.service import worker
from tests.service import rig
from tests.service.samples import lens_packets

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


def test_a_worker_trims_its_heap_once_in_each_lull(start, kafka, monkeypatch):
    trims = []
    monkeypatch.setattr(worker, "trim_heap", lambda: trims.append(running.metric("alerts_total")))
    rig.create_topic(kafka)
    running = start()
    for count, packet in enumerate(lens_packets()[:2], 1):
        rig.send(kafka, [packet])
        rig.wait_for(lambda count=count: count in trims)
    time.sleep(1.1)
    assert trims == [1, 2]
