"""What a survey's module provides, and the checks that all of them share."""

import math
from collections.abc import Callable, Mapping
from typing import NamedTuple

from broker_filter.core.arrays import Records
from broker_filter.core.epochs import tidy
from broker_filter.core.history import History
from broker_filter.core.lightcurve import LightCurve
from broker_filter.readers.alerts.avro.selection import Selection, Table
from broker_filter.readers.alerts.outcomes import BadPacketError, Fault, Skipped

SECONDS_PER_DAY = 86_400.0
# 1900 and 2100. Outside, a time is a sentinel or in other units.
EARLIEST_MJD, LATEST_MJD = 15_020.0, 88_069.0

_POLE_RA, _POLE_DEC = math.radians(192.85948), math.radians(27.12825)  # The north Galactic pole, J2000.


class Adapter(NamedTuple):
    name: str
    signature: frozenset[str]
    """The top-level fields by which an alert of this survey is known."""
    selection: Selection
    interpret: Callable[[Table, float], History | Skipped]
    """The survey's rules, given an alert's table and the least real/bogus score to accept."""
    least_alert: Mapping[str, object]
    """Enough of a record to reach every kernel."""


def curve_of(epochs: Records) -> LightCurve:
    """The curve of `EPOCH` rows in any order. Rows that a survey's rules set to NaN count as dropped."""
    kept, n_dropped = tidy(epochs)
    return LightCurve._from_epochs(kept, n_dropped=n_dropped)


def required_id(name: str, value: str | None) -> str:
    if not value:
        raise BadPacketError(Fault.BAD_FIELD, f"the alert has no {name}")
    return value


def plausible_position(ra_deg: float, dec_deg: float) -> bool:
    return 0 <= ra_deg <= 360 and -90 <= dec_deg <= 90


def plausible_mjd(mjd: float) -> float | None:
    return mjd if EARLIEST_MJD < mjd < LATEST_MJD else None


def plausible_count(count: float) -> int | None:
    return int(count) if 0 <= count < 2**31 else None


def galactic_latitude_deg(ra_deg: float, dec_deg: float) -> float:
    ra, dec = math.radians(ra_deg), math.radians(dec_deg)
    sine = math.sin(dec) * math.sin(_POLE_DEC) + math.cos(dec) * math.cos(_POLE_DEC) * math.cos(ra - _POLE_RA)
    return math.degrees(math.asin(max(-1.0, min(1.0, sine))))
