"""Real lenses, each as an example itself and as a host whose event another can replace.

A lensed star lies in a crowded field, with noise that no other quiet star in the data has. The dwarf novae
have it too, so the networks would take it for a variable's.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.random import Generator

from broker_filter.core.arrays import Bools, Floats
from broker_filter.fitting.lens import fit_lens
from broker_filter.methods.default.training.augmentation import PIVOT_MJD
from broker_filter.methods.default.training.examples import origin_of
from broker_filter.readers.labelled import Labelled
from broker_filter.simulation.star import Star

MIN_QUIET_POINTS = 20  # In a band, for its noise to be lent.
QUIET_REACHES = 1.3  # From the peak, beyond which a point is the star's own.
POISSON_POWER = 0.5  # Errors that are photon noise grow as the root of the flux.
MIN_MAGNIFICATION = 1.3  # Of the points that show how the errors grow.


@dataclass(frozen=True)
class RealLens:
    star: Star
    """Moved in time to peak at `PIVOT_MJD`."""
    reach_days: float
    """Further from the peak, the event is over."""
    origin: int
    survey: str

    @classmethod
    def of(cls, item: Labelled) -> RealLens | None:
        """None if no lens fits it."""
        if (fit := fit_lens(item.curve)) is None:
            return None
        star, reach_days = Star.of(item.curve), 2.5 * fit.t_e + 10
        reference = star.band_median(star.flux, np.abs(star.mjd - fit.t0) > reach_days)
        star = star._replace(mjd=star.mjd - np.floor(fit.t0) + PIVOT_MJD, reference=reference)
        return cls(star, reach_days, origin_of(item.object_id), item.survey)

    @cached_property
    def is_quiet(self) -> Bools:
        return np.asarray(np.abs(self.star.mjd - PIVOT_MJD) > QUIET_REACHES * self.reach_days)

    @property
    def can_host(self) -> bool:
        return bool(np.bincount(self.star.band, self.is_quiet).max() >= MIN_QUIET_POINTS)

    def without_event(self, rng: Generator) -> Star:
        """Each point of the event becomes a random quiet one of its band. Bands with too few are left out."""
        star, is_quiet = self.star, self.is_quiet
        source, kept = np.arange(len(is_quiet)), np.bincount(star.band, is_quiet) >= MIN_QUIET_POINTS
        for band in np.flatnonzero(kept):
            lensed = (star.band == band) & ~is_quiet
            source[lensed] = rng.choice(np.flatnonzero((star.band == band) & is_quiet), lensed.sum())
        return star.select(source)._replace(mjd=star.mjd).select(kept[star.band])

    @cached_property
    def error_power(self) -> float:
        """The errors grew as the flux to this power: 0 where the sky rules them, and 1 if fixed in mag."""
        star = self.star
        gain, growth = star.flux / star.reference, star.err / star.band_median(star.err, self.is_quiet)
        bright = gain > MIN_MAGNIFICATION
        if not bright.any():
            return POISSON_POWER
        return float(np.median(np.log(growth[bright]) / np.log(gain[bright])).clip(0, 1))


def magnified(host: Star, excess: Floats, error_power: float) -> Star:
    """With `excess` times the quiet flux added, and the host's own scatter grown as its errors are."""
    growth = (1 + excess) ** error_power
    flux = host.reference * (1 + excess) + (host.flux - host.reference) * growth
    return host._replace(flux=flux, err=host.err * growth)
