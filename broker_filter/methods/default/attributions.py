"""Says in words what a verdict rests on."""

import math
import re

import numpy as np

from broker_filter.core.arrays import Floats
from broker_filter.core.lightcurve import LightCurve
from broker_filter.methods.default.features import FEATURES
from broker_filter.methods.default.networks import Networks
from broker_filter.methods.default.observations import (
    LENS,
    SUPERNOVA,
    TRANSIENT,
    VARIABLE,
    Observation,
    observe,
)
from broker_filter.methods.default.odds import Shift

MAX_OBSERVATIONS = 3  # For an answer, and against it.
MIN_TRANSIENT_TO_ASK_WHICH = 0.2


def explain(networks: Networks, curve: LightCurve, shift: Shift) -> str:
    """A line on the curve, one for each committee's answer, and one for the context if it counted.

    Every statement is measured from the curve. They come in the order of their attribution: how far the
    committee's activation would move if the features that measure the same thing were typical.
    """
    with np.errstate(all="ignore"):
        opening, observations = observe(curve)
    seen, typical = networks.measure([curve]), networks.typical_features()
    trials = np.repeat(seen.features, 1 + len(observations), axis=0)  # The first is the curve as it is.
    for trial, observation in zip(trials[1:], observations, strict=True):
        for column, name in enumerate(FEATURES):
            if name in typical and re.search(observation.features, name):
                trial[column] = typical[name]
    activations = networks.activations(trials, np.repeat(seen.points, len(trials), axis=0))
    transient, lens = (float(vote.output[0]) for vote in networks.votes(seen.features, seen.points))

    first = _answer((VARIABLE, TRANSIENT), transient, activations[0], observations)
    second = _answer((SUPERNOVA, LENS), lens, activations[1], observations)
    lines = [opening, f"Transient or variable? {first}"]
    if transient >= MIN_TRANSIENT_TO_ASK_WHICH:
        lines.append(f"If a transient, which? {second}")
    if any(shift):
        factors = "of a lens by {:.2g}, of a supernova by {:.2g}".format(*map(math.exp, shift))
        lines.append(f"The context multiplies the odds {factors}.")
    return "\n".join(lines)


def _answer(
    answers: tuple[str, str], output: float, activations: Floats, observations: list[Observation]
) -> str:
    """`answers` are for outputs 0 and 1. `activations` are of the curve, then without each observation."""
    answer, other = answers[::-1] if output >= 0.5 else answers
    ranked = [observations[index] for index in np.argsort(-np.abs(activations[1:] - activations[0]))]
    sentences = [f"More like {answer} ({min(max(output, 1 - output), 0.999):.1%})."]
    for heading, side in (("In favour", answer), ("Against", other)):
        if words := [one.words for one in ranked if one.speaks_for == side]:
            sentences.append(f"{heading}: {'; '.join(words[:MAX_OBSERVATIONS])}.")
    return " ".join(sentences)
