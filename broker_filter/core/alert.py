"""The message that subscribers receive. `schemas/alert-v1.avsc` describes each field."""

import hashlib
import math
from dataclasses import dataclass
from typing import Any, Literal

from broker_filter.core.history import History
from broker_filter.core.lensfit import LensFit
from broker_filter.core.lifecycle import Event, Status
from broker_filter.core.lightcurve import Kind, LightCurve
from broker_filter.core.photometry import RELATIVE_FLUX_PER_MAG, mag_from_flux
from broker_filter.core.verdict import Label, Verdict

MAX_PUBLISHED_POINTS = 200  # Keeps a message under 40 kB as JSON, and under 10 kB as Avro.


@dataclass(frozen=True, slots=True, kw_only=True)
class Alert:
    """A published event. Times are MJD (UTC, mid-exposure), angles degrees, magnitudes AB.

    None means unknown or unconstrained. The lens's fields, from `t0` on, are None in a supernova alert.
    """

    event_id: str
    object_id: str
    source_alert_id: str
    survey: str
    sequence: int
    status: Status
    event_type: Label
    """What this alert announces or retracts: `microlensing` or `supernova`."""
    verdict: Label
    """What the object is now taken for. It differs from `event_type` only in a retraction."""

    ra: float | None
    dec: float | None
    mjd: float
    band: str | None = None
    mag: float | None = None
    mag_err: float | None = None
    mag_kind: Literal["total", "difference"] | None = None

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
    model_name: str
    model_checksum: str

    n_detections: int
    n_points: int
    curve_truncated: bool
    curve: LightCurve
    """The newest `MAX_PUBLISHED_POINTS` of the `n_points` in the history."""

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
    identity = repr((history.object_id, source_alert_id, event.sequence, str(event.label), str(event.status)))
    is_lens = event.label is Label.MICROLENSING
    transient_output, transient_scatter = verdict.transient_vote or (None, None)
    lens_output, lens_scatter = verdict.lens_vote or (None, None)
    return Alert(
        event_id=hashlib.blake2b(identity.encode(), digest_size=16).hexdigest(),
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
        **_latest_magnitude(history.curve, with_reference=is_lens),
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
        model_name=model_name,
        model_checksum=model_checksum,
        n_detections=verdict.n_detections,
        n_points=len(history.curve),
        curve_truncated=len(history.curve) > MAX_PUBLISHED_POINTS,
        curve=history.curve[-MAX_PUBLISHED_POINTS:],
        **(_lens(verdict.fit) if is_lens and verdict.fit else {}),
    )


def finite(number: float | None) -> float | None:
    """`number` as a plain float, or None where strict JSON could not hold it."""
    return float(number) if number is not None and math.isfinite(number) else None


def _latest_magnitude(curve: LightCurve, *, with_reference: bool) -> dict[str, Any]:
    """Of the newest detection. A lensed star shines with its reference flux; a supernova's is its host's."""
    (detections,) = curve.detected.nonzero()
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


def _lens(fit: LensFit) -> dict[str, Any]:
    numbers = {
        **fit.measured(),
        "t0_err": fit.t0_err,
        "t_e_err": fit.t_e_err,
        "u0_err": fit.u0_err,
        "source_fraction": fit.source_fraction,
        "reduced_chi2": fit.reduced_chi2,
        "baseline_mag": fit.baseline_mag,
        "magnification": fit.magnification,
    }
    is_known = fit.covariance is not None and math.isfinite(sum(map(sum, fit.covariance)))
    return {
        **{name: finite(number) for name, number in numbers.items()},
        "covariance": fit.covariance if is_known else None,
        "baseline_band": fit.band,
        "rising": bool(fit.rising),
    }
