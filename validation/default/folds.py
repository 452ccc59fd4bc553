"""The lens threshold's trade on the `train` objects, each scored by the one member that has not met it."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path

from numpy.random import Generator

from broker_filter import Classifier
from broker_filter.bundle import Bundle
from broker_filter.evaluation.outcomes import Outcome
from broker_filter.methods.default.training.examples import origin_of
from broker_filter.networks import Committee
from broker_filter.networks.encoder import Layers
from broker_filter.networks.network import Network
from broker_filter.readers.labelled import VARIABLES, Labelled, read_labelled
from validation.default.outcomes import LENS, again_if_close, cell, outcomes_of, rates
from validation.default.samples import seen_anew, with_archives
from validation.default.streams import BRIEF
from validation.table import markdown

THRESHOLDS = (0.8, 0.87, 0.91, 0.93, 0.95)


def measure(data: Path, rng: Generator) -> dict[str, str]:
    bundle, samples = Bundle.load("default"), {}
    for table in ("stream", "stream_rubin"):
        samples[table] = [
            one for one in read_labelled(data, table, "train") if one.label in (LENS, *VARIABLES)
        ]
        samples[f"{table}, with an archive"] = with_archives(samples[table], data, "train", rng)
    samples["seen anew"] = list(seen_anew(data, "train", rng, archived=False))
    samples["seen anew, with an archive"] = list(seen_anew(data, "train", rng, archived=True))
    return {name: _trade(out_of_fold(bundle, sample, THRESHOLDS)) for name, sample in samples.items()}


def _trade(pooled: Mapping[float, list[Outcome]]) -> str:
    rows = []
    for threshold, outcomes in pooled.items():
        seen = rates(outcomes)
        rows.append((threshold, *(cell(seen[name]) for name in BRIEF)))
    return markdown(("Threshold", *BRIEF), rows)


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
