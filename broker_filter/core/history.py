"""An object as the stream knows it: the alerts seen so far, folded into one value."""

from __future__ import annotations

from dataclasses import dataclass, replace

from broker_filter.core.context import Context
from broker_filter.core.lightcurve import LightCurve

MAX_HISTORY_EPOCHS = 10_000  # A year of a Rubin deep field is about 6,000. Past this, the oldest are dropped.


@dataclass(frozen=True, slots=True, kw_only=True)
class History:
    """The photometry of one or more alerts of an object, with what the newest of them said.

    A decoded alert is the history of that alert alone.
    """

    survey: str
    object_id: str
    alert_id: str
    mjd: float
    ra_deg: float
    dec_deg: float
    context: Context
    curve: LightCurve

    def merge(self, other: History) -> History:
        """Both histories as one, whatever their order. Returns `self` itself if `other` adds nothing."""
        curve = self.curve.merge(other.curve)
        if len(curve) > MAX_HISTORY_EPOCHS:
            curve = curve[-MAX_HISTORY_EPOCHS:]
        if (other.mjd, other.alert_id) > (self.mjd, self.alert_id):
            return replace(other, curve=curve)
        return self if curve == self.curve else replace(self, curve=curve)
