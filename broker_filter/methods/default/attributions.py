"""Says in words which inputs moved the committees."""

import math

import numpy as np

from broker_filter.core.arrays import Floats
from broker_filter.core.lightcurve import LightCurve
from broker_filter.methods.default.features import FEATURES
from broker_filter.methods.default.networks import Networks
from broker_filter.methods.default.odds import Shift

DRIVERS_NAMED = 3


def explain(networks: Networks, curve: LightCurve, shift: Shift) -> str:
    """A line for each committee, and one for the context if it counted.

    An input's pull is how far the committee's activation would move if that input alone were typical.
    """
    seen, typical = networks.measure([curve]), networks.typical_features()
    trials = np.repeat(seen.features, 1 + len(typical), axis=0)  # The first is the curve as it is.
    phrases = []
    for trial, (name, mean) in zip(trials[1:], typical.items(), strict=True):
        column = list(FEATURES).index(name)
        phrases.append(f"{FEATURES[name]} ({'high' if trial[column] > mean else 'low'})")
        trial[column] = mean
    votes = networks.votes(seen.features, seen.points)
    activations = networks.activations(trials, np.repeat(seen.points, len(trials), axis=0))
    lines = []
    for vote, activation, question, answers in (
        (votes[0], activations[0], "Transient or variable?", ("a variable", "a one-off transient")),
        (votes[1], activations[1], "If a transient, which?", ("a supernova", "a lens")),
    ):
        output = float(vote.output[0])
        lines.append(f"{question} {_answer(answers, output, activation[0] - activation[1:], phrases)}")
    if any(shift):
        lens, supernova = map(math.exp, shift)
        lines.append(
            f"The context multiplies the odds of a lens by {lens:.2g}, of a supernova by {supernova:.2g}."
        )
    return "\n".join(lines)


def _answer(answers: tuple[str, str], output: float, pulls: Floats, phrases: list[str]) -> str:
    """`answers` are for outputs 0 and 1."""
    answer = int(output >= 0.5)
    support = pulls if answer else -pulls
    drivers = [phrases[k] for k in np.argsort(-support)[:DRIVERS_NAMED] if support[k] > 0]
    because = f", chiefly from {'; '.join(drivers)}" if drivers else ""
    return f"More like {answers[answer]} ({min(max(output, 1 - output), 0.999):.1%}){because}."
