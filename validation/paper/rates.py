"""The rate estimator on simulated populations, whose share of lenses is known."""

from collections.abc import Iterator
from dataclasses import replace
from itertools import product

import numpy as np
from numpy.random import Generator

from benchmarks.table import markdown
from broker_filter.core.arrays import Floats
from broker_filter.core.lightcurve import LightCurve
from broker_filter.evaluation.rates.class_counts import curve_of, inject, score_curves
from broker_filter.evaluation.rates.estimate import Estimate, Injections, count_lenses, published_share
from broker_filter.methods.paper.training import mix
from validation.paper.study import Study

STARS, INJECTIONS, REPEATS = 20_000, 4000, 400
PUBLISHED_REPEATS = 10  # That estimator has no interval to test, and it is slow to settle.
POOL_STARS, POOL_LENSES = 40_000, 10_000
LENS_SHARES = (1e-2, 1e-3)
VARIABLE_SHARES = (0.01, 0.1, 0.74)  # The last is the training set's.
HEADER = (
    "Variables",
    "Lens share",
    "`rate` ÷ truth",
    "Coverage",
    "With `--background` ÷ truth",
    "Coverage",
    "To the letter ÷ truth",
)


class Pools:
    """Curves are scored once, into pools. Each repeat draws its stars, background and injections afresh."""

    def __init__(self, study: Study, rng: Generator) -> None:
        sources = replace(study.test_sources, variables={})  # All simulated, so that no real star recurs.
        classes = []

        def stars() -> Iterator[LightCurve]:
            for name, band in mix.non_lenses(sources, POOL_STARS, rng):
                classes.append(name)
                yield curve_of([band])

        scores = score_curves(stars(), study.classifier)
        steady = np.equal(classes, "ordinary")
        hosts = [[mix.host(sources, rng)[0]] for _ in range(POOL_LENSES)]
        lenses = inject(hosts, study.classifier, POOL_LENSES, rng).scores
        self._scores = lenses, scores[~steady], scores[steady]
        self._injected = inject(hosts, study.classifier, POOL_LENSES, rng)
        self._rng = rng

    def population(self, lens_share: float, variable_share: float) -> Floats:
        shares = [lens_share, (1 - lens_share) * variable_share, (1 - lens_share) * (1 - variable_share)]
        draws = zip(self._scores, self._rng.multinomial(STARS, shares), strict=True)
        return np.concatenate([self._rng.choice(pool, size) for pool, size in draws])

    def injections(self) -> Injections:
        chosen = self._rng.integers(POOL_LENSES, size=INJECTIONS)
        return Injections(self._injected.scores[chosen], self._injected.accepted[chosen])


def measure(study: Study, rng: Generator) -> dict[str, str]:
    pools, training_share = Pools(study, rng), study.bundle.transient.training_share
    mixes = product(VARIABLE_SHARES, LENS_SHARES)
    rows = [_row(pools, variable_share, lens_share, training_share) for variable_share, lens_share in mixes]
    return {"rate": markdown(HEADER, rows)}


def _row(pools: Pools, variable_share: float, lens_share: float, training_share: float) -> tuple[str, ...]:
    def survey() -> tuple[Floats, Injections]:
        return pools.population(lens_share, variable_share), pools.injections()

    alone = [count_lenses(*survey()) for _ in range(REPEATS)]
    helped = [count_lenses(*survey(), pools.population(0, variable_share)) for _ in range(REPEATS)]
    published = [published_share(*survey(), training_share) for _ in range(PUBLISHED_REPEATS)]
    return (
        f"{variable_share:.0%}",
        f"{lens_share:g}",
        *_recovery(alone, lens_share * STARS),
        *_recovery(helped, lens_share * STARS),
        f"{np.mean(published) / lens_share:.2f}",
    )


def _recovery(estimates: list[Estimate], truth: float) -> tuple[str, str]:
    ratios = [one.value / truth for one in estimates]
    covered = np.mean([one.low <= truth <= one.high for one in estimates])
    return f"{np.mean(ratios):.2f} ± {np.std(ratios):.2f}", f"{covered:.0%}"
