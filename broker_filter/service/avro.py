"""Writes an alert's record in Avro, byte for byte as fastavro would, and faster.

A message of 20 points takes under half of fastavro's time, and one of 200 a thirteenth.
"""

import struct
from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np

from broker_filter.core.lightcurve import SURVEY_BANDS, LightCurve
from broker_filter.readers.alerts.avro.container import avro_long

_Writer = Callable[[Any], bytes]

_NULL, _NOT_NULL = b"\0", b"\2"  # The branches of a nullable field.
_BAND_LETTERS = np.frombuffer("".join(SURVEY_BANDS).encode(), np.uint8)

# A `Point` in Avro at its longest. Avro doubles its integers, and writes them 7 bits to a byte.
_POINT = np.dtype(
    [
        ("mjd", "<f8"),
        ("flux", "<f4"),
        ("flux_err", "<f4"),
        ("has_reference", "u1"),
        ("reference_flux", "<f4"),
        ("field", "u1", 3),
        ("band_length", "u1"),
        ("band", "u1"),
        ("kind", "u1"),
    ]
)
_REFERENCE_BYTES, _FIELD_TAIL_BYTES = slice(17, 21), slice(22, 24)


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
    return avro_long(len(encoded)) + encoded


def _array(write: _Writer, items: Sequence[Any]) -> bytes:
    return b"".join([avro_long(len(items)), *map(write, items), b"\0"]) if items else b"\0"


def _points(curve: LightCurve) -> bytes:
    """A column at a time. Bands must be the surveys' own."""
    epochs = curve._epochs
    if not len(epochs):
        return b"\0"
    has_reference = ~np.isnan(epochs["reference_flux"])
    septets = 2 * epochs["field"].astype(np.uint32)[:, None] >> np.array([0, 7, 14], np.uint32)
    rows = np.empty(len(epochs), _POINT)
    for name in ("mjd", "flux", "flux_err", "reference_flux"):
        rows[name] = epochs[name]
    rows["has_reference"] = 2 * has_reference
    rows["field"] = septets & 0x7F | (septets > 0x7F) << 7
    rows["band_length"] = 2
    rows["band"] = _BAND_LETTERS[epochs["band"]]
    rows["kind"] = 2 * epochs["kind"]

    is_written = np.ones((len(rows), _POINT.itemsize), bool)
    is_written[:, _REFERENCE_BYTES] = has_reference[:, None]
    is_written[:, _FIELD_TAIL_BYTES] = septets[:, 1:] > 0
    return avro_long(len(rows)) + rows.view(np.uint8)[is_written.ravel()].tobytes() + b"\0"


_PLAIN_WRITERS: dict[str, _Writer] = {
    "boolean": struct.Struct("?").pack,
    "double": struct.Struct("<d").pack,
    "int": avro_long,
    "long": avro_long,
    "string": _string,
}
