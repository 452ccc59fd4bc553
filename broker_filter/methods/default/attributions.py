"""Says in words what a verdict rests on."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from broker_filter.core.lightcurve import Kind, LightCurve
from broker_filter.core.time import night_numbers
from broker_filter.fitting.origins import Parts
from broker_filter.methods.default.features import FEATURES, MODEL_FREE, Measurements
from broker_filter.methods.default.features.archive import Archive
from broker_filter.methods.default.features.words import words_of
from broker_filter.methods.default.networks import Networks
from broker_filter.methods.default.odds import Shift

VARIABLE, TRANSIENT = "a variable", "a one-off transient"
SUPERNOVA, LENS = "a supernova", "a lens"
MAX_STATEMENTS = 3  # For an answer, and against it.
MIN_ATTRIBUTION = 0.2  # In log odds. A feature that moves them less is not worth a statement.
BEYOND_DOUBT = 0.99  # Nothing that speaks against so sure an answer is worth one either.
MIN_TRANSIENT_TO_ASK_WHICH = 0.2

_COLUMNS = {name: column for column, name in enumerate(FEATURES)}
_MEASURED_WITHOUT_FITS = MODEL_FREE | words_of(Archive)


class Statement(NamedTuple):
    feature: str
    value: float
    attributions: Sequence[float]
    """For each committee, how much higher its log odds are than if this feature were typical."""

    @property
    def words(self) -> str:
        return FEATURES[self.feature].state(self.value)


def explain(networks: Networks, parts: Parts, outputs: tuple[float, float], shift: Shift) -> str:
    """A line on the curve, one for each committee's output, and one for the context if it counted."""
    found, (transient, lens) = statements(networks, networks.measure([parts])), outputs
    lines = [
        _opening(parts.judged),
        f"Transient or variable? {_answer((VARIABLE, TRANSIENT), transient, found, 0)}",
    ]
    if transient >= MIN_TRANSIENT_TO_ASK_WHICH:
        lines.append(f"If a transient, which? {_answer((SUPERNOVA, LENS), lens, found, 1)}")
    if any(shift):
        factors = "of a lens by {:.2g}, of a supernova by {:.2g}".format(*map(math.exp, shift))
        lines.append(f"The context multiplies the odds {factors}.")
    return "\n".join(lines)


def statements(networks: Networks, seen: Measurements) -> list[Statement]:
    """One for each feature that the bundle reads, and that was measured on this one curve."""
    values, typical = dict(zip(FEATURES, seen.features[0].tolist(), strict=True)), networks.typical_features
    measured = FEATURES if seen.points.any() else _MEASURED_WITHOUT_FITS  # A plain variable is spared them.
    names = [name for name in typical if name in measured and FEATURES[name].can_state(values[name])]
    trials = seen.features.repeat(1 + len(names), axis=0)
    for row, name in enumerate(names, 1):
        trials[row, _COLUMNS[name]] = typical[name]
    activations = np.transpose(networks.activations(trials, seen.points))
    attributions = (activations[0] - activations[1:]).tolist()
    return [Statement(name, values[name], own) for name, own in zip(names, attributions, strict=True)]


def _opening(curve: LightCurve) -> str:
    measured = curve[curve.kind != Kind.LIMIT]
    bands = ", ".join(filter(None, dict.fromkeys(measured.band.tolist())))
    n_nights, days = night_numbers(measured.mjd)[-1] + 1, np.ptp(measured.mjd)
    return f"Measured{f' in {bands}' if bands else ''} on {n_nights:,} nights over {days:,.0f} d."


def _answer(answers: tuple[str, str], output: float, found: list[Statement], committee: int) -> str:
    """`answers` are for outputs 0 and 1."""
    confidence, towards_answer = max(output, 1 - output), 1 if output >= 0.5 else -1
    sides = {"In favour": towards_answer} | (
        {"Against": -towards_answer} if confidence < BEYOND_DOUBT else {}
    )
    sentences = [f"More like {answers[output >= 0.5]} ({min(confidence, 0.999):.1%})."]
    for heading, sign in sides.items():
        ranked = sorted(((sign * one.attributions[committee], one) for one in found), reverse=True)
        if words := [one.words for pull, one in ranked[:MAX_STATEMENTS] if pull >= MIN_ATTRIBUTION]:
            sentences.append(f"{heading}: {'; '.join(words)}.")
    return " ".join(sentences)
