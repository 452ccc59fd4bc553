"""Cross-validates the lens threshold, so that no `test` object has a say in it.

Each third of the `train` objects is judged by a model that the recipe made from the other two.
"""

from collections import defaultdict
from collections.abc import Callable, Collection, Mapping, Sequence
from functools import partial
from pathlib import Path

import numpy as np
from numpy.random import Generator
from rich.progress import Progress

from benchmarks.table import markdown
from broker_filter import Classifier, Label
from broker_filter.bundle import Bundle
from broker_filter.evaluation.intervals import Share
from broker_filter.evaluation.outcomes import Outcome
from broker_filter.evaluation.summary import UNSCORED_CLASSES, flagged
from broker_filter.methods.default.training.epochs import Looks
from broker_filter.methods.default.training.examples import NO_ORIGIN, origin_of
from broker_filter.methods.default.training.gathering import gather
from broker_filter.methods.default.training.sky import Sky
from broker_filter.readers.labelled import VARIABLES, Labelled, read_labelled
from validation.default.outcomes import at_thresholds, outcome_of

FOLDS = 3
THRESHOLDS = tuple(percent / 100 for percent in range(65, 96))
TABULATED = (0.7, 0.75, 0.8, 0.85, 0.9, 0.95)
# A tenth under the target. That the folds' models have met fewer objects is a further margin.
MAX_FALSE_SHARE = 0.009
ENCODER_MEMBERS, ENCODER_STEPS = 2, 15_000  # Lighter than the shipped encoder, to save an hour.
COLUMNS = {
    "Variables as lenses": VARIABLES,
    "Supernovae as lenses": ("supernova",),
    "Dwarf novae": ("cv",),
    "Miras": ("lpv",),
    "AGN": ("agn",),
    "Be stars": ("be_star",),
}


def measure(data: Path, rng: Generator) -> dict[str, str]:
    stream = [item for item in read_labelled(data, "stream", "train") if item.label not in UNSCORED_CLASSES]
    with Progress() as progress:
        looks = gather(Sky.read(data, "train"), rng, progress)
        outcomes = out_of_fold(looks, stream, partial(_train, rng=rng, progress=progress))
    return {"validation": tabulate(outcomes)}


def without(looks: Looks, fold: int) -> Looks:
    """The fold's objects count for nothing, and the other real ones make up their weight.

    A held-out star may still lend its dates and errors to a simulated curve, of any class.
    """
    gain = np.where(looks.origins % FOLDS == fold, 0, FOLDS / (FOLDS - 1))
    return looks._replace(counts=looks.counts * np.where(looks.origins == NO_ORIGIN, 1, gain))


def out_of_fold(
    looks: Looks, stream: Sequence[Labelled], train: Callable[[Looks], Bundle]
) -> dict[float, list[Outcome]]:
    """At each threshold, every fold of `stream` as seen by a model trained without it."""
    pooled: dict[float, list[Outcome]] = defaultdict(list)
    for fold in range(FOLDS):
        held_out = [item for item in stream if origin_of(item.object_id) % FOLDS == fold]
        bundle = train(without(looks, fold))
        classifier = Classifier(bundle)
        outcomes = [outcome_of(classifier, item, item.curve) for item in held_out]
        for threshold, seen in at_thresholds(bundle, held_out, outcomes, THRESHOLDS).items():
            pooled[threshold] += seen
    return dict(pooled)


def choose(outcomes: Mapping[float, Sequence[Outcome]]) -> float | None:
    """The lowest threshold that keeps both kinds of false alarm within `MAX_FALSE_SHARE`."""
    for threshold in sorted(outcomes):
        shares = (_as_lenses(outcomes[threshold], labels) for labels in (VARIABLES, ("supernova",)))
        if all(share.hits / share.total <= MAX_FALSE_SHARE for share in shares):
            return threshold
    return None


def tabulate(outcomes: Mapping[float, Sequence[Outcome]]) -> str:
    chosen = choose(outcomes)
    return markdown(
        ("Threshold", *COLUMNS),
        (
            (
                f"**{threshold}**" if threshold == chosen else str(threshold),
                *(str(_as_lenses(seen, labels)) for labels in COLUMNS.values()),
            )
            for threshold, seen in sorted(outcomes.items())
            if threshold in (*TABULATED, chosen)
        ),
    )


def _train(looks: Looks, rng: Generator, progress: Progress) -> Bundle:
    from broker_filter.methods.default.training.learning import DESIGN, learn  # Only this needs JAX.

    design = DESIGN._replace(
        encoder=DESIGN.encoder._replace(steps=ENCODER_STEPS), encoder_members=ENCODER_MEMBERS
    )
    return learn(looks, rng, progress, design)


def _as_lenses(outcomes: Sequence[Outcome], labels: Collection[str]) -> Share:
    return flagged([one for one in outcomes if one.truth in labels], Label.MICROLENSING)
