"""What the classifier says of a light curve."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field
from enum import StrEnum
from typing import NamedTuple

from broker_filter.core.lensfit import LensFit


class Label(StrEnum):
    MICROLENSING = "microlensing"
    SUPERNOVA = "supernova"
    INDETERMINATE = "indeterminate"
    """Perhaps a one-off transient, but the evidence allows no alert."""
    OTHER = "other"
    INSUFFICIENT = "insufficient"
    """Not scored; the verdict gives the reason."""


class Vote(NamedTuple):
    """A committee's mean moderated output, and the standard deviation among its members."""

    output: float
    scatter: float


@dataclass(frozen=True, slots=True, kw_only=True)
class Verdict:
    """A label with its evidence. A number that could not be computed is None, never zero or NaN.

    The label is `microlensing` or `supernova` exactly while the stream would have such an alert standing.
    """

    label: Label
    reason: str | None = None
    """Why the curve, or a part of the cascade, was not scored."""
    mjd: float | None = None
    """The time of the last point used."""
    n_detections: int = 0
    transient_vote: Vote | None = None
    """Committee 1, y: a one-off transient, against a variable."""
    lens_vote: Vote | None = None
    """Committee 2, y′: a lens, against a supernova."""
    p_microlensing: float | None = None
    """y·y′: from the photometry alone, at the class shares of the training set."""
    p_supernova: float | None = None
    """y·(1−y′)."""
    p_microlensing_corrected: float | None = None
    """With the context, and at the class shares of a real stream."""
    p_supernova_corrected: float | None = None
    context_shift_microlensing: float = 0.0
    """What the context added to the natural log of the odds of a lens against a variable."""
    context_shift_supernova: float = 0.0
    fit: LensFit | None = None
    """The best point-lens model, whatever the label."""
    _drivers: Callable[[], str] | None = field(default=None, repr=False, compare=False)

    def explain(self) -> str:
        """Say in words which inputs drove this verdict."""
        parts = (self.reason, self._drivers() if self._drivers else None)
        return "\n".join(part for part in parts if part)

    def _repr_html_(self) -> str:
        from broker_filter.plotting import verdict_html

        return verdict_html(self)
