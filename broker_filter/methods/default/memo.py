"""The scores of a curve's earlier epochs as bytes, which a caller may keep to spare the next verdict work.

A score is used again only by the same bundle and the same code, and only if no point up to its epoch has
changed. So the layout may change freely, and is no part of any stored format.
"""

import hashlib
import struct
from collections.abc import Iterable, Iterator, Mapping
from functools import cache
from zlib import crc32

from broker_filter.core.lightcurve import epochs_of
from broker_filter.fitting.origins import Parts
from broker_filter.methods.default.decision import EpochScore
from broker_filter.process.resources import PACKAGE

EpochScores = Mapping[int, EpochScore]
"""The scores of some of a curve's epochs, without any context, by the number of points up to each."""

_KEY_BYTES = 8
_ENTRY = struct.Struct("<II2dH2?2d")  # The number of points, their CRC-32, and the `EpochScore`.
_SCORING_FOLDERS = ("core", "fitting", "methods", "networks")


class Memos:
    """Writes and reads those of one bundle."""

    def __init__(self, bundle_checksum: str) -> None:
        self._key = hashlib.blake2b(bundle_checksum.encode() + code_digest(), digest_size=_KEY_BYTES).digest()

    def pack(self, parts: Parts, scores: EpochScores) -> bytes:
        entries = (_ENTRY.pack(n, crc, *scores[n]) for n, crc in _checksums(parts, sorted(scores)))
        return self._key + b"".join(entries)

    def unpack(self, parts: Parts, memo: bytes) -> EpochScores:
        """The scores that still hold for these parts."""
        if not memo.startswith(self._key):
            return {}
        entries = {(n, crc): score for n, crc, *score in _ENTRY.iter_unpack(memo[_KEY_BYTES:])}
        now = _checksums(parts, [n for n, _ in entries])
        return {n: EpochScore(*entries[n, crc]) for n, crc in now if (n, crc) in entries}


@cache
def code_digest() -> bytes:
    """Of all the source that a score depends on."""
    paths = sorted(path for folder in _SCORING_FOLDERS for path in (PACKAGE / folder).rglob("*.py"))
    return hashlib.blake2b(b"".join(path.read_bytes() for path in paths)).digest()


def _checksums(parts: Parts, lengths: Iterable[int]) -> Iterator[tuple[int, int]]:
    """Each of the ascending `lengths`, with the CRC-32 of the past and of that many points."""
    epochs, done = epochs_of(parts.judged), 0
    crc = 0 if parts.past is None else crc32(epochs_of(parts.past).tobytes())
    for length in lengths:
        crc, done = crc32(epochs[done:length].tobytes(), crc), length
        yield length, crc
