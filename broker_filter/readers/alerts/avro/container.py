"""Avro's container format: a header that holds the schema, then blocks of records."""

from collections.abc import Iterator
from typing import NamedTuple

from broker_filter.readers.alerts.limits import MAX_SCHEMA_BYTES
from broker_filter.readers.alerts.outcomes import BadPacketError, Fault, over_limit

MAGIC = b"Obj\x01"
SYNC_BYTES = 16
MAX_INTEGER_BYTES = 10  # 64 bits, at 7 to a byte.
MAX_HEADER_ENTRIES = 100  # Writers make two or three.

_OUR_SYNC = b"broker-filter\x00\x00\x00"


class Header(NamedTuple):
    schema: bytes
    codec: str
    size: int
    """In bytes, up to the sync marker, which differs from file to file."""


class Block(NamedTuple):
    n_records: int
    data: memoryview
    end: int


def read_header(data: bytes) -> Header:
    entries: dict[bytes, bytes] = {}
    n_entries = 0
    count, at = _read_integer(data, len(MAGIC))
    while count:
        if count < 0:
            _, at = _read_integer(data, at)
        n_entries += abs(count)
        if n_entries > MAX_HEADER_ENTRIES:
            raise over_limit("the header", MAX_HEADER_ENTRIES, "entries")
        for _ in range(abs(count)):
            key, at = _read_bytes(data, at)
            value, at = _read_bytes(data, at)
            entries[bytes(key)] = bytes(value)
        count, at = _read_integer(data, at)
    if at > MAX_SCHEMA_BYTES:
        raise over_limit("the schema", MAX_SCHEMA_BYTES, "bytes")
    if b"avro.schema" not in entries:
        raise BadPacketError(Fault.CORRUPT, "the Avro header holds no schema")
    return Header(entries[b"avro.schema"], entries.get(b"avro.codec", b"null").decode(errors="replace"), at)


def read_blocks(data: bytes, header: Header) -> Iterator[Block]:
    at = header.size + SYNC_BYTES
    if at > len(data):
        raise _truncated()
    sync = data[header.size : at]
    while at < len(data):
        block = read_block(data, at, sync)
        yield block
        at = block.end


def read_block(data: bytes, at: int, sync: bytes) -> Block:
    n_records, at = _read_integer(data, at)
    contents, at = _read_bytes(data, at)
    if at + SYNC_BYTES > len(data):
        raise _truncated()
    if n_records < 0 or not data.startswith(sync, at):
        raise BadPacketError(Fault.CORRUPT, "an Avro block has a wrong count or sync marker")
    return Block(n_records, contents, at + SYNC_BYTES)


def wrap(schema: bytes, record: bytes | memoryview) -> bytes:
    """An uncompressed container of one encoded record."""
    texts = (b"avro.codec", b"null", b"avro.schema", schema)
    entries = b"".join(avro_long(len(text)) + text for text in texts)
    header = MAGIC + avro_long(2) + entries + avro_long(0) + _OUR_SYNC
    return b"".join((header, avro_long(1), avro_long(len(record)), record, _OUR_SYNC))


def avro_long(number: int) -> bytes:
    bits, encoded = number << 1 ^ number >> 63, bytearray()
    while bits > 0x7F:
        encoded.append(bits & 0x7F | 0x80)
        bits >>= 7
    return bytes([*encoded, bits])


def _read_integer(data: bytes, at: int) -> tuple[int, int]:
    bits = 0
    for place, byte in enumerate(data[at : at + MAX_INTEGER_BYTES]):
        bits |= (byte & 0x7F) << (7 * place)
        if byte < 0x80:
            return (bits >> 1) ^ -(bits & 1), at + place + 1
    if at + MAX_INTEGER_BYTES > len(data):
        raise _truncated()
    raise BadPacketError(Fault.CORRUPT, "the Avro container holds an endless integer")


def _read_bytes(data: bytes, at: int) -> tuple[memoryview, int]:
    size, at = _read_integer(data, at)
    if size < 0:
        raise BadPacketError(Fault.CORRUPT, "the Avro container holds a negative length")
    if at + size > len(data):
        raise _truncated()
    return memoryview(data)[at : at + size], at + size


def _truncated() -> BadPacketError:
    return BadPacketError(Fault.TRUNCATED, "the Avro container is truncated")
