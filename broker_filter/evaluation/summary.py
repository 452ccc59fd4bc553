"""From the outcomes of many objects to the figures that describe a bundle."""

from collections import Counter, defaultdict
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from broker_filter.core.arrays import Floats
from broker_filter.core.verdict import Label
from broker_filter.evaluation.calibration import Reliability, reliability
from broker_filter.evaluation.intervals import Proportion
from broker_filter.evaluation.outcomes import Outcome
from broker_filter.evaluation.thresholds import ThresholdCurve, threshold_curve
from broker_filter.networks.priors import at_fraction

# Neither wanted nor known to be variables: listed by class, and in no total.
UNSCORED_CLASSES = ("lookalike", "tde", "unlabelled")


class ClassResult(NamedTuple):
    microlensing: Proportion
    """The objects that were called a lens at any epoch."""
    supernova: Proportion
    last: Mapping[Label, int]
    """How many objects ended with each label."""


class Calibration(NamedTuple):
    raw: Reliability
    corrected: Reliability
    """With the outputs moved from the class fractions of the training set to those of these objects."""


@dataclass(frozen=True, kw_only=True)
class Summary:
    """An object counts as flagged if it was at any epoch.

    A variable is of any class but lens, supernova and `UNSCORED_CLASSES`.
    """

    rates: Mapping[str, Proportion]
    classes: Mapping[str, ClassResult]
    thresholds: Mapping[str, ThresholdCurve]
    """On each object's highest score: wanted objects against variables."""
    calibration: Mapping[str, Calibration]
    """Over all epochs, with each object weighing the same."""


def summarise(outcomes: Sequence[Outcome], *, training_fractions: tuple[float, float]) -> Summary:
    """`training_fractions` are the two committees' fractions of class 1 in training."""
    by_class: defaultdict[str, list[Outcome]] = defaultdict(list)
    for outcome in outcomes:
        by_class[outcome.truth].append(outcome)
    lenses, supernovae = by_class.get(Label.MICROLENSING, []), by_class.get(Label.SUPERNOVA, [])
    not_variable = (Label.MICROLENSING, Label.SUPERNOVA, *UNSCORED_CLASSES)
    variables = [outcome for outcome in outcomes if outcome.truth not in not_variable]
    return Summary(
        rates=_rates(lenses, supernovae, variables),
        classes={name: _class_result(members) for name, members in sorted(by_class.items())},
        thresholds={
            "p_microlensing": _trade(lenses, variables, lambda one: one.p_microlensing),
            "p_supernova": _trade(supernovae, variables, lambda one: one.p_supernova),
            "committee_1": _trade(lenses, variables, lambda one: one.transient_outputs.max(initial=0)),
        },
        calibration={
            "committee_1": calibrate(
                [one.transient_outputs for one in lenses + supernovae],
                [one.transient_outputs for one in variables],
                training_fractions[0],
            ),
            "committee_2": calibrate(
                [one.lens_outputs for one in lenses],
                [one.lens_outputs for one in supernovae],
                training_fractions[1],
            ),
        },
    )


def flagged(outcomes: Sequence[Outcome], label: Label) -> Proportion:
    return Proportion.of(label in outcome.flagged for outcome in outcomes)


def calibrate(wanted: Sequence[Floats], unwanted: Sequence[Floats], training_fraction: float) -> Calibration:
    """A committee's reliability, from its outputs at the epochs of each object of its two classes."""
    epochs = np.array([len(outputs) for outputs in (*wanted, *unwanted)], dtype=int)
    outputs = np.concatenate([np.empty(0), *wanted, *unwanted])
    truth = np.repeat(np.arange(len(epochs)) < len(wanted), epochs)
    weight = 1 / np.repeat(epochs, epochs)
    raw = reliability(outputs, truth, weight)
    if truth.all() or not truth.any():  # A fraction of 0 or 1 would make any output seem perfect.
        return Calibration(raw, reliability([], []))
    fraction = float(np.average(truth, weights=weight))
    return Calibration(raw, reliability(at_fraction(outputs, training_fraction, fraction), truth, weight))


def _rates(
    lenses: list[Outcome], supernovae: list[Outcome], variables: list[Outcome]
) -> dict[str, Proportion]:
    lens, supernova = Label.MICROLENSING, Label.SUPERNOVA
    return {
        "lenses_found": flagged(lenses, lens),
        "lenses_missed": _missed(lenses, lens),
        "lenses_found_before_peak": Proportion.of(one.early for one in lenses if one.early is not None),
        "lenses_retracted": _retracted(lenses, lens),
        "variables_as_lenses": flagged(variables, lens),
        "supernovae_as_lenses": flagged(supernovae, lens),
        "supernovae_found": flagged(supernovae, supernova),
        "supernovae_missed": _missed(supernovae, supernova),
        "supernovae_retracted": _retracted(supernovae, supernova),
        "variables_as_supernovae": flagged(variables, supernova),
        "lenses_as_supernovae": flagged(lenses, supernova),
    }


def _missed(outcomes: Sequence[Outcome], label: Label) -> Proportion:
    return Proportion.of(label not in outcome.flagged for outcome in outcomes)


def _retracted(outcomes: Sequence[Outcome], label: Label) -> Proportion:
    """Of those that were flagged."""
    return Proportion.of(label in outcome.retracted for outcome in outcomes if label in outcome.flagged)


def _class_result(members: Sequence[Outcome]) -> ClassResult:
    last = Counter(member.last for member in members)
    return ClassResult(
        flagged(members, Label.MICROLENSING),
        flagged(members, Label.SUPERNOVA),
        {label: last[label] for label in Label},
    )


def _trade(
    wanted: list[Outcome], unwanted: list[Outcome], score: Callable[[Outcome], float]
) -> ThresholdCurve:
    return threshold_curve([score(one) for one in wanted], [score(one) for one in unwanted])
