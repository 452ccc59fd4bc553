"""A worker's look-ups: which objects wait, which it has in hand, and what to do after a failure.

Only the loop calls these methods. None waits for an archive, and each is safe to repeat if Redis is away.
"""

import threading
import time
from collections.abc import Iterable, Mapping

import structlog

from broker_filter.readers.archives.memory import Recent
from broker_filter.service.monitoring.incidents import Incident
from broker_filter.service.monitoring.metrics import Metrics
from broker_filter.service.sources.pasts import Asker, Reply, place_of
from broker_filter.service.sources.rounds import Round, watch
from broker_filter.service.store.client import Store, Stored
from broker_filter.service.store.wanted import LEASE_S, MAX_WANTED, Wanted

MAX_IN_HAND = 500  # Their pasts take at most 18 MB.
POLL_INTERVAL_S = 0.25
MAX_SILENCE_S = 300.0  # Every request has a time-out, but a disk has none.
FIRST_RETRY_S, MAX_RETRY_S, MAX_TRIES = 2.0, 300.0, 40  # Nearly three hours in all.

log = structlog.get_logger()


class LookUps:
    def __init__(self, asker: Asker, store: Store, metrics: Metrics, *, is_silent: bool = False) -> None:
        """Silent workers have a queue of their own, since they would not publish what follows an answer."""
        self.asker, self._store, self._metrics = asker, store, metrics
        self._wanted = Wanted(store, is_silent=is_silent)
        self._in_hand: dict[str, float] = {}  # With the score that each had.
        self._unasked: set[str] = set()
        self._round: Round | None = None
        self._n_failures = Recent[str, int](MAX_WANTED)
        self._poll_at, self._problem = 0.0, False
        self._stop = threading.Event()
        watch(asker.archives, self._report, self._stop)

    def want(self, entries: Iterable[Stored]) -> None:
        """Queue those that are plausible and have no answer."""
        wanted = (record for record, _ in entries if self.asker.is_wanted(record))
        scores = {record.history.object_id: record.score.p_microlensing or 0.0 for record in wanted}
        if n_refused := self._wanted.add(scores):
            self._drop(n_refused, f"{MAX_WANTED:,} others are waiting")

    def dispatch(self) -> None:
        """Begin a round with the objects that are due, or renew the lease on those of the present one."""
        if time.monotonic() < self._poll_at:
            return
        if self._round is None or self._round.is_over:
            self._begin_round()
        elif self._round.silence_s < MAX_SILENCE_S:
            self._wanted.postpone(dict.fromkeys(self._in_hand, LEASE_S))
        else:
            self._report(f"a look-up has not ended in {MAX_SILENCE_S:.0f} s")
        self._metrics.look_ups_waiting.set(len(self._wanted))
        self._poll_at = time.monotonic() + POLL_INTERVAL_S

    def take_replies(self) -> dict[str, Reply | None]:
        """None is for an object that needs no answer any more. A dead worker may have left it a message."""
        unasked, self._unasked = self._unasked, set()
        return {**dict.fromkeys(unasked), **(self._round.take_replies() if self._round else {})}

    def settle(self, replies: Mapping[str, Reply | None]) -> None:
        """Take these off the queue, once they are stored and published. A failure is tried again later."""
        answers = {name: reply.answer for name, reply in replies.items() if reply}
        tries = {name: 1 + (self._n_failures.get(name) or 0) for name, one in answers.items() if one.cause}
        delays_s = {
            name: min(FIRST_RETRY_S * 2 ** (n - 1), MAX_RETRY_S) for name, n in tries.items() if n < MAX_TRIES
        }
        self._wanted.postpone(delays_s)
        self._wanted.remove(replies.keys() - delays_s.keys())
        for name in replies:
            self._in_hand.pop(name, None)
            self._n_failures.forget(name)
        for name in delays_s:
            self._n_failures.put(name, tries[name])
        if n_given_up := len(tries) - len(delays_s):
            self._drop(n_given_up, f"they have failed {MAX_TRIES} times")
        if answers:
            self._report(next((answer.cause for answer in answers.values() if answer.cause), None))
        self._metrics.count_look_ups(answer.outcome for answer in answers.values())

    def close(self) -> None:
        """It does not wait for a cell that is being read. The leases lapse by themselves."""
        self._stop.set()

    def _begin_round(self) -> None:
        self._wanted.give_back(self._in_hand)
        self._in_hand, self._round = {}, None
        self._in_hand = self._wanted.take(MAX_IN_HAND)
        found = self._store.read(self._in_hand) if self._in_hand else {}
        places = {
            name: place_of(entry.record)
            for name, entry in found.items()
            if isinstance(entry, Stored) and self.asker.lacks_answer(entry.record)
        }
        self._unasked = self._in_hand.keys() - places.keys()
        if places:
            self._round = Round(self.asker, places, self._stop)

    def _drop(self, count: int, cause: str) -> None:
        event = "look-ups were dropped; each object's next alert asks again, and so does `rescore`"
        self._metrics.incidents.note_recurring(Incident.LOOK_UP_DROPPED, event, count=count, cause=cause)

    def _report(self, problem: str | None) -> None:
        """Only changes are logged."""
        if problem and not self._problem:
            log.warning("an archive fails; objects are scored without it meanwhile", cause=problem)
        elif self._problem and not problem:
            log.info("recovered", dependency="archive")
        self._problem = bool(problem)
        self._metrics.archive_up.set(not problem)
