"""The number of lenses among many stars, from a model's scores: the appendix of Belokurov et al. (2004).

Scores are sorted into cells by their log odds. Simulated lenses show how lenses of every kind fill the cells,
seen or not. What else fills them follows from the odds themselves, or from stars known to hold no lens.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy.special import logit

from broker_filter.core.arrays import Bools, Floats, Ints
from broker_filter.errors import InvalidInputError
from broker_filter.evaluation.rates.mixture import Mixture

# Each cell's lower edge in log odds; the last is open. Candidates lie above the first, at scores over 0.88.
CELL_EDGES = np.array([0.0, 2.0, 3.0, 4.0, 5.0, 6.0])
MIN_RECOVERED = 20  # Simulated lenses among the candidates; with fewer, the efficiency is a guess.
_PSEUDO_COUNT = 0.5  # In each cell, so that none is impossible merely because no simulation reached it.
_LEAST_SCORE = 1e-9


class Injections(NamedTuple):
    """Lenses simulated with uniform priors and scored, with no selection."""

    scores: Floats
    accepted: Bools
    """Whether each is strong enough to be in a training set."""


class Estimate(NamedTuple):
    """A number of lenses, seen or not, with its 68% interval."""

    value: float
    low: float
    high: float
    candidates: int
    """The stars that scored over 0.88."""
    efficiency: float
    """The fraction of simulated lenses that did."""


def count_lenses(scores: Floats, injections: Injections, background: Floats | None = None) -> Estimate:
    """The most likely number of lenses among the stars that have these scores.

    `background` holds the scores of stars that are like those of `scores`, but hold no lens.
    """
    observed, simulated = _histogram(scores), _histogram(injections.scores)
    recovered = int(simulated[1:].sum())
    if recovered < MIN_RECOVERED:
        raise InvalidInputError(
            f"only {recovered} of {len(injections.scores):,} simulated lenses were recovered; "
            "the curves are too short, sparse or noisy to give a rate"
        )
    lenses = (simulated + _PSEUDO_COUNT) / len(injections.scores)
    if background is None:
        mixture = Mixture(observed, lenses, _implied_by_odds(injections)[None], noise_in_first_cell=True)
    else:  # One free class for each cell, which the two sets of stars share in proportion to their sizes.
        others = np.kron(_normalised(np.array([len(scores), len(background)])), np.eye(len(observed)))
        both = np.append(observed, _histogram(background))
        mixture = Mixture(both, np.append(lenses, 0 * lenses), others, noise_in_first_cell=False)

    best, efficiency = mixture.most_likely(), recovered / len(injections.scores)
    from_efficiency = best * math.sqrt((1 - efficiency) / recovered)
    below, above = (math.hypot(bound - best, from_efficiency) for bound in mixture.interval(best))
    return Estimate(best, max(best - below, 0), best + above, int(observed[1:].sum()), efficiency)


def _implied_by_odds(injections: Injections) -> Floats:
    """A cell of log odds a holds e⁻ᵃ other stars for each lens that training would accept."""
    scores = injections.scores[injections.accepted]
    return _normalised(_histogram(scores, np.exp(-_log_odds(scores))) + _PSEUDO_COUNT * np.exp(-CELL_EDGES))


def _log_odds(scores: Floats) -> Floats:
    return np.asarray(logit(np.clip(scores, _LEAST_SCORE, 1 - _LEAST_SCORE)))


def _cell(scores: Floats) -> Ints:
    """From 1 up, with 0 for all that score below the cells."""
    return CELL_EDGES.searchsorted(_log_odds(scores), side="right")


def _histogram(scores: Floats, weights: Floats | None = None) -> Floats:
    return np.bincount(_cell(scores), weights, len(CELL_EDGES) + 1)[1:].astype(float)


def _normalised(counts: Floats) -> Floats:
    return np.asarray(counts / counts.sum())
