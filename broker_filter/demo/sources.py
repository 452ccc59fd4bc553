"""Sketches of the sources in ZTF's stream. They share no code with the simulations that train the models."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from broker_filter.core.arrays import Bools, Floats
from broker_filter.core.photometry import flux_from_mag


class Source(NamedTuple):
    flux_njy: Callable[[Floats, Bools], Floats]
    """All the light at the position, given the day of the season and whether the band is g or else r."""
    star_score: float | None
    """None where no catalogue has a source at the position."""
    galactic: bool


def lens(t0: float, t_e: float, u0: float, mag_r: float, colour: float, source_share: float) -> Source:
    """A point lens. The rest of the baseline's light is a blend, a little bluer than the magnified star."""

    def flux(days: Floats, in_g: Bools) -> Floats:
        u = np.hypot(u0, (days - t0) / t_e)
        excess = (u**2 + 2) / (u * np.sqrt(u**2 + 4)) - 1
        share = np.where(in_g, source_share**1.2, source_share)
        return np.asarray(flux_from_mag(mag_r + colour * in_g) * (1 + share * excess))

    return Source(flux, star_score=0.98, galactic=True)


def supernova(
    peak: float, mag_r: float, stretch: float, host_mag_r: float | None, plateau: bool = False
) -> Source:
    """Type Ia, blue at its peak and red a month on, with a shoulder in r; or with `plateau`, type II-P."""
    if plateau:
        phases = [-10, -8, -5, 0, 20, 50, 85, 105, 400]
        below_peak_g = [9, 1.3, 0.2, -0.1, 0.45, 1.0, 1.5, 3.4, 6.0]
        below_peak_r = [9, 1.5, 0.4, 0.0, 0.1, 0.25, 0.55, 2.2, 5.1]
    else:
        phases = [-18, -15, -12, -8, -4, 0, 4, 8, 15, 22, 30, 40, 60, 400]
        below_peak_g = [9, 2.9, 1.45, 0.45, 0.0, -0.1, 0.0, 0.2, 0.75, 1.4, 2.05, 2.5, 2.85, 7.8]
        below_peak_r = [9, 2.8, 1.5, 0.55, 0.13, 0.0, 0.04, 0.22, 0.6, 0.72, 1.1, 1.65, 2.3, 9.0]

    def flux(days: Floats, in_g: Bools) -> Floats:
        phase = (days - peak) / stretch
        below = np.where(in_g, np.interp(phase, phases, below_peak_g), np.interp(phase, phases, below_peak_r))
        host = 0.0 if host_mag_r is None else flux_from_mag(host_mag_r + 0.7 * in_g)
        return flux_from_mag(mag_r + below) * (phase > phases[0]) + host

    return Source(flux, star_score=None if host_mag_r is None else 0.05, galactic=False)


def rr_lyrae(period: float, amplitude_r: float, mag_r: float) -> Source:
    """A sawtooth that rises in a sixth of its period, with more amplitude in g."""

    def flux(days: Floats, in_g: Bools) -> Floats:
        shape = np.interp(days / period % 1, [0, 0.2, 0.5, 0.84, 1], [-0.6, -0.1, 0.27, 0.4, -0.6])
        return flux_from_mag(mag_r + 0.25 * in_g + amplitude_r * shape * (1 + 0.4 * in_g))

    return Source(flux, star_score=0.99, galactic=True)


def random_lens(rng: Generator) -> Source:
    t_e, u0 = rng.lognormal(np.log(28), 0.5), rng.uniform(0.03, 0.7)
    t0, mag_r = rng.uniform(60, 170), rng.uniform(16.5, 19.3)
    return lens(t0, t_e, u0, mag_r, colour=rng.uniform(0.7, 1.5), source_share=rng.uniform(0.4, 1))


def random_supernova(rng: Generator) -> Source:
    host_mag_r = rng.uniform(17.5, 20.5) if rng.random() < 0.6 else None
    peak, mag_r, stretch = rng.uniform(40, 170), rng.uniform(17.3, 19.2), rng.uniform(0.9, 1.2)
    return supernova(peak, mag_r, stretch, host_mag_r, plateau=rng.random() < 0.3)


def random_rr_lyrae(rng: Generator) -> Source:
    return rr_lyrae(rng.uniform(0.45, 0.7), rng.uniform(0.4, 0.9), rng.uniform(15.5, 18.5))


def random_mira(rng: Generator) -> Source:
    period, phase = rng.uniform(220, 420), rng.uniform(0, 2 * np.pi)
    amplitude, mag_r = rng.uniform(1.5, 2.5), rng.uniform(16, 18)

    def flux(days: Floats, in_g: Bools) -> Floats:
        angle = 2 * np.pi * days / period + phase
        shape = np.sin(angle) - 0.15 * np.sin(2 * angle)
        return flux_from_mag(mag_r + 2.4 * in_g + amplitude * shape * (1 + 0.15 * in_g))

    return Source(flux, star_score=0.99, galactic=True)


def random_dwarf_nova(rng: Generator) -> Source:
    """Outbursts that rise in a day, fade over a week or two, and recur every month or few."""
    starts = -600 + np.cumsum(rng.uniform(35, 110) * rng.uniform(0.6, 1.4, 40))
    lengths = rng.uniform(5, 16, len(starts))
    amplitude, mag_r, flicker = rng.uniform(2.5, 4), rng.uniform(18.8, 20.5), _random_walk(rng, 0.15, 1)

    def flux(days: Floats, in_g: Bools) -> Floats:
        age = days[:, None] - starts
        height = np.clip(age, 0, 1) * np.interp(age / lengths, [0, 0.7, 1], [1, 0.7, 0])
        outburst = height.max(axis=1)
        return flux_from_mag(mag_r + (0.3 - 0.45 * outburst) * in_g - amplitude * outburst + flicker(days))

    return Source(flux, star_score=0.95, galactic=True)


def random_agn(rng: Generator) -> Source:
    """A damped random walk, bluer when brighter."""
    mag_r, walk = rng.uniform(17, 18.5), _random_walk(rng, rng.uniform(0.2, 0.35), rng.uniform(100, 300))

    def flux(days: Floats, in_g: Bools) -> Floats:
        return flux_from_mag(mag_r + 0.2 * in_g + walk(days) * (1 + 0.2 * in_g))

    return Source(flux, star_score=float(rng.choice([0.1, 0.9])), galactic=False)


def _random_walk(rng: Generator, scatter_mag: float, damping_days: float) -> Callable[[Floats], Floats]:
    grid = np.arange(-600.0, 400.0)
    memory = np.exp(-1 / damping_days)
    walk = rng.normal(0, scatter_mag, len(grid))
    for day in range(1, len(grid)):
        walk[day] = memory * walk[day - 1] + np.sqrt(1 - memory**2) * walk[day]
    return lambda days: np.interp(days, grid, walk)
