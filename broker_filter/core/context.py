"""What is known of an object besides its photometry."""

from __future__ import annotations

from dataclasses import dataclass, fields

from broker_filter.core.match import CatalogueMatch, most_telling


@dataclass(frozen=True, slots=True, kw_only=True)
class Context:
    """What is known of an object besides its photometry. None always means unknown.

    It shifts the prior odds, and is never a network's feature.

    Parameters
    ----------
    star_score : float, optional
        For the catalogued source under the object: 1 for a star, 0 for a galaxy.
    galactic_latitude_deg : float or Quantity, optional
        In degrees.
    first_detection_mjd : float or Time, optional
        The survey's first detection here (MJD, UTC), which may be years before the light curve starts.
    n_survey_detections : int, optional
        The survey's count of all its detections here.
    ra_deg, dec_deg : float or Quantity, optional
        The position (ICRS), in degrees. Parallax and a catalogue of known variables need it.
    real_bogus : float, optional
        The survey's score for the newest detection: 1 for real, 0 for an artefact.
    reference_offset_arcsec : float or Quantity, optional
        How far the newest detection lies from the nearest source of the reference image, in arcseconds.
    match : CatalogueMatch, optional
        A catalogued source at the position.

    Examples
    --------
    >>> context = Context(ra_deg=270.0, dec_deg=-29.0, match=CatalogueMatch("VSX", "M"))
    >>> context.star_score is None
    True
    """

    star_score: float | None = None
    galactic_latitude_deg: float | None = None
    first_detection_mjd: float | None = None
    n_survey_detections: int | None = None
    ra_deg: float | None = None
    dec_deg: float | None = None
    real_bogus: float | None = None
    reference_offset_arcsec: float | None = None
    match: CatalogueMatch | None = None


def combine(first: Context, second: Context) -> Context:
    """All that two copies of one alert say, whatever their order. Where they differ, the higher number."""
    numbers = {
        name: max(
            (one for one in (getattr(first, name), getattr(second, name)) if one is not None), default=None
        )
        for name in _NUMBERS
    }
    return Context(**numbers, match=most_telling(first.match, second.match))


_NUMBERS = tuple(field.name for field in fields(Context) if field.name != "match")
