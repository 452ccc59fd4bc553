"""The real `test` objects: the headline figures, the checks for leaks, and the threshold's trade."""

from collections.abc import Callable, Sequence
from pathlib import Path

import numpy as np
from numpy.random import Generator
from numpy.typing import ArrayLike

from benchmarks.table import Row, markdown
from broker_filter import Classifier, Label, LightCurve
from broker_filter.bundle import Bundle
from broker_filter.evaluation.calibration import reliability
from broker_filter.evaluation.intervals import Share
from broker_filter.evaluation.outcomes import Outcome
from broker_filter.evaluation.summary import UNSCORED_CLASSES, Summary, summarise
from broker_filter.readers.labelled import VARIABLES, Labelled, read_labelled
from broker_filter.simulation.draws import log_uniform
from validation.default.outcomes import at_thresholds, is_inspected, outcome_of

TARGETS = {
    "lenses_found": ("Lenses flagged `microlensing`", "≥", 0.75),
    "lenses_found_before_peak": ("Lenses with 5 detections before the peak, flagged before it", "≥", 0.6),
    "lenses_retracted": ("Alerted lenses ever retracted", "≤", 0.05),
    "variables_as_lenses": ("Variables flagged `microlensing`", "≤", 0.01),
    "supernovae_as_lenses": ("Supernovae flagged `microlensing`", "≤", 0.01),
    "supernovae_found": ("Supernovae flagged `supernova`", "≥", 0.9),
    "variables_as_supernovae": ("Variables flagged `supernova`", "≤", 0.01),
}
BRIEF = {
    "lenses_found": "Lenses found",
    "lenses_found_before_peak": "Before the peak",
    "variables_as_lenses": "Variables as lenses",
    "supernovae_as_lenses": "Supernovae as lenses",
    "supernovae_found": "Supernovae found",
    "variables_as_supernovae": "Variables as supernovae",
}
THRESHOLDS = (0.5, 0.7, 0.8, 0.9, 0.95, 0.99)
MIN_CLASS_SIZE = 30  # In a smaller class, one object is more than the target.
# Objects that newly reach four bright nights, per night: rough assumptions, which the card states.
NEW_VARIABLES_PER_NIGHT = {"ZTF": 2_000, "Rubin": 20_000}
NEW_SUPERNOVAE_PER_NIGHT = {"ZTF": 15, "Rubin": 1_000}


def measure(data: Path, rng: Generator) -> dict[str, str]:
    objects = [item for item in read_labelled(data, "stream", "test") if item.label not in UNSCORED_CLASSES]
    classifier = Classifier.load()
    outcomes = [outcome_of(classifier, item, item.curve) for item in objects]
    summary = _summary(outcomes)
    whole = read_labelled(data, "thinned", "test")
    last_looks = classifier.classify_many([item.curve for item in whole])
    endings = [
        Outcome.of(item.object_id, item.label, item.curve, [look])
        for item, look in zip(whole, last_looks, strict=True)
    ]

    def changed(change: Callable[[Labelled], LightCurve]) -> Summary:
        curves = map(change, objects)
        return _summary(
            [
                outcome if curve == item.curve else outcome_of(classifier, item, curve)
                for item, curve, outcome in zip(objects, curves, outcomes, strict=True)
            ]
        )

    swaps = {
        "As they are": summary,
        "Supernovae given a host's flux": changed(lambda item: _on_a_host(item, rng)),
        "No reference flux at all": changed(lambda item: _with_reference(item.curve, np.nan)),
        "Miras 5 mag fainter": changed(_fainter_mira),
        "One band only": changed(lambda item: _best_band(item.curve)),
    }
    return {
        "targets": markdown(
            ("", "Measured", "Target", "Met"), (row.cells() for row in _targets(outcomes, endings))
        ),
        "classes": markdown(
            ("Class", "Flagged `microlensing`", "Flagged `supernova`"),
            (
                (name, str(result.microlensing), str(result.supernova))
                for name, result in summary.classes.items()
            ),
        ),
        "calibration": _calibration(summary, outcomes),
        "swaps": markdown(
            ("", *BRIEF.values()),
            ((name, *(str(one.rates[key]) for key in BRIEF)) for name, one in swaps.items()),
        ),
        "trade": _trade(objects, outcomes),
    }


def _summary(outcomes: Sequence[Outcome]) -> Summary:
    bundle = Bundle.load("default")
    return summarise(outcomes, training_shares=(bundle.transient.training_share, bundle.lens.training_share))


def _row(what: str, share: Share, sense: str, target: float) -> Row:
    value = share.hits / share.total
    return Row(
        what, str(share), f"{sense} {target:.0%}", value >= target if sense == "≥" else value <= target
    )


def _targets(outcomes: Sequence[Outcome], endings: Sequence[Outcome]) -> list[Row]:
    stream, whole = (_summary([one for one in part if not is_inspected(one)]) for part in (outcomes, endings))
    shares = {
        name: result.microlensing
        for name, result in stream.classes.items()
        if name in VARIABLES and result.microlensing.total >= MIN_CLASS_SIZE
    }
    worst = max(shares, key=lambda name: shares[name].hits / shares[name].total)
    rows = [_row(what, stream.rates[key], sense, target) for key, (what, sense, target) in TARGETS.items()]
    rows.insert(4, _row(f"The worst class of {MIN_CLASS_SIZE} or more (`{worst}`)", shares[worst], "≤", 0.03))
    every_lens = _summary(outcomes).rates
    return [
        *rows,
        _row("Whole curves, last look: lenses found", whole.rates["lenses_found"], "≥", 0.8),
        _row("Whole curves, last look: variables flagged", whole.rates["variables_as_lenses"], "≤", 0.01),
        Row("Alerted supernovae ever retracted", str(stream.rates["supernovae_retracted"])),
        Row("With the inspected lenses: flagged", str(every_lens["lenses_found"])),
        Row(
            "With the inspected lenses: flagged before the peak", str(every_lens["lenses_found_before_peak"])
        ),
        Row("With the inspected lenses: whole curves found", str(_summary(endings).rates["lenses_found"])),
    ]


def _calibration(summary: Summary, outcomes: Sequence[Outcome]) -> str:
    transients = [one for one in outcomes if one.truth not in VARIABLES]
    looks = {
        "committee_1": [(one.transient_outputs, one.truth not in VARIABLES) for one in outcomes],
        "committee_2": [(one.lens_outputs, one.truth == Label.MICROLENSING) for one in transients],
    }
    rows = []
    for name, calibration in summary.calibration.items():
        outputs, truths = zip(*looks[name], strict=True)
        by_look = reliability(np.concatenate(outputs), np.repeat(truths, list(map(len, outputs))))
        errors = (one.error for one in (calibration.corrected, calibration.raw, by_look))
        rows.append((name.replace("committee_", "Committee "), *(f"{error:.3f}" for error in errors)))
    return markdown(
        (
            "",
            "At the test's class shares (target ≤ 0.03)",
            "Uncorrected",
            "Uncorrected, each look weighing the same",
        ),
        rows,
    )


def _trade(objects: Sequence[Labelled], outcomes: Sequence[Outcome]) -> str:
    bundle = Bundle.load("default")
    own = bundle.settings["lens_start"]
    rows = []
    for threshold, seen in at_thresholds(bundle, objects, outcomes, sorted({*THRESHOLDS, own})).items():
        rates = _summary(seen).rates
        variables, supernovae = rates["variables_as_lenses"], rates["supernovae_as_lenses"]
        per_night = (
            NEW_VARIABLES_PER_NIGHT[survey] * variables.hits / variables.total
            + NEW_SUPERNOVAE_PER_NIGHT[survey] * supernovae.hits / supernovae.total
            for survey in ("ZTF", "Rubin")
        )
        shares = (f"{rates[key].hits / rates[key].total:.1%}" for key in list(BRIEF)[:4])
        rows.append(
            (
                f"**{own}**" if threshold == own else str(threshold),
                *shares,
                *(f"{count:.0f}" for count in per_night),
            )
        )
    return markdown(
        ("Threshold", *list(BRIEF.values())[:4], "False a night, ZTF", "False a night, Rubin"), rows
    )


def _with_reference(curve: LightCurve, reference_njy: ArrayLike, scale: float = 1.0) -> LightCurve:
    reference = np.where(curve.detected, reference_njy, np.nan)
    return LightCurve(
        curve.mjd,
        scale * curve.flux_njy,
        scale * curve.flux_err_njy,
        curve.band,
        kind=curve.kind,
        reference_flux_njy=scale * reference,
        field=curve.field,
    )


def _on_a_host(item: Labelled, rng: Generator) -> LightCurve:
    """From a tenth of the supernova's peak to ten times it."""
    if item.label != Label.SUPERNOVA:
        return item.curve
    return _with_reference(
        item.curve, item.curve.flux_njy[item.curve.detected].max() * log_uniform(rng, 0.1, 10)
    )


def _fainter_mira(item: Labelled) -> LightCurve:
    return (
        _with_reference(item.curve, item.curve.reference_flux_njy, 0.01)
        if item.label == "lpv"
        else item.curve
    )


def _best_band(curve: LightCurve) -> LightCurve:
    bands, counts = np.unique(curve.band[curve.detected], return_counts=True)
    return curve[curve.band == bands[counts.argmax()]]
