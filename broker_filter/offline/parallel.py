"""Work on every core, with the results in the order of one."""

import gc
import multiprocessing
import os
import signal
import sys
import threading
import time
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ProcessPoolExecutor, ThreadPoolExecutor
from concurrent.futures.process import BrokenProcessPool
from itertools import chain, islice
from typing import Any, TypeVar

from broker_filter.errors import BrokerFilterError

BATCH_SIZE = 256
ALONE_SECONDS = 0.3  # Work that is done by then would gain nothing from other processes.
_BATCHES_IN_FLIGHT_PER_JOB = 3

_Item = TypeVar("_Item")
_Output = TypeVar("_Output")

_function: Callable[[Any], Any]  # In a worker, what it applies to each batch.


def batches(items: Iterable[_Item], size: int = BATCH_SIZE) -> Iterator[list[_Item]]:
    """Lists of `size` items, and then the rest."""
    remaining = iter(items)
    return iter(lambda: list(islice(remaining, size)), [])


def read_ahead(items: Iterable[_Item], jobs: int | None) -> Iterator[_Item]:
    """With more than one job, a thread makes each item while the one before is in use. No item is None."""
    if jobs == 1:
        yield from items
        return
    remaining = iter(items)
    with ThreadPoolExecutor(1) as thread:
        coming = thread.submit(next, remaining, None)
        while (item := coming.result()) is not None:
            coming = thread.submit(next, remaining, None)
            yield item


def map_batches(
    function: Callable[[list[_Item]], _Output],
    items: Iterable[_Item],
    jobs: int | None,
    size: int = BATCH_SIZE,
) -> Iterator[_Output]:
    """`function` of each batch of items, in order and in bounded memory. `jobs=None` means every core.

    The first batches are done in this process, which loads the kernels. The workers are forks of it, so they
    share those and the model, and `function` may be a closure; items and outputs are pickled. Only Linux
    forks safely, so elsewhere this process does it all.
    """
    jobs = (jobs or len(os.sched_getaffinity(0))) if sys.platform == "linux" else 1
    remaining = batches(items, size)
    yield from map(function, islice(remaining, 1))
    gc.freeze()  # What is loaded by now stays. Collections would visit it all, and copy a fork's pages.
    try:
        seconds = 0.0
        for batch in remaining:
            if jobs > 1 and seconds >= ALONE_SECONDS:
                yield from _in_workers(function, chain([batch], remaining), jobs)
                return
            start = time.monotonic()
            output = function(batch)
            seconds += time.monotonic() - start
            yield output
    finally:
        gc.unfreeze()


def _in_workers(function: Callable[[_Item], _Output], tasks: Iterable[_Item], jobs: int) -> Iterator[_Output]:
    pool = ProcessPoolExecutor(jobs, multiprocessing.get_context("fork"), _start_worker, (function,))
    pending: deque[Future[_Output]] = deque()
    try:
        for task in tasks:
            pending.append(pool.submit(_work, task))
            if len(pending) > _BATCHES_IN_FLIGHT_PER_JOB * jobs:
                yield pending.popleft().result()
        while pending:
            yield pending.popleft().result()
    except BrokenProcessPool:
        raise BrokerFilterError(
            "a worker process died, perhaps for want of memory; try fewer --jobs"
        ) from None
    finally:
        pool.shutdown(cancel_futures=True)


def _start_worker(function: Callable[[Any], Any]) -> None:
    global _function
    _function = function
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C is the parent's to handle.
    threading.Thread(target=_end_with_parent, args=[os.getppid()], daemon=True).start()


def _end_with_parent(parent: int) -> None:
    while os.getppid() == parent:
        time.sleep(1)
    os._exit(1)


def _work(task: Any) -> Any:
    return _function(task)
