"""Cross-validates the lens threshold, so that no `test` object has a say in it.

Each third of the `train` objects is judged by a model that the recipe made from the other two.
"""

import zlib
from collections import defaultdict
from collections.abc import Callable, Collection, Mapping, Sequence
from functools import partial
from pathlib import Path

from numpy.random import Generator
from rich.progress import Progress

from benchmarks.default.outcomes import at_thresholds, outcome_of
from benchmarks.table import markdown
from broker_filter import Classifier, Label
from broker_filter.bundle import Bundle
from broker_filter.evaluation.intervals import Share
from broker_filter.evaluation.outcomes import Outcome
from broker_filter.evaluation.summary import UNSCORED_CLASSES, flagged
from broker_filter.training.default.gathering import gather
from broker_filter.training.default.looks import Looks
from broker_filter.training.default.sky import Sky
from broker_filter.training.labelled import VARIABLES, Labelled, read_labelled

FOLDS = 3
THRESHOLDS = tuple(percent / 100 for percent in range(70, 96))
TABULATED = (0.7, 0.75, 0.8, 0.85, 0.9, 0.95)
MAX_FALSE_SHARE, ONE_SIGMA = 0.01, 0.68
# A fold's encoder is lighter than the shipped one, to save an hour. It must see as many curves, though:
# with fewer, it raises more false alarms.
ENCODER_MEMBERS, ENCODER_STEPS = 2, 15_000
CURVES_SCALE = 1 / (FOLDS - 1)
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
        looks = [
            gather(Sky(objects), rng, progress, CURVES_SCALE)
            for objects in folds(read_labelled(data, "photometry", "train"))
        ]
        outcomes = out_of_fold(looks, folds(stream), partial(_train, rng=rng, progress=progress))
    return {"validation": tabulate(outcomes)}


def folds(objects: Sequence[Labelled]) -> list[list[Labelled]]:
    """By name, so that an object falls in the same fold whichever table it was read from."""
    return [
        [item for item in objects if zlib.crc32(item.object_id.encode()) % FOLDS == fold]
        for fold in range(FOLDS)
    ]


def out_of_fold(
    looks: list[Looks], stream: list[list[Labelled]], train: Callable[[list[Looks]], Bundle]
) -> dict[float, list[Outcome]]:
    """At each threshold, every fold of `stream` as seen by a model trained on the other folds' looks."""
    pooled: dict[float, list[Outcome]] = defaultdict(list)
    for fold, held_out in enumerate(stream):
        bundle = train(looks[:fold] + looks[fold + 1 :])
        classifier = Classifier(bundle)
        outcomes = [outcome_of(classifier, item, item.curve) for item in held_out]
        for threshold, seen in at_thresholds(bundle, held_out, outcomes, THRESHOLDS).items():
            pooled[threshold] += seen
    return dict(pooled)


def choose(outcomes: Mapping[float, Sequence[Outcome]]) -> float | None:
    """The lowest threshold that keeps both kinds of false alarm one standard error under their target."""
    for threshold in sorted(outcomes):
        shares = (_as_lenses(outcomes[threshold], labels) for labels in (VARIABLES, ("supernova",)))
        if all(share.interval(ONE_SIGMA)[1] <= MAX_FALSE_SHARE for share in shares):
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


def _train(looks: list[Looks], rng: Generator, progress: Progress) -> Bundle:
    from broker_filter.training.default.learning import DESIGN, learn  # Only this needs JAX.

    design = DESIGN._replace(
        encoder=DESIGN.encoder._replace(steps=ENCODER_STEPS), encoder_members=ENCODER_MEMBERS
    )
    return learn(Looks.join(looks), rng, progress, design)


def _as_lenses(outcomes: Sequence[Outcome], labels: Collection[str]) -> Share:
    return flagged([one for one in outcomes if one.truth in labels], Label.MICROLENSING)
