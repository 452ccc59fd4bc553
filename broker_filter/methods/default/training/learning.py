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
from broker_filter.core.arrays import Bools, Floats
from broker_filter.methods.default.features import FEATURES, FEATURES_VERSION, FIELDS
from broker_filter.methods.default.training.epochs import Epochs
from broker_filter.methods.default.training.examples import NO_ORIGIN, Truth
from broker_filter.networks import Committee, descent
from broker_filter.networks.encoder import Encoder, Layers
from broker_filter.networks.evidence import train_committee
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
    scout=descent.Size(point_units=8, hidden_units=48, summaries=4, steps=2_000),
    encoder=descent.Size(point_units=32, hidden_units=160, summaries=6, steps=24_000),
    members=5,
    hidden_units=3,
    committee_epochs=120_000,
)
MAX_STEPS = 30
PLAIN_PROBABILITIES, MIN_URGENCY = (0.75, 0.97), 0.3

# The thresholds come from the training objects, each scored by the member that has not met it.
SETTINGS = {
    "features_version": FEATURES_VERSION,
    "lens_start": 0.92,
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
    scout = descent.train_layers(examples, design.scout, np.ones(len(patterns)), rng, advance)
    probability = descent.probability_of_truth(examples, scout)
    chance = descent.chance_by_difficulty(probability)
    epochs = epochs._replace(counts=epochs.counts * urgency(epochs, probability))

    def member(fold: int, stream: Generator) -> Member:
        own = examples._replace(counts=counts_without(epochs, fold, design.members))
        return train_member(own, chance, design, stream, advance)

    with ThreadPoolExecutor() as pool:
        members = list(pool.map(member, range(design.members), rng.spawn(design.members)))
    return assemble(members, mean, scale)


def urgency(epochs: Epochs, probability: Floats, floor: float = MIN_URGENCY) -> Floats:
    """How much each epoch matters, given a scout's probability of its true class.

    A variable must be rejected at every epoch, but an event need be found only once. Where a later epoch will
    make an event plain, little is gained by guessing now, and the guess would let variables through.
    """
    is_plain = np.interp(probability, PLAIN_PROBABILITIES, (0, 1))
    curves_after = np.cumsum(epochs.is_last[::-1])  # Twice this lifts each curve above all that follow it.
    best_from_here = (np.maximum.accumulate(is_plain[::-1] + 2 * curves_after) - 2 * curves_after)[::-1]
    best_later = np.where(epochs.is_last, 0, np.roll(best_from_here, -1))
    return np.where(epochs.truth == Truth.VARIABLE, 1, 1 - (1 - floor) * best_later * (1 - is_plain))


def counts_without(epochs: Epochs, fold: int, folds: int) -> Floats:
    """The fold's objects count for nothing, and the other labelled ones make up their weight.

    A held-out star may still lend its dates and errors to a simulated curve, of any class.
    """
    gain = np.where(epochs.origins % folds == fold, 0, folds / (folds - 1))
    return np.asarray(epochs.counts * np.where(epochs.origins == NO_ORIGIN, 1, gain))


def train_member(
    examples: descent.Examples, chance: Floats, design: Design, rng: Generator, on_step: Callable[[], object]
) -> Member:
    """First the encoder, then a network for each committee on the encoder's summaries."""
    layers = descent.train_layers(examples, design.encoder, chance, rng, on_step).layers
    chance = chance * (examples.counts > 0) * min(1, design.committee_epochs / chance.sum())
    (kept,) = np.nonzero(rng.random(len(chance)) < chance)
    sample = examples.select(kept)
    summaries = descent.summaries_of(layers, sample)

    def network(rows: Bools, targets: Bools) -> Committee:
        return train_committee(
            summaries[rows],
            targets[rows].astype(float),
            input_names=[f"summary_{k}" for k in range(design.encoder.summaries)],
            hidden_units=[design.hidden_units],
            seed=int(rng.integers(2**32)),
            # Each also counts for those like it that were not kept.
            counts=(sample.counts / chance[kept])[rows],
            max_steps=MAX_STEPS,
        )

    transient = sample.classes != Truth.VARIABLE
    return Member(
        layers, network(transient | True, transient), network(transient, sample.classes == Truth.LENS)
    )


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
