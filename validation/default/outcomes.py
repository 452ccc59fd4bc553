"""Real objects as a subscriber would have seen them, at any lens threshold."""

import zlib
from collections.abc import Iterable, Sequence

from broker_filter import Classifier, Label, LightCurve
from broker_filter.bundle import Bundle
from broker_filter.evaluation.outcomes import Outcome
from broker_filter.readers.labelled import Labelled


def outcome_of(classifier: Classifier, item: Labelled, curve: LightCurve) -> Outcome:
    return Outcome.of(item.object_id, item.label, curve, classifier.classify_every_epoch(curve))


def at_thresholds(
    bundle: Bundle, objects: Sequence[Labelled], outcomes: Sequence[Outcome], thresholds: Iterable[float]
) -> dict[float, list[Outcome]]:
    """From the `outcomes` at the bundle's own threshold. Only what reached either is judged again."""
    own = bundle.settings["lens_start"]
    judged = {}
    for threshold in thresholds:
        classifier = Classifier(bundle, threshold)
        judged[threshold] = [
            outcome_of(classifier, item, item.curve) if seen.p_microlensing >= min(threshold, own) else seen
            for item, seen in zip(objects, outcomes, strict=True)
        ]
    return judged


def is_inspected(outcome: Outcome) -> bool:
    """Whether this is one of the real lenses that guided the simulation."""
    return outcome.truth == Label.MICROLENSING and zlib.crc32(outcome.object_id.encode()) % 3 == 0
