"""`broker-filter rate`: estimate the microlensing rate of a survey."""

import json
import math
from pathlib import Path

import click

from broker_filter.cli.options import model_option

_INPUT = click.Path(exists=True, path_type=Path)


@click.command()
@click.argument("paths", metavar="PATH...", nargs=-1, required=True, type=_INPUT)
@model_option("paper")
@click.option("--background", type=_INPUT, metavar="PATH", help="Curves of similar stars that hold no lens.")
@click.option(
    "--stars",
    type=click.IntRange(min=1),
    metavar="N",
    help="The stars watched, if PATH holds only those that vary.",
)
@click.option(
    "--t-e",
    type=(float, float),
    default=(3.5, 182.5),
    show_default=True,
    metavar="MIN MAX",
    help="The simulated lenses are uniform in t_E between these, in days.",
)
@click.option(
    "--injections",
    type=click.IntRange(100, 10**6),
    default=4000,
    show_default=True,
    metavar="N",
    help="Lenses to simulate.",
)
@click.option("--seed", type=click.IntRange(min=0), default=0, show_default=True, metavar="N")
@click.option("--json", "print_json", is_flag=True, help="Print JSON.")
def command(
    paths: tuple[Path, ...],
    model: str,
    background: Path | None,
    stars: int | None,
    t_e: tuple[float, float],
    injections: int,
    seed: int,
    print_json: bool,
) -> None:
    """Estimate microlensing events per star per year, with a 68% interval.

    Each PATH holds the complete curves of a survey's stars, in any table that `classify` reads. An event has
    u0 < 1 and its peak within the star's curve, whether or not it could be seen.
    """
    import numpy as np

    from broker_filter.classifier import Classifier
    from broker_filter.evaluation.rates.class_counts import inject, score_population
    from broker_filter.evaluation.rates.document import as_json, in_words
    from broker_filter.evaluation.rates.estimate import count_lenses
    from broker_filter.evaluation.run import read_population

    if not 0 < t_e[0] <= t_e[1] < math.inf:
        raise click.UsageError(f"--t-e is {t_e[0]:g} {t_e[1]:g}; give two positive times, the shorter first")
    classifier, rng = Classifier.load(model), np.random.default_rng(seed)
    population = score_population((star.curve for star in read_population(paths)), classifier, rng)
    stars = stars or len(population.scores)
    if stars < len(population.scores):
        raise click.UsageError(f"--stars is {stars:,}, but there are {len(population.scores):,} curves")
    controls = None
    if background:
        controls = score_population(
            (star.curve for star in read_population([background])), classifier, rng
        ).scores
    lenses = count_lenses(
        population.scores, inject(population.hosts, classifier, injections, rng, t_e), controls
    )
    document = as_json(classifier, population, lenses, n_stars=stars, t_e_days=t_e)
    click.echo(json.dumps(document, indent=2, allow_nan=False) if print_json else in_words(document))
