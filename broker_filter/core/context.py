"""What a packet says about an object besides its photometry."""

from dataclasses import dataclass


@dataclass(frozen=True, slots=True, kw_only=True)
class Context:
    """Evidence that shifts the prior odds. It is never a network's input, and None always means unknown."""

    star_score: float | None = None
    """For the catalogued source under the object: 1 for a star, 0 for a galaxy."""
    galactic_latitude_deg: float | None = None
    first_detection_mjd: float | None = None
    """The survey's first detection here, which may be years before the curve starts."""
    n_survey_detections: int | None = None
    """The survey's count of all its detections here."""
