"""When an alert stands.

It starts at a high probability and ends only at a low one, so that it does not flicker. In between, the
answer is that of the look before. A lens alert also needs the look before to have come close, so that no one
point starts it. Earlier looks are taken again from the curve itself, never from stored state, so the verdict
is the same in whatever order the alerts arrived, and the same offline as in the stream.
"""

import math
from collections.abc import Iterable, Mapping
from typing import NamedTuple

from broker_filter.core.verdict import Label

# An alert that stays in doubt for more looks ends. This bounds the work, most of which goes on variables that
# faintly resemble supernovae.
MAX_LOOKS_BACK = {Label.MICROLENSING: 60, Label.SUPERNOVA: 8}
MAX_UNLIKELY_LOOKS = 20  # Among a lens's, those at which it is no likelier than not.


class Evidence(NamedTuple):
    """What one look allows."""

    starts: Label | None = None
    sustains: frozenset[Label] = frozenset()
    """The alerts that may go on if they stood before. The look is in doubt unless this is empty."""
    proposes_lens: bool = False
    """Whether a lens alert starts here, should the look before confirm it."""
    confirms_lens: bool = False
    unlikely_looks: int = 0


class Thresholds(NamedTuple):
    lens_start: float
    total_flux_lens_start: float
    """Lower, since such a curve is mostly judged once, where a stream gives a variable many chances."""
    lens_end: float
    supernova_start: float
    supernova_end: float
    min_bright_nights: float
    confirming_odds_share: float = 0.0
    """The share of a lens alert's starting odds that the look before must have had. With 0, none is asked."""
    max_lasting_dip: float = math.inf
    """In units of the peak. No lens alert starts on a star that has stayed further below its reference."""

    @classmethod
    def of(cls, settings: Mapping[str, float], lens_start: float | None) -> "Thresholds":
        """A bundle's own, but for a user's `lens_start`, which holds for every kind of curve."""
        own = cls(**{name: settings[name] for name in cls._fields if name in settings})
        if lens_start is None:
            return own
        lens_end = min(own.lens_end, lens_start / 2)
        return own._replace(lens_start=lens_start, total_flux_lens_start=lens_start, lens_end=lens_end)

    def weigh(
        self, p_microlensing: float, p_supernova: float, bright_nights: int, *, is_total: bool, dip: float = 0
    ) -> Evidence:
        start = self._lens_start(is_total)
        may_start = bright_nights >= self.min_bright_nights
        proposes = may_start and p_microlensing >= start and not self._has_dipped(dip, is_total)
        if proposes and not self.confirming_odds_share:
            return Evidence(starts=Label.MICROLENSING)
        confirms = p_microlensing * (1 - start) >= self.confirming_odds_share * start * (1 - p_microlensing)
        if may_start and p_supernova >= self.supernova_start and not proposes:
            return Evidence(starts=Label.SUPERNOVA, confirms_lens=confirms)
        sustained = []
        if bright_nights >= self.min_bright_nights - 1:
            sustained += [Label.MICROLENSING] if p_microlensing >= self.lens_end else []
            sustained += [Label.SUPERNOVA] if p_supernova >= self.supernova_end else []
        return Evidence(None, frozenset(sustained), proposes, confirms, int(p_microlensing <= 0.5))

    def obstacle(
        self, p_microlensing: float, p_supernova: float, bright_nights: int, *, is_total: bool, dip: float = 0
    ) -> str | None:
        """For a look without an alert, what stands in the way if it is not the probability."""
        if p_microlensing < self._lens_start(is_total) and p_supernova < self.supernova_start:
            return None
        if bright_nights < self.min_bright_nights:
            return f"it has been bright on {bright_nights} of the {self.min_bright_nights:.0f} nights needed"
        if self._has_dipped(dip, is_total):
            return "it has stayed well below its reference, which no lens can cause"
        return "the look before did not come close, so the next must confirm it"

    def _has_dipped(self, dip: float, is_total: bool) -> bool:
        """Total fluxes are exempt: their zero is their median, which a long event raises."""
        return dip > self.max_lasting_dip and not is_total

    def _lens_start(self, is_total: bool) -> float:
        return self.total_flux_lens_start if is_total else self.lens_start


def look_back(later: Evidence, earlier: Evidence, distance: int) -> Evidence:
    """Add the look `distance` back to those since, which keep what it started if they sustain that."""
    if later.proposes_lens and earlier.confirms_lens:
        return Evidence(starts=Label.MICROLENSING)
    if earlier.starts:
        return earlier if earlier.starts in later.sustains else Evidence()
    sustained = {one for one in later.sustains & earlier.sustains if distance < MAX_LOOKS_BACK[one]}
    unlikely_looks = later.unlikely_looks + earlier.unlikely_looks
    if unlikely_looks > MAX_UNLIKELY_LOOKS:
        sustained.discard(Label.MICROLENSING)
    proposes = earlier.proposes_lens and Label.MICROLENSING in sustained
    return Evidence(sustains=frozenset(sustained), proposes_lens=proposes, unlikely_looks=unlikely_looks)


def standing_alert(looks: Iterable[Evidence]) -> Label | None:
    """The alert that stands after the first of `looks`, which run back in time."""
    earlier = iter(looks)
    evidence = next(earlier)
    for distance, look in enumerate(earlier, 1):
        if not evidence.sustains:
            break
        evidence = look_back(evidence, look, distance)
    return evidence.starts
