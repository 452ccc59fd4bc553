"""Reduces the posterior, over all its solutions with and without parallax, to one model and its spread."""

import math
from typing import NamedTuple

import numpy as np

from broker_filter.core.arrays import Floats
from broker_filter.core.lightcurve import LightCurve
from broker_filter.core.runtime.jit import in_place_kernel, kernel
from broker_filter.fitting.data_sets import separate, spans
from broker_filter.fitting.lens import mixture
from broker_filter.fitting.lens.parallax import Frame, bend_at, solutions
from broker_filter.fitting.lens.posterior import SLICES, nearest_minimum, slices
from broker_filter.fitting.likelihood import Fit, Prior, band_signals
from broker_filter.fitting.nights import Nights
from broker_filter.fitting.shapes import LENS, write_profile
from broker_filter.fitting.static import reduced_chi2, rescaled, static_fit

MIN_POINTS = 4
MAX_LOG = 30.0  # A t_E or u0 beyond e to this power is an overflow.
PARALLAX_COST = 7.0  # What parallax must gain in χ² to be detected: chance does so once in 50.
PARALLAX_ODDS = 0.3  # That a long event has a parallax large enough to matter, with u0 of a given sign.
PEAK_STEPS = 100  # Each side of t0, in the search for a peak that parallax has moved.


class Model(NamedTuple):
    """Its errors are the posterior's own, before any error factor."""

    band: int
    offset: Floats
    amplitude: Floats
    theta: Floats
    """(t0 − the last point's time, ln t_E, ln u0) and, if parallax is likely, (π_E,N, π_E,E)."""
    covariance: Floats
    """Of the first three."""
    u0_sign: int
    reduced_chi2: float
    amplitude_err: float
    peak_err: float
    """Of the logarithm of the total flux at the peak."""
    pi_e_errors: tuple[float, float, float]
    """Of its size, and of its north and east components. NaN unless parallax is detected."""
    hides_parallax: bool
    """A source brighter than its star is the mark of a parallax that passes for a shorter event."""
    excess: Floats
    """A − 1 on each night."""
    last_excess: float
    peak_excess: float


class Estimate(NamedTuple):
    nights: Nights
    """With any bad night."""
    frame: Frame
    model: Model


def estimate(curve: LightCurve, position: tuple[float, float] | None = None) -> Estimate | None:
    """None for a curve with too few points, or no brightening to fit."""
    if len(curve) < MIN_POINTS:
        return None
    with np.errstate(all="ignore"):  # Whatever overflows is refused.
        sets = separate(curve)
        every_night = sets.nights()
    if len(every_night.day) < MIN_POINTS:
        return None
    nights, static, prior = static_fit(every_night)
    band = int((spans(nights) if sets.bands else band_signals(nights, static)).argmax())
    if not (math.isfinite(static.cost) and static.amplitude[band] > 0):
        return None
    last_mjd, (ra_deg, dec_deg) = float(curve.mjd[-1]), position or (math.nan, math.nan)
    frame = Frame(float(ra_deg), float(dec_deg), last_mjd + float(static.theta[0]), last_mjd)
    model = _model(nights, static, prior, band, frame, every_night.day)
    return model and Estimate(every_night, frame, model)


@kernel
def _model(nights: Nights, static: Fit, prior: Prior, band: int, frame: Frame, day: Floats) -> Model | None:
    """One kernel for it all: between kernels, Python took longer than the arithmetic."""
    found, best = solutions(nights, static, prior, frame), static
    for one in found:
        best = one.fit if one.fit.cost < best.cost else best
    scaled = rescaled(nights, best)
    fits = [nearest_minimum(scaled, one.bend, one.fit.theta, one.prior, one.fit) for one in found]
    is_detected = min([fit.cost for fit in fits]) < fits[0].cost - PARALLAX_COST
    parts = [slices(scaled, one.bend, fits[k], one.prior) for k, one in enumerate(found)]
    means, within, cost = mixture.joined(parts, -2 * math.log(PARALLAX_ODDS))

    n_bands = len(static.offset)
    first = 2 * n_bands  # Where θ starts.
    shared = first + 3  # The parameters that all solutions have.
    main = mixture.MainBand(band, n_bands + band, shared - 1, nights.reference[band])
    weight = mixture.weigh(cost, means, main)
    chosen = _chosen(weight, is_detected)
    fit, _, _, u0_sign = found[chosen]
    own = slice(chosen * SLICES, (chosen + 1) * SLICES)
    centre = means[own][mixture.median_slice(weight[own], means[own], main.log_u0)]
    moment = mixture.second_moment(weight, means, within, centre[:shared])
    theta = centre[first : first + len(fit.theta)]
    if not (_is_sound(theta, moment) and centre[main.amplitude] > 0):
        return None
    pi_e_errors = np.nan, np.nan, np.nan
    if is_detected:
        pi_e_errors = mixture.parallax_errors(weight[SLICES:], means[SLICES:], within[SLICES:], centre)
    hides_parallax = len(found) > 1 and not is_detected and mixture.is_overbright(cost[:SLICES], means, main)
    excess = _excess(np.concatenate((day, np.zeros(1), _peak_days(theta))), theta, frame, u0_sign)
    return Model(
        band=band,
        offset=centre[:n_bands],
        amplitude=centre[n_bands:first],
        theta=theta,
        covariance=moment[first:, first:],
        u0_sign=u0_sign,
        reduced_chi2=reduced_chi2(nights, fit),
        amplitude_err=math.sqrt(moment[main.amplitude, main.amplitude]),
        peak_err=mixture.peak_error(weight, means, within, centre, main),
        pi_e_errors=pi_e_errors,
        hides_parallax=hides_parallax,
        excess=excess[: len(day)],
        last_excess=excess[len(day)],
        peak_excess=max(excess[len(day) + 1 :]),
    )


@in_place_kernel
def _chosen(weight: Floats, is_detected: bool) -> int:
    """The likeliest solution with parallax, if that is detected or likelier than not; else the static one."""
    likeliest, most = 0, -1.0
    for k in range(1, len(weight) // SLICES):
        evidence = sum(weight[k * SLICES : (k + 1) * SLICES])
        if evidence > most:
            likeliest, most = k, evidence
    return likeliest if is_detected or sum(weight[SLICES:]) > sum(weight[:SLICES]) else 0


@in_place_kernel
def _is_sound(theta: Floats, covariance: Floats) -> bool:
    for j in range(len(covariance)):
        if not (covariance[j, j] > 0 and math.isfinite(sum(covariance[j]))):
            return False
    return bool(abs(theta[1]) < MAX_LOG and abs(theta[2]) < MAX_LOG)


@kernel
def _excess(day: Floats, theta: Floats, frame: Frame, u0_sign: int) -> Floats:
    bend = bend_at(day, frame, u0_sign) if len(theta) > 3 else np.empty((0, 2, len(day)))
    profile = np.empty((1 + len(theta), len(day)))
    write_profile(LENS, day, bend, theta, profile)
    return np.asarray(profile[0])


@kernel
def _peak_days(theta: Floats) -> Floats:
    """Where the peak may be."""
    steps, t_e = PEAK_STEPS if len(theta) > 3 else 0, np.exp(theta[1])
    return np.array([theta[0] + t_e * (step / PEAK_STEPS) ** 3 for step in range(-steps, steps + 1)])
