"""Simulated lenses and supernovae, observed at the times and with the errors of real curves."""

from typing import NamedTuple

import numpy as np

from broker_filter.core.arrays import Floats
from broker_filter.core.lensfit import magnification
from broker_filter.methods.paper.features.bands import Band
from broker_filter.methods.paper.training.outbursts import Outburst

T_E_RANGE_DAYS = (3.5, 182.5)  # The paper's 7 to 365 days, which cross the Einstein diameter.
STRONG_SIGNAL_TO_NOISE = 5.0
MIN_STRONG_POINTS = 3  # Events with fewer are left out of every training set.
FAST_T_E_SCATTER_DAYS = 37.5
BLEND_SCATTER = 0.4
AMPLITUDE_SCATTER = 0.1  # Between a supernova's bands, for the extinction in its host.

# Days from the blue maximum, and magnitudes below the peak in R and in B: a smooth curve through the
# photometry of SN 1991T in the Open Supernova Catalog. Before day −13, a fireball lit on day −20.
_SN_1991T = np.array(
    [
        (-20, 9.0, 9.0),
        (-18, 3.9, 4.0),
        (-16, 2.4, 2.5),
        (-13, 1.25, 1.30),
        (-11, 0.86, 0.76),
        (-9, 0.52, 0.42),
        (-7, 0.27, 0.18),
        (-3, 0.08, 0.04),
        (0, 0.03, 0.00),
        (2, 0.00, 0.01),
        (5, 0.03, 0.12),
        (10, 0.28, 0.44),
        (14, 0.52, 0.90),
        (18, 0.60, 1.27),
        (30, 0.93, 2.37),
        (45, 1.65, 2.86),
        (64, 2.39, 3.22),
        (84, 2.96, 3.42),
        (253, 6.6, 5.8),
    ]
)
SN_1991T = Outburst(_SN_1991T[:, 0], 2.5 * np.log10(1 + 10 ** (0.4 * (2 - _SN_1991T[:, 1]))))
"""Peaking 2 magnitudes above its host. It stands in for real supernovae where the data hold none."""


class Event(NamedTuple):
    bands: list[Band]
    strong_points: int
    """The points with an excess over 5σ, in the band that has fewest. For a lens, within t_E of its peak."""


def observe(host: Band, brightness: Floats, rng: np.random.Generator | None) -> Band:
    """A star of the host's median flux times `brightness`, with Gaussian noise of the host's errors.

    With no `rng`, the noise is the host's own scatter, outliers and all. Half of the host's variance is taken
    to be the sky's, and half to grow with the star's flux.
    """
    growth = np.sqrt((1 + brightness.clip(min=0)) / 2)
    noise = rng.normal(0, host.error) if rng else host.flux - _level(host)
    return Band(host.name, host.mjd, _level(host) * brightness + growth * noise, growth * host.error)


def lens(
    hosts: list[Band],
    rng: np.random.Generator,
    t_e_days: tuple[float, float] = T_E_RANGE_DAYS,
    *,
    own_noise: bool = False,
) -> Event:
    """An unblended point lens, uniform in t_E, in u0 up to 1, and in its peak time within the curve."""
    return _lens(hosts, rng, rng.uniform(*t_e_days), np.ones(len(hosts)), own_noise)


def fast_blended_lens(hosts: list[Band], rng: np.random.Generator, *, own_noise: bool = False) -> Event:
    """A lens that could pass for a supernova: short, and with a colour change from blending."""
    t_e = abs(rng.normal(0, FAST_T_E_SCATTER_DAYS))
    return _lens(hosts, rng, t_e, rng.normal(1, BLEND_SCATTER, len(hosts)), own_noise)


def supernova(hosts: list[Band], rng: np.random.Generator, *, own_noise: bool = False) -> Event:
    """The top of SN 1991T in the red and the blue host, scaled to peak as high as a random lens would.

    The part that shows is random: from the whole template over a steady host, to only as many magnitudes of
    it as the source brightens.
    """
    peak_mjd = _random_time(hosts, rng)
    amplitude = magnification(0, 0, 1, 1 - rng.random()) - 1
    floor = rng.random() / (1 + amplitude)
    bands, strong = [], []
    for host, template in zip(hosts, _SN_1991T.T[1:], strict=True):
        shape = 10 ** (-0.4 * np.interp(host.mjd - peak_mjd, _SN_1991T[:, 0], template))
        top = (shape - floor).clip(min=0) / (1 - floor)
        excess = amplitude * rng.lognormal(0, AMPLITUDE_SCATTER) * top
        bands.append(observe(host, 1 + excess, None if own_noise else rng))
        strong.append(_count_strong(host, bands[-1], excess))
    return Event(bands, min(strong))


def outburst(host: Band, shape: Outburst, rng: np.random.Generator) -> Event:
    """A nova or supernova in one band, with its peak at any time within the curve."""
    brightness = shape.brightness(host.mjd - _random_time([host], rng))
    band = observe(host, brightness, rng)
    return Event([band], _count_strong(host, band, brightness - 1))


def _lens(
    hosts: list[Band], rng: np.random.Generator, t_e: float, source_fractions: Floats, own_noise: bool
) -> Event:
    t0, u0 = _random_time(hosts, rng), 1 - rng.random()
    bands, strong = [], []
    for host, fraction in zip(hosts, source_fractions, strict=True):
        excess = fraction * (magnification(host.mjd, t0, t_e, u0) - 1)
        bands.append(observe(host, 1 + excess, None if own_noise else rng))
        strong.append(_count_strong(host, bands[-1], np.where(np.abs(host.mjd - t0) < t_e, excess, 0)))
    return Event(bands, min(strong))


def _level(host: Band) -> float:
    return abs(float(np.median(host.flux)))


def _random_time(hosts: list[Band], rng: np.random.Generator) -> float:
    return float(rng.uniform(min(host.mjd[0] for host in hosts), max(host.mjd[-1] for host in hosts)))


def _count_strong(host: Band, observed: Band, excess: Floats) -> int:
    return int(np.count_nonzero(_level(host) * excess > STRONG_SIGNAL_TO_NOISE * observed.error))
