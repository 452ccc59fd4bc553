"""Verdicts for the eye: a figure, and a card for notebooks. Only the figure needs Matplotlib."""

from typing import TYPE_CHECKING, Any

from broker_filter.plotting.notebook import verdict_html

if TYPE_CHECKING:
    from broker_filter.plotting.figure import plot_object

__all__ = ["plot_object", "verdict_html"]


def __getattr__(name: str) -> Any:
    if name != "plot_object":
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    from broker_filter.plotting.figure import plot_object

    return plot_object
