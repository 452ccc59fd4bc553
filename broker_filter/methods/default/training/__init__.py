"""The recipe of the `default` bundle."""

from pathlib import Path

import numpy as np
from rich.progress import Progress

from broker_filter.methods.default.training.gathering import gather
from broker_filter.methods.default.training.sky import Sky


def build(data: Path, output: Path, *, seed: int, progress: Progress) -> None:
    from broker_filter.methods.default.training.learning import DESIGN, learn  # Only this needs JAX.

    rng = np.random.default_rng(seed)
    looks = gather(Sky.read(data, "train"), rng, progress)
    learn(looks, rng, progress, DESIGN).save(output)
