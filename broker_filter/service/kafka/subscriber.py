"""Published alerts as an iterator."""

import logging
from collections import OrderedDict
from collections.abc import Generator, Iterable, Mapping

from broker_filter.core.alert import Alert
from broker_filter.errors import InvalidInputError
from broker_filter.service import wire
from broker_filter.service.kafka.clusters import Cluster, check_address
from broker_filter.service.kafka.reader import TopicReader
from broker_filter.service.kafka.topics import MICROLENSING, SUPERNOVA, check_name

REMEMBERED_EVENTS = 200_000

log = logging.getLogger(__name__)


def subscribe(
    kafka: str,
    topics: str | Iterable[str] = (MICROLENSING, SUPERNOVA),
    *,
    from_beginning: bool = False,
    until_end: bool = False,
    group: str | None = None,
    options: Mapping[str, str] | None = None,
) -> Generator[Alert, None, None]:
    """The alerts that are published from now on, or `from_beginning`, with repeats removed.

    It waits for more, through outages too, unless `until_end` is set. With a `group`, it goes on where the
    last subscriber of that name left off: an alert counts as handled once the next is asked for. `options`
    are librdkafka's properties. A message that is no alert is logged and passed over.

    Raises `BrokerFilterError` at once if the cluster cannot be reached.
    """
    reader = open_topics(kafka, topics, from_beginning=from_beginning, group=group, options=options)
    return (alert for _, alert in read_alerts(reader, until_end=until_end))


def open_topics(
    kafka: str,
    topics: str | Iterable[str],
    *,
    from_beginning: bool,
    group: str | None,
    options: Mapping[str, str] | None,
) -> TopicReader:
    """Check the arguments of `subscribe`, and connect."""
    names = [check_name(name) for name in ([topics] if isinstance(topics, str) else topics)]
    cluster = Cluster(check_address(kafka), options or {})
    return TopicReader(cluster, names, from_beginning=from_beginning, group=group)


def read_alerts(reader: TopicReader, *, until_end: bool = False) -> Generator[tuple[str, Alert], None, None]:
    """Each new alert's topic, and the alert. Closes the reader when it ends or is closed."""
    seen: OrderedDict[str, None] = OrderedDict()
    try:
        for message in reader.messages(until_end=until_end):
            try:
                alert = wire.decode(message.value() or b"")
            except InvalidInputError as error:
                log.warning("%s[%s]@%s: %s", message.topic(), message.partition(), message.offset(), error)
                continue
            if alert.event_id not in seen:
                seen[alert.event_id] = None
                if len(seen) > REMEMBERED_EVENTS:
                    seen.popitem(last=False)
                yield message.topic() or "", alert
    finally:
        reader.close()
