"""Builds a worker from its settings, and runs it."""

import gc
import threading
from collections.abc import Callable
from contextlib import ExitStack, closing
from functools import partial

import structlog
from threadpoolctl import threadpool_limits

from broker_filter.classifier import Classifier
from broker_filter.readers.alerts import Decoder
from broker_filter.service import wire
from broker_filter.service.intake import Intake
from broker_filter.service.kafka.clusters import Admin, await_server
from broker_filter.service.kafka.consumer import Consumer
from broker_filter.service.kafka.publisher import Publisher
from broker_filter.service.monitoring.health import Dependency, Health, probing
from broker_filter.service.monitoring.metrics import Metrics
from broker_filter.service.monitoring.routes import routes
from broker_filter.service.settings import Settings, unknown_variables
from broker_filter.service.tracker import Tracker
from broker_filter.service.worker import Worker
from broker_filter.warm import warm

STRAY_WAIT_WITH_REGISTRY_S = 600.0
STRAY_WAIT_WITHOUT_REGISTRY_S = 5.0  # No schema comes by itself; the wait shows if more messages do.

log = structlog.get_logger()


def serve(settings: Settings, stop: threading.Event) -> None:
    """Run one worker until `stop` is set.

    A wrong setting, or a server that cannot be reached at the start, raises a `BrokerFilterError` before
    anything is logged. Later outages are waited out.
    """
    with ExitStack() as stack:
        store = stack.enter_context(settings.open_store())
        classifier = Classifier.load(settings.model, threshold=settings.threshold)
        decoder = _decoder(settings)
        health = Health()
        outputs = list(settings.alert_topics.values())
        metrics = Metrics(health, alert_topics=outputs, model=classifier.name, checksum=classifier.checksum)
        port = settings.metrics_port
        if port is not None:
            port = stack.enter_context(routes(health, metrics.registry, settings.metrics_host, port))
        stack.enter_context(probing(health, _await_servers(settings)))

        # Compiling takes seconds, during which a member of the group would hold its partitions idle.
        warm(classifier, decoder)
        stack.enter_context(threadpool_limits(1))
        gc.freeze()  # What is loaded by now stays, so the collector need not visit it again.

        worker = Worker(
            consumer=stack.enter_context(closing(_consumer(settings))),
            intake=_intake(settings, decoder),
            tracker=Tracker(store, classifier, partial(wire.encode, form=settings.format), metrics.stopwatch),
            publisher=stack.enter_context(closing(_publisher(settings))),
            metrics=metrics,
            health=health,
            stop=stop,
        )
        _log_start(settings, classifier.name, port)
        health.phase = None
        worker.run()
        health.phase = "stopping"
    log.info("stopped")


def _decoder(settings: Settings) -> Decoder:
    return Decoder(
        schema_dir=settings.schemas,
        registry_url=settings.schema_registry.get_secret_value() if settings.schema_registry else None,
        survey=settings.survey,
        min_real_bogus=settings.min_real_bogus,
    )


def _consumer(settings: Settings) -> Consumer:
    return Consumer(
        settings.input_cluster,
        settings.topic,
        group=settings.group,
        past_nights=settings.past_nights,
        batch_size=settings.batch_size,
    )


def _intake(settings: Settings, decoder: Decoder) -> Intake:
    usual_s = STRAY_WAIT_WITH_REGISTRY_S if settings.schema_registry else STRAY_WAIT_WITHOUT_REGISTRY_S
    stray_wait_s = settings.stray_schema_wait_s or usual_s
    return Intake(decoder, wait_s=settings.schema_wait_s, stray_wait_s=stray_wait_s)


def _publisher(settings: Settings) -> Publisher:
    return Publisher(
        settings.output_cluster,
        alert_topics=settings.alert_topics,
        dead_letter_topic=settings.dead_letter_topic,
    )


def _await_servers(settings: Settings) -> dict[Dependency, Callable[[], None]]:
    """See that each server answers, and create the output topics. Returns a probe of each server."""
    source, sink = Admin(settings.input_cluster), Admin(settings.output_cluster)
    probes = {
        Dependency.REDIS: settings.open_store().ping,  # A store of its own, since it runs in another thread.
        Dependency.INPUT: source.ping,
        Dependency.OUTPUT: sink.ping,
    }
    for probe in probes.values():
        await_server(probe, settings.connect_timeout_s)
    sink.create([*settings.alert_topics.values(), settings.dead_letter_topic])
    return probes


def _log_start(settings: Settings, model: str, metrics_port: int | None) -> None:
    log.info("started", topics=settings.topic, group=settings.group, model=model, metrics_port=metrics_port)
    if ignored := unknown_variables():
        log.warning("these variables are not settings", names=ignored)
