"""The messages of one batch, and what became of each."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from enum import StrEnum

from confluent_kafka import Message

from broker_filter.core.history import History
from broker_filter.core.verdict import Verdict
from broker_filter.service.failures import Failure
from broker_filter.service.tracker import Result


class Outcome(StrEnum):
    SCORED = "scored"
    SKIPPED = "skipped"
    DUPLICATE = "duplicate"
    DEAD_LETTER = "dead_letter"


@dataclass(slots=True)
class Item:
    """One message. It has one outcome, even if it is a container of several alerts."""

    message: Message
    survey: str
    alerts: Sequence[History] = ()
    skip_reason: str | None = None
    failure: Failure | None = None
    verdicts: list[Verdict] = field(default_factory=list)
    n_dropped: int = 0

    @property
    def outcome(self) -> Outcome:
        if self.failure:
            return Outcome.DEAD_LETTER
        if self.verdicts:
            return Outcome.SCORED
        return Outcome.DUPLICATE if self.alerts else Outcome.SKIPPED


@dataclass(frozen=True, slots=True)
class Batch:
    items: list[Item]

    @property
    def alerts(self) -> list[History]:
        return [alert for item in self.items for alert in item.alerts]

    @property
    def dead_letters(self) -> list[tuple[Message, Failure]]:
        return [(item.message, item.failure) for item in self.items if item.failure]

    def settle(self, results: Iterable[Result]) -> None:
        """Take in the result for each of `alerts`."""
        sources = ((item, alert) for item in self.items for alert in item.alerts)
        for (item, alert), result in zip(sources, results, strict=True):
            item.failure = item.failure or result.failure
            if result.verdict:
                item.verdicts.append(result.verdict)
                item.n_dropped += alert.curve.n_dropped
