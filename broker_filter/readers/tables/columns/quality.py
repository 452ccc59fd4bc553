"""Rows that their own survey marks as bad."""

from collections.abc import Callable, Iterator

import numpy as np

from broker_filter.core.arrays import Bools
from broker_filter.readers.alerts.rubin import FAILED_FLAGS
from broker_filter.readers.tables.columns.names import key
from broker_filter.readers.tables.formats.cells import MISSING, words
from broker_filter.readers.tables.formats.chunk import Chunk

_USABLE_STATUSES = {"0", "57"}  # 57 only says that no reference source is near.
_CLOUDY_INFOBITS = 2**25
_MAX_INFOBITS_DIGITS = 19  # As many as a 64-bit integer has.


def _failed(statuses: str) -> bool:
    return not set(statuses.removesuffix(".0").split(",")) <= _USABLE_STATUSES


def _cloudy(bits: str) -> bool:
    return bits.isdecimal() and len(bits) <= _MAX_INFOBITS_DIGITS and int(bits) >= _CLOUDY_INFOBITS


def _is_set(flag: str) -> bool:
    return flag in ("true", "t", "1", "1.0")


_IS_BAD: dict[str, Callable[[str], bool]] = {
    "catflags": lambda flags: flags not in ("0", "0.0"),  # ZTF's data releases.
    "procstatus": _failed,  # ZTF's forced photometry.
    "infobitssci": _cloudy,
    "tag": lambda tag: tag == "badquality",  # Fink.
    "included": lambda included: included in ("false", "f", "0"),  # MOA's archive.
    "quality": lambda quality: quality in ("b", "bad"),  # ASAS-SN's Sky Patrol.
    "rejectedbyphotometry": _is_set,  # Gaia's releases.
    "realization": lambda _: True,  # A model's points, in the Open Astronomy Catalogs.
    **dict.fromkeys(map(key, FAILED_FLAGS), _is_set),  # Rubin's sources.
}


def flagged_rows(chunk: Chunk) -> Iterator[tuple[str, Bools]]:
    """The name of each flag column, and the rows that it condemns."""
    for index, name in enumerate(chunk.names):
        if is_bad := _IS_BAD.get(key(name)):
            texts, codes = words(chunk.table[index])
            if key(name) == "quality" and "a" in map(str.lower, texts):
                continue  # Grades, of which B is a good one.
            bad = [flag not in MISSING and is_bad(flag) for flag in map(str.lower, texts)]
            yield name, np.array(bad)[codes]
