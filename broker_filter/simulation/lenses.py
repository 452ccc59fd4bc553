"""A population of microlensing events, textbook and otherwise."""

import warnings
from typing import Literal, NamedTuple

import numpy as np
from numpy.random import Generator

from broker_filter.core.arrays import Floats
from broker_filter.core.lensfit import magnification
from broker_filter.core.time import JD_MINUS_MJD
from broker_filter.simulation.draws import log_uniform

Effect = Literal["none", "parallax", "finite_source", "binary"]
EFFECT_SHARES: dict[Effect, float] = {"none": 0.76, "parallax": 0.14, "finite_source": 0.03, "binary": 0.07}
T_E_RANGE_DAYS = 2.0, 500.0


class Lens(NamedTuple):
    t0: float
    t_e: float
    u0: float
    source_fraction: float
    """The source's share of the baseline flux at 600 nm."""
    blend_colour: float
    """d ln(source_fraction) / d ln λ."""
    effect: Effect


def draw_lens(rng: Generator, t0: float) -> Lens:
    """Mostly the timescales of the Galactic bulge and disc, with a flat tail so that no t_E is unknown."""
    t_e = rng.lognormal(np.log(21), 0.8) if rng.random() < 0.85 else log_uniform(rng, *T_E_RANGE_DAYS)
    u0 = rng.uniform(0, 1.2) if rng.random() < 0.94 else log_uniform(rng, 0.005, 0.3)
    blended = rng.random() < 0.65
    return Lens(
        t0=t0,
        t_e=float(np.clip(t_e, *T_E_RANGE_DAYS)),
        u0=max(u0, 0.002),
        source_fraction=log_uniform(rng, 0.05, 1) ** rng.uniform(0.3, 1) if blended else 1.0,
        blend_colour=rng.normal(0, 0.7) if blended else 0.0,
        effect=list(EFFECT_SHARES)[rng.choice(len(EFFECT_SHARES), p=list(EFFECT_SHARES.values()))],
    )


def source_colour(rng: Generator) -> float:
    """A spectral slope. Most lensed stars are cool and behind dust, but a source may have any colour."""
    return rng.normal(3.5, 1.8) if rng.random() < 0.72 else rng.normal(0.3, 1)


def lens_excess(lens: Lens, mjd: Floats, log_wavelength: Floats, rng: Generator) -> Floats:
    """The added flux, in units of the baseline."""
    source = np.minimum(1, lens.source_fraction * np.exp(lens.blend_colour * log_wavelength))
    if lens.effect == "none":
        return np.asarray(source * (magnification(mjd, lens.t0, lens.t_e, lens.u0) - 1))
    return np.asarray(source * (_exotic_magnification(lens, mjd + JD_MINUS_MJD, rng) - 1))


def _exotic_magnification(lens: Lens, jd: Floats, rng: Generator) -> Floats:
    import MulensModel

    t0 = lens.t0 + JD_MINUS_MJD
    parameters = {"t_0": t0, "u_0": lens.u0 * rng.choice([-1, 1]), "t_E": lens.t_e}
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # It warns of dates past the last known leap second.
        if lens.effect == "parallax":
            north, east = rng.normal(0, 0.2, 2)
            place = f"{rng.integers(17, 21)}:30:00 {rng.integers(-35, 35):+d}:00:00"
            model = MulensModel.Model({**parameters, "pi_E_N": north, "pi_E_E": east}, coords=place)
            model.parallax(earth_orbital=True, satellite=False, topocentric=False)
        elif lens.effect == "finite_source":
            rho = min(1.0, lens.u0 * log_uniform(rng, 0.5, 3))
            model = MulensModel.Model({**parameters, "rho": rho})
            reach_days = 5 * rho * lens.t_e
            model.set_magnification_methods(
                [t0 - reach_days, "finite_source_uniform_Gould94", t0 + reach_days]
            )
        else:
            binary = {
                "s": log_uniform(rng, 0.3, 3),
                "q": log_uniform(rng, 1e-3, 1),
                "alpha": rng.uniform(0, 360),
            }
            model = MulensModel.Model({**parameters, **binary})
        return np.asarray(model.get_magnification(jd), dtype=float)
