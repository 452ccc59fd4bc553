"""The recipe of the `paper` bundle: the published class mix, committee sizes and thresholds."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np
from rich.progress import Progress

from broker_filter.bundle import Bundle
from broker_filter.core.arrays import Bools, Floats
from broker_filter.methods.paper.features.event import EVENT_FEATURES
from broker_filter.methods.paper.features.shape import SHAPE_FEATURES
from broker_filter.methods.paper.training.mix import NON_LENSES
from broker_filter.methods.paper.training.sets import event_set, shape_set
from broker_filter.methods.paper.training.sources import Sources
from broker_filter.networks import Committee
from broker_filter.networks.evidence import train_committee

N_LENSES = 1500
N_OTHERS = sum(kind.patterns for kind in NON_LENSES.values())
N_EVENTS = 1000  # Of each of committee 2's classes.
SHAPE_UNITS = (6, 7) * 25
EVENT_UNITS = (5,) * 10
SETTINGS = {
    "threshold": 0.84,
    "margin": 0.15,  # The paper calls y′ = 0.61 unknown, 0.74 a lens and 0.23 a supernova.
    "supernova_threshold": 0.2,  # On y, which is trained against supernovae: the paper's lowest boundary.
    "real_share": 1e-4,  # Of lenses among variable stars: the paper's upper bound.
}


def build(data: Path, output: Path, *, seed: int, progress: Progress) -> None:
    """Train both committees on the `train` split of the curves in `data`, and save the bundle."""
    task = progress.add_task("Reading and simulating curves", total=3)
    rng = np.random.default_rng(seed)
    sources = Sources.read(data, "train")
    progress.advance(task)
    shapes = shape_set(sources, N_LENSES, N_OTHERS, rng)
    progress.advance(task)
    lenses, supernovae, _ = event_set(sources, N_EVENTS, rng)
    progress.advance(task)

    def train(
        title: str, features: Floats, is_lens: Bools, names: Sequence[str], units: Sequence[int]
    ) -> Committee:
        task = progress.add_task(title, total=len(units))
        return train_committee(
            features,
            is_lens.astype(float),
            input_names=names,
            hidden_units=units,
            seed=seed,
            on_member=lambda: progress.advance(task),
        )

    events = np.concatenate([lenses, supernovae])
    Bundle(
        name="paper",
        method="paper",
        transient=train("Committee 1", shapes.raw, shapes.is_lens, SHAPE_FEATURES, SHAPE_UNITS),
        lens=train("Committee 2", events, np.arange(len(events)) < len(lenses), EVENT_FEATURES, EVENT_UNITS),
        settings=SETTINGS,
    ).save(output)
