"""Lenses simulated on `test` stars and in Rubin's cadence: efficiency, and honesty of the errors."""

from collections.abc import Callable, Iterator
from itertools import islice, pairwise
from pathlib import Path
from typing import NamedTuple

import numpy as np
from matplotlib.figure import Figure
from numpy.random import Generator

from benchmarks.table import markdown
from broker_filter import Classifier, Label
from broker_filter.core.lensfit import LensFit
from broker_filter.evaluation.intervals import Share
from broker_filter.evaluation.outcomes import Outcome
from broker_filter.methods.default.training.sky import Sky
from broker_filter.simulation.draws import log_uniform
from broker_filter.simulation.hosts import inject, log_wavelength, rubin_star
from broker_filter.simulation.lenses import EFFECT_SHARES, T_E_RANGE_DAYS, Lens, draw_lens, lens_excess
from broker_filter.simulation.observing import Star, as_alerts
from validation.pages import save

EVENTS = 2_000
MIN_DETECTIONS = 5
T_E_EDGES, U0_EDGES = (
    np.geomspace(*T_E_RANGE_DAYS, 9),
    np.array([0.002, 0.03, 0.1, 0.2, 0.35, 0.5, 0.7, 0.9, 1.2]),
)
PARAMETERS = ("t0", "t_e", "u0")


class Trial(NamedTuple):
    lens: Lens
    outcome: Outcome
    first_fit: LensFit | None
    last_fit: LensFit | None

    @property
    def found(self) -> bool:
        return Label.MICROLENSING in self.outcome.flagged


def measure(data: Path, rng: Generator) -> dict[str, str]:
    classifier, hosts = Classifier.load(), Sky.read(data, "test").hosts
    surveys = {
        "ZTF, OGLE, MACHO and ASAS": list(
            islice(_trials(classifier, hosts.draw_real, rng, forced=False), EVENTS)
        ),
        "Rubin": list(islice(_trials(classifier, rubin_star, rng, forced=True), EVENTS)),
    }
    save(_efficiency_figure(surveys), "default-efficiency")
    kinds: dict[str, Callable[[Lens], bool]] = {
        "All": lambda lens: True,
        "Point lens, unblended": lambda lens: lens.effect == "none" and lens.source_fraction == 1,
        "Point lens, blended": lambda lens: lens.effect == "none" and lens.source_fraction < 1,
        "Parallax": lambda lens: lens.effect == "parallax",
        "Finite source": lambda lens: lens.effect == "finite_source",
        "Binary lens": lambda lens: lens.effect == "binary",
    }
    found = [
        (
            kind,
            *(
                str(Share.of(trial.found for trial in trials if belongs(trial.lens)))
                for trials in surveys.values()
            ),
        )
        for kind, belongs in kinds.items()
    ]
    early = (
        Share.of(trial.outcome.early for trial in trials if trial.outcome.early is not None)
        for trials in surveys.values()
    )
    trials = [trial for trials in surveys.values() for trial in trials]
    point_lenses = [trial for trial in trials if trial.lens.effect == "none"]
    coverage = [
        ("Point lenses, first alert", *_coverage([(trial.lens, trial.first_fit) for trial in point_lenses])),
        ("Point lenses, last alert", *_coverage([(trial.lens, trial.last_fit) for trial in point_lenses])),
        ("All kinds, last alert", *_coverage([(trial.lens, trial.last_fit) for trial in trials])),
    ]
    return {
        "efficiency": markdown(("Found", *surveys), [*found, ("All, before the peak", *map(str, early))]),
        "coverage": markdown(("Truth within 1σ", *(f"`{name}`" for name in PARAMETERS)), coverage),
    }


def _trials(
    classifier: Classifier, draw_host: Callable[[Generator], Star], rng: Generator, *, forced: bool
) -> Iterator[Trial]:
    """Rare kinds and timescales are drawn far more often than on the sky, to fill the bins."""
    while True:
        host = draw_host(rng)
        lens = draw_lens(rng, rng.choice(host.mjd) + rng.normal(0, 15))
        if rng.random() < 0.4:
            lens = lens._replace(t_e=log_uniform(rng, *T_E_RANGE_DAYS))
        if rng.random() < 0.25:
            lens = lens._replace(effect=list(EFFECT_SHARES)[rng.integers(len(EFFECT_SHARES))])
        star = inject(host, lens_excess(lens, host.mjd, log_wavelength(host), rng), rng)
        curve = as_alerts(star, rng, forced=forced, host=host)
        if np.count_nonzero(curve.detected & (curve.flux_njy > 0)) >= MIN_DETECTIONS:
            looks = classifier.classify_every_epoch(curve)
            fits = [look.fit for look in looks if look.label == Label.MICROLENSING] or [None]
            yield Trial(lens, Outcome.of("", Label.MICROLENSING, curve, looks), fits[0], fits[-1])


def _coverage(pairs: list[tuple[Lens, LensFit | None]]) -> Iterator[str]:
    """Among the fits that state an error."""
    for name in PARAMETERS:
        yield str(
            Share.of(
                abs(getattr(fit, name) - getattr(lens, name)) <= error
                for lens, fit in pairs
                if fit and (error := getattr(fit, f"{name}_err"))
            )
        )


def _efficiency_figure(surveys: dict[str, list[Trial]]) -> Figure:
    figure = Figure(figsize=(9, 3.4), layout="constrained")
    left, right = figure.subplots(1, 2, sharey=True)
    for name, trials in surveys.items():
        for axes, parameter, edges in ((left, "t_e", T_E_EDGES), (right, "u0", U0_EDGES)):
            shares = [
                Share.of(trial.found for trial in trials if low <= getattr(trial.lens, parameter) <= high)
                for low, high in pairwise(edges)
            ]
            centres = np.sqrt(edges[1:] * edges[:-1]) if axes is left else (edges[1:] + edges[:-1]) / 2
            axes.plot(centres, [100 * share.hits / share.total for share in shares], "o-", label=name)
            axes.fill_between(
                centres, *(100 * np.array([share.interval() for share in shares]).T), alpha=0.15
            )
            axes.grid(alpha=0.3)
    left.set(xscale="log", xlabel="$t_E$ (days)", ylabel="Simulated lenses found (%)", ylim=(0, 100))
    right.set(xlabel="$u_0$")
    right.legend(loc="lower left", frameon=False)
    return figure
