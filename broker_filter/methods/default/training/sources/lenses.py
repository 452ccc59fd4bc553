"""Real and simulated lenses, each as the filter might meet it."""

from functools import partial

import numpy as np
from numpy.random import Generator

from broker_filter.core.arrays import Floats
from broker_filter.core.lensfit import Parallax
from broker_filter.core.lightcurve import LightCurve
from broker_filter.core.photometry import LIMIT_SIGMA
from broker_filter.methods.default.training.augmentation import (
    PIVOT_MJD,
    at_any_depth,
    lens_near_peak,
    replace_with_lens,
    resample,
    reversed_in_time,
    stretched,
    vary,
    vary_alerts,
)
from broker_filter.methods.default.training.delivery import deliver, deliver_again
from broker_filter.methods.default.training.examples import MIN_EVENT_POINTS, Example, Truth, origin_of
from broker_filter.methods.default.training.real_lenses import magnified
from broker_filter.methods.default.training.sky import Sky
from broker_filter.methods.default.training.sources.events import event_on, own_years, visible
from broker_filter.simulation import variables
from broker_filter.simulation.draws import choose, log_uniform
from broker_filter.simulation.lenses import Lens, draw_lens, source_colour
from broker_filter.simulation.star import Star, inject

# Only this fraction is kept of the lenses that show on fewer nights, or dwarf novae would pass for them.
BRIEF_NIGHTS, BRIEF_LENS_FRACTION = 5, 0.6
LONG_T_E_DAYS = (60, 450)
FLICKERING_FRACTION = 0.15


def real_lens(sky: Sky, rng: Generator) -> Example | None:
    if not sky.lenses:
        return lens(sky, rng)
    real = sky.lenses[rng.integers(len(sky.lenses))]
    star = reversed_in_time(real.star) if rng.random() < 0.5 else real.star
    star = resample(stretched(star, rng), rng, around_mjd=PIVOT_MJD)
    star = vary(star, rng, is_lens=True)
    is_bright = star.sigma_above(star.reference) > LIMIT_SIGMA
    times = star.mjd[is_bright & (np.abs(star.mjd - PIVOT_MJD) < real.reach_days)]
    if len(times) < MIN_EVENT_POINTS:
        return None
    return Example(Truth.LENS, deliver(star, rng), times[1], real.origin, own_years(star))


def real_lens_in_alerts(sky: Sky, rng: Generator) -> Example | None:
    if not sky.lenses_in_alerts:
        return lens_in_alerts(sky, rng)
    item = sky.lenses_in_alerts[rng.integers(len(sky.lenses_in_alerts))]
    curve = item.curve
    if rng.random() < 0.5:
        star = reversed_in_time(Star.of(curve))
        curve = star.curve(curve.kind[::-1], star.reference)
    curve = vary_alerts(curve, rng)
    years = partial(sky.quiet_years, curve)
    return Example(Truth.LENS, deliver_again(curve, rng), origin=origin_of(item.object_id), years=years)


def long_rise(sky: Sky, rng: Generator) -> Example | None:
    """A long event that is still rising, or has just turned, when years of baseline end."""
    host = sky.hosts.draw(rng, source_colour(rng))
    t_e = log_uniform(rng, *LONG_T_E_DAYS)
    lens = draw_lens(rng, host.mjd[-1] + t_e * rng.uniform(-0.6, 0.6))._replace(t_e=t_e, binary=None)
    excess = lens.excess(host.mjd, host.log_wavelength)
    times = host.mjd[visible(host, excess)]
    if len(times) < MIN_EVENT_POINTS or np.ptp(host.mjd) < 3 * t_e:
        return None
    star = inject(host, _with_flicker(excess, host, rng), rng)
    curve = star.curve() if rng.random() < 0.15 else deliver(star, rng)
    return Example(Truth.LENS, curve, times[1], years=own_years(star))


def lens(sky: Sky, rng: Generator) -> Example | None:
    host, in_rubin = sky.host(rng, source_colour(rng))
    if (excess := _visible_lens(host, rng)) is None:
        return None
    star = inject(host, _with_flicker(excess, host, rng), rng)
    return event_on(Truth.LENS, host, excess, star, rng, in_rubin)


def lens_on_a_lensed_star(sky: Sky, rng: Generator) -> Example | None:
    """A simulated lens in the place of a real one."""
    if not sky.lens_hosts:
        return lens(sky, rng)
    real = choose(rng, sky.lens_hosts, sky.lens_host_fractions)
    host = real.without_event(rng)
    host = reversed_in_time(host) if rng.random() < 0.5 else host
    host = at_any_depth(resample(stretched(host, rng), rng), rng)
    if (excess := _visible_lens(host, rng)) is None:
        return None
    star = magnified(host, excess, real.error_power) if rng.random() < 0.5 else inject(host, excess, rng)
    if rng.random() < 0.3:  # A reference made over years holds a little of a long event.
        star = star._replace(reference=star.band_median(star.flux))
    example = event_on(Truth.LENS, host, excess, star, rng, in_rubin=False)
    return example and example._replace(origin=real.origin)


def lens_in_alerts(sky: Sky, rng: Generator) -> Example | None:
    """A lens in the place of a real supernova."""
    if not sky.supernovae:
        return lens(sky, rng)
    curve, origin = sky.supernova(rng)
    return _in_alerts(sky, lens_near_peak(curve, rng), curve, origin, rng)


def parallax_in_alerts(sky: Sky, rng: Generator) -> Example | None:
    """A long lens in the place of a long supernova, which parallax can make just as lopsided."""
    if not sky.supernovae:
        return lens(sky, rng)
    curve, origin = sky.supernova(rng, sky.long_supernovae)
    first, last = curve.mjd[curve.detected][[0, -1]]
    t0 = first + min(last - first, 400) * rng.uniform(0.1, 0.6)
    north, east = rng.normal(0, 0.2, 2)
    parallax = Parallax(north, east, rng.uniform(0, 360), rng.uniform(-70, 70), t0)
    long_lens = draw_lens(rng, t0, "none")._replace(t_e=log_uniform(rng, 50, 300), parallax=parallax)
    return _in_alerts(sky, long_lens, curve, origin, rng)


def _in_alerts(sky: Sky, lens: Lens, curve: LightCurve, origin: int, rng: Generator) -> Example | None:
    if (lensed := replace_with_lens(curve, lens, rng)) is None:
        return None
    return Example(
        Truth.LENS, deliver_again(lensed, rng), origin=origin, years=partial(sky.quiet_years, lensed)
    )


def _with_flicker(excess: Floats, host: Star, rng: Generator) -> Floats:
    """Many sources are giants, which are never quite constant."""
    if rng.random() >= FLICKERING_FRACTION:
        return excess
    walk = variables.random_walk(host.mjd, log_uniform(rng, 1, 50), rng)
    return excess + walk * log_uniform(rng, 0.004, 0.04) * (1 + excess)


def _visible_lens(host: Star, rng: Generator) -> Floats | None:
    """Its `excess`. Most lenses are too faint to see, and a host is slow to draw, so a few are tried."""
    colours = host.log_wavelength
    for _ in range(4):
        lens = draw_lens(rng, rng.choice(host.mjd), spread=True)
        times = host.mjd[visible(host, lens.plain().excess(host.mjd, colours))]
        is_brief = len(np.unique(times // 1)) < BRIEF_NIGHTS
        if len(times) >= MIN_EVENT_POINTS and rng.random() < (BRIEF_LENS_FRACTION if is_brief else 1):
            return lens.excess(host.mjd, colours)
    return None
