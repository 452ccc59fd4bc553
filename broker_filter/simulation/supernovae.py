"""Supernovae of each type, in any band and at any redshift."""

from typing import Literal

import numpy as np
from numpy.random import Generator

from broker_filter.core.arrays import Floats
from broker_filter.simulation.draws import choose, log_uniform

Type = Literal["Ia", "II", "Ibc", "superluminous"]
TYPE_FRACTIONS: dict[Type, float] = {"Ia": 0.52, "II": 0.28, "Ibc": 0.14, "superluminous": 0.06}

# The spectrum at the peak: magnitudes fainter than at 600 nm, at these wavelengths in the rest frame.
_WAVELENGTHS = np.log(np.array([200, 280, 350, 400, 480, 630, 770, 1000]) / 600)
_PEAK_MAG: dict[Type, tuple[float, ...]] = {
    "Ia": (5.0, 2.5, 0.45, -0.25, -0.15, 0.03, 0.6, 0.8),
    "II": (1.3, 0.3, 0.0, -0.05, -0.05, 0.0, 0.1, 0.3),
    "Ibc": (6.0, 3.6, 1.6, 0.75, 0.3, -0.03, 0.0, 0.2),
    "superluminous": (1.0, 0.0, -0.2, -0.25, -0.2, 0.03, 0.2, 0.5),
}
_PEAK_DAYS: dict[Type, tuple[float, float]] = {"Ia": (14.5, 20.5), "Ibc": (11, 28), "superluminous": (22, 60)}


def host_colour(rng: Generator) -> float:
    """A galaxy's spectral slope."""
    return rng.normal(1.6, 1.5)


def supernova_flux(
    day: Floats, log_wavelength: Floats, rng: Generator, redshift: float = 0.05, kind: Type | None = None
) -> Floats:
    """Of roughly unit peak in its brightest band, `day` days after the explosion, at ln(λ / 600 nm).

    Redder light peaks later and fades more slowly.
    """
    kind = kind or choose(rng, TYPE_FRACTIONS, TYPE_FRACTIONS.values())
    age, colour = np.maximum(day, 1e-3) / (1 + redshift), log_wavelength - np.log1p(redshift)
    spectrum = 10 ** (-0.4 * np.interp(colour, _WAVELENGTHS, _PEAK_MAG[kind]))
    spectrum *= np.exp((rng.normal(0, 0.25) + rng.exponential(0.25)) * colour)  # Dust.
    shape = (
        _plateau(age, colour, rng)
        if kind == "II"
        else _bump(age, colour, log_uniform(rng, *_PEAK_DAYS[kind]), rng)
    )
    return np.asarray(shape * spectrum / spectrum.max())


def _plateau(age: Floats, colour: Floats, rng: Generator) -> Floats:
    rise = 1 - np.exp(-((age / (rng.uniform(2, 8) * np.exp(0.8 * colour))) ** 1.5))
    decay = np.exp(-age / (rng.uniform(50, 200) * np.exp(np.minimum(2.5 * colour, 0.6))))
    drop = np.exp(np.minimum((age - rng.uniform(70, 120)) / 5, 50))
    return np.asarray(rise * decay * (0.15 + 0.85 / (1 + drop)))


def _bump(age: Floats, colour: Floats, peak_days: float, rng: Generator) -> Floats:
    phase = age / (peak_days * np.exp(0.2 * colour))
    core = phase**2 * np.exp(1 - phase**2)
    tail = np.exp(np.minimum(2.8 * colour, 0.5)) * rng.uniform(0.3, 0.5) / (1 + np.exp(-4 * (phase - 1.5)))
    fading = 0.7 * np.exp(-(phase - 1.8) / 1.3) + 0.3 * np.exp(-(phase - 1.8) / 4)
    return np.asarray(core + tail * (1 - np.exp(-(phase**2))) * fading)
