"""What a rate needs from a survey: every star's score, and the scores of lenses simulated on its sampling."""

from collections.abc import Iterable, Iterator, Sequence
from itertools import chain
from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from broker_filter.classifier import Classifier
from broker_filter.core.arrays import Floats
from broker_filter.core.lightcurve import LightCurve
from broker_filter.core.verdict import Verdict
from broker_filter.errors import InvalidInputError
from broker_filter.evaluation.rates.estimate import Injections
from broker_filter.methods.paper.features.bands import Band, UndefinedError, usable_bands
from broker_filter.methods.paper.training import events
from broker_filter.offline.parallel import batches

MAX_HOSTS = 2000  # Curves kept for their sampling and noise, however many are scored.
DAYS_PER_YEAR = 365.25


class Population(NamedTuple):
    scores: Floats
    years: float
    """The mean time for which a star was watched."""
    hosts: list[list[Band]]
    """A uniform sample of the stars."""
    n_left_out: int
    """Curves in which no lens could be simulated. They count as neither stars nor candidates."""


def score_population(curves: Iterable[LightCurve], classifier: Classifier, rng: Generator) -> Population:
    """Score the curves in one pass. Raises `InvalidInputError` if none is usable."""
    hosts: list[list[Band]] = []
    spans: list[float] = []
    reasons: list[str] = []

    def usable() -> Iterator[LightCurve]:
        for curve in curves:
            try:
                bands = usable_bands(curve)
            except UndefinedError as error:
                reasons.append(str(error))
                continue
            spans.append(_span_days(bands))
            if len(hosts) < MAX_HOSTS:
                hosts.append(bands)
            elif (slot := int(rng.integers(len(spans)))) < MAX_HOSTS:  # Reservoir sampling.
                hosts[slot] = bands
            yield curve

    scores = score_curves(usable(), classifier)
    if not spans:
        raise InvalidInputError(": ".join(["no curve can give a rate", *reasons[:1]]))
    return Population(scores, float(np.mean(spans)) / DAYS_PER_YEAR, hosts, len(reasons))


def inject(
    hosts: Sequence[list[Band]],
    classifier: Classifier,
    size: int,
    rng: Generator,
    t_e_days: tuple[float, float] = events.T_E_RANGE_DAYS,
) -> Injections:
    """Lens a steady star observed as each of `size` random hosts was. A longer watch catches more events."""
    spans = np.array([_span_days(bands) for bands in hosts])
    accepted = []

    def simulated() -> Iterator[LightCurve]:
        for index in rng.choice(len(hosts), size, p=spans / spans.sum()):
            event = events.lens(hosts[index], rng, t_e_days)
            accepted.append(event.strong_points >= events.MIN_STRONG_POINTS)
            yield curve_of(event.bands)

    scores = score_curves(simulated(), classifier)
    return Injections(scores, np.array(accepted))


def score_curves(curves: Iterable[LightCurve], classifier: Classifier) -> Floats:
    verdicts = chain.from_iterable(map(classifier.classify_many, batches(curves)))
    return np.array([_score(verdict) for verdict in verdicts])


def curve_of(bands: Sequence[Band]) -> LightCurve:
    names, *columns = zip(*bands, strict=True)
    mjd, flux, error = map(np.concatenate, columns)
    return LightCurve(mjd, flux, error, np.repeat(names, [len(band.mjd) for band in bands]))


def _score(verdict: Verdict) -> float:
    """The probability of a lens; committee 1's output where committee 2 has none; 0 with neither."""
    if verdict.p_microlensing is not None:
        return verdict.p_microlensing
    return verdict.transient_vote.output if verdict.transient_vote else 0.0


def _span_days(bands: Sequence[Band]) -> float:
    return float(max(band.mjd[-1] for band in bands) - min(band.mjd[0] for band in bands))
