"""What the service loses by looking up only plausible objects: python -m validation.look_ups --data FOLDER"""

from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

import click
import numpy as np

from broker_filter import Classifier, Label, Verdict
from broker_filter.classifier import scorer_of
from broker_filter.core.lifecycle import ANNOUNCED_LABELS
from broker_filter.core.lightcurve import ARCHIVE
from broker_filter.methods.scorer import PLAUSIBLE_PROBABILITY
from broker_filter.readers.labelled import VARIABLES, read_labelled
from validation import pages
from validation.default.samples import with_archives
from validation.options import data_option
from validation.table import markdown

ANSWER_DAYS = 10 / 1_440  # Ten minutes, which allows for a queue.
PROBABILITIES = (PLAUSIBLE_PROBABILITY, 0.02, 0.5)  # The first is the service's.


class Course(NamedTuple):
    """An object's way through the service."""

    label: str
    is_looked_up: bool
    before: list[Label]
    """Its verdicts until the answer comes."""
    after: list[Label]
    """Those from then on. The first is that which the answer itself brings."""
    informed: list[Label]
    """All its verdicts, had the past been known from the start."""


def course_of(
    label: str, alone: Sequence[Verdict], informed: Sequence[Verdict], probability: float
) -> Course:
    """Given its verdict at each epoch, without and with its past."""
    asked_mjd = _asked_mjd(alone, probability)
    n_before = sum((one.mjd or 0) < asked_mjd + ANSWER_DAYS for one in alone)
    after = informed[n_before - 1 :] if asked_mjd < np.inf else []
    return Course(label, asked_mjd < np.inf, *map(_labels, (alone[:n_before], after, informed)))


def rows(ordinary: Sequence[bool], courses: Sequence[Course]) -> Iterator[tuple[str, str]]:
    lens = Label.MICROLENSING
    lenses, variables = ([one for one in courses if one.label in names] for names in ([lens], VARIABLES))
    yield "Looked up: unlabelled objects of the real alert streams", _fraction(ordinary)
    for name, some in (("lenses", lenses), ("variables", variables)):
        yield f"Looked up: {name}", _fraction([one.is_looked_up for one in some])
    alerted = [one for one in courses if {*one.before, *one.after} & {*ANNOUNCED_LABELS}]
    informed = [not {*one.before} & {*ANNOUNCED_LABELS} for one in alerted]
    yield "The first `initial` had its answer", _fraction(informed)
    missed = [lens in one.informed and lens not in one.before + one.after for one in lenses]
    yield "Lenses found only if everything is looked up", _fraction(missed)


@click.command(help=__doc__)
@data_option
@click.option("--table", default="stream", show_default=True, help="Or stream_rubin.")
@click.option("--split", default="test", show_default=True, help="Choose a probability on train alone.")
@click.option(
    "--every", default=1, type=click.IntRange(1), help="Take only every nth object that is no lens."
)
@click.option("--write", is_flag=True, help="Also put the table in the page.")
def main(data: Path, table: str, split: str, every: int, write: bool) -> None:
    classifier, objects = Classifier.load(), read_labelled(data, table, split)
    score = scorer_of(classifier).score_every_epoch
    real = [one for one in read_labelled(data, "photometry", split) if one.photometry == "alert"]
    ordinary = [score(one.curve, None) for one in [one for one in real if one.label == "unlabelled"][::every]]
    chosen = [one for one in objects if one.label == Label.MICROLENSING]
    chosen += [one for one in objects if one.label in VARIABLES][::every]
    scored = [
        (one.label, score(one.curve[one.curve.origin != ARCHIVE], None), score(one.curve, None))
        for one in with_archives(chosen, data, split, np.random.default_rng(0))
    ]
    columns = [
        dict(rows([_asked_mjd(one, p) < np.inf for one in ordinary], [course_of(*one, p) for one in scored]))
        for p in PROBABILITIES
    ]
    header = (f"Model `{classifier.checksum[:12]}`", *(f"From p = {p}" for p in PROBABILITIES))
    text = markdown(header, ((name, *(column[name] for column in columns)) for name in columns[0]))
    click.echo(text)
    if write:
        pages.fill(pages.ROOT / "docs/archives.md", "look-ups", text)


def _asked_mjd(verdicts: Sequence[Verdict], probability: float) -> float:
    """As `is_plausible` decides, at any probability. It is ∞ for an object that is never looked up."""
    asked = (
        one for one in verdicts if (one.p_microlensing or 0) >= probability or one.label in ANNOUNCED_LABELS
    )
    return next((one.mjd or 0.0 for one in asked), np.inf)


def _labels(verdicts: Sequence[Verdict]) -> list[Label]:
    return [verdict.label for verdict in verdicts]


def _fraction(hits: Sequence[bool]) -> str:
    return f"{np.mean(hits):.1%} ({sum(hits)} of {len(hits)})" if hits else "none"


if __name__ == "__main__":
    main()
