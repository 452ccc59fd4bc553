"""Decompression that stops at a limit, for each codec that Avro names."""

import bz2
import lzma
import zlib
from collections.abc import Callable

from broker_filter.readers.alerts.limits import MAX_DECOMPRESSED_BYTES, MIB
from broker_filter.readers.alerts.outcomes import BadPacketError, Fault, over_limit

MAX_XZ_MEMORY_BYTES = 128 * MIB  # The strongest preset needs 65 MiB.


def decompress(codec: str, data: memoryview, room: int) -> memoryview:
    """A block's contents. Raises `BadPacketError` if they are corrupt or take more than `room` bytes."""
    if codec == "null":
        return data
    if codec not in _CODECS:
        raise BadPacketError(Fault.FOREIGN, f"the Avro codec {codec!a:.40} is not supported")
    try:
        contents = _CODECS[codec](data, room + 1)
    except BadPacketError:
        raise
    except ImportError:  # The container image leaves it out.
        detail = f"the Avro codec {codec} needs pyarrow, which is not installed"
        raise BadPacketError(Fault.FOREIGN, detail) from None
    except (OSError, ValueError, zlib.error, lzma.LZMAError) as error:
        raise BadPacketError(Fault.CORRUPT, f"a {codec} block is corrupt: {error}") from None
    if len(contents) > room:
        raise _too_large()
    return memoryview(contents)


def _too_large() -> BadPacketError:
    return over_limit("the decompressed size", MAX_DECOMPRESSED_BYTES, "bytes")


def _snappy(data: memoryview, most: int) -> bytes:
    import pyarrow  # Slow to load, and neither survey needs it.

    size = 0
    for place, byte in enumerate(data[:5]):  # Snappy states the size first, 7 bits to a byte.
        size |= (byte & 0x7F) << (7 * place)
        if byte < 0x80:
            break
    if size >= most:
        raise _too_large()
    contents: bytes = pyarrow.decompress(data[:-4], size, "snappy", asbytes=True)
    if zlib.crc32(contents) != int.from_bytes(data[-4:]):
        raise ValueError("its checksum is wrong")
    return contents


def _zstandard(data: memoryview, most: int) -> bytes:
    import pyarrow

    contents: bytes = pyarrow.CompressedInputStream(pyarrow.BufferReader(data), "zstd").read(most)
    return contents


_CODECS: dict[str, Callable[[memoryview, int], bytes]] = {
    "deflate": lambda data, most: zlib.decompressobj(-zlib.MAX_WBITS).decompress(data, most),
    "bzip2": lambda data, most: bz2.BZ2Decompressor().decompress(data, most),
    "xz": lambda data, most: lzma.LZMADecompressor(memlimit=MAX_XZ_MEMORY_BYTES).decompress(data, most),
    "snappy": _snappy,
    "zstandard": _zstandard,
}
