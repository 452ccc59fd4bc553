import threading

from structlog.testing import capture_logs

from broker_filter.errors import UnavailableError
from broker_filter.service.monitoring.health import Dependency, Health, probing


def test_an_answer_that_comes_after_the_worker_has_stopped_is_not_reported():
    health, asked, answered, threads = Health(), threading.Event(), threading.Event(), []

    def slow_refusal():
        threads.append(threading.current_thread())
        asked.set()
        answered.wait()
        raise UnavailableError("away")

    with capture_logs() as logs:
        with probing(health, {Dependency.OUTPUT: slow_refusal}):
            asked.wait()
        answered.set()
        threads[0].join()

    assert logs == []
    assert health.is_up(Dependency.OUTPUT)
