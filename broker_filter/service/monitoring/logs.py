"""The service's log: one line an event on standard error, with outside text quoted and secrets blanked."""

import logging
import sys
from collections.abc import Collection

import structlog
from structlog.typing import EventDict, Processor

from broker_filter.service.kafka.clusters import LIBRDKAFKA_LOG

MIN_SECRET_CHARS = 4  # Blanking anything shorter would garble the log, and by the gaps give it away.


def configure(level: str, form: str, secrets: Collection[str]) -> None:
    """Set up the process's log, as `text` or `json`. The level `debug` adds librdkafka's own."""
    structlog.configure(
        processors=[
            structlog.processors.add_log_level,
            structlog.processors.TimeStamper(fmt="iso", utc=True),
            structlog.processors.format_exc_info,
            _blanker(secrets),
            _renderer(form),
        ],
        wrapper_class=structlog.make_filtering_bound_logger(logging.getLevelNamesMapping()[level.upper()]),
        logger_factory=structlog.WriteLoggerFactory(sys.stderr),
    )
    if level == "debug":
        LIBRDKAFKA_LOG.setLevel(logging.DEBUG)
        LIBRDKAFKA_LOG.addHandler(_RELAY)
    else:
        LIBRDKAFKA_LOG.removeHandler(_RELAY)


def _blanker(secrets: Collection[str]) -> Processor:
    longest_first = sorted((text for text in secrets if len(text) >= MIN_SECRET_CHARS), key=len, reverse=True)

    def blank(_logger: object, _method: str, event: EventDict) -> EventDict:
        for name, value in event.items():
            if isinstance(value, str):
                for secret in longest_first:
                    event[name] = event[name].replace(secret, "***")
        return event

    return blank


def _renderer(form: str) -> Processor:
    if form == "json":
        return structlog.processors.JSONRenderer()
    return structlog.dev.ConsoleRenderer(colors=sys.stderr.isatty(), repr_native_str=True, sort_keys=False)


class _Relay(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        structlog.get_logger().debug("librdkafka", says=record.getMessage())


_RELAY = _Relay()
