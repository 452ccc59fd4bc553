"""Checks labelled data before anything is trained on it."""

from collections import Counter
from collections.abc import Iterator, Sequence

from broker_filter.errors import InvalidInputError
from broker_filter.methods.default.training.examples import TRUTHS, Truth
from broker_filter.readers.labelled import Labelled

MIN_CLASS_OBJECTS = 30
LOOKALIKE_CLASSES = ("agn", "be_star", "cv", "lpv", "yso")  # The variables that pass for transients.
HOST_LABEL = "unlabelled"


def notes_for_training(objects: Sequence[Labelled]) -> Iterator[str]:
    """Names each class that is missing or small. Raises `InvalidInputError` if there are no variables."""
    counts = Counter(item.label for item in objects)
    if not any(TRUTHS.get(label) == Truth.VARIABLE or label == HOST_LABEL for label in counts):
        raise InvalidInputError(
            f"the data have no variables; label some as {', '.join(LOOKALIKE_CLASSES)} or other"
        )
    yield from _unknown_labels(counts, also_known=(HOST_LABEL,))
    for label in ("microlensing", "supernova", *LOOKALIKE_CLASSES):
        if not counts[label]:
            yield f"the class {label} is missing, so the model will know it from simulations alone"
        elif counts[label] < MIN_CLASS_OBJECTS:
            yield f"the class {label} has {counts[label]} objects, so few that they may be learnt by heart"


def notes_for_updating(objects: Sequence[Labelled]) -> Iterator[str]:
    """Raises `InvalidInputError` if no object has a label that the committees know."""
    counts = Counter(item.label for item in objects)
    if not counts.keys() & TRUTHS.keys():
        raise InvalidInputError(f"no object has points and one of the labels {', '.join(TRUTHS)}")
    yield from _unknown_labels(counts)
    by_truth = Counter(TRUTHS.get(item.label) for item in objects)
    for truth, name in zip(Truth, ("variables", "lenses", "supernovae"), strict=True):
        if not by_truth[truth]:
            yield f"there are no {name}, so the model keeps what it knew of them"
        elif by_truth[truth] < MIN_CLASS_OBJECTS:
            yield f"there are too few {name} ({by_truth[truth]}) to change the model much"


def _unknown_labels(counts: Counter[str], also_known: Sequence[str] = ()) -> Iterator[str]:
    for label in sorted(counts.keys() - {*TRUTHS, *also_known}, key=str):
        yield f"left out {counts[label]} objects with the label {label!r}, which is no class of the model"
