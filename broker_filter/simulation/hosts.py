"""Quiet stars to inject events into, with every survey's sampling and noise, so that these tell no class."""

from collections import defaultdict
from collections.abc import Sequence

import numpy as np
from numpy.random import Generator

from broker_filter.core.arrays import Floats
from broker_filter.core.bands import log_wavelengths
from broker_filter.core.lightcurve import SURVEY_BANDS
from broker_filter.core.photometry import LIMIT_SIGMA, flux_from_mag
from broker_filter.readers.labelled import Labelled
from broker_filter.simulation.draws import log_uniform
from broker_filter.simulation.observing import SPAN_DAYS, Star, resample

MIN_POINTS = 30
QUIET_LABELS = ("other", "unlabelled")
MAX_QUIET_SCATTER = 1.6  # Median absolute deviation in errors; a constant star has 0.67.
RUBIN_SHARE, REAL_NOISE_SHARE = 0.1, 0.15
RELATIVE_ERRORS = 0.005, 0.1, 0.25  # Least, commonest and most: in any survey, most stars are near its limit.
# Some surveys state one error in magnitudes however bright the star, which must not mark it as a variable.
FIXED_ERROR_SHARE, MAX_FIXED_ERROR = 0.12, 0.06

# Rubin's wide survey, for u g r i z y: the depth of one visit, and each band's share of the visits.
RUBIN_DEPTH_MAG = np.array([23.8, 24.5, 24.0, 23.4, 22.7, 22.0])
RUBIN_VISIT_SHARES = np.array([0.07, 0.10, 0.22, 0.22, 0.19, 0.20])


class Hosts:
    def __init__(self, objects: Sequence[Labelled]) -> None:
        self._by_survey: dict[str, list[Star]] = defaultdict(list)
        self._quiet: list[Star] = []
        for item in objects:
            if len(item.curve) >= MIN_POINTS:
                star = Star.of(item.curve)
                self._by_survey[item.survey].append(star)
                scatter = np.median(np.abs(star.flux - star.band_median(star.flux)) / star.err)
                if item.label in QUIET_LABELS and scatter < MAX_QUIET_SCATTER:
                    self._quiet.append(star)
        weights = np.sqrt([len(stars) for stars in self._by_survey.values()])
        self._survey_shares = weights / weights.sum()

    def draw(self, rng: Generator) -> Star:
        return rubin_star(rng) if rng.random() < RUBIN_SHARE or not self._by_survey else self.draw_real(rng)

    def draw_real(self, rng: Generator) -> Star:
        """A real quiet star, or a real star's dates and conditions with simulated noise."""
        if rng.random() < REAL_NOISE_SHARE and self._quiet:
            return resample(self._quiet[rng.integers(len(self._quiet))], rng)
        stars = self._by_survey[rng.choice(list(self._by_survey), p=self._survey_shares)]
        sampled = resample(stars[rng.integers(len(stars))], rng)
        conditions = np.sqrt(sampled.err / sampled.band_median(sampled.err)).clip(0.6, 3)
        flux = sampled.band_median(sampled.flux)
        by_band = rng.lognormal(0, 0.3, len(sampled.band_names))[sampled.band]
        precision = np.exp(rng.triangular(*np.log(RELATIVE_ERRORS)))
        return _with_noise(sampled._replace(flux=flux, err=flux * precision * conditions * by_band), rng)


def rubin_star(rng: Generator) -> Star:
    """Pairs of visits in two bands, every three nights or so, in seasons of seven to nine months."""
    nights = 61000 + np.cumsum(rng.geometric(1 / rng.uniform(2.5, 4.5), int(SPAN_DAYS / 3.5)))
    nights = nights[(nights + rng.uniform(0, 365)) % 365.25 < rng.uniform(210, 270)]
    mjd = (nights[:, None] + np.array([0.1, 0.123])).ravel()
    band = rng.choice(len(SURVEY_BANDS), len(mjd), p=RUBIN_VISIT_SHARES)
    flux = flux_from_mag(rng.triangular(17, 23, 24) - rng.uniform(0, 1) * (band - 2))
    sky = flux_from_mag(RUBIN_DEPTH_MAG[band] + rng.normal(0, 0.3, len(mjd))) / LIMIT_SIGMA
    return _with_noise(Star(mjd, flux, np.hypot(sky, 0.005 * flux), band, SURVEY_BANDS), rng)


def _with_noise(star: Star, rng: Generator) -> Star:
    """Real noise has heavy tails, slow drifts, and error bars that are somewhat wrong."""
    size = len(star.mjd)
    noise = rng.standard_t(rng.choice([4, 8, 30]), size) * rng.lognormal(0.1, 0.25)
    phase = 2 * np.pi * star.mjd / log_uniform(rng, 10, 1000) + rng.uniform(0, 7)
    drift = np.sin(phase) * rng.exponential(0.55)
    return star._replace(flux=star.flux + star.err * noise + np.median(star.err) * drift)


def log_wavelength(star: Star) -> Floats:
    """ln(λ / 600 nm) for each point; 0 for a band of unknown wavelength."""
    return np.nan_to_num(log_wavelengths(star.band_names))[star.band]


def coloured(host: Star, slope: float) -> Star:
    """The host with a flux that goes as wavelength to the power `slope`; g − r is 0.3 times that."""
    baseline = host.band_median(host.flux)
    gain = np.median(baseline) * np.exp(slope * log_wavelength(host)) / baseline
    return host._replace(flux=host.flux * gain, err=host.err * gain)


def inject(host: Star, excess: Floats, rng: Generator) -> Star:
    """Add `excess` times the host's flux, with the photon noise and the calibration error that it brings."""
    baseline, gain = host.band_median(host.flux), excess.clip(min=0)
    photon_share = rng.uniform(0.02, 0.6)  # Of the quiet star's variance; the rest is sky.
    extra = np.hypot(host.err * np.sqrt(photon_share * gain), baseline * gain * log_uniform(rng, 0.003, 0.04))
    flux = host.flux + baseline * excess + extra * rng.standard_t(8, len(excess))
    err = np.hypot(host.err, extra * rng.uniform(0.15, 1.2))
    if rng.random() < FIXED_ERROR_SHARE:
        err = np.maximum(err, np.minimum(host.err, MAX_FIXED_ERROR * baseline) * (1 + gain))
    return host._replace(flux=flux, err=err)
