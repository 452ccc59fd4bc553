"""Alert packets on disk: Avro containers, saved Kafka messages, and folders and tarballs of them."""

import bz2
import gzip
import io
import lzma
import tarfile
import zlib
from collections.abc import Callable, Iterable, Iterator
from itertools import chain
from pathlib import Path, PurePath
from typing import IO, Any

from broker_filter.errors import InvalidInputError
from broker_filter.readers.alerts.avro import container
from broker_filter.readers.alerts.avro.split import split_container
from broker_filter.readers.alerts.decoder import confluent_schema_id
from broker_filter.readers.alerts.limits import MAX_MESSAGE_BYTES
from broker_filter.readers.alerts.outcomes import BadPacketError, over_limit

_MESSAGE_SUFFIXES = (".avro", ".wire")
_TAR_SUFFIXES = (".tar", ".tar.gz", ".tgz", ".tar.bz2", ".tar.xz")
_PACKET_SUFFIXES = (*_MESSAGE_SUFFIXES, ".avro.gz", *_TAR_SUFFIXES)
_OPENERS: dict[bytes, Callable[[IO[bytes]], Any]] = {
    b"\x1f\x8b": gzip.open,
    b"BZh": bz2.open,
    b"\xfd7zXZ": lzma.open,
}
_TAR_MAGIC, _TAR_MAGIC_AT = b"ustar", 257
_MAX_LIKELY_SCHEMA_ID = 65_535  # Text in big-endian UTF-16 starts with a zero too, but reads as a higher id.
_READ_ERRORS = (OSError, EOFError, zlib.error, lzma.LZMAError, tarfile.TarError)


def read_messages(paths: Iterable[str | Path]) -> Iterator[tuple[str, bytes]]:
    """Yield each alert's origin, and the alert as a Kafka message. Memory stays bounded.

    A file of one alert is yielded as it is, sound or not. A container of several is split. Folders are
    read in order of name, and tarballs in their own order. Raises `InvalidInputError`, which names the file:
    at once for a wrong path, and for a damaged file when it is reached.
    """
    files = [file for path in paths for file in _packet_files(Path(path))]
    return chain.from_iterable(map(_read_file, files))


def is_packet_file(path: str | Path) -> bool:
    """Whether a file has the name, or else the first bytes, of packets or a tarball."""
    path = Path(path)
    if not path.is_file():
        return False
    if path.name.lower().endswith(_PACKET_SUFFIXES):
        return True
    try:
        with path.open("rb") as raw:
            start = _decompressed(raw).read(tarfile.BLOCKSIZE)
    except _READ_ERRORS:
        return False
    schema_id = confluent_schema_id(start)
    is_framed = schema_id is not None and schema_id <= _MAX_LIKELY_SCHEMA_ID
    return is_framed or start.startswith(container.MAGIC) or _is_tar(start)


def _packet_files(path: Path) -> list[Path]:
    """The file itself, or the packet files under a folder. Raises `InvalidInputError` if there are none."""
    if not path.exists():
        raise InvalidInputError(f"{path} does not exist")
    if path.is_dir():
        found = [file for file in path.rglob("*") if _is_named(file, _PACKET_SUFFIXES) and file.is_file()]
    else:
        found = [path] if is_packet_file(path) else []
    if not found:
        cure = "give .avro or .wire files, folders or tarballs"
        raise InvalidInputError(f"{path} holds no alert packets; {cure}")
    return sorted(found)


def _is_named(path: PurePath, suffixes: tuple[str, ...]) -> bool:
    return path.name.lower().endswith(suffixes) and not path.name.startswith(".")  # macOS adds ._* twins.


def _is_tar(start: bytes) -> bool:
    return start.startswith(_TAR_MAGIC, _TAR_MAGIC_AT) and not start.startswith(container.MAGIC)


def _decompressed(raw: io.BufferedReader) -> IO[bytes]:
    start = raw.peek()
    for magic, opener in _OPENERS.items():
        if start.startswith(magic):
            stream: IO[bytes] = opener(raw)
            return stream
    return raw


def _read_file(file: Path) -> Iterator[tuple[str, bytes]]:
    origin = _shown(str(file))
    try:
        with file.open("rb") as raw:
            yield from _read(origin, _decompressed(raw))
    except _READ_ERRORS as error:
        cause = getattr(error, "strerror", None) or error
        raise InvalidInputError(f"{origin} cannot be read: {cause}") from None


def _shown(name: str) -> str:
    return name if name.isprintable() else ascii(name)[1:-1]


def _read(origin: str, stream: IO[bytes]) -> Iterator[tuple[str, bytes]]:
    start = stream.read(tarfile.BLOCKSIZE)
    stream.seek(0)
    if _is_tar(start):
        return _read_tarball(origin, stream)
    if origin.lower().endswith(_TAR_SUFFIXES):
        raise InvalidInputError(f"{origin} is not a tarball, or is an empty one")
    return _read_packets(origin, stream)


def _read_packets(origin: str, stream: IO[bytes]) -> Iterator[tuple[str, bytes]]:
    try:
        data = stream.read(MAX_MESSAGE_BYTES + 1)
        fits = len(data) <= MAX_MESSAGE_BYTES
        if fits and not _holds_several(data):
            yield origin, data
        elif data.startswith(container.MAGIC):
            for number, message in enumerate(split_container(data, stream), start=1):
                yield f"{origin}, alert {number}", message
        else:
            raise _too_large(origin, "the message")
    except BadPacketError as error:
        raise InvalidInputError(f"{origin}: {error}") from None


def _holds_several(data: bytes) -> bool:
    if not data.startswith(container.MAGIC):
        return False
    n_records = 0
    try:
        for block in container.read_blocks(data, container.read_header(data)):
            n_records += block.n_records
            if n_records > 1:
                return True
    except BadPacketError:
        return False  # Whoever decodes it will say what is wrong.
    return False


def _read_tarball(origin: str, stream: IO[bytes]) -> Iterator[tuple[str, bytes]]:
    """Members are read into memory one at a time. Nothing is written, and no link is followed."""
    guarded = _GuardedTar(origin, stream)
    found = False
    with tarfile.open(fileobj=guarded, mode="r:") as archive:  # type: ignore[call-overload]
        while member := archive.next():
            archive.members.clear()  # It would otherwise keep an entry for every alert of the night.
            place = f"{origin}:{_shown(member.name):.200}"
            if member.size > MAX_MESSAGE_BYTES:
                raise _too_large(place, "the member")
            if member.isfile() and _is_named(PurePath(member.name), _MESSAGE_SUFFIXES):
                found = True
                yield from _read_packets(place, io.BytesIO(archive.extractfile(member).read()))
    guarded.check_end()
    if not found:
        raise InvalidInputError(f"{origin} holds no .avro or .wire files")


def _too_large(origin: str, what: str) -> InvalidInputError:
    return InvalidInputError(f"{origin}: {over_limit(what, MAX_MESSAGE_BYTES, 'bytes')}")


class _GuardedTar:
    """`tarfile` reads an extended header of any size into memory, and takes a damaged header for the end."""

    def __init__(self, origin: str, stream: IO[bytes]) -> None:
        self._origin, self._stream, self._at_end_marker = origin, stream, False
        self.seek, self.tell = stream.seek, stream.tell

    def read(self, size: int) -> bytes:
        if not 0 <= size <= MAX_MESSAGE_BYTES:
            raise _too_large(self._origin, "a tar header")
        data = self._stream.read(size)
        self._at_end_marker = data == bytes(tarfile.BLOCKSIZE)
        return data

    def check_end(self) -> None:
        if not self._at_end_marker:
            raise tarfile.ReadError("the tarball is truncated or damaged")
        self._stream.read(MAX_MESSAGE_BYTES)  # A decompressor verifies its checksum when it meets the end.
