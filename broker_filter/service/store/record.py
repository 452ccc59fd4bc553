"""What Redis holds for one object, and its packed form.

    stamp    "BF", version u16, length of the body u32, CRC-32 of the body u32
    body     `_FACTS`, three texts (survey, alert id, model checksum), additions, scores, 24 bytes a point
    additions, from version 2: `_ADDITIONS`, three texts (the match), then 16 bytes a flag
    scores, from version 3: their number u8, then `_EPOCH_SCORE` for each
    outbox   for each unsent alert: CRC-32 u32, length u32, label u8, status u8, the message

Numbers are little-endian. Clearing the outbox leaves the stamp as it is, and any other change alters it.
"""

import math
import struct
from collections.abc import Iterable
from dataclasses import dataclass, field
from io import BytesIO
from typing import NamedTuple
from zlib import crc32

import numpy as np

from broker_filter.core.context import Context
from broker_filter.core.epochs import EPOCH
from broker_filter.core.history import History
from broker_filter.core.lifecycle import AlertState, Status
from broker_filter.core.lightcurve import LightCurve
from broker_filter.core.match import CatalogueMatch
from broker_filter.core.verdict import EpochScore, EpochScores, Label
from broker_filter.errors import InvalidInputError

VERSION = 3
MAGIC = b"BF"
STAMP = struct.Struct("<2sHII")

# Time and position; context; two probabilities; sequence; active label; verdict; lengths of the texts.
_FACTS = struct.Struct("<3d4d2dIBB3H")
# Real/bogus score; reference offset; time of the star score; lengths of the texts and of the flags.
_ADDITIONS = struct.Struct("<3d3HI")
_NO_ADDITIONS = (math.nan, math.nan, math.nan, 0, 0, 0, 0)
_EPOCH_SCORE = struct.Struct("<I2dI?2dx")  # The number of points, an `EpochScore`, and an unused byte.
_ENVELOPE = struct.Struct("<II")
# Stored as positions in these, so only append.
_LABELS = (None, Label.MICROLENSING, Label.SUPERNOVA, Label.INDETERMINATE, Label.OTHER, Label.INSUFFICIENT)
_STATUSES = (Status.INITIAL, Status.UPDATE, Status.RETRACTION)


class UnreadableRecordError(InvalidInputError):
    """What is stored under an object's key is damaged, or is no record at all."""


class NewerRecordError(UnreadableRecordError):
    """A later release wrote the record."""


class Score(NamedTuple):
    """The gist of an object's latest verdict."""

    label: Label
    p_microlensing: float | None
    p_supernova: float | None
    model_checksum: str


class Unsent(NamedTuple):
    """An encoded alert that Kafka has not yet acknowledged."""

    label: Label
    status: Status
    message: bytes


@dataclass(frozen=True, slots=True)
class Record:
    history: History
    score: Score
    state: AlertState
    outbox: tuple[Unsent, ...] = ()
    epoch_scores: EpochScores = field(default_factory=dict, compare=False)
    """Those that `score` rests on. The next alert need not compute them again."""


def pack(record: Record) -> bytes:
    history, context, score = record.history, record.history.context, record.score
    optional = (
        context.star_score,
        context.galactic_latitude_deg,
        context.first_detection_mjd,
        context.n_survey_detections,
        score.p_microlensing,
        score.p_supernova,
    )
    texts = (history.survey.encode(), history.alert_id.encode(), score.model_checksum.encode())
    facts = _FACTS.pack(
        history.mjd,
        history.ra_deg,
        history.dec_deg,
        *_nan_for_none(optional),
        record.state.sequence,
        _LABELS.index(record.state.label),
        _LABELS.index(score.label),
        *map(len, texts),
    )
    numbers = (context.real_bogus, context.reference_offset_arcsec, history.star_score_mjd)
    parts = [*((text or "").encode() for text in context.match or ("", "", "")), history.flags]
    additions = _ADDITIONS.pack(*_nan_for_none(numbers), *map(len, parts))
    scores = [_EPOCH_SCORE.pack(length, *one) for length, one in record.epoch_scores.items()]
    body = b"".join(
        [facts, *texts, additions, *parts, bytes([len(scores)]), *scores, history.curve._epochs.tobytes()]
    )
    parts = [STAMP.pack(MAGIC, VERSION, len(body), crc32(body)), body]
    for label, status, message in record.outbox:
        entry = bytes([_LABELS.index(label), _STATUSES.index(status)]) + message
        parts += [_ENVELOPE.pack(crc32(entry), len(entry)), entry]
    return b"".join(parts)


def unpack(object_id: str, packed: bytes) -> Record:
    """Raises `UnreadableRecordError`."""
    try:
        magic, version, length, checksum = STAMP.unpack_from(packed)
        if magic != MAGIC:
            raise ValueError("it was not written by broker-filter")
        if version > VERSION:
            cure = "upgrade broker-filter"
            raise NewerRecordError(f"the record of {object_id!r} has the newer format {version}; {cure}")
        if version < 1:
            raise ValueError("there is no format 0")
        body = _checked(packed, STAMP.size, length, checksum)
        return _unpack_body(object_id, body, version, _unpack_outbox(packed, STAMP.size + length))
    except NewerRecordError:
        raise
    except (struct.error, ValueError, IndexError) as error:
        raise UnreadableRecordError(f"the record of {object_id!r} is corrupt: {error}") from None


def outbox_start(stamp: bytes) -> int:
    """Where the outbox begins in the packed record that has this stamp."""
    _, _, length, _ = STAMP.unpack(stamp)
    return STAMP.size + int(length)


def _checked(packed: bytes, start: int, length: int, checksum: int) -> bytes:
    part = packed[start : start + length]
    if len(part) != length or crc32(part) != checksum:
        raise ValueError("its checksum does not match")
    return part


def _unpack_body(object_id: str, body: bytes, version: int, outbox: tuple[Unsent, ...]) -> Record:
    read = BytesIO(body).read
    facts = _FACTS.unpack(read(_FACTS.size))
    mjd, ra_deg, dec_deg, *numbers, sequence, active, label = facts[:-3]
    star, latitude, first_mjd, n_detections, p_lens, p_supernova = _none_for_nan(numbers)
    survey, alert_id, model_checksum = (read(length).decode() for length in facts[-3:])
    additions = _ADDITIONS.unpack(read(_ADDITIONS.size)) if version > 1 else _NO_ADDITIONS
    real_bogus, offset_arcsec, star_score_mjd = _none_for_nan(additions[:3])
    catalogue, kind, name = (read(int(length)).decode() for length in additions[3:6])
    flags, n_scores = read(int(additions[6])), read(1)[0] if version > 2 else 0
    scores = _EPOCH_SCORE.iter_unpack(read(n_scores * _EPOCH_SCORE.size))
    history = History(
        survey=survey,
        object_id=object_id,
        alert_id=alert_id,
        mjd=mjd,
        ra_deg=ra_deg,
        dec_deg=dec_deg,
        context=Context(
            star_score=star,
            galactic_latitude_deg=latitude,
            first_detection_mjd=first_mjd,
            n_survey_detections=None if n_detections is None else int(n_detections),
            ra_deg=ra_deg,
            dec_deg=dec_deg,
            real_bogus=real_bogus,
            reference_offset_arcsec=offset_arcsec,
            match=CatalogueMatch(catalogue, kind, name or None) if catalogue else None,
        ),
        star_score_mjd=star_score_mjd,
        flags=flags,
        curve=LightCurve._from_epochs(np.frombuffer(read(), EPOCH)),
    )
    score = Score(_label(label), p_lens, p_supernova, model_checksum)
    epoch_scores = {length: EpochScore(*fields) for length, *fields in scores}
    return Record(history, score, AlertState(_LABELS[active], sequence), outbox, epoch_scores)


def _nan_for_none(numbers: Iterable[float | None]) -> list[float]:
    return [math.nan if number is None else number for number in numbers]


def _none_for_nan(numbers: Iterable[float]) -> list[float | None]:
    return [None if math.isnan(number) else number for number in numbers]


def _unpack_outbox(packed: bytes, start: int) -> tuple[Unsent, ...]:
    outbox = []
    while start < len(packed):
        checksum, length = _ENVELOPE.unpack_from(packed, start)
        entry = _checked(packed, start + _ENVELOPE.size, length, checksum)
        outbox.append(Unsent(_label(entry[0]), _STATUSES[entry[1]], entry[2:]))
        start += _ENVELOPE.size + length
    return tuple(outbox)


def _label(code: int) -> Label:
    if (label := _LABELS[code]) is None:
        raise ValueError("a label is missing")
    return label
