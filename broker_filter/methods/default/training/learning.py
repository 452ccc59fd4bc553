"""From the table of epochs to a bundle.

Each member of the committees has an encoder of its own, and is kept from one fold of the labelled objects.
So the members err apart, and every training object has one member that has never met it.
"""

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from typing import NamedTuple

import numpy as np
from numpy.random import Generator
from rich.progress import Progress

from broker_filter.bundle import Bundle
from broker_filter.core.arrays import Floats, Ints
from broker_filter.methods.default.features import FEATURES, FEATURES_VERSION, FIELDS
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
    hidden_units: int
    """Of each member's network in either committee."""
    committee_epochs: int
    """About how many epochs those networks learn from."""


DESIGN = Design(
    scout=descent.Size(point_units=8, hidden_units=48, summaries=4, steps=1_500),
    encoder=descent.Size(point_units=32, hidden_units=160, summaries=6, steps=16_000),
    members=5,
    hidden_units=4,
    committee_epochs=120_000,
)
MAX_STEPS = 30
FALSE_ALERT_COST = 3.0  # Of a variable's epoch, against an event's.
NEITHER_WEIGHT = 0.02  # Of a variable in committee 2: too little to count wherever events lie too.

# The thresholds come from the training objects, each scored by the member that has not met it.
SETTINGS = {
    "features_version": FEATURES_VERSION,
    "lens_start": 0.93,
    "total_flux_lens_start": 0.7,
    "lens_end": 0.05,
    "supernova_start": 0.89,
    "total_flux_supernova_start": 0.72,
    "supernova_end": 0.2,
    "max_supernova_age_epochs": 40,
    "max_supernova_rise_days": 20,
    "max_lasting_dip": 0.15,
    "lens_start_after_dip": 0.95,
    "min_bright_nights": 3,
    "confirming_odds_share": 0.5,
    "stream_lens_share": 1e-4,
    "stream_supernova_share": 1e-2,
}


class Member(NamedTuple):
    layers: Layers
    transient: Committee
    lens: Committee


def learn(epochs: Epochs, rng: Generator, progress: Progress, design: Design) -> Bundle:
    steps = design.scout.steps + design.members * design.encoder.steps
    advance = partial(progress.advance, progress.add_task("networks", total=steps))
    mean, scale = standard_scaling(epochs.features)
    patterns = with_bias(np.subtract(epochs.features, mean, dtype=np.float32) / scale.astype(np.float32))
    examples = descent.Examples(patterns, epochs.points, epochs.truth, epochs.counts)
    scout = descent.train_layers(at_cost(examples), design.scout, np.ones(len(patterns)), rng, advance)
    chance = descent.chance_by_difficulty(descent.probability_of_truth(examples, scout))

    def member(fold: int, stream: Generator) -> Member:
        own = examples._replace(counts=counts_without(epochs, fold, design.members))
        return train_member(own, chance, design, stream, advance)

    with ThreadPoolExecutor() as pool:
        members = list(pool.map(member, range(design.members), rng.spawn(design.members)))
    return assemble(members, mean, scale)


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


def train_member(
    examples: descent.Examples, chance: Floats, design: Design, rng: Generator, on_step: Callable[[], object]
) -> Member:
    """First the encoder, then a network for each committee on the encoder's summaries.

    Those networks learn from the true counts, so that their outputs are probabilities.
    """
    layers = descent.train_layers(at_cost(examples), design.encoder, chance, rng, on_step).layers
    chance = chance * (examples.counts > 0) * min(1, design.committee_epochs / chance.sum())
    (kept,) = np.nonzero(rng.random(len(chance)) < chance)
    sample = examples.select(kept)
    counts = sample.counts / chance[kept]  # Each also counts for those like it that were not kept.
    summaries = descent.summaries_of(layers, sample)
    return Member(layers, *train_networks(summaries, sample.classes, counts, design.hidden_units, rng))


def train_networks(
    summaries: Floats, truth: Ints, counts: Floats, hidden_units: int, rng: Generator
) -> tuple[Committee, Committee]:
    """One for each committee. The second learns to say 0.5 of what is neither a lens nor a supernova."""
    is_variable, is_lens = truth == Truth.VARIABLE, truth == Truth.LENS
    network = partial(
        train_committee,
        summaries,
        input_names=[f"summary_{k}" for k in range(summaries.shape[1])],
        hidden_units=[hidden_units],
        max_steps=MAX_STEPS,
    )
    transient = network(1.0 * ~is_variable, counts=counts, seed=int(rng.integers(2**32)))
    counts = counts * np.where(is_variable, NEITHER_WEIGHT, 1)
    lens = network(np.where(is_variable, NEITHER, is_lens), counts=counts, seed=int(rng.integers(2**32)))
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
