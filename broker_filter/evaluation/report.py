"""An evaluation as one HTML page that needs no other file."""

import base64
import io
from importlib.resources import files

from jinja2 import Environment, StrictUndefined
from matplotlib.figure import Figure

from broker_filter.evaluation.document import Setup, tables
from broker_filter.evaluation.plots import draw_reliability, draw_threshold_curve
from broker_filter.evaluation.summary import Summary
from broker_filter.plotting.text import printable

_COMMITTEE_TITLES = {
    "committee_1": "Committee 1: lens or supernova, not variable",
    "committee_2": "Committee 2: lens, not supernova",
}


def render_report(setup: Setup, summary: Summary) -> str:
    environment = Environment(autoescape=True, undefined=StrictUndefined, trim_blocks=True)
    environment.filters["printable"] = printable
    template = files(__package__).joinpath("report.html").read_text(encoding="utf-8")
    return environment.from_string(template).render(
        setup=setup,
        tables=tables(setup, summary),
        thresholds=_png(_threshold_figure(summary)),
        reliability=_png(_reliability_figure(summary)),
    )


def _threshold_figure(summary: Summary) -> Figure:
    figure = Figure((11, 3.4), layout="constrained")
    lenses, supernovae, first = figure.subplots(1, 3, sharey=True)
    draw_threshold_curve(lenses, summary.thresholds["p_microlensing"], "lenses", "p_microlensing")
    draw_threshold_curve(supernovae, summary.thresholds["p_supernova"], "supernovae", "p_supernova")
    draw_threshold_curve(first, summary.thresholds["committee_1"], "lenses", "committee 1's output")
    return figure


def _reliability_figure(summary: Summary) -> Figure:
    figure = Figure((11, 4.2), layout="constrained")
    for axes, (name, title) in zip(figure.subplots(1, 2), _COMMITTEE_TITLES.items(), strict=True):
        draw_reliability(axes, summary.calibration[name], title)
    return figure


def _png(figure: Figure) -> str:
    buffer = io.BytesIO()
    figure.savefig(buffer, format="png", dpi=110)
    return "data:image/png;base64," + base64.b64encode(buffer.getvalue()).decode()
