"""A simulated season of ZTF's public survey, with the truth about each object."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.random import Generator, default_rng

from broker_filter.core.arrays import Bools, Floats
from broker_filter.core.lightcurve import Kind, LightCurve
from broker_filter.core.photometry import LIMIT_SIGMA, flux_from_mag
from broker_filter.demo import sources
from broker_filter.simulation.packets import ztf_packets

START_MJD = 60_400.0
SEASON_DAYS, YEAR_DAYS = 220, 365
CADENCE_DAYS = 2  # With one exposure in g and one in r.
CLOUDY_SHARE, CLOUDY_SPELL_DAYS = 0.25, 4
DARK_DEPTH_MAG, DEPTH_SCATTER_MAG = 20.6, 0.25
FULL_MOON_LOSS_G_MAG, FULL_MOON_LOSS_R_MAG, LUNATION_DAYS = 1.3, 0.8, 29.53
RELATIVE_ERROR = 0.015  # Of the total flux: calibration, and what subtracting a star leaves behind.
OUTLIER_SHARE, OUTLIER_SIGMA = 0.02, 3.0
REFERENCE_EXPOSURES, REFERENCE_DAYS = 15, (-590, -370)

_POPULATION = {
    "microlensing": (sources.random_lens, 8),
    "supernova": (sources.random_supernova, 8),
    "dwarf nova": (sources.random_dwarf_nova, 5),
    "RR Lyrae": (sources.random_rr_lyrae, 5),
    "Mira": (sources.random_mira, 5),
    "AGN": (sources.random_agn, 5),
}
CLASSES = tuple(_POPULATION)


@dataclass(frozen=True, kw_only=True)
class SimulatedObject:
    object_id: str
    truth: str
    curve: LightCurve
    ra_deg: float
    dec_deg: float
    star_score: float | None
    earlier_mjds: tuple[float, ...] = ()
    """When it was detected in the season before. The alerts count those detections, but do not hold them."""

    def packets(self, **options: Any) -> list[bytes]:
        """Its alerts as Kafka messages, in time order."""
        options |= {"ra_deg": self.ra_deg, "dec_deg": self.dec_deg, "star_score": self.star_score}
        return ztf_packets(self.object_id, self.curve, earlier_mjds=self.earlier_mjds, **options)


def season(seed: int = 0) -> list[SimulatedObject]:
    """Random objects of each class. The only selection is the survey's: each has given at least one alert."""
    rng = default_rng(seed)
    truths = rng.permutation([truth for truth, (_, count) in _POPULATION.items() for _ in range(count)])
    objects: list[SimulatedObject] = []
    while len(objects) < len(truths):
        truth = str(truths[len(objects)])
        draw_source, _ = _POPULATION[truth]
        drawn = observe(f"SIM{len(objects) + 1:03}", truth, draw_source(rng), rng)
        if drawn.curve.detected.any():
            objects.append(drawn)
    return objects


def season_packets(objects: list[SimulatedObject]) -> list[bytes]:
    """All the objects' alerts, in the order in which the survey sends them."""
    timed: list[tuple[float, bytes]] = []
    for one in objects:
        timed += zip(one.curve.mjd[one.curve.detected], one.packets(), strict=True)
    return [packet for _, packet in sorted(timed)]


def clear_lens(object_id: str = "SIMlens", seed: int = 0) -> SimulatedObject:
    """A star of r = 18, with t0 = MJD 60510, t_E = 30 days and u0 = 0.1."""
    source = sources.lens(t0=110, t_e=30, u0=0.1, mag_r=18, colour=0.9, source_share=1)
    return observe(object_id, "microlensing", source, default_rng(seed))


def clear_supernova(object_id: str = "SIMsupernova", seed: int = 0) -> SimulatedObject:
    """A type Ia that peaks at r = 17.3 on MJD 60490, far from its host's centre."""
    source = sources.supernova(peak=90, mag_r=17.3, stretch=1, host_mag_r=None)
    return observe(object_id, "supernova", source, default_rng(seed))


def clear_variable(object_id: str = "SIMvariable", seed: int = 0) -> SimulatedObject:
    source = sources.rr_lyrae(period=0.567, amplitude_r=0.7, mag_r=17)
    return observe(object_id, "RR Lyrae", source, default_rng(seed))


def observe(object_id: str, truth: str, source: sources.Source, rng: Generator) -> SimulatedObject:
    """Subtract an older reference image, add noise, and keep 5σ detections and limits, for two seasons."""
    days, in_g, limit = _exposures(rng)
    reference = np.where(in_g, *_reference_fluxes(source, rng))
    total = source.flux_njy(days, in_g)
    error = np.hypot(limit / LIMIT_SIGMA, RELATIVE_ERROR * np.maximum(total, reference))
    scatter = error * np.where(rng.random(len(days)) < OUTLIER_SHARE, OUTLIER_SIGMA, 1)
    difference = rng.normal(total - reference, scatter)
    detected = np.abs(difference) > LIMIT_SIGMA * error
    curve = LightCurve(
        START_MJD + days,
        np.where(detected, difference, limit),
        np.where(detected, error, limit / LIMIT_SIGMA),
        np.where(in_g, "g", "r"),
        kind=np.where(detected, Kind.DETECTION, Kind.LIMIT),
        reference_flux_njy=np.where(detected, reference, np.nan),
        field=rng.integers(400, 800),
    )
    # Stars lie near the Galactic plane in Aquila, and the rest near the north Galactic pole.
    ra_deg, dec_deg = rng.normal((286, 6), 3) if source.galactic else rng.normal((200, 30), 10)
    return SimulatedObject(
        object_id=object_id,
        truth=truth,
        curve=curve[curve.mjd > START_MJD],
        ra_deg=float(ra_deg),
        dec_deg=float(dec_deg),
        star_score=source.star_score,
        earlier_mjds=tuple(curve.mjd[curve.detected & (curve.mjd < START_MJD)].tolist()),
    )


def _reference_fluxes(source: sources.Source, rng: Generator) -> list[float]:
    """In g, then in r: the mean of a few exposures from before both seasons."""
    days = rng.uniform(*REFERENCE_DAYS, REFERENCE_EXPOSURES)
    return [source.flux_njy(days, np.full(len(days), in_g)).mean() for in_g in (True, False)]


def _exposures(rng: Generator) -> tuple[Floats, Bools, Floats]:
    """Each exposure's day, from this season's start, whether it is in g, and its 5σ limit in nJy."""
    season_nights = np.arange(0, SEASON_DAYS, CADENCE_DAYS)
    nights = np.concatenate([season_nights - YEAR_DAYS, season_nights])
    cloudy = rng.random((YEAR_DAYS + SEASON_DAYS) // CLOUDY_SPELL_DAYS + 1) < CLOUDY_SHARE
    nights = nights[~cloudy[(nights + YEAR_DAYS) // CLOUDY_SPELL_DAYS]]
    days = np.tile(nights, 2) + rng.uniform(0.17, 0.48, 2 * len(nights))  # Palomar's night, in UTC.
    in_g = np.arange(len(days)) < len(nights)
    full_moon_loss = np.where(in_g, FULL_MOON_LOSS_G_MAG, FULL_MOON_LOSS_R_MAG)
    moon = np.sin(np.pi * days / LUNATION_DAYS) ** 4 * full_moon_loss
    return days, in_g, flux_from_mag(rng.normal(DARK_DEPTH_MAG - moon, DEPTH_SCATTER_MAG))
