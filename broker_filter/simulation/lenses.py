"""A population of microlensing events, textbook and otherwise."""

from typing import Literal, NamedTuple

import numpy as np
from numpy.random import Generator
from numpy.typing import NDArray

from broker_filter.core.arrays import Floats
from broker_filter.core.lensfit import Parallax, magnification
from broker_filter.simulation.draws import choose, log_uniform

Effect = Literal["none", "parallax", "finite_source", "binary"]
EFFECT_FRACTIONS: dict[Effect, float] = {
    "none": 0.81,
    "parallax": 0.09,
    "finite_source": 0.02,
    "binary": 0.08,
}
T_E_RANGE_DAYS = 2.0, 500.0
# The Earth's orbit bends most longer events, which then rise and fall at different rates.
LONG_T_E_DAYS = 70.0
MAX_CAUSTIC_MAGNIFICATION = 100.0  # A source's size rounds off what would be infinite for a point.
BINARY_REACH = 5.0  # In Einstein radii. Further out, two masses magnify as one.


class Binary(NamedTuple):
    separation: float
    """In Einstein radii of the total mass."""
    mass_ratio: float
    angle_rad: float
    """Of the source's path, against the line from the heavier mass to the lighter."""


class Lens(NamedTuple):
    t0: float
    t_e: float
    u0: float
    source_fraction: float = 1.0
    """Of the baseline flux, at 600 nm."""
    blend_colour: float = 0.0
    """d ln(source_fraction) / d ln λ."""
    parallax: Parallax | None = None
    source_radius: float = 0.0
    """ρ, in Einstein radii."""
    binary: Binary | None = None

    @property
    def effect(self) -> Effect:
        if self.binary or self.parallax:
            return "binary" if self.binary else "parallax"
        return "finite_source" if self.source_radius else "none"

    def plain(self) -> "Lens":
        """The same without its effect."""
        return self._replace(parallax=None, source_radius=0.0, binary=None)

    def excess(self, mjd: Floats, log_wavelength: Floats) -> Floats:
        """The added flux, in units of the baseline, at these times and ln(λ / 600 nm)."""
        source = np.minimum(1, self.source_fraction * np.exp(self.blend_colour * log_wavelength))
        gain = magnification(mjd, self.t0, self.t_e, self.u0, self.parallax)
        if self.binary or self.source_radius:
            position = (mjd - self.t0) / self.t_e + 1j * self.u0
            near = np.abs(position) < BINARY_REACH
            if self.binary:
                gain[near] = _binary_magnification(position[near], self.binary)
            else:
                gain[near] = _disc_magnification(position[near], self.source_radius)
        return np.asarray(source * (gain - 1))


def draw_lens(rng: Generator, t0: float, effect: Effect | None = None, *, spread: bool = False) -> Lens:
    """Mostly the timescales of the Galactic bulge and disc, with a flat tail so that no t_E is unknown.

    With `spread`, the peak lies near `t0`, so that one drawn at an observation can peak between seasons.
    """
    t_e = rng.lognormal(np.log(32), 0.72) if rng.random() < 0.93 else log_uniform(rng, *T_E_RANGE_DAYS)
    if rng.random() < 0.07:
        t_e = log_uniform(rng, LONG_T_E_DAYS, 300)
    if effect is None and t_e > LONG_T_E_DAYS and rng.random() < 0.6:
        effect = "parallax"
    u0 = max(rng.uniform(0, 1.2) if rng.random() < 0.88 else log_uniform(rng, 0.005, 0.3), 0.002)
    t_e = min(max(t_e, T_E_RANGE_DAYS[0]), T_E_RANGE_DAYS[1])
    t0 += rng.normal(0, max(15, 0.7 * t_e)) if spread else 0
    lens = Lens(t0, t_e, u0)
    if rng.random() < 0.6:
        fraction = log_uniform(rng, 0.05, 1) ** rng.uniform(0.3, 1)
        lens = lens._replace(source_fraction=fraction, blend_colour=rng.normal(0, 0.6))
    match effect or choose(rng, EFFECT_FRACTIONS, EFFECT_FRACTIONS.values()):
        case "parallax":
            north, east = rng.normal(0, 0.2, 2)
            return lens._replace(
                parallax=Parallax(north, east, rng.uniform(255, 315), rng.uniform(-35, 35), t0)
            )
        case "finite_source":
            return lens._replace(source_radius=min(1.0, u0 * log_uniform(rng, 0.5, 3)))
        case "binary":  # Those that show: the source passes close, and the separation is near 1.
            binary = Binary(
                rng.lognormal(0, 0.35), log_uniform(rng, 1e-3, 1) ** 0.5, rng.uniform(0, 2 * np.pi)
            )
            return lens._replace(binary=binary, u0=u0 * rng.uniform(0.1, 0.8))
    return lens


def source_colour(rng: Generator) -> float:
    """A spectral slope. Most lensed stars are cool and behind dust, but a source may have any colour."""
    return rng.normal(3.3, 1.7) if rng.random() < 0.72 else rng.normal(0.6, 1)


def _disc_magnification(position: NDArray[np.complex128], radius: float) -> Floats:
    """The mean over a uniform disc, on a sunflower's lattice."""
    steps = np.arange(200)
    disc = radius * np.sqrt((steps + 0.5) / len(steps)) * np.exp(1j * np.pi * (3 - np.sqrt(5)) * steps)
    u_squared = np.abs(position[:, None] + disc) ** 2 + (0.01 * radius) ** 2
    return np.asarray(((u_squared + 2) / np.sqrt(u_squared * (u_squared + 4))).mean(axis=1))


def _binary_magnification(position: NDArray[np.complex128], binary: Binary) -> Floats:
    """For a point source, from the roots of the lens equation as a quintic (Witt 1990)."""
    source = (position * np.exp(1j * binary.angle_rad))[:, None]
    masses = np.array([1, binary.mass_ratio]) / (1 + binary.mass_ratio)
    places = binary.separation * np.array([-masses[1], masses[0]])  # About the centre of mass.
    # An image's conjugate is a ratio of two quadratics in it. Coefficients run from the highest power down.
    below = np.poly(places)[None]
    above = source.conj() * below + [0, 1, -masses @ places[::-1]]
    first, second = (above - place * below for place in places)
    quintic = _product(np.hstack([np.ones_like(source), -source]), _product(first, second))
    quintic[:, 1:] -= _product(below, masses[0] * second + masses[1] * first)
    companion = np.zeros((len(source), 5, 5), complex)
    companion[:, 0], companion[:, 1:, :-1] = -quintic[:, 1:] / quintic[:, :1], np.eye(4)
    roots = np.linalg.eigvals(companion)
    apart = (roots[..., None] - places).conj()
    miss = np.abs(roots - (masses / apart).sum(axis=-1) - source)
    is_image = (miss < 1e-5) | (miss <= np.sort(miss, axis=1)[:, 2:3])  # There are three images, or five.
    total = (is_image / np.abs(1 - np.abs((masses / apart**2).sum(axis=-1)) ** 2)).sum(axis=1)
    return np.asarray(np.minimum(total, MAX_CAUSTIC_MAGNIFICATION))


def _product(first: NDArray[np.inexact], second: NDArray[np.inexact]) -> NDArray[np.complex128]:
    """Of polynomials, one in each row."""
    out = np.zeros((len(second), first.shape[1] + second.shape[1] - 1), complex)
    for k in range(first.shape[1]):
        out[:, k : k + second.shape[1]] += first[:, k : k + 1] * second
    return out
