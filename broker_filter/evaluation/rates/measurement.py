"""The events found, their weights, and the number of events and the optical depth that these add up to."""

import math
from typing import NamedTuple

import numpy as np

from broker_filter.core.arrays import Floats, Records
from broker_filter.errors import InvalidInputError
from broker_filter.evaluation.rates.class_counts import Candidate, Population
from broker_filter.evaluation.rates.efficiency import Efficiency, fit_tilt, held_t_e, likeness
from broker_filter.evaluation.rates.estimate import Estimate, Purity
from broker_filter.evaluation.rates.injection import Injections
from broker_filter.evaluation.rates.selection import DETECTION, is_found

MIN_RECOVERED = 20  # Simulated lenses found; with fewer, the efficiency is a guess.


class Event(NamedTuple):
    candidate: Candidate
    is_background: bool
    counts_as: float
    """The probability that it is a lens. In a background it is negative."""
    t_e_corrected: float
    """The fitted t_E, held to what was simulated, and corrected for the bias of fits."""
    efficiency: float
    weight: float
    """The number of events, seen or not, that it stands for."""


class Measurement(NamedTuple):
    n_stars: int
    events: list[Event]
    efficiency: Efficiency
    n_events: Estimate
    """Seen or not."""
    optical_depth: Estimate


def measure(
    population: Population,
    injections: Injections,
    background: Population | None = None,
    n_stars: int | None = None,
) -> Measurement:
    """N = Σ 1/ε(t_E) and τ = π/(2·N★·T) · Σ t_E/ε(t_E), over the events found, less the look-alikes.

    `n_stars` were watched, which may be more than the population holds.
    """
    simulated, n_stars = injections.detections[:, 0], n_stars or population.n_stars
    if (recovered := int(is_found(simulated).sum())) < MIN_RECOVERED:
        raise InvalidInputError(
            f"only {recovered} of {len(simulated):,} simulated lenses were recovered; the curves are too "
            "short, sparse or noisy to give a rate with this model, unless more --injections do"
        )
    found = _found(population)
    like = likeness(simulated, detections_of(found))
    if background is None:
        contrary, scores = [], detections_of(population.candidates)["score"]
        purity = Purity.from_odds(scores, simulated["score"], injections.truth["is_strong"], like)
    else:
        contrary = _found(background)
        purity = Purity.from_background(len(found), len(contrary), population.n_stars / background.n_stars)

    tilts = fit_tilt(injections, detections_of(found), like)
    more_blended, efficiency, less_blended = (Efficiency(injections, tilt) for tilt in tilts)
    t_e = held_t_e(detections_of(found + contrary)).clip(*injections.t_e_days)
    own_t_e = t_e[: len(found)]

    def total(power: int) -> Estimate:
        """Of t_E to this power, over all events."""

        def terms(efficiency: Efficiency) -> Floats:
            return np.asarray(efficiency.closure(own_t_e, power).factor * t_e**power / efficiency.at(t_e))

        own, error = terms(efficiency), efficiency.closure(own_t_e, power).relative_error
        if len(own):
            error = math.hypot(error, np.sum(terms(more_blended) - terms(less_blended)) / (2 * own.sum()))
        return purity.total(own, float(np.mean(injections.truth["t_e"] ** power)) / efficiency.mean, error)

    of_number, of_t_e = (efficiency.closure(own_t_e, power).factor for power in (0, 1))
    weights = purity.counts_as * of_number / efficiency.at(t_e)
    columns = purity.counts_as, t_e * of_t_e / of_number, efficiency.at(t_e), weights
    rows = enumerate(zip(found + contrary, np.transpose(columns).tolist(), strict=True))
    events = [Event(candidate, k >= len(found), *numbers) for k, (candidate, numbers) in rows]
    star_days = population.star_days * n_stars / population.n_stars
    return Measurement(n_stars, events, efficiency, total(0), total(1).times(math.pi / 2 / star_days))


def detections_of(candidates: list[Candidate], model: int = 0) -> Records:
    return np.array([one.detections[model] for one in candidates], DETECTION)


def _found(population: Population) -> list[Candidate]:
    return [one for one in population.candidates if is_found(one.detections)[0]]
