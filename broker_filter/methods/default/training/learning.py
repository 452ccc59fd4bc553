"""From the table of looks to a bundle: first the encoder, then the two committees that read it."""

from functools import partial
from typing import NamedTuple

import numpy as np
from numpy.random import Generator
from rich.progress import Progress

from broker_filter.bundle import Bundle
from broker_filter.core.arrays import Bools, Floats
from broker_filter.methods.default.features import FIELDS, INPUTS
from broker_filter.methods.default.training.epochs import Looks
from broker_filter.methods.default.training.examples import Truth
from broker_filter.networks import Committee, descent
from broker_filter.networks.encoder import Encoder
from broker_filter.networks.evidence import train_committee
from broker_filter.networks.network import standard_scaling, with_bias


class Design(NamedTuple):
    scout: descent.Size
    encoder: descent.Size
    encoder_members: int
    transient_units: tuple[int, ...]
    """The hidden units of each member of committee 1."""
    lens_units: tuple[int, ...]
    committee_looks: int
    """About how many looks the committees learn from."""


DESIGN = Design(
    scout=descent.Size(point_units=8, hidden_units=48, summaries=4, steps=2_000),
    encoder=descent.Size(point_units=32, hidden_units=160, summaries=4, steps=30_000),
    encoder_members=4,
    transient_units=(6,) * 4,
    lens_units=(4,) * 3,
    committee_looks=400_000,
)
MAX_STEPS = 30

# The thresholds aim at false alarms under 1% on held-out training objects. `make threshold` checks the first.
SETTINGS = {
    "lens_start": 0.8,
    "total_flux_lens_start": 0.7,
    "lens_end": 0.1,
    "supernova_start": 0.97,
    "supernova_end": 0.2,
    "min_bright_nights": 4,
    "confirming_odds_share": 0.5,
    "max_lasting_dip": 0.15,
    "stream_lens_share": 1e-4,
    "stream_supernova_share": 1e-2,
}


def learn(looks: Looks, rng: Generator, progress: Progress, design: Design) -> Bundle:
    encoder, chance = _encoder(looks, design, rng, progress)
    looks = _sample(looks, chance * min(1, design.committee_looks / chance.sum()), rng)
    inputs = np.hstack([looks.inputs, encoder.summarise(looks.inputs, looks.points)], dtype=np.float32)

    def committee(title: str, rows: Bools, targets: Bools, hidden_units: tuple[int, ...]) -> Committee:
        return train_committee(
            inputs[rows],
            targets[rows].astype(float),
            input_names=(*INPUTS, *encoder.summary_names),
            hidden_units=hidden_units,
            seed=int(rng.integers(2**32)),
            counts=looks.counts[rows],
            max_steps=MAX_STEPS,
            on_member=partial(progress.advance, progress.add_task(title, total=len(hidden_units))),
        )

    every, transient = np.ones(len(inputs), dtype=bool), looks.truth != Truth.VARIABLE
    return Bundle(
        name="default",
        method="default",
        settings=SETTINGS,
        encoder=encoder,
        transient=committee("committee 1", every, transient, design.transient_units),
        lens=committee("committee 2", transient, looks.truth == Truth.LENS, design.lens_units),
    )


def _encoder(looks: Looks, design: Design, rng: Generator, progress: Progress) -> tuple[Encoder, Floats]:
    """The encoder, and the chance with which each look deserves to be in a sample."""
    steps = design.scout.steps + design.encoder_members * design.encoder.steps
    advance = partial(progress.advance, progress.add_task("encoder", total=steps))
    mean, scale = standard_scaling(looks.inputs)
    patterns = with_bias(np.subtract(looks.inputs, mean, dtype=np.float32) / scale.astype(np.float32))
    examples = descent.Examples(patterns, looks.points, looks.truth, looks.counts)
    scout = descent.train_layers(examples, design.scout, np.ones(len(patterns)), rng, advance)
    chance = descent.chance_by_difficulty(examples, scout)
    streams = rng.spawn(design.encoder_members)
    layers = descent.train_members(examples, design.encoder, chance, streams, advance)
    encoder = Encoder(input_names=tuple(INPUTS), field_names=FIELDS, mean=mean, scale=scale, layers=layers)
    return encoder, chance * (looks.counts > 0)


def _sample(looks: Looks, chance: Floats, rng: Generator) -> Looks:
    """Each look that is kept also counts for those like it that are not."""
    kept = rng.random(len(chance)) < chance
    return Looks._make(column[kept] for column in looks)._replace(counts=looks.counts[kept] / chance[kept])
