"""Lists dead letters, and puts them through the filter again."""

import time
from collections import Counter, defaultdict
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from itertools import islice

from confluent_kafka import Message

from broker_filter.service.batch import Outcome
from broker_filter.service.describe import printable
from broker_filter.service.intake import RETRY_INTERVAL_S, Intake
from broker_filter.service.store.client import Stored
from broker_filter.service.tracker import Tracker

BATCH_MESSAGES = 50


@dataclass
class Listing:
    """Dead letters by reason: how many, and the origins of the first `max_shown` of each."""

    max_shown: int | None
    counts: Counter[str] = field(default_factory=Counter)
    _shown: dict[str, list[str]] = field(default_factory=lambda: defaultdict(list))

    def add(self, letter: Message, reason: str | None = None, detail: str | None = None) -> None:
        """Under the reason and detail in its headers, unless others are given."""
        headers = _headers(letter)
        reason, detail = reason or headers["reason"], detail or headers["detail"]
        self.counts[reason] += 1
        if self.max_shown is None or self.counts[reason] <= self.max_shown:
            origin = "{origin_topic}[{origin_partition}]@{origin_offset}".format_map(headers)
            self._shown[reason].append(f"  {origin}  {detail}")

    def lines(self) -> Iterator[str]:
        for reason, count in self.counts.most_common():
            yield from map(printable, [f"{reason}: {count:,}", *self._shown[reason]])
            if n_more := count - len(self._shown[reason]):
                yield f"  and {n_more:,} more, which --all shows"


def replay(
    letters: Iterable[Message],
    intake: Intake,
    tracker: Tracker,
    publish: Callable[[Mapping[str, Stored]], None],
    still_dead: Listing,
) -> Counter[Outcome]:
    """Process letters as a worker would, and count the outcomes. One that fails again goes to `still_dead`.

    Nothing is committed or dead-lettered: the topic stays as it is, and a second replay finds duplicates.
    """
    outcomes: Counter[Outcome] = Counter()
    unread = iter(letters)
    while (messages := [] if intake.held else list(islice(unread, BATCH_MESSAGES))) or intake.held:
        if not (messages or intake.is_due):
            time.sleep(RETRY_INTERVAL_S)  # Until the intake gives up on a schema.
        batch = intake.decode(messages)
        update = tracker.update(batch.alerts)
        batch.settle(update.results)
        publish(update.unsent)
        outcomes.update(item.outcome for item in batch.items)
        for letter, failure in batch.dead_letters:
            is_cut = "cut_from_bytes" in _headers(letter)
            still_dead.add(letter, *(("cut", "only its start was kept") if is_cut else failure))
    return outcomes


def _headers(letter: Message) -> Mapping[str, str]:
    texts = {name: value for name, value in dict(letter.headers() or ()).items() if isinstance(value, bytes)}
    return defaultdict(lambda: "?", {name: text.decode(errors="replace") for name, text in texts.items()})
