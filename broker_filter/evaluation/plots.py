"""The plots of an evaluation. Each function draws on the axes that it is given."""

import numpy as np
from matplotlib.axes import Axes

from broker_filter.evaluation.intervals import Proportion
from broker_filter.evaluation.summary import Calibration
from broker_filter.evaluation.thresholds import ThresholdCurve

WANTED_COLOUR, UNWANTED_COLOUR = "#3b5bdb", "#c2570c"


def draw_threshold_curve(axes: Axes, curve: ThresholdCurve, wanted: str, score: str) -> None:
    """Both error rates with their intervals, on a scale that is logarithmic above 0.1%."""
    lines: list[tuple[list[Proportion], str, str]] = [
        (curve.missed, f"{wanted} missed", WANTED_COLOUR),
        (curve.false_alarms, "variables passed", UNWANTED_COLOUR),
    ]
    for fractions, label, colour in lines:
        if fractions[0].total:
            low, high = 100 * np.transpose([fraction.interval() for fraction in fractions])
            axes.fill_between(curve.threshold, low, high, color=colour, alpha=0.2, linewidth=0)
            rates = [100 * fraction.hits / fraction.total for fraction in fractions]
            axes.plot(curve.threshold, rates, color=colour, label=label)
    axes.set_yscale("symlog", linthresh=0.1, linscale=0.4)
    axes.set_yticks([0, 0.1, 1, 10, 100], ["0", "0.1%", "1%", "10%", "100%"])
    axes.set(xlim=(0, 1), ylim=(0, 120), xlabel=f"threshold on {score}")
    _finish(axes)


def draw_reliability(axes: Axes, calibration: Calibration, title: str) -> None:
    """A marker's area shows its bin's fraction of the objects."""
    axes.plot([0, 1], [0, 1], color="0.6", linewidth=1)
    for diagram, label, colour in (
        (calibration.raw, "as given", UNWANTED_COLOUR),
        (calibration.corrected, "at these class fractions", WANTED_COLOUR),
    ):
        if diagram.error is not None:
            key = f"{label}: error {diagram.error:.3f}"
            axes.plot(diagram.predicted, diagram.observed, color=colour, label=key)
            size = 8 + 300 * diagram.weight / diagram.weight.sum()
            axes.scatter(diagram.predicted, diagram.observed, size, color=colour, alpha=0.6, linewidth=0)
    limits = (-0.04, 1.04)
    axes.set(xlim=limits, ylim=limits, title=title, xlabel="output", ylabel="fraction that is true")
    _finish(axes)


def _finish(axes: Axes) -> None:
    axes.grid(alpha=0.25)
    if axes.get_legend_handles_labels()[1]:
        axes.legend(fontsize="small")
    else:
        axes.text(0.5, 0.6, "no such outputs", ha="center", transform=axes.transAxes)
