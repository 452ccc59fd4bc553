"""Splits a container file of any size into containers of one record each."""

from collections.abc import Iterator
from typing import IO

from broker_filter.readers.alerts.avro import container
from broker_filter.readers.alerts.avro.codecs import decompress
from broker_filter.readers.alerts.avro.plan import compile_plan
from broker_filter.readers.alerts.avro.walker import walk
from broker_filter.readers.alerts.limits import MAX_DECOMPRESSED_BYTES, MIB
from broker_filter.readers.alerts.outcomes import BadPacketError, Fault, over_limit

READ_BYTES = 4 * MIB


def split_container(start: bytes, rest: IO[bytes]) -> Iterator[bytes]:
    """`start` has been read from the file, and holds at least its header. Records keep their bytes."""
    header = container.read_header(start)
    plan = compile_plan(header.schema)
    for block in _blocks(start, rest, header):
        data = decompress(header.codec, block.data, MAX_DECOMPRESSED_BYTES)
        if block.n_records > len(data):
            raise BadPacketError(Fault.CORRUPT, "an Avro block counts more records than it has bytes")
        at = 0
        for _ in range(block.n_records):
            _, end, _ = walk(plan, data, at)
            yield container.wrap(header.schema, data[at:end])
            at = end
        if at != len(data):
            raise BadPacketError(Fault.CORRUPT, "an Avro block holds more than the records that it counts")


def _blocks(buffer: bytes, rest: IO[bytes], header: container.Header) -> Iterator[container.Block]:
    at = header.size + container.SYNC_BYTES
    sync = buffer[header.size : at]
    while True:
        try:
            block = container.read_block(buffer, at, sync)
        except BadPacketError as error:
            if error.code != Fault.TRUNCATED:
                raise
            if len(buffer) - at > MAX_DECOMPRESSED_BYTES:
                raise over_limit("an Avro block", MAX_DECOMPRESSED_BYTES, "bytes") from None
            if more := rest.read(READ_BYTES):
                buffer, at = buffer[at:] + more, 0
            elif at == len(buffer):
                return
            else:
                raise
        else:
            yield block
            at = block.end
