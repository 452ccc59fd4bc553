"""Simulated variable stars. Each function gives magnitudes from the star's usual level, at each time."""

import numpy as np
from numpy.random import Generator

from broker_filter.core.arrays import Floats
from broker_filter.simulation.draws import log_uniform


def ordinary_star(mjd: Floats, rng: Generator) -> Floats:
    return np.zeros_like(mjd)


def pre_main_sequence(mjd: Floats, rng: Generator) -> Floats:
    return rng.uniform(0.1, 0.6) * _wander(mjd, rng, log_uniform(rng, 3, 200))


def r_coronae_borealis(mjd: Floats, rng: Generator) -> Floats:
    """Sudden fadings, and slow recoveries."""
    since = (mjd[:, None] - rng.uniform(mjd[0], mjd[-1], rng.integers(1, 5))).clip(min=0)
    fadings = (1 - np.exp(-since / rng.uniform(5, 30))) * np.exp(-since / rng.uniform(50, 300))
    return np.asarray(rng.uniform(2, 7) * fadings.max(axis=1))


def long_period(mjd: Floats, rng: Generator) -> Floats:
    """A semiregular or RV Tauri star: two pulsations, whose amplitude and phase drift."""
    period = log_uniform(rng, 30, 500)
    phase = 2 * np.pi * (mjd / period + rng.random()) + 0.7 * _wander(mjd, rng, 5 * period)
    second = rng.uniform(0, 0.7) * np.sin(phase / rng.uniform(1.7, 2.2))
    amplitude = log_uniform(rng, 0.1, 1.2) * (1 + 0.3 * _wander(mjd, rng, 3 * period))
    return amplitude * (np.sin(phase) + second)


def cepheid(mjd: Floats, rng: Generator) -> Floats:
    """A sawtooth of four Fourier terms, with a period of 2 to 100 days."""
    phase = 2 * np.pi * (mjd / log_uniform(rng, 2, 100) + rng.random())
    ratio = rng.uniform(0.15, 0.5)
    return np.asarray(-rng.uniform(0.15, 0.55) * sum(ratio**k * np.sin((k + 1) * phase) for k in range(4)))


def bumper(mjd: Floats, rng: Generator) -> Floats:
    """A sinusoid about as long as the survey."""
    period = (mjd[-1] - mjd[0]) * rng.uniform(0.6, 1.4)
    return np.asarray(rng.uniform(0.05, 0.4) * np.sin(2 * np.pi * (mjd / period + rng.random())))


def eclipsing(mjd: Floats, rng: Generator) -> Floats:
    """Two Gaussian dips in each orbit, the second shallower."""
    phase = (mjd / log_uniform(rng, 0.5, 50) + rng.random()) % 1
    primary, secondary = np.exp(-0.5 * ((phase - [[0.25], [0.75]]) / rng.uniform(0.01, 0.08)) ** 2)
    return np.asarray(rng.uniform(0.1, 1) * (primary + rng.random() * secondary))


def _wander(mjd: Floats, rng: Generator, days: float) -> Floats:
    """Noise of about unit size that forgets its past within `days`."""
    knots = np.arange(mjd[0] - days * rng.random(), mjd[-1] + days, days)
    return np.interp(mjd, knots, rng.normal(size=len(knots)))
