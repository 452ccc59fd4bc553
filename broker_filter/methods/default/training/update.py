"""Adapts a bundle's committees to a user's labelled curves. The encoders stay as they are."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from numpy.random import Generator
from rich.progress import Progress

from broker_filter.bundle import Bundle
from broker_filter.core.arrays import Floats
from broker_filter.core.lightcurve import Kind
from broker_filter.errors import InvalidInputError
from broker_filter.fitting.origins import Parts, parts_of
from broker_filter.methods import epoch_times
from broker_filter.methods.default.networks import Networks
from broker_filter.methods.default.training.augmentation import (
    lens_near_peak,
    replace_with_lens,
    resample,
    vary_alerts,
)
from broker_filter.methods.default.training.delivery import deliver, deliver_again
from broker_filter.methods.default.training.examples import TRUTHS, Truth
from broker_filter.networks import Committee
from broker_filter.networks.adaptation import adapted, raised
from broker_filter.readers.labelled import Labelled
from broker_filter.simulation.star import Star

VIEWS = 8  # Of each object: as it is, and as other deliveries would have shown it.
MAX_EPOCHS = 40  # Of a view. Half are its first, where most alerts start.
DECIDING_EPOCHS = 3
TWIN_LENSES = 800
NEAR_THRESHOLD = (0.85, 0.99)  # Of committee 1's output: the lenses that an update could lose.


class _Lesson(NamedTuple):
    """What one object teaches."""

    truth: Truth
    patterns: list[Floats]
    """For each committee, with a row for each deciding epoch."""


def updated(bundle: Bundle, objects: Sequence[Labelled], rng: Generator, progress: Progress) -> Bundle:
    """Each object counts once, as each of those did that the bundle was trained on."""
    if bundle.method != "default":
        raise InvalidInputError(
            f"the model {bundle.name!r} cannot be updated; give one of the default recipe"
        )
    networks, known = Networks(bundle), [item for item in objects if item.label in TRUTHS]
    lessons = [
        lesson
        for item in progress.track(known, description="objects")
        if (lesson := _lesson(item, networks, rng))
    ]
    if not lessons:
        raise InvalidInputError("no labelled object has the three nights that are needed to score it")
    events = [lesson for lesson in lessons if lesson.truth != Truth.VARIABLE]
    transient = adapted(bundle.transient, *_examples(lessons, 0, against=Truth.VARIABLE))
    twins = _twin_lenses([item for item in known if TRUTHS[item.label] == Truth.VARIABLE], rng)
    seen = [_deciding(twin, networks, rng) for twin in progress.track(twins, description="simulated lenses")]
    if seen:
        transient = _no_harsher(bundle.transient, transient, _patterns(seen, networks)[0])
    lens = adapted(bundle.lens, *_examples(events, 1, against=Truth.SUPERNOVA)) if events else bundle.lens
    provenance = {"updated_from": bundle.checksum, "objects": len(lessons)}
    return replace(bundle, transient=transient, lens=lens, provenance=provenance)


def _lesson(item: Labelled, networks: Networks, rng: Generator) -> _Lesson | None:
    patterns = _patterns([_deciding(view, networks, rng) for view in _views(item, rng)], networks)
    return _Lesson(TRUTHS[item.label], patterns) if patterns[0].size else None


def _deciding(view: Parts, networks: Networks, rng: Generator) -> tuple[Floats, Floats]:
    """The features and points of the epochs at which it looks most like an event, where alerts start."""
    first, later = np.split(epoch_times(view.judged), [MAX_EPOCHS // 2])
    times = np.append(first, rng.permutation(later)[: MAX_EPOCHS // 2])
    seen = networks.measure([view.until(mjd) for mjd in times])
    output = networks.votes(seen.features, seen.points)[0].output
    rows = [row for row in np.argsort(-output) if seen.defined[row]][:DECIDING_EPOCHS]
    return seen.features[rows], seen.points[rows]


def _patterns(seen: Sequence[tuple[Floats, Floats]], networks: Networks) -> list[Floats]:
    return networks.patterns(*map(np.concatenate, zip(*seen, strict=True)))


def _twin_lenses(variables: Sequence[Labelled], rng: Generator) -> list[Parts]:
    """Simulated lenses on the variables' own dates and errors."""
    curves = [view.judged for item in variables for view in _views(item, rng)]
    curves = [curve for curve in curves if (curve.kind == Kind.DETECTION).any()]
    chosen = (curves[k] for k in rng.integers(len(curves), size=TWIN_LENSES)) if curves else ()
    twins = (replace_with_lens(curve, lens_near_peak(curve, rng), rng) for curve in chosen)
    return [parts_of(twin) for twin in twins if twin is not None and twin.detected.any()]


def _no_harsher(before: Committee, after: Committee, lenses: Floats) -> Committee:
    """Gives back the log odds that the lenses near an alert's threshold have lost, on average.

    A user's examples are no fair sample of the classes. Left alone, many variables would teach mainly that
    events are rare in such data.
    """
    output = before.predict(lenses).output
    near = lenses[..., (output > NEAR_THRESHOLD[0]) & (output < NEAR_THRESHOLD[1]), :]
    if not near.size:
        return after
    lost = (before.plain_activation(near) - after.plain_activation(near)).mean(axis=1)
    return raised(after, lost.clip(min=0))


def _views(item: Labelled, rng: Generator) -> Iterator[Parts]:
    own = parts_of(item.curve)
    curve, is_supernova = own.judged, TRUTHS[item.label] == Truth.SUPERNOVA
    yield own
    for _ in range(VIEWS - 1 if curve.detected.any() else 0):
        if curve.kind[-1] == Kind.TOTAL:
            star = Star.of(curve[curve.kind == Kind.TOTAL])
            star = resample(
                star._replace(reference=star.band_median(star.flux)), rng, around_mjd=item.peak_mjd
            )
            seen = deliver(star, rng, is_supernova=is_supernova) if len(star.mjd) else curve[:0]
        else:
            seen = deliver_again(vary_alerts(curve, rng), rng, is_supernova=is_supernova)
        if len(seen):
            yield Parts(seen, None, seen)


def _examples(lessons: Sequence[_Lesson], committee: int, *, against: Truth) -> tuple[Floats, Floats, Floats]:
    """The inputs, the targets and the counts for one committee, whose class 0 is `against`."""
    sizes = np.array([lesson.patterns[committee].shape[-2] for lesson in lessons])
    targets = np.array([lesson.truth != against for lesson in lessons], float)
    inputs = np.concatenate([lesson.patterns[committee] for lesson in lessons], axis=-2)
    return inputs, targets.repeat(sizes), (1 / sizes).repeat(sizes)
