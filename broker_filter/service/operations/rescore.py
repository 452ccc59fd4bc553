"""Scores stored objects again, and announces only what that changes."""

from collections import Counter
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field

from broker_filter.core.lifecycle import Status
from broker_filter.core.verdict import Label, Verdict
from broker_filter.service.store.client import Stored
from broker_filter.service.store.record import Record
from broker_filter.service.tracker import Tracker

BATCH_OBJECTS = 200


@dataclass(slots=True)
class Tally:
    n_scored: int = 0
    n_changed: int = 0
    """Objects whose verdict now has another label."""
    n_failed: int = 0
    first_failure: str | None = None
    alerts: Counter[Status] = field(default_factory=Counter)

    def fail(self, cause: str) -> None:
        self.n_failed += 1
        self.first_failure = self.first_failure or cause


@dataclass(frozen=True)
class Rescorer:
    """It writes as a worker does, so it is safe beside workers, and safe to interrupt and run again."""

    tracker: Tracker
    publish: Callable[[Mapping[str, Stored]], None] | None
    """Returns once Kafka has these outboxes. Without it, nothing is written or published."""
    now_mjd: float
    tally: Tally = field(default_factory=Tally)

    def run(self) -> Iterator[int]:
        """Go through the store, and yield how many objects are done."""
        for page in self.tracker.store.object_ids():
            for start in range(0, len(page), BATCH_OBJECTS):
                left = page[start : start + BATCH_OBJECTS]
                while left:
                    left = self._attempt(left)
                yield self.tally.n_scored + self.tally.n_failed

    def _attempt(self, object_ids: Sequence[str]) -> list[str]:
        """Returns the objects to do again, because a worker wrote first."""
        store, stored = self.tracker.store, {}
        for object_id, entry in store.read(object_ids).items():
            if isinstance(entry, Stored):
                stored[object_id] = entry
            else:
                self.tally.fail(str(entry))
        rescored = self._rescored([entry.record for entry in stored.values()])
        conflicts: set[str] = set()
        if self.publish:
            changed = {name: record for name, record in rescored.items() if record != stored[name].record}
            written = store.write(changed, replacing=stored, renew=False)
            conflicts = changed.keys() - written.keys()
            if unsent := self.tracker.unsent(stored | written, except_for=conflicts):
                self.publish(unsent)  # With any that an interrupted run left behind.
                store.mark_sent(unsent)
        for object_id in rescored.keys() - conflicts:
            self.tally.n_scored += 1
            self.tally.n_changed += rescored[object_id].score.label != stored[object_id].record.score.label
            self.tally.alerts.update(alert.status for alert in rescored[object_id].outbox)
        return list(conflicts)

    def _rescored(self, records: Sequence[Record]) -> dict[str, Record]:
        """Halves a batch that raises until the object at fault is alone. That one is left out."""
        curves, contexts = [one.history.curve for one in records], [one.history.context for one in records]
        try:
            verdicts = self.tracker.classifier.classify_many(curves, contexts)
            return {
                old.history.object_id: self._judged(old, new)
                for old, new in zip(records, verdicts, strict=True)
            }
        except Exception as error:  # noqa: BLE001 - a bug met by one object must not stop the rest.
            if (half := len(records) // 2) > 0:
                return self._rescored(records[:half]) | self._rescored(records[half:])
            self.tally.fail(f"scoring {records[0].history.object_id!r}: {type(error).__name__}: {error}")
            return {}

    def _judged(self, record: Record, verdict: Verdict) -> Record:
        """An alert that stays active gets no update, and an event that is over gets no initial."""
        announced = None
        if verdict.label != record.standing.label:
            is_going_on = verdict.end_mjd is not None and self.now_mjd < verdict.end_mjd
            announced = verdict.label if is_going_on else Label.OTHER
        return self.tracker.advance(record, record.history, verdict, record.history.alert_id, announced)
