"""The message that subscribers receive. `schemas/alert-v1.avsc` describes each field."""

import hashlib
import math
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np

from broker_filter.core.arrays import Floats
from broker_filter.core.epochs import find_detections, tidy
from broker_filter.core.history import History
from broker_filter.core.lifecycle import Event, Status
from broker_filter.core.lightcurve import Kind, LightCurve
from broker_filter.core.photometry import RELATIVE_FLUX_PER_MAG, mag_from_flux
from broker_filter.core.verdict import Label, Verdict

MAX_PUBLISHED_POINTS = 200
MAX_PUBLISHED_NIGHTS = 2_000  # A year in six bands. Keeps a message under 70 kB as Avro, and 500 kB as JSON.
NIGHT_START_DAY = 0.75  # 18:00 UTC is daytime both at Palomar and in Chile.

_FIT_NUMBERS = (
    *("t0_err", "t_e_err", "u0_err", "source_fraction", "reduced_chi2", "magnification"),
    *("baseline_mag", "source_mag", "blend_mag", "peak_mag", "peak_mag_err"),
    *("pi_e", "pi_e_err", "pi_e_north_err", "pi_e_east_err"),
)


@dataclass(frozen=True, slots=True, kw_only=True)
class Alert:
    """A published message, as `subscribe` yields it. `docs/subscriber.md` says more of each field.

    Times are MJD (UTC, mid-exposure), durations days, angles degrees and magnitudes AB. None means unknown or
    unconstrained. The lens's fields, from `t0` on, are None in a supernova alert.

    Attributes
    ----------
    event_id, object_id, source_alert_id, survey, sequence, status
        Which message this is, of which object, and whether it starts, updates or retracts an alert.
    event_type, verdict : Label
        What it announces or retracts, and what the object is now taken to be.
    ra, dec, mjd, band, mag, mag_err, mag_kind
        The position, the time, and the newest detection.
    end_mjd
        When the event should be over. No message says so when the time comes.
    p_microlensing, p_supernova, p_microlensing_corrected, p_supernova_corrected, threshold
        As in `Verdict`.
    context_shift_microlensing, context_shift_supernova, match_catalogue, match_type, match_name, real_bogus
        What the context added to the log odds, the catalogued source here, and the survey's own score.
    transient_output, transient_scatter, lens_output, lens_scatter, model_name, model_checksum
        The two committees' votes, and their bundle.
    n_detections, n_points, curve_truncated
        The size of the stored history, and whether it exceeds `curve`.
    curve, earlier_nights : LightCurve
        Its newest 200 points, and nightly means of those before (None if there are none).
    t0, t0_err, t_e, t_e_err, u0, u0_err, covariance, reduced_chi2, magnification, rising
        The point-lens fit, as in `LensFit`.
    baseline_band, baseline_mag, source_mag, blend_mag, source_fraction, peak_mag, peak_mag_err
        Its best measured band, and the brightness in that band.
    anomaly, anomaly_start_mjd, anomaly_sigma
        Whether recent points leave that fit, since when, and how significantly.
    pi_e, pi_e_err, pi_e_north, pi_e_north_err, pi_e_east, pi_e_east_err, t0_par, u0_sign
        The microlens parallax and its frame, where it is detected.

    Examples
    --------
    >>> alert = next(subscribe(kafka, from_beginning=True, until_end=True))
    >>> print(alert.event_type, alert.status, len(alert.curve) > 0)
    microlensing initial True
    """

    event_id: str
    object_id: str
    source_alert_id: str
    survey: str
    sequence: int
    status: Status
    event_type: Label
    verdict: Label

    ra: float | None
    dec: float | None
    mjd: float
    band: str | None = None
    mag: float | None = None
    mag_err: float | None = None
    mag_kind: Literal["total", "difference"] | None = None
    end_mjd: float | None = None

    p_microlensing: float | None = None
    p_supernova: float | None = None
    p_microlensing_corrected: float | None = None
    p_supernova_corrected: float | None = None
    context_shift_microlensing: float | None = None
    context_shift_supernova: float | None = None
    transient_output: float | None = None
    transient_scatter: float | None = None
    lens_output: float | None = None
    lens_scatter: float | None = None
    threshold: float | None = None
    real_bogus: float | None = None
    match_catalogue: str | None = None
    match_type: str | None = None
    match_name: str | None = None
    model_name: str
    model_checksum: str

    n_detections: int
    n_points: int
    curve_truncated: bool
    curve: LightCurve
    earlier_nights: LightCurve | None = None

    t0: float | None = None
    t0_err: float | None = None
    t_e: float | None = None
    t_e_err: float | None = None
    u0: float | None = None
    u0_err: float | None = None
    covariance: tuple[tuple[float, ...], ...] | None = None
    source_fraction: float | None = None
    reduced_chi2: float | None = None
    baseline_mag: float | None = None
    baseline_band: str | None = None
    magnification: float | None = None
    rising: bool | None = None
    source_mag: float | None = None
    blend_mag: float | None = None
    peak_mag: float | None = None
    peak_mag_err: float | None = None

    anomaly: bool | None = None
    anomaly_start_mjd: float | None = None
    anomaly_sigma: float | None = None

    pi_e: float | None = None
    pi_e_err: float | None = None
    pi_e_north: float | None = None
    pi_e_north_err: float | None = None
    pi_e_east: float | None = None
    pi_e_east_err: float | None = None
    t0_par: float | None = None
    u0_sign: int | None = None

    @property
    def whole_curve(self) -> LightCurve:
        """`earlier_nights` and `curve` as one light curve."""
        return self.curve if self.earlier_nights is None else self.earlier_nights.merge(self.curve)


def compose(
    event: Event,
    history: History,
    verdict: Verdict,
    *,
    source_alert_id: str,
    model_name: str,
    model_checksum: str,
) -> Alert:
    """The alert for `event`, which followed from `verdict` on `history`."""
    is_lens = event.label is Label.MICROLENSING
    transient_output, transient_scatter = verdict.transient_vote or (None, None)
    lens_output, lens_scatter = verdict.lens_vote or (None, None)
    curve, is_truncated = history.curve, len(history.curve) > MAX_PUBLISHED_POINTS
    return Alert(
        event_id=_event_id(event, history, verdict, source_alert_id, model_checksum),
        object_id=history.object_id,
        source_alert_id=source_alert_id,
        survey=history.survey,
        sequence=event.sequence,
        status=event.status,
        event_type=event.label,
        verdict=verdict.label,
        ra=finite(history.ra_deg),
        dec=finite(history.dec_deg),
        mjd=history.mjd,
        **_latest_magnitude(curve, with_reference=is_lens),
        end_mjd=None if event.status is Status.RETRACTION else finite(verdict.end_mjd),
        p_microlensing=finite(verdict.p_microlensing),
        p_supernova=finite(verdict.p_supernova),
        p_microlensing_corrected=finite(verdict.p_microlensing_corrected),
        p_supernova_corrected=finite(verdict.p_supernova_corrected),
        context_shift_microlensing=finite(verdict.context_shift_microlensing),
        context_shift_supernova=finite(verdict.context_shift_supernova),
        transient_output=finite(transient_output),
        transient_scatter=finite(transient_scatter),
        lens_output=finite(lens_output),
        lens_scatter=finite(lens_scatter),
        threshold=finite(verdict.threshold) if is_lens else None,
        real_bogus=finite(history.context.real_bogus),
        **match_fields(verdict),
        model_name=model_name,
        model_checksum=model_checksum,
        n_detections=verdict.n_detections,
        n_points=len(curve),
        curve_truncated=is_truncated,
        curve=curve[-MAX_PUBLISHED_POINTS:] if is_truncated else curve,
        earlier_nights=_nightly_means(curve[:-MAX_PUBLISHED_POINTS]) if is_truncated else None,
        **(lens_fields(verdict) if is_lens else {}),
    )


def _event_id(event: Event, history: History, verdict: Verdict, *provenance: str) -> str:
    """A digest of all that decides a message, but not of probabilities, which vary in the 7th digit."""
    place = history.object_id, history.mjd, history.ra_deg, history.dec_deg
    identity = repr(
        (event, place, history.context, verdict.label, verdict.threshold, verdict.match, provenance)
    )
    return hashlib.blake2b(identity.encode() + history.curve._epochs.tobytes(), digest_size=16).hexdigest()


def finite(number: float | None) -> float | None:
    """`number` as a plain float, or None where strict JSON could not hold it."""
    return float(number) if number is not None and math.isfinite(number) else None


def _latest_magnitude(curve: LightCurve, *, with_reference: bool) -> dict[str, Any]:
    """Of the newest detection. A lensed star shines with its reference flux; a supernova's is its host's."""
    detections = find_detections(curve._epochs)
    if not len(detections):
        return {}
    _, flux, flux_err, reference, _, band, kind = curve._epochs[detections[-1]].item()
    is_total = kind == Kind.TOTAL
    if with_reference and not is_total and reference > 0:
        flux, is_total = flux + reference, True
    mag = mag_from_flux(flux)
    return {
        "band": curve._band_names[band],
        "mag": mag,
        "mag_err": None if mag is None else flux_err / flux / RELATIVE_FLUX_PER_MAG,
        "mag_kind": "total" if is_total else "difference",
    }


def match_fields(verdict: Verdict) -> dict[str, Any]:
    """The catalogue match, under the names of `Alert`. Empty if there is none."""
    if (match := verdict.match) is None:
        return {}
    return {"match_catalogue": match.catalogue, "match_type": match.type, "match_name": match.name or None}


def lens_fields(verdict: Verdict) -> dict[str, Any]:
    """What a verdict says of the lens, under the names of `Alert`. Empty if it has no fit."""
    if (fit := verdict.fit) is None:
        return {}
    numbers = fit.measured() | {name: getattr(fit, name) for name in _FIT_NUMBERS}
    numbers |= {"anomaly_start_mjd": verdict.anomaly_start_mjd, "anomaly_sigma": verdict.anomaly_sigma}
    if parallax := None if fit.pi_e is None else fit.parallax:
        numbers |= {"pi_e_north": parallax.north, "pi_e_east": parallax.east, "t0_par": parallax.t0_par}
    is_known = fit.covariance is not None and math.isfinite(sum(map(sum, fit.covariance)))
    return {
        **{name: finite(number) for name, number in numbers.items()},
        "covariance": fit.covariance if is_known else None,
        "baseline_band": fit.band,
        "rising": bool(fit.rising),
        "anomaly": verdict.anomaly,
        "u0_sign": fit.u0_sign if parallax else None,
    }


def night_of(mjd: Floats | float) -> Floats:
    """A number that all the exposures of one night share."""
    return np.asarray(np.floor(mjd - NIGHT_START_DAY))


def _nightly_means(curve: LightCurve) -> LightCurve:
    """For each night, band and field: the weighted mean of its fluxes, or else its deepest upper limit."""
    rows = curve._epochs
    keys = np.stack([rows["kind"] == Kind.TOTAL, rows["field"], rows["band"], night_of(rows["mjd"])])
    order = np.lexsort((rows["flux_err"], rows["kind"] == Kind.LIMIT, *keys))
    rows, is_first = rows[order], np.diff(keys[:, order], prepend=-np.inf).any(axis=0)
    first = np.flatnonzero(is_first)
    weight = (is_first | (rows["kind"] != Kind.LIMIT)) / rows["flux_err"].astype(float) ** 2
    means, total = rows[first], np.add.reduceat(weight, first)
    for name in ("mjd", "flux"):
        means[name] = np.add.reduceat(weight * rows[name], first) / total
    means["flux_err"], means["kind"] = total**-0.5, np.maximum.reduceat(rows["kind"], first)
    means["reference_flux"] = np.fmax.reduceat(rows["reference_flux"], first)
    return LightCurve._from_epochs(tidy(means)[0][-MAX_PUBLISHED_NIGHTS:], curve._band_names)
