"""Writes an alert's record in Avro, byte for byte as fastavro would, and faster.

A message of 20 points takes a seventh of the time of fastavro and the records that it needs, and one of 200
a twentieth.
"""

import struct
from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import lru_cache, partial
from typing import Any

from broker_filter.core.alert import avro_points
from broker_filter.core.lightcurve import SURVEY_BANDS, LightCurve
from broker_filter.readers.alerts.avro.container import avro_long

_Writer = Callable[[Any], bytes]

_NULL, _NOT_NULL = b"\0", b"\2"  # The branches of a nullable field.

_long = lru_cache(maxsize=1024)(avro_long)


def record_writer(schema: Mapping[str, Any]) -> Callable[[Iterable[Any]], bytes]:
    """A function of the fields' values, in the schema's order. A list of points is a `LightCurve`."""
    writers = [_writer(field["type"]) for field in schema["fields"]]
    return lambda values: b"".join([write(value) for write, value in zip(writers, values, strict=True)])


def _writer(kind: Any) -> _Writer:
    match kind:
        case ["null", other]:
            write = _writer(other)
            return lambda value: _NULL if value is None else _NOT_NULL + write(value)
        case {"items": "Point" | {"name": "Point"}}:
            return _points
        case {"items": items}:
            return partial(_array, _writer(items))
    return _PLAIN_WRITERS[kind]


def _string(text: str) -> bytes:
    encoded = text.encode()
    return _long(len(encoded)) + encoded


def _array(write: _Writer, items: Sequence[Any]) -> bytes:
    return b"".join([_long(len(items)), *map(write, items), b"\0"]) if items else b"\0"


def _points(curve: LightCurve) -> bytes:
    if curve._band_names != SURVEY_BANDS:  # The kernel checks no bounds.
        raise ValueError(f"a message holds only the surveys' bands, not {curve._band_names[-1]!r}")
    return _long(len(curve)) + avro_points(curve._epochs).tobytes() + b"\0" if len(curve) else b"\0"


_PLAIN_WRITERS: dict[str, _Writer] = {
    "boolean": struct.Struct("?").pack,
    "double": struct.Struct("<d").pack,
    "int": _long,
    "long": _long,
    "string": _string,
}
