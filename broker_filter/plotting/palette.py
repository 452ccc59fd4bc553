"""Colours that stay apart for colour-blind readers, on white and on black."""

from collections.abc import Iterable
from itertools import cycle

from broker_filter.core.verdict import Label

LABEL_COLOURS = {
    Label.MICROLENSING: "#3b5bdb",
    Label.SUPERNOVA: "#c2570c",
    Label.INDETERMINATE: "#7c5cbf",
    Label.OTHER: "#5f6b7a",
    Label.INSUFFICIENT: "#5f6b7a",
}
_SURVEY_COLOURS = {
    "u": "#8a63d2",
    "g": "#009e8e",
    "r": "#e0453a",
    "i": "#d99a00",
    "z": "#cc79a7",
    "y": "#8c6d4f",
}
_OTHER_COLOURS = ("#2f7fc1", "#d99a00", "#cc79a7", "#6a9f3a", "#8a63d2", "#8c6d4f")


def band_colours(bands: Iterable[str]) -> dict[str, str]:
    """The surveys' bands keep their colours from picture to picture; any others take turns."""
    others = cycle(_OTHER_COLOURS)
    return {band: _SURVEY_COLOURS.get(band) or next(others) for band in bands}
