"""Quiet stars to inject events into, with every survey's sampling and noise, so that these tell no class."""

from collections import defaultdict
from collections.abc import Sequence

import numpy as np
from numpy.random import Generator

from broker_filter.core.photometry import LIMIT_SIGMA
from broker_filter.methods.default.training.augmentation import at_any_depth, resample, stretched
from broker_filter.readers.labelled import Labelled
from broker_filter.simulation import rubin, ztf
from broker_filter.simulation.draws import choose
from broker_filter.simulation.star import Star, with_noise

MIN_POINTS = 30
QUIET_LABELS = ("other", "unlabelled")
MAX_QUIET_SCATTER = 1.6  # Median absolute deviation in errors; a constant star has 0.67.
REAL_NOISE_FRACTION, SIMULATED_ZTF_FRACTION = 0.22, 0.18
# Least, commonest and most. Most stars are near a survey's limit, but its events are found on brighter ones.
RELATIVE_ERRORS = (0.003, 0.015, 0.2)


class Hosts:
    """Made from real total fluxes, and from forced fluxes in Rubin's bands. A `slope` is spectral."""

    def __init__(self, totals: Sequence[Labelled], in_rubin: Sequence[Labelled] = ()) -> None:
        groups: defaultdict[tuple[str, bool], list[Star]] = defaultdict(list)
        self._quiet: list[Star] = []
        for item in totals:
            star = Star.of(item.curve)
            star = star._replace(reference=star.band_median(star.flux))
            # Lenses lie in fields of their own.
            groups[item.survey, item.label == "microlensing"].append(star)
            scatter = np.median(np.abs(star.flux - star.reference) / star.err)
            if item.label in QUIET_LABELS and scatter < MAX_QUIET_SCATTER:
                self._quiet.append(star)
        self._groups = list(groups.values())
        weights = np.sqrt([len(stars) for stars in self._groups])
        self._group_fractions = weights / weights.sum()
        self._rubin_skies = [Star.of(item.curve) for item in in_rubin if item.label == "supernova"]

    def draw(self, rng: Generator, slope: float) -> Star:
        """A real quiet star, or simulated noise on ZTF's cadence or on a real star's dates and conditions."""
        choice = rng.random()
        if choice < SIMULATED_ZTF_FRACTION or not self._groups:
            mag, cadence_days = rng.triangular(13, 19, 20.5), int(rng.integers(2, 5))
            star = ztf.steady_star(rng, mag, slope, start_mjd=59_000, seasons=2, cadence_days=cadence_days)
            return with_noise(resample(stretched(star, rng), rng, spacing_days=0.5), rng)
        if choice > 1 - REAL_NOISE_FRACTION and self._quiet:
            star = resample(stretched(self._quiet[rng.integers(len(self._quiet))], rng), rng)
            return at_any_depth(star.scaled(np.exp(slope * star.log_wavelength) * 1e5 / star.reference), rng)
        stars = choose(rng, self._groups, self._group_fractions)
        star = resample(stretched(stars[rng.integers(len(stars))], rng), rng)
        conditions = np.sqrt(star.err / star.band_median(star.err)).clip(0.6, 3)
        colour = np.exp(slope * (star.log_wavelength - star.log_wavelength.mean()))
        by_band = rng.lognormal(0, 0.25, len(star.band_names))[star.band] * colour ** rng.uniform(0.1, 1)
        err = 1e5 * np.exp(rng.triangular(*np.log(RELATIVE_ERRORS))) * conditions * by_band
        return at_any_depth(
            with_noise(star._replace(flux=1e5 * colour, err=err, reference=1e5 * colour), rng), rng
        )

    def draw_in_rubin(self, rng: Generator, slope: float, mag_r: float | None = None) -> Star:
        """In the wide survey or a deep field."""
        mag_r = mag_r or rng.triangular(16.5, 22, 24.5)
        if not self._rubin_skies or rng.random() < 0.3:
            star = rubin.steady_star(rng, mag_r, slope, start_mjd=61_000, days=750)
        else:
            sky = self._rubin_skies[rng.integers(len(self._rubin_skies))]
            noise = np.minimum(sky.err, 2.5 * sky.band_median(sky.err))  # Less the supernova's own.
            star = rubin.on_sky(sky._replace(depth=LIMIT_SIGMA * noise), mag_r, slope)
        star = stretched(star, rng)
        if rng.random() < 0.5:
            return with_noise(star, rng)
        return star._replace(flux=rng.normal(star.flux, star.err))
