import os
import sys
import time
from itertools import count, islice
from threading import active_count, get_ident

import pytest

from broker_filter.errors import BrokerFilterError, InvalidInputError
from broker_filter.offline import parallel
from broker_filter.offline.parallel import map_batches, read_ahead

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="only Linux forks workers")


@pytest.fixture
def eager(monkeypatch):
    monkeypatch.setattr(parallel, "ALONE_SECONDS", 1e-9)


def with_process(batch):
    time.sleep(0.02 * (batch[0] % 4 == 0))
    return batch, os.getpid()


def test_a_small_input_starts_no_process():
    assert {pid for _, pid in map_batches(with_process, range(1, 4), 4, size=1)} == {os.getpid()}


def test_workers_keep_the_order_and_read_only_a_little_ahead(eager):
    items = count()
    outputs = list(islice(map_batches(with_process, items, 2, size=2), 20))
    assert [item for batch, _ in outputs for item in batch] == list(range(40))
    assert len({pid for _, pid in outputs} - {os.getpid()}) == 2
    assert next(items) < 60


def test_a_workers_error_is_raised_here(eager):
    def check(batch):
        if batch == [5]:
            raise InvalidInputError("five is wrong")

    with pytest.raises(InvalidInputError, match="five is wrong"):
        list(map_batches(check, range(9), 2, size=1))


def test_a_worker_that_dies_is_an_error_and_no_hang(eager):
    with pytest.raises(BrokerFilterError, match="worker process died"):
        list(map_batches(lambda batch: batch == [5] and os._exit(1), range(9), 2, size=1))


@pytest.mark.parametrize(("jobs", "in_this_thread"), [(1, True), (2, False), (None, False)])
def test_reading_ahead_keeps_the_order_and_takes_a_thread_only_beyond_one_job(jobs, in_this_thread):
    numbers = count()
    read = list(islice(read_ahead(((number, get_ident()) for number in numbers), jobs), 5))
    assert [number for number, _ in read] == list(range(5))
    assert {thread == get_ident() for _, thread in read} == {in_this_thread}
    assert next(numbers) < 10


def test_an_error_in_reading_ahead_comes_after_the_good_items_and_leaves_no_thread():
    def damaged():
        yield "good"
        raise InvalidInputError("the file is damaged")

    n_threads, items = active_count(), read_ahead(damaged(), 2)
    assert next(items) == "good"
    with pytest.raises(InvalidInputError, match="damaged"):
        next(items)
    assert active_count() == n_threads
