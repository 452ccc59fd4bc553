"""The recipe of the `default` bundle."""

from dataclasses import replace
from pathlib import Path

import numpy as np
from rich.progress import Progress

from broker_filter.methods.default.training.gathering import gather
from broker_filter.methods.default.training.provenance import provenance
from broker_filter.methods.default.training.sky import Sky


def build(data: Path, output: Path, *, seed: int, progress: Progress, simulated: Path | None = None) -> None:
    """`simulated` is a second folder, of forced fluxes in Rubin's bands."""
    from broker_filter.methods.default.training.learning import DESIGN, learn  # Only this needs JAX.

    sky, rng = Sky.read(data, "train", simulated), np.random.default_rng(seed)
    made_from = provenance(filter(None, (data, simulated)), seed)
    replace(learn(gather(sky, rng, progress), rng, progress, DESIGN), provenance=made_from).save(output)
