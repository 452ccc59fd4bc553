"""Colours that stay apart for colour-blind readers, on white and on black."""

from collections.abc import Sequence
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
    "B": "#2f7fc1",
    "V": "#6a9f3a",
    "R": "#a61e4d",
    "c": "#56b4e9",
    "o": "#d99a00",
}
_OTHER_COLOURS = (
    "#2f7fc1", "#d99a00", "#cc79a7", "#6a9f3a", "#8a63d2", "#8c6d4f", "#009e8e", "#e0453a",
    "#33415c", "#56b4e9",
)  # fmt: skip
_MARKERS = "osDPhX*p"


def band_styles(bands: Sequence[str]) -> dict[str, tuple[str, str]]:
    """A colour and a marker for each band, and no pair twice. The common bands keep their colours."""
    taken = {_SURVEY_COLOURS.get(band) for band in bands}
    others = cycle(sorted(_OTHER_COLOURS, key=taken.__contains__))
    colours = [_SURVEY_COLOURS.get(band) or next(others) for band in bands]
    turns = [colours.index(colour) + colours[:k].count(colour) for k, colour in enumerate(colours)]
    return {band: (colours[k], _MARKERS[turns[k] % len(_MARKERS)]) for k, band in enumerate(bands)}
