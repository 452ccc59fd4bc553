"""Notices when Redis loses records that it had acknowledged."""

import time
from collections.abc import Iterable, Mapping
from contextlib import suppress
from typing import Any, NamedTuple

from broker_filter.errors import UnavailableError
from broker_filter.service.monitoring.incidents import Incident, Incidents
from broker_filter.service.store.client import Store, Stored
from broker_filter.service.store.record import UnreadableRecordError

REVIEW_INTERVAL_S = 2.0


class _Sample(NamedTuple):
    stored: Stored
    expires_at: float

    def is_lost(self, found: Stored | UnreadableRecordError | None) -> bool:
        """Whoever else has written to the record since can only have added to it."""
        if time.time() >= self.expires_at or isinstance(found, UnreadableRecordError):
            return False
        if found is None or found.stamp == self.stored.stamp:
            return found is None
        then, now = self.stored.record, found.record
        is_shorter = now.history.merge(then.history) is not now.history
        return is_shorter or now.state.sequence < then.state.sequence


class WatchedStore(Store):
    """With each read it also fetches what it last wrote to each node: the first thing that a flush, a
    failover or a restart from an older snapshot would lose. That needs no key and no round trip of its own.
    """

    def __init__(self, url: str, *, incidents: Incidents, **options: Any) -> None:
        super().__init__(url, **options)
        self._incidents = incidents
        self._samples: dict[str, _Sample] = {}  # The oldest comes first.
        self._n_evicted: dict[str, int] = {}
        self._review_at = 0.0

    def read(self, object_ids: Iterable[str]) -> dict[str, Stored | UnreadableRecordError]:
        wanted = dict.fromkeys(object_ids)
        found = super().read(wanted | self._samples)
        if lost := [name for name, sample in self._samples.items() if sample.is_lost(found.get(name))]:
            event = "Redis has lost records: it was flushed, evicted them, or went back to an older snapshot"
            self._incidents.note(Incident.REDIS_LOST, event, such_as=lost[0])
        newest = {self._node_of(name): name for name in self._samples if name not in lost}
        self._samples = {name: self._samples[name] for name in newest.values()}
        return {name: entry for name, entry in found.items() if name in wanted}

    def write(
        self, records: Mapping[str, Any], replacing: Mapping[str, Stored], *, renew: bool = True
    ) -> dict[str, Stored]:
        expires_at = time.time() + self._retention_ms / 1000
        written = super().write(records, replacing, renew=renew)
        for name in {self._node_of(name): name for name in written}.values():
            self._samples.pop(name, None)
            self._samples[name] = _Sample(written[name], expires_at)
        return written

    def review(self) -> None:
        """Look for losses and evictions every few seconds, also while no alert comes."""
        if time.monotonic() < self._review_at:
            return
        with suppress(UnavailableError):  # The probe of Redis makes the worker not ready.
            self.read([])
            if not self._samples:
                self._take_any_sample()
            for node, stats in self.ask_each_node("INFO", "stats").items():
                before, self._n_evicted[node] = self._n_evicted.get(node), stats.get("evicted_keys", 0)
                if before is not None and (count := self._n_evicted[node] - before) > 0:
                    event = "Redis has evicted keys; set maxmemory-policy to noeviction"
                    self._incidents.note_recurring(Incident.REDIS_EVICTED, event, keys=count)
        self._review_at = time.monotonic() + REVIEW_INTERVAL_S

    def _take_any_sample(self) -> None:
        for name, entry in super().read(next(self.object_ids(), [])[:1]).items():
            if isinstance(entry, Stored):
                now = time.time()
                [left_ms] = self._send([("PTTL", self._prefix + name)])
                self._samples[name] = _Sample(entry, now + left_ms / 1000)
