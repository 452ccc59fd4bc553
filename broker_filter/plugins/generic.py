"""Verdicts on decoded ZTF and Rubin alerts, for any broker that can call Python."""

from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

from broker_filter.classifier import Classifier
from broker_filter.core.history import History
from broker_filter.core.verdict import Verdict
from broker_filter.plugins import _scoring

if TYPE_CHECKING:
    from broker_filter.service.tracker import Result

__all__ = ["AlertClassifier"]


class AlertClassifier:
    """Takes alerts as the dicts that an Avro reader gives, in the survey's own schema.

    A bad alert raises nothing: its verdict is `insufficient`, with a reason and no probabilities.
    """

    def __init__(
        self,
        model: str | Path = "default",
        *,
        threshold: float | None = None,
        redis_url: str | None = None,
        redis_prefix: str = "broker-filter-plugin:",
    ) -> None:
        """With `redis_url`, histories grow from alert to alert, and any number of processes may share them.

        The prefix must differ from that of a `broker-filter run` on the same Redis.
        """
        self._classifier = Classifier.load(model, threshold=threshold)
        self._tracker = None
        if redis_url is not None:
            from broker_filter.service.store.client import Store
            from broker_filter.service.tracker import Tracker

            self._tracker = Tracker(Store(redis_url, prefix=redis_prefix), self._classifier)

    def classify(self, alerts: Iterable[Mapping[str, Any]]) -> list[Verdict]:
        """One verdict for each alert, in order. Without Redis, each rests on its own packet alone.

        Raises `BrokerFilterError` if Redis does not answer. Passing the same alerts again is then safe.
        """
        readings = [_scoring.read(alert) for alert in _several(alerts)]
        return _scoring.judge(self._classifier, self._with_stored_histories(readings))

    def classify_object(self, alerts: Iterable[Mapping[str, Any]]) -> Verdict:
        """One verdict on all the alerts of one object, in any order. Redis is not used."""
        return _scoring.judge(self._classifier, [_scoring.read_together(_several(alerts))])[0]

    def _with_stored_histories(self, readings: list[_scoring.Reading]) -> list[_scoring.Reading]:
        if self._tracker is None:
            return readings
        update = self._tracker.update([one for one in readings if isinstance(one, History)])
        advanced = map(_reading_of, update.results)
        return [next(advanced) if isinstance(one, History) else one for one in readings]


def _reading_of(result: "Result") -> _scoring.Reading:
    """A repeat was not scored on its way into the store, so its history is left to be judged."""
    if result.failure:
        return _scoring.not_scored(result.failure.reason, result.failure.detail)
    return result.verdict or result.history


def _several(alerts: Iterable[Mapping[str, Any]]) -> Iterable[Mapping[str, Any]]:
    if isinstance(alerts, Mapping):
        raise TypeError("give a list of alerts; for a single one, [alert]")
    return alerts
