"""The lens threshold's trade on the `train` objects, each scored by the one member that has not met it."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from numpy.random import Generator

from benchmarks.table import markdown
from broker_filter import Classifier
from broker_filter.bundle import Bundle
from broker_filter.evaluation.outcomes import Outcome
from broker_filter.methods.default.training.examples import origin_of
from broker_filter.networks import Committee
from broker_filter.networks.encoder import Layers
from broker_filter.networks.network import Network
from broker_filter.readers.labelled import Labelled, read_labelled
from validation.default.outcomes import again_if_close, outcomes_of, rates
from validation.default.real import BRIEF

THRESHOLDS = (0.8, 0.86, 0.91, 0.94)


def measure(data: Path, rng: Generator) -> dict[str, str]:
    pooled = out_of_fold(Bundle.load("default"), read_labelled(data, "stream", "train"), THRESHOLDS)
    rows = [(threshold, *(rates(outcomes)[name] for name in BRIEF)) for threshold, outcomes in pooled.items()]
    return {"folds": markdown(("Threshold", *BRIEF), rows)}


def out_of_fold(
    bundle: Bundle, objects: Sequence[Labelled], thresholds: Sequence[float]
) -> dict[float, list[Outcome]]:
    pooled: dict[float, list[Outcome]] = {threshold: [] for threshold in thresholds}
    members, lowest = len(bundle.transient.factors), min(thresholds)
    for fold in range(members):
        alone, held_out = (
            member_of(bundle, fold),
            [one for one in objects if origin_of(one.object_id) % members == fold],
        )
        outcomes = outcomes_of(Classifier(alone, lowest), held_out)
        for threshold in thresholds:
            pooled[threshold] += again_if_close(Classifier(alone, threshold), held_out, outcomes, lowest)
    return pooled


def member_of(bundle: Bundle, index: int) -> Bundle:
    """A bundle whose committees have that member alone."""
    own = slice(index, index + 1)

    def alone(committee: Committee) -> Committee:
        networks = Network(*(weights[own] for weights in committee.networks))
        return replace(
            committee,
            mean=committee.mean[own],
            scale=committee.scale[own],
            networks=networks,
            factors=committee.factors[own],
        )

    encoder = replace(bundle.encoder, layers=Layers(*(weights[own] for weights in bundle.encoder.layers)))
    return replace(bundle, encoder=encoder, transient=alone(bundle.transient), lens=alone(bundle.lens))
