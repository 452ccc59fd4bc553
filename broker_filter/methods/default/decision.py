"""When an alert is active.

It starts at a high probability and ends only at a low one, so that it does not flicker. An alert also
needs the epoch before to have come close, so that no one point starts it. An earlier epoch's score is that
of the curve as it now stands, up to that epoch. So the verdict is the same in whatever order the alerts
arrived, and the same offline as in the stream.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, fields, replace
from enum import Enum
from typing import Literal, NamedTuple, Self

from broker_filter.core.verdict import Label
from broker_filter.methods.default.features.repetition import MIN_EVENT_NIGHTS

# An alert lapses some epochs after the last that would have started it, or sooner if it was no likelier than
# not at many of them. This bounds the work, most of which goes on variables that faintly resemble supernovae.
MAX_AGE_EPOCHS = 60
MAX_UNLIKELY_EPOCHS = {Label.MICROLENSING: 20, Label.SUPERNOVA: 8}


class EpochScore(NamedTuple):
    """What decides whether an alert is active, for a curve up to one epoch."""

    p_microlensing: float = 0.0
    p_supernova: float = 0.0
    bright_nights: int = 0
    is_total: bool = False
    """Whether the curve is of total fluxes."""
    has_archive: bool = False
    dip: float = 0.0
    rise_days: float = 0.0
    """This and `dip` are for the rules of earlier releases' bundles, in `released.py`."""

    def probability(self, label: Label) -> float:
        return self.p_microlensing if label is Label.MICROLENSING else self.p_supernova


class Undecided(Enum):
    NEEDS_EARLIER_EPOCHS = "needs earlier epochs"


@dataclass(frozen=True)
class Rule:
    """A bundle's thresholds. Those with a default may be absent from its settings."""

    lens_start: float
    total_flux_lens_start: float
    """Lower, since such a curve is mostly judged once, where a stream gives a variable many chances."""
    lens_end: float
    supernova_start: float
    supernova_end: float
    confirming_odds_share: float = 0.0
    """The fraction of an alert's starting odds that the epoch before must have had."""
    archive_lens_start: float | None = None
    """Lower too, since an archive leaves few variables that resemble a lens at all."""
    total_flux_supernova_start: float | None = None
    max_supernova_age_epochs: float = 8

    @classmethod
    def of(cls, settings: Mapping[str, float], lens_start: float | None) -> Self:
        """A bundle's own, but for a user's `lens_start`, which holds for every kind of curve."""
        own = cls(**{field.name: settings[field.name] for field in fields(cls) if field.name in settings})
        if lens_start is None:
            return own
        return replace(
            own,
            lens_start=lens_start,
            total_flux_lens_start=lens_start,
            archive_lens_start=lens_start,
            lens_end=min(own.lens_end, lens_start / 2),
        )

    def active_alert(
        self, newest_first: Sequence[EpochScore], *, complete: bool = True
    ) -> Label | Literal[Undecided.NEEDS_EARLIER_EPOCHS] | None:
        """The alert that started most recently, if every epoch since has sustained it.

        `complete` says that the scores reach back to the curve's first epoch.
        """
        spare = MAX_UNLIKELY_EPOCHS  # For each alert that may still be active, the unlikely epochs left.
        for age, score in enumerate(newest_first):
            if self.ends_any_alert(score):
                return None
            before = newest_first[age + 1] if age + 1 < len(newest_first) else None
            if proposed := next((one for one in MAX_UNLIKELY_EPOCHS if self.proposes(score, one)), None):
                if self.confirms(before or EpochScore(), proposed):
                    return proposed if proposed in spare else None
                if before is None and not complete:
                    break
            spare = {label: left - (score.probability(label) <= 0.5) for label, left in spare.items()}
            spare = {one: left for one, left in spare.items() if left >= 0 and self.sustains(score, one, age)}
            if not spare:
                return None
        return None if complete else Undecided.NEEDS_EARLIER_EPOCHS

    def ends_any_alert(self, score: EpochScore) -> bool:
        """As most of a stream does, whose earlier epochs then need no scores."""
        return score.p_microlensing < self.lens_end and score.p_supernova < self.supernova_end

    def proposes(self, score: EpochScore, label: Label) -> bool:
        """Whether this epoch by itself would start that alert."""
        start = self.threshold(score) if label is Label.MICROLENSING else self._supernova_start(score)
        return score.probability(label) >= start and self.sustains(score, label)

    def confirms(self, before: EpochScore, label: Label) -> bool:
        """Whether the epoch before came close enough."""
        p, start = before.probability(label), self._start(before, label)
        return p * (1 - start) >= self.confirming_odds_share * start * (1 - p)

    def sustains(self, score: EpochScore, label: Label, age: int = 0) -> bool:
        """A curve with too few bright nights to be fitted has no alert, so a search may pass it over."""
        if score.bright_nights < MIN_EVENT_NIGHTS:
            return False
        if label is Label.MICROLENSING:
            return score.p_microlensing >= self.lens_end and age < MAX_AGE_EPOCHS
        return score.p_supernova >= self.supernova_end and age < self.max_supernova_age_epochs

    def threshold(self, score: EpochScore) -> float:
        """The probability at which a lens alert starts on such a curve."""
        return self._lens_start(score)

    def obstacle(self, score: EpochScore) -> str | None:
        """For an epoch without an alert, what stands in the way if it is not the probability."""
        if all(score.probability(label) < self._start(score, label) for label in MAX_UNLIKELY_EPOCHS):
            return None
        if score.bright_nights < MIN_EVENT_NIGHTS:
            return f"it has been bright on {score.bright_nights} of the {MIN_EVENT_NIGHTS} nights needed"
        return "the epoch before did not come close, so the next detection must confirm it"

    def _start(self, score: EpochScore, label: Label) -> float:
        return self._lens_start(score) if label is Label.MICROLENSING else self._supernova_start(score)

    def _lens_start(self, score: EpochScore) -> float:
        if score.is_total:
            return self.total_flux_lens_start
        return (score.has_archive and self.archive_lens_start) or self.lens_start

    def _supernova_start(self, score: EpochScore) -> float:
        return (score.is_total and self.total_flux_supernova_start) or self.supernova_start
