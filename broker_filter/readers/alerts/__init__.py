"""Alert bytes in, histories out. Each survey's quirks end here."""

from broker_filter.readers.alerts.decoder import Decoder, survey_of
from broker_filter.readers.alerts.layouts import from_record
from broker_filter.readers.alerts.outcomes import (
    BadPacketError,
    Fault,
    Skipped,
    SkipReason,
    UnknownSchemaError,
)

__all__ = [
    "BadPacketError",
    "Decoder",
    "Fault",
    "SkipReason",
    "Skipped",
    "UnknownSchemaError",
    "from_record",
    "survey_of",
]
