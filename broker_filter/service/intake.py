"""Decodes messages, and holds back those whose schema is not known yet while the others go on."""

import time
from collections import deque
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field

import structlog
from confluent_kafka import Message

from broker_filter.core.history import History
from broker_filter.errors import UnavailableError
from broker_filter.readers.alerts import BadPacketError, Decoder, Skipped, UnknownSchemaError, survey_of
from broker_filter.service.batch import Batch, Item
from broker_filter.service.failures import Failure, FailureReason

# A small message can unpack into a thousand alerts. Past either figure, the rest waits for the next batch.
MAX_BATCH_ALERTS = 1_000
MAX_BATCH_POINTS = 1_000_000

RETRY_INTERVAL_S = 2.0
MIN_MESSAGES_OF_A_RELEASE = 10  # An id on fewer messages counts as a stray, and gets the shorter wait.
MAX_HELD_BYTES = 64 * 2**20
MAX_HELD_MESSAGES = 10_000
MAX_AWAITED_SCHEMAS = 32  # Surveys release one at a time. Further ids are noise, and are not waited for.

log = structlog.get_logger()


@dataclass(slots=True)
class _Queue:
    """The messages that wait for one schema, by their place in Kafka."""

    since: float
    messages: dict[object, Message] = field(default_factory=dict)

    @property
    def is_release(self) -> bool:
        return len(self.messages) >= MIN_MESSAGES_OF_A_RELEASE


class Intake:
    """Waits `wait_s` for the schema of a new release, and `stray_wait_s` for that of a few odd messages."""

    def __init__(
        self,
        decoder: Decoder,
        *,
        wait_s: float,
        stray_wait_s: float,
        clock: Callable[[], float] = time.monotonic,
    ) -> None:
        self._decoder, self._clock = decoder, clock
        self._wait_s, self._stray_wait_s = wait_s, min(stray_wait_s, wait_s)
        self._queues: dict[int, _Queue] = {}
        self._abandoned: set[int] = set()
        self._expired: list[Item] = []
        self._retry_at = 0.0
        self.backlog: list[Message] = []

    @property
    def held(self) -> list[Message]:
        """The messages that wait, for a schema or for their turn. No offset may be committed past them."""
        return self.awaiting_schema + self.backlog

    @property
    def awaiting_schema(self) -> list[Message]:
        return [message for queue in self._queues.values() for message in queue.messages.values()]

    @property
    def is_full(self) -> bool:
        waiting = self.awaiting_schema
        return len(waiting) >= MAX_HELD_MESSAGES or sum(map(len, waiting)) >= MAX_HELD_BYTES

    @property
    def is_due(self) -> bool:
        """Whether `decode` has work even without new messages."""
        return bool(self.backlog) or (bool(self._queues) and self._clock() >= self._retry_at)

    @property
    def problem(self) -> str | None:
        """What an operator must see to. A stray id needs no one."""
        awaited = [str(key) for key, queue in self._queues.items() if queue.is_release or self.is_full]
        return f"no source knows schema {', '.join(awaited)}" if awaited else None

    def decode(self, messages: Sequence[Message]) -> Batch:
        """Decode held messages whose wait is over, then these. Safe to repeat after an `UnavailableError`."""
        if self._clock() >= self._retry_at:
            self._review_queues()
        pending = deque([*self.backlog, *messages])
        items, n_alerts, n_points = [], 0, 0
        while pending and n_alerts < MAX_BATCH_ALERTS and n_points < MAX_BATCH_POINTS:
            message = pending.popleft()
            item = self._decode(message)
            if isinstance(item, Item):
                items.append(item)
                n_alerts += len(item.alerts)
                n_points += sum(len(alert.curve) for alert in item.alerts)
            elif not self._hold(message, item):
                items.append(_given_up(message, item))
        self.backlog = list(pending)
        expired, self._expired = self._expired, []
        return Batch(expired + items)

    def _review_queues(self) -> None:
        """Ask for each awaited schema again, and release or give up its messages."""
        for schema_id, queue in list(self._queues.items()):
            messages = list(queue.messages.values())
            if not isinstance(error := self._decode(messages[0]), UnknownSchemaError):
                self.backlog += messages
            elif self._clock() - queue.since >= (self._wait_s if queue.is_release else self._stray_wait_s):
                self._expired += [_given_up(message, error) for message in messages]
                if queue.is_release:
                    self._abandoned.add(schema_id)
            else:
                continue
            del self._queues[schema_id]
        self._retry_at = self._clock() + RETRY_INTERVAL_S

    def _hold(self, message: Message, error: UnknownSchemaError) -> bool:
        """Queue the message, unless its schema is not worth waiting for."""
        schema_id = error.schema_id
        if schema_id not in self._queues:
            if schema_id in self._abandoned or len(self._queues) >= MAX_AWAITED_SCHEMAS:
                return False
            log.warning("holding messages until their schema is known", cause=str(error))
            self._queues[schema_id] = _Queue(self._clock())
        self._queues[schema_id].messages[message.topic(), message.partition(), message.offset()] = message
        return True

    def _decode(self, message: Message) -> Item | UnknownSchemaError:
        try:
            decoded = self._decoder.decode(message.value(), message.key())
        except UnknownSchemaError as error:
            return error.with_traceback(None)
        except UnavailableError:
            raise
        except BadPacketError as error:
            return _dead(message, Failure(error.code, error.detail))
        except Exception as error:  # noqa: BLE001 - a bug met by one message must not stop the stream.
            return _dead(message, Failure.of_bug(FailureReason.DECODING_FAILED, error))
        alerts = [entry for entry in decoded if isinstance(entry, History)]
        reason = next((entry.reason for entry in decoded if isinstance(entry, Skipped)), None)
        return Item(message, decoded[0].survey, alerts, reason)


def _given_up(message: Message, error: UnknownSchemaError) -> Item:
    return _dead(message, Failure(FailureReason.UNKNOWN_SCHEMA, str(error)))


def _dead(message: Message, failure: Failure) -> Item:
    return Item(message, survey_of(message.value(), message.key()), failure=failure)
