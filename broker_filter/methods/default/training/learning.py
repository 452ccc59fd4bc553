"""From the table of epochs to a bundle.

Each member of the committees has an encoder of its own, and is kept from one fold of the labelled objects.
So the members err apart, and every training object has one member that has never met it.
"""

from concurrent.futures import ThreadPoolExecutor
from functools import partial
from typing import NamedTuple

import numpy as np
from numpy.random import Generator
from rich.progress import Progress

from broker_filter.bundle import Bundle
from broker_filter.core.arrays import Floats, Ints
from broker_filter.methods.default.features import FEATURES, FEATURES_VERSION, FIELDS, has_archive
from broker_filter.methods.default.training.epochs import Epochs
from broker_filter.methods.default.training.examples import NO_ORIGIN, Truth
from broker_filter.networks import Committee, descent
from broker_filter.networks.encoder import Encoder, Layers
from broker_filter.networks.evidence import NEITHER, train_committee
from broker_filter.networks.network import standard_scaling, with_bias


class Design(NamedTuple):
    scout: descent.Size
    encoder: descent.Size
    members: int
    components: int
    """Of an encoder's last wide layer, which its member of each committee reads."""
    committee_epochs: int
    """About how many epochs those members learn from."""


DESIGN = Design(
    scout=descent.Size(point_units=8, hidden_units=48, summaries=4, steps=1_500),
    encoder=descent.Size(point_units=32, hidden_units=160, summaries=6, steps=16_000),
    members=5,
    components=80,
    committee_epochs=120_000,
)
MIN_OBJECTS = 2_000  # With fewer real ones, the simulated ones make up the number.
FALSE_ALERT_COST = 3.0  # Of a variable's epoch, against an event's.
NEITHER_WEIGHT = 0.02  # Of a variable in committee 2: too little to count wherever events lie too.

# The thresholds come from the training objects, each scored by the member that has not met it.
SETTINGS = {
    "features_version": FEATURES_VERSION,
    "lens_start": 0.9,
    "archive_lens_start": 0.84,
    "total_flux_lens_start": 0.7,
    "lens_end": 0.05,
    "supernova_start": 0.78,
    "total_flux_supernova_start": 0.7,
    "supernova_end": 0.2,
    "max_supernova_age_epochs": 40,
    "confirming_odds_share": 0.5,
    "stream_lens_share": 1e-4,
    "stream_supernova_share": 1e-2,
    "lookalike_enrichment": 10,
}


class Member(NamedTuple):
    layers: Layers
    transient: Committee
    lens: Committee


def learn(epochs: Epochs, rng: Generator, progress: Progress, design: Design) -> Bundle:
    steps = design.scout.steps + design.members * design.encoder.steps
    advance = partial(progress.advance, progress.add_task("networks", total=steps))
    epochs = epochs._replace(counts=counts_alike_in_archives(epochs))
    mean, scale = standard_scaling(epochs.features)
    patterns = with_bias(np.subtract(epochs.features, mean, dtype=np.float32) / scale.astype(np.float32))
    examples = descent.Examples(patterns, epochs.points, epochs.truth, epochs.counts)
    scout = descent.train_layers(at_cost(examples), design.scout, np.ones(len(patterns)), rng, advance)
    chance = descent.chance_by_difficulty(descent.probability_of_truth(examples, scout))

    def member(fold: int, stream: Generator) -> Member:
        own = examples._replace(counts=counts_without(epochs, fold, design.members))
        layers = descent.train_layers(at_cost(own), design.encoder, chance, stream, advance).layers
        n_objects = len(np.unique(epochs.origins[(own.counts > 0) & (epochs.origins != NO_ORIGIN)]))
        return member_on(layers, own, chance, max(n_objects, MIN_OBJECTS), design, stream)

    with ThreadPoolExecutor() as pool:
        members = list(pool.map(member, range(design.members), rng.spawn(design.members)))
    return assemble(members, mean, scale)


def counts_alike_in_archives(epochs: Epochs) -> Floats:
    """So that an archive is as common in every class, and having one says nothing."""
    group = 2 * epochs.truth + has_archive(epochs.features)
    totals = np.bincount(group, epochs.counts, 2 * len(Truth)).reshape(-1, 2)
    independent = np.outer(totals.sum(axis=1), totals.sum(axis=0)) / totals.sum()
    return np.asarray(epochs.counts * independent.ravel()[group] / totals.ravel()[group])


def counts_without(epochs: Epochs, fold: int, folds: int) -> Floats:
    """The fold's objects count for nothing, and the other labelled ones make up their weight.

    A held-out star may still lend its dates and errors to a simulated curve, of any class.
    """
    gain = np.where(epochs.origins % folds == fold, 0, folds / (folds - 1))
    return np.asarray(epochs.counts * np.where(epochs.origins == NO_ORIGIN, 1, gain))


def at_cost(examples: descent.Examples) -> descent.Examples:
    """As an encoder sees them: it is spent on the curves near an alert's threshold, not near even odds."""
    cost = np.where(examples.classes == Truth.VARIABLE, FALSE_ALERT_COST, 1)
    return examples._replace(counts=examples.counts * cost)


def member_on(
    layers: Layers, examples: descent.Examples, chance: Floats, n_objects: int, design: Design, rng: Generator
) -> Member:
    """A last layer for each committee, on a trained encoder's last wide one.

    They learn without the encoder's costs, so that their outputs are probabilities. The evidence counts
    independent examples, so all the epochs together count for as many as there are real objects.
    """
    chance = chance * (examples.counts > 0) * min(1, design.committee_epochs / chance.sum())
    (kept,) = np.nonzero(rng.random(len(chance)) < chance)
    sample = examples.select(kept)
    counts = sample.counts / chance[kept]  # Each also counts for those like it that were not kept.
    layers = descent.principal_components(layers, sample, design.components)
    summaries, counts = descent.summaries_of(layers, sample), counts * n_objects / counts.sum()
    return Member(layers, *train_networks(summaries, sample.classes, counts))


def train_networks(summaries: Floats, truth: Ints, counts: Floats) -> tuple[Committee, Committee]:
    """One for each committee. The second learns to say 0.5 of what is neither a lens nor a supernova."""
    is_variable, is_lens = truth == Truth.VARIABLE, truth == Truth.LENS
    network = partial(
        train_committee,
        summaries,
        input_names=[f"summary_{k}" for k in range(summaries.shape[1])],
        hidden_units=[0],
        seed=0,  # Such a network starts from zero.
    )
    transient = network(1.0 * ~is_variable, counts=counts)
    counts = counts * np.where(is_variable, NEITHER_WEIGHT, 1)
    lens = network(np.where(is_variable, NEITHER, is_lens), counts=counts)
    return transient, lens


def assemble(members: list[Member], mean: Floats, scale: Floats) -> Bundle:
    layers = Layers(*map(np.stack, zip(*(member.layers for member in members), strict=True)))
    return Bundle(
        name="default",
        method="default",
        settings=SETTINGS,
        encoder=Encoder(
            input_names=tuple(FEATURES), field_names=FIELDS, mean=mean, scale=scale, layers=layers
        ),
        transient=Committee.joined([member.transient for member in members]),
        lens=Committee.joined([member.lens for member in members]),
    )
