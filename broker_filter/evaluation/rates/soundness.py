"""Says where a measurement should not be trusted, for causes that its interval does not cover."""

from collections.abc import Iterator

import numpy as np
from scipy.stats import binomtest, kstwo

from broker_filter.core.arrays import Floats
from broker_filter.evaluation.rates.class_counts import Population
from broker_filter.evaluation.rates.efficiency import effective_size, held_t_e, likeness
from broker_filter.evaluation.rates.injection import Injections
from broker_filter.evaluation.rates.measurement import Measurement, detections_of
from broker_filter.evaluation.rates.selection import is_found

# The chances that sound data differ this much from the simulation. A change of model is cheap advice.
MAX_CHANCE, MAX_CHANCE_FOR_A_MODEL = 0.002, 0.01
MIN_DISAGREEMENT = 0.1  # Between two fractions. Among thousands of events, less is significant but harmless.
MIN_EVENTS_TO_DOMINATE = 5
LOW_EFFICIENCY = 0.05
# Differences that do not count, where all stars are alike. An event raises its star's median a little.
MAG_SLACK, SPAN_SLACK_DAYS = 0.3, 30.0


def warnings_about(result: Measurement, population: Population, injections: Injections) -> list[str]:
    """Whole sentences, one for each check that failed."""
    return [
        *_of_the_model(population, injections),
        *_of_the_curves(result, population),
        *_of_the_sample(result, injections),
        *_of_the_weights(result, injections),
    ]


def _of_the_model(population: Population, injections: Injections) -> Iterator[str]:
    """The chosen model and the `default` one should agree on real events as often as on simulated ones."""
    if injections.detections.shape[1] == 1:
        return
    if missed := _disagreement(population, injections, first=1, second=0):
        yield (
            "This model cannot give a sound answer on these curves: it finds {} of the {} events that the "
            "default model finds, and {:.0%} of like simulated ones. Use --model default.".format(*missed)
        )
    if alone := _disagreement(population, injections, first=0, second=1):
        yield (
            "This model cannot give a sound answer on these curves: the default model confirms {} of its {} "
            "events, and {:.0%} of like simulated ones, so many are look-alikes. Use --model default, or "
            "--background.".format(*alone)
        )


def _disagreement(
    population: Population, injections: Injections, first: int, second: int
) -> tuple[int, int, float] | None:
    """How many of the first model's events the second finds, of how many, and the fraction expected."""
    real = [one for one in population.candidates if is_found(one.detections)[first]]
    simulated = injections.detections[is_found(injections.detections[:, first])]
    if not (real and len(simulated)):
        return None
    like = likeness(simulated[:, first], detections_of(real, first))
    agreed = np.average(is_found(simulated[:, second]), weights=like)
    expected = float(agreed * len(simulated) / (len(simulated) + 1))  # No simulation shows a certainty.
    both = int(is_found(detections_of(real, second)).sum())
    is_unlikely = binomtest(both, len(real), expected, "less").pvalue < MAX_CHANCE_FOR_A_MODEL
    return (
        (both, len(real), expected)
        if is_unlikely and expected - both / len(real) > MIN_DISAGREEMENT
        else None
    )


def _of_the_curves(result: Measurement, population: Population) -> Iterator[str]:
    if population.troubles:
        yield f"{len(population.troubles):,} of the catalogue's cells could not be read, and are left out."
    if population.n_from_alerts:
        yield (
            f"{population.n_from_alerts:,} of the curves come from alerts, which hold only the epochs near a "
            "detection. They cannot show what was missed, so no model gives a sound answer. "
            "Use a data release."
        )
    if result.n_stars > population.n_stars:
        yield (
            "The stars that were not given are simulated as constant, with Gaussian noise. Lenses are harder "
            "to find in real noise, so the rate and the optical depth err low."
        )


def _of_the_sample(result: Measurement, injections: Injections) -> Iterator[str]:
    """Lenses fall on stars at random, and at any distance from the line of sight."""
    found = [one.candidate for one in result.events if not one.is_background]
    real, used = detections_of(found), is_found(injections.detections[:, 0])
    simulated, truth = injections.detections[used, 0], injections.truth[used]
    weights = likeness(simulated, real) * result.efficiency.weights[used]
    quantities: dict[str, tuple[Floats, Floats, float]] = {
        "u0": (real["u0"], simulated["u0"], 0.0),
        "magnitude": (np.array([one.mag for one in found]), truth["mag"], MAG_SLACK),
        "days watched": (np.array([one.span_days for one in found]), truth["span_days"], SPAN_SLACK_DAYS),
    }
    differences = [
        f"{name} (median {np.nanmedian(own):.4g} against {_median(expected, weights):.4g})"
        for name, (own, expected, slack) in quantities.items()
        if _differ(own[np.isfinite(own)], expected, weights, slack)
    ]
    if differences:
        yield (
            f"The events differ from the simulated lenses that were found, in {' and '.join(differences)}. "
            "The efficiency holds only if lenses fall on these stars at random. Either many events are "
            "look-alikes, or the stars come from unlike fields, or some were chosen for their events."
        )


def _differ(values: Floats, expected: Floats, weights: Floats, slack: float) -> bool:
    """By the test of Kolmogorov and Smirnov, in which each value may be moved by `slack`."""
    if not len(values):
        return False
    values, order = np.sort(values), expected.argsort()
    cumulative = np.append(0, np.cumsum(weights[order]) / weights.sum())
    least, most = (cumulative[expected[order].searchsorted(values + shift)] for shift in (-slack, slack))
    steps = np.arange(len(values) + 1) / len(values)
    distance = max(np.max(steps[1:] - most), np.max(least - steps[:-1]))
    size = max(round(1 / (1 / len(values) + 1 / effective_size(weights))), 1)
    return bool(distance > MIN_DISAGREEMENT and kstwo.sf(distance, size) < MAX_CHANCE)


def _median(values: Floats, weights: Floats) -> float:
    order = values.argsort()
    return float(values[order][np.cumsum(weights[order]).searchsorted(weights.sum() / 2)])


def _of_the_weights(result: Measurement, injections: Injections) -> Iterator[str]:
    if not (events := [one for one in result.events if one.weight > 0]):
        return
    weights, t_e, efficiency = np.transpose(
        [(one.weight, one.t_e_corrected, one.efficiency) for one in events]
    )
    of_rate, of_depth = weights / weights.sum(), weights * t_e / (weights @ t_e)
    fits, (shortest, longest) = detections_of([one.candidate for one in events]), injections.t_e_days
    if len(events) >= MIN_EVENTS_TO_DOMINATE and of_depth.max() > 0.5:
        name = events[int(of_depth.argmax())].candidate.object_id
        yield f"One event, {name}, gives {of_depth.max():.0%} of the optical depth. Look at its curve."
    if (rare := of_rate[efficiency < LOW_EFFICIENCY].sum()) > 0.5:
        yield (
            f"Events whose efficiency is under {LOW_EFFICIENCY:.0%} give {rare:.0%} of the rate. A few "
            "look-alikes among them would decide it."
        )
    if (unmeasured := of_depth[np.isnan(fits["t_e_err"])].sum()) > 0.5:
        yield f"Events whose t_E the curves do not constrain give {unmeasured:.0%} of the optical depth."
    held = held_t_e(fits)
    if (is_outside := (held < shortest) | (held > longest)).mean() > MIN_DISAGREEMENT:
        yield (
            f"{is_outside.sum()} of the {len(events)} events have a t_E outside {shortest:g} to {longest:g} "
            "days, and count as if they lay at the nearer end. Widen --t-e."
        )
