"""Ways in which one star's curve can reach the filter: other cadences, and other kinds of photometry."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from broker_filter.core.arrays import Bools, Floats, Ints
from broker_filter.core.epochs import EPOCH, tidy
from broker_filter.core.lightcurve import Kind, LightCurve
from broker_filter.core.photometry import LIMIT_SIGMA
from broker_filter.simulation.draws import log_uniform

SPAN_DAYS = 1100.0
SUBTRACTION_FLOOR = 0.01  # Of the total flux: how well image subtraction removes a star.
ZTF_HISTORY_DAYS, RUBIN_HISTORY_DAYS = 30.0, 365.0
REFERENCE_EXPOSURES = 15
MAX_EVENT_REFERENCE = 1.25  # In units of the quiet star's flux.


class Star(NamedTuple):
    """Total fluxes in time order, open to change, unlike a `LightCurve`."""

    mjd: Floats
    flux: Floats
    err: Floats
    band: Ints
    band_names: tuple[str, ...]

    @classmethod
    def of(cls, curve: LightCurve) -> Star:
        flux, err = curve.flux_njy.astype(float), curve.flux_err_njy.astype(float)
        return cls(curve.mjd.copy(), flux, err, curve._epochs["band"].copy(), curve._band_names)

    def select(self, keep: Bools | Ints) -> Star:
        return Star(self.mjd[keep], self.flux[keep], self.err[keep], self.band[keep], self.band_names)

    def band_median(self, values: Floats, among: Bools | None = None) -> Floats:
        """For each point, the median of `values` in its band, among the given points if it has any."""
        medians = np.empty(len(values))
        for band in np.unique(self.band):
            members = self.band == band
            chosen = members & among if among is not None and (members & among).any() else members
            medians[members] = np.median(values[chosen])
        return medians

    def curve(self, kind: Ints | int = Kind.TOTAL, reference: Floats | float = np.nan) -> LightCurve:
        rows = np.zeros(len(self.mjd), EPOCH)
        rows["mjd"], rows["flux"], rows["flux_err"], rows["band"] = self[:4]
        rows["kind"], rows["reference_flux"] = kind, reference
        return LightCurve._from_epochs(tidy(rows)[0], self.band_names)


def stretched(star: Star, rng: Generator) -> Star:
    """Half the time, slower or faster. All classes get it, or visits off the nightly beat would tell one."""
    if rng.random() < 0.5:
        return star
    return star._replace(mjd=star.mjd[0] + (star.mjd - star.mjd[0]) * rng.lognormal(0.05, 0.2))


def resample(star: Star, rng: Generator) -> Star:
    """A random stretch of the curve, at a random cadence, and sometimes in fewer bands or only one."""
    start = rng.uniform(star.mjd[0] - 100, max(star.mjd[0], star.mjd[-1] - SPAN_DAYS / 2))
    inside = (star.mjd >= start) & (star.mjd <= start + SPAN_DAYS)
    star = star.select(inside) if inside.any() else star
    spacing_days = rng.choice([1.0, 2.0, 3.0, 5.0], p=[0.15, 0.55, 0.2, 0.1])
    slots = (star.mjd + rng.uniform(0, spacing_days)) // spacing_days * 256 + star.band
    star = star.select(np.sort(np.unique(slots, return_index=True)[1]))
    if len(bands := np.unique(star.band)) > 2 and rng.random() < 0.5:
        star = star.select(star.band != rng.choice(bands, p=_rarity(star, bands)))
    return star.select(star.band == rng.choice(star.band)) if rng.random() < 0.35 else star


def _rarity(star: Star, bands: Ints) -> Floats:
    """A survey's least observed band is the one that its public alerts most often lack."""
    rarity = 1 / np.bincount(star.band)[bands]
    return np.asarray(rarity / rarity.sum())


def with_bad_point(star: Star, rng: Generator) -> Star:
    """One point far off, as from a cosmic ray or a failed subtraction."""
    flux, victim = star.flux.copy(), rng.integers(len(star.flux))
    flux[victim] += star.err[victim] * log_uniform(rng, 6, 100) * rng.choice([1, -0.5], p=[0.7, 0.3])
    return star._replace(flux=flux)


def as_alerts(
    star: Star, rng: Generator, *, forced: bool, reference_error: float = 0.0, host: Star | None = None
) -> LightCurve:
    """What a store would hold: 5σ differences from a reference, each after limits or forced fluxes.

    `host` is the star without its one-off event, which can have been little part of the earlier reference.
    """
    builders = None
    if rng.random() < 0.15:  # A real reference is a few exposures, and may have caught the star active.
        first = rng.integers(len(star.mjd))
        builders = np.abs(np.arange(len(star.mjd)) - first) < REFERENCE_EXPOSURES * rng.uniform(0.5, 3)
    reference = star.band_median(star.flux, builders) * (1 + reference_error)
    if host is not None:
        reference = np.minimum(reference, MAX_EVENT_REFERENCE * host.band_median(host.flux))
    difference, err = star.flux - reference, np.hypot(star.err, SUBTRACTION_FLOOR * star.flux)
    detected = np.abs(difference) >= LIMIT_SIGMA * err
    alerts = np.append(star.mjd[detected], np.inf)
    history_days = RUBIN_HISTORY_DAYS if forced and rng.random() < 0.5 else ZTF_HISTORY_DAYS
    sent = alerts[alerts.searchsorted(star.mjd)] - star.mjd <= history_days
    flux = difference if forced else np.where(detected, difference, LIMIT_SIGMA * err)
    kind = np.where(detected, Kind.DETECTION, Kind.FORCED if forced else Kind.LIMIT)
    reference = np.where((kind != Kind.LIMIT) & (rng.random() < 0.7), reference, np.nan)
    return star._replace(flux=flux, err=err).select(sent).curve(kind[sent], reference[sent])


def deliver(star: Star, rng: Generator, host: Star | None = None) -> LightCurve:
    """The star as alerts with limits, as alerts with forced photometry, or as a file of total fluxes."""
    form = rng.choice(["limits", "forced", "total"], p=[0.7, 0.12, 0.18])
    return star.curve() if form == "total" else as_alerts(star, rng, forced=form == "forced", host=host)
