"""What can become of a message, other than a history."""

from enum import StrEnum
from typing import NamedTuple

from broker_filter.errors import BrokerFilterError, InvalidInputError


class SkipReason(StrEnum):
    SOLAR_SYSTEM = "solar_system"
    """The detection is of a known asteroid or comet."""
    NO_OBJECT = "no_object"
    """The survey attached the detection to no object."""
    BAD_TIME_OR_POSITION = "bad_time_or_position"
    """The detection is not between 1900 and 2100, or not on the sky, as in Rubin's made-up samples."""
    LOW_REAL_BOGUS = "low_real_bogus"
    NO_PHOTOMETRY = "no_photometry"
    """No point has a usable time, band, flux and error."""


class Skipped(NamedTuple):
    """A well-formed alert that is not for us."""

    survey: str
    object_id: str | None
    alert_id: str
    reason: SkipReason


class Fault(StrEnum):
    EMPTY = "empty"
    TRUNCATED = "truncated"
    CORRUPT = "corrupt"
    """The bytes do not follow their schema, or the schema is invalid."""
    FOREIGN = "foreign"
    """Not Avro, or not an alert of the survey expected."""
    BAD_FIELD = "bad_field"
    """An id is missing or is not printable text, or a field has the wrong type."""
    OVER_LIMIT = "over_limit"


class BadPacketError(InvalidInputError):
    """A message that can never be decoded. `code` is the kind of fault, and the text its detail."""

    def __init__(self, code: Fault, detail: str) -> None:
        super().__init__(code, detail)
        self.code, self.detail = code, detail

    def __str__(self) -> str:
        return self.detail


class UnknownSchemaError(BrokerFilterError):
    """No source has the schema that a message names, though one may have it later."""

    def __init__(self, schema_id: int) -> None:
        super().__init__(schema_id)
        self.schema_id = schema_id

    def __str__(self) -> str:
        return (
            f"schema {self.schema_id} is unknown; give --schemas a folder with {self.schema_id}.avsc, "
            "install broker-filter[rubin], or give a --schema-registry that has it"
        )


def over_limit(what: str, limit: int, unit: str) -> BadPacketError:
    return BadPacketError(Fault.OVER_LIMIT, f"{what} is over the limit of {limit:,} {unit}")
