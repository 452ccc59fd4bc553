"""How an object's context changes the odds of a lens, and of a supernova, against a variable.

The sizes are judgements from the populations, kept modest so that a clear light curve outweighs them.
"""

import math
from typing import NamedTuple

import numpy as np

from broker_filter.core.context import Context
from broker_filter.core.lightcurve import LightCurve


class Shift(NamedTuple):
    """Additions to the natural log of the odds against a variable."""

    microlensing: float = 0.0
    supernova: float = 0.0


ON_A_STAR = Shift(0.3, -2.5)  # Most variables are stars too, so a star says little for a lens.
ON_A_GALAXY = Shift(-2.0, 0.7)
IN_THE_PLANE = Shift(0.5, -1.5)  # Lenses need crowded stars; dust hides the galaxies behind them.
OFF_THE_PLANE = Shift(-1.0, 0.3)
PLANE_HALF_WIDTH_DEG = 15.0

EARLIER_ACTIVITY_DAYS = 200.0  # Detections longer before the history than this are not the same event.
FAINT_DETECTIONS_PER_ALERT = 1.5  # The survey's count includes detections too faint for an alert.
CHANCE_DETECTIONS = 3  # Bad subtractions give a few to any bright star or nucleus.
MAX_ACTIVITY_SHIFT = 5.0


def context_shift(context: Context | None, curve: LightCurve) -> Shift:
    """Zero for whatever is unknown."""
    if context is None:
        return Shift()
    lens = supernova = 0.0 - _earlier_activity(context, curve)
    if context.star_score is not None and 0 <= context.star_score <= 1:
        lens, supernova = _add(lens, supernova, ON_A_GALAXY, ON_A_STAR, context.star_score)
    if context.galactic_latitude_deg is not None and abs(context.galactic_latitude_deg) <= 90:
        nearness = 2 ** -((context.galactic_latitude_deg / PLANE_HALF_WIDTH_DEG) ** 2)
        lens, supernova = _add(lens, supernova, OFF_THE_PLANE, IN_THE_PLANE, nearness)
    return Shift(lens, supernova)


def shifted(p_microlensing: float, p_supernova: float, shift: Shift) -> tuple[float, float]:
    """Both probabilities after the shift, with the variables taking the rest."""
    lens, supernova = p_microlensing * math.exp(shift.microlensing), p_supernova * math.exp(shift.supernova)
    total = lens + supernova + max(0.0, 1 - p_microlensing - p_supernova)
    return lens / total, supernova / total


def _add(lens: float, supernova: float, start: Shift, end: Shift, share: float) -> tuple[float, float]:
    """Add the shift that lies `share` of the way from `start` to `end`."""
    return (
        lens + start.microlensing + share * (end.microlensing - start.microlensing),
        supernova + start.supernova + share * (end.supernova - start.supernova),
    )


def _earlier_activity(context: Context, curve: LightCurve) -> float:
    """How strongly detections from long before the history mark a variable."""
    if context.first_detection_mjd is None or not len(curve):
        return 0.0
    if not curve.mjd[0] - context.first_detection_mjd > EARLIER_ACTIVITY_DAYS:
        return 0.0
    if context.n_survey_detections is None:
        return math.log(2)
    unseen = context.n_survey_detections - FAINT_DETECTIONS_PER_ALERT * int(np.count_nonzero(curve.detected))
    return min(MAX_ACTIVITY_SHIFT, math.log(2 + max(0.0, unseen - CHANCE_DETECTIONS) ** 1.5))
