"""The fraction of lenses that is found, from simulated ones that are blended as the real events are."""

import math
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from broker_filter.core.arrays import Bools, Floats, Ints, Records
from broker_filter.evaluation.rates.injection import Injections
from broker_filter.evaluation.rates.selection import is_found

LOG_T_E_STEP = 0.45  # The width of a bin, unless that would leave it too few lenses.
MIN_LENSES_PER_BIN = 50
MAG_BINS = 4
LIKE_LOG_T_E = 0.3  # About the error of a fitted ln t_E.
# The simulated lenses are weighted by exp(tilt × source fraction). These give mean fractions of 0.28 to 0.99.
TILTS, TILT_SCATTER = np.linspace(-6, 12, 61), 4.0
FITTED_SOURCE_FRACTIONS = 0.2, 1.1  # A fit is held to these, since a bad one may give anything.
LEAST_FIT_ERROR = 0.05  # Of a source fraction.


class Bin(NamedTuple):
    """A row of the table. A magnitude of None means all stars."""

    t_e_min: float
    t_e_max: float
    mag_min: float | None
    mag_max: float | None
    n_simulated: int
    efficiency: float | None
    efficiency_err: float | None


class Closure(NamedTuple):
    """What a sum over the events must be multiplied by, since fits err.

    A fit tends to overstate t_E, and puts some lenses within u0 = 1 that passed outside.
    """

    factor: float
    relative_error: float
    """From the finite number of simulated lenses."""


class Efficiency:
    """ε: the fraction found of the lenses with u0 < 1 that peak within their star's curve."""

    def __init__(self, injections: Injections, tilt: float = 0.0) -> None:
        truth, (shortest, longest) = injections.truth, injections.t_e_days
        self._truth, self._counts = truth, np.asarray(truth["u0"] < 1)
        self._found = is_found(injections.detections[:, 0])
        self._fitted_t_e = held_t_e(injections.detections[:, 0]).clip(shortest, longest)
        self.weights: Floats = np.exp(tilt * truth["source_fraction"])
        self.weights /= self.weights.mean()
        n_bins = min(math.log(longest / shortest) / LOG_T_E_STEP, self._counts.sum() / MIN_LENSES_PER_BIN)
        self._edges = np.geomspace(shortest, longest, max(round(n_bins), 1) + 1)
        self._bin: Ints = self._edges[1:-1].searchsorted(truth["t_e"])
        self._log_centres = np.log(self._edges[1:] * self._edges[:-1]) / 2
        fractions = [self._fraction(self._bin == k) for k in range(len(self._log_centres))]
        values, errors = np.transpose(fractions)
        # Where no simulated lens was found, a real one still must not count infinitely.
        self._values = np.maximum(values, errors / 2)

    @property
    def mean(self) -> float:
        """Over all the simulated lenses."""
        return self._fraction(self._counts)[0]

    @property
    def mean_source_fraction(self) -> float:
        return float(np.average(self._truth["source_fraction"], weights=self.weights))

    def at(self, t_e: Floats) -> Floats:
        """For stars of every magnitude: linear in ln t_E between the bins' centres."""
        return np.asarray(np.interp(np.log(t_e), self._log_centres, self._values))

    def closure(self, t_e: Floats, power: int) -> Closure:
        """Tries Σ t_E^power / ε(t_E), with fitted t_E, on simulated lenses like the events of this `t_e`."""
        weights, true_t_e = self.weights, self._truth["t_e"]
        if len(t_e):
            steps, counts = _log_steps(t_e)
            density = (counts / self.at(np.exp(steps))) @ _kernel(np.log(true_t_e) - steps[:, None])
            weights = weights * density
        fitted = self._fitted_t_e[self._found]
        true, summed = weights * self._counts * true_t_e**power, np.zeros(len(weights))
        summed[self._found] = weights[self._found] * fitted**power / self.at(fitted)
        factor = float(true.sum() / summed.sum())
        return Closure(factor, float(np.linalg.norm(factor * summed - true) / true.sum()))

    def table(self) -> list[Bin]:
        """By t_E: for all stars, and then for each quarter of them in magnitude."""
        mag, rows = self._truth["mag"], []
        groups: list[tuple[float | None, float | None, Bools]] = [(None, None, self._counts)]
        edges = _mag_edges(mag[np.isfinite(mag)])
        groups += [(low, high, (mag >= low) & (mag < high)) for low, high in pairwise(edges)]
        for low, high, stars in groups:
            for k in range(len(self._log_centres)):
                size = int(np.sum(self._counts & (chosen := stars & (self._bin == k))))
                value, error = self._fraction(chosen) if size else (None, None)
                rows.append(Bin(self._edges.item(k), self._edges.item(k + 1), low, high, size, value, error))
        return rows

    def _fraction(self, chosen: Bools) -> tuple[float, float]:
        """With its binomial error, which is not zero even where none or all were found."""
        weights, found = self.weights[chosen & self._counts], self._found[chosen & self._counts]
        value, size = float(np.average(found, weights=weights)), effective_size(weights)
        tempered = (value * size + 1) / (size + 2)
        return value, math.sqrt(tempered * (1 - tempered) / size)


def held_t_e(detections: Records) -> Floats:
    """The fitted t_E, had the fit kept to the least of `FITTED_SOURCE_FRACTIONS`.

    A blended curve measures little but the product of the two. A fit that runs to a tiny source overstates
    t_E tenfold or more, and that one event would then hold most of the optical depth.
    """
    fraction = detections["source_fraction"] / FITTED_SOURCE_FRACTIONS[0]
    return np.asarray(detections["t_e"] * np.where((fraction > 0) & (fraction < 1), fraction, 1))


def likeness(simulated: Records, events: Records) -> Floats:
    """Weights, of mean 1, that give the simulated lenses that were found the events' fitted t_E."""
    has_fit, found = simulated["score"] > 0, is_found(simulated)
    if not (len(events) and found.any()):
        return has_fit.astype(float)
    log_t_e, weights = np.log(held_t_e(simulated)[has_fit]), np.zeros(len(simulated))
    reach = np.quantile(log_t_e[found[has_fit]], [0.02, 0.98])
    steps, counts = _log_steps(held_t_e(events).clip(*np.exp(reach)))
    for step, count in zip(steps, counts, strict=True):
        kernel = _kernel(log_t_e - step)
        weights[has_fit] += count * kernel / kernel[found[has_fit]].sum()
    return np.asarray(weights / weights[found].mean())


def fit_tilt(injections: Injections, events: Records, like: Floats) -> Floats:
    """The tilt at which simulated and real events have the same mean of 1 / fitted source fraction.

    The inverse stresses the blended events, each of which stands for many that were missed.
    Returns the 16th, 50th and 84th percentiles of its posterior. With no events, they are the prior's.
    """
    simulated, log_posterior = injections.detections[:, 0], -0.5 * (TILTS / TILT_SCATTER) ** 2
    used = is_found(simulated) & np.isfinite(simulated["source_fraction"])
    fitted, real = (
        1 / fractions[np.isfinite(fractions)].clip(*FITTED_SOURCE_FRACTIONS)
        for fractions in (simulated["source_fraction"][used], events["source_fraction"])
    )
    if len(real) and len(fitted) > 1:
        for k, tilt in enumerate(TILTS):
            weights = like[used] * np.exp(tilt * injections.truth["source_fraction"][used])
            mean = np.average(fitted, weights=weights)
            scatter = np.average((fitted - mean) ** 2, weights=weights) + LEAST_FIT_ERROR**2
            variance = scatter * (1 / len(real) + 1 / effective_size(weights))
            log_posterior[k] -= 0.5 * ((real.mean() - mean) ** 2 / variance + math.log(variance))
    posterior = np.exp(log_posterior - log_posterior.max())
    cumulative = (np.cumsum(posterior) - posterior / 2) / posterior.sum()
    return np.asarray(np.interp([0.16, 0.5, 0.84], cumulative, TILTS))


def effective_size(weights: Floats) -> float:
    """The number of equal weights that would measure a mean as well."""
    return float(weights.sum() ** 2 / (weights @ weights))


def _log_steps(t_e: Floats) -> tuple[Floats, Ints]:
    """The values of ln t_E, rounded so that there are few, and how often each occurs."""
    return np.unique(np.log(t_e).round(1), return_counts=True)


def _kernel(log_ratio: Floats) -> Floats:
    """Its tails never vanish, so that an event unlike any simulated lens still has a nearest one."""
    square = (log_ratio / LIKE_LOG_T_E) ** 2
    return np.asarray(1 / (1 + square * square * square))


def _mag_edges(mag: Floats) -> list[float]:
    if not len(mag):
        return []
    inner = np.quantile(mag, np.arange(1, MAG_BINS) / MAG_BINS).round(1).tolist()
    return sorted({math.floor(10 * mag.min()) / 10, *inner, math.floor(10 * mag.max() + 1) / 10})
