"""What a subscriber would have seen of one object, over all its looks."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from broker_filter.core.arrays import Floats
from broker_filter.core.lightcurve import Kind, LightCurve
from broker_filter.core.verdict import Label, Verdict

MIN_DETECTIONS_BEFORE_PEAK = 5  # With fewer, nobody could ask for a warning.


@dataclass(frozen=True, slots=True, kw_only=True)
class Outcome:
    object_id: str
    truth: str
    """The object's class in the catalogue."""
    last: Label
    flagged: frozenset[Label]
    """Every label that some look gave."""
    retracted: frozenset[Label]
    """The labels that some look gave and the next did not."""
    early: bool | None
    """Whether a look before the peak said `microlensing`; None with under five detections before it."""
    p_microlensing: float
    """The highest of any look; 0 if none had one."""
    p_supernova: float
    transient_outputs: Floats
    """Committee 1's output at each look that had one."""
    lens_outputs: Floats
    """Committee 2's."""

    @classmethod
    def of(cls, object_id: str, truth: str, curve: LightCurve, looks: Sequence[Verdict]) -> Outcome:
        """Sum up the verdicts on one curve, given in time order."""
        labels = [look.label for look in looks] or [Label.INSUFFICIENT]
        return cls(
            object_id=object_id,
            truth=truth,
            last=labels[-1],
            flagged=frozenset(labels),
            retracted=frozenset(before for before, after in pairwise(labels) if after != before),
            early=_flagged_before_peak(curve, looks),
            p_microlensing=_highest(look.p_microlensing for look in looks),
            p_supernova=_highest(look.p_supernova for look in looks),
            transient_outputs=np.array([look.transient_vote.output for look in looks if look.transient_vote]),
            lens_outputs=np.array([look.lens_vote.output for look in looks if look.lens_vote]),
        )


def peak_mjd(curve: LightCurve) -> float | None:
    """The time of the brightest detection. Total fluxes are measured from their band's median."""
    detections = curve[curve.detected]
    if not len(detections):
        return None
    excess, bands = detections.flux_njy.copy(), detections.band
    total = detections.kind == int(Kind.TOTAL)
    for band in np.unique(bands[total]):
        points = total & (bands == band)
        excess[points] -= np.median(excess[points])
    return float(detections.mjd[excess.argmax()])


def _flagged_before_peak(curve: LightCurve, looks: Sequence[Verdict]) -> bool | None:
    peak = peak_mjd(curve)
    if peak is None or np.count_nonzero(curve.mjd[curve.detected] < peak) < MIN_DETECTIONS_BEFORE_PEAK:
        return None
    before = (look for look in looks if look.mjd is not None and look.mjd < peak)
    return any(look.label == Label.MICROLENSING for look in before)


def _highest(probabilities: Iterable[float | None]) -> float:
    return max((p for p in probabilities if p is not None), default=0.0)
