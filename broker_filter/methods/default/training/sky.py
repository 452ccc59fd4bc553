"""Draws labelled curves from real objects and simulations, each as the filter might meet it."""

from pathlib import Path

import numpy as np
from numpy.random import Generator

from broker_filter.core.arrays import Bools, Floats
from broker_filter.core.lightcurve import Kind, LightCurve
from broker_filter.core.photometry import LIMIT_SIGMA
from broker_filter.errors import InvalidInputError
from broker_filter.methods.default.training.examples import MIN_EVENT_POINTS, Example, Truth, origin_of
from broker_filter.readers.labelled import VARIABLES, Labelled, read_labelled
from broker_filter.simulation.draws import log_uniform
from broker_filter.simulation.hosts import MIN_POINTS, Hosts, coloured, inject, log_wavelength
from broker_filter.simulation.lenses import Lens, draw_lens, lens_excess, source_colour
from broker_filter.simulation.observing import (
    SUBTRACTION_FLOOR,
    Star,
    as_alerts,
    deliver,
    stretched,
    with_bad_point,
)
from broker_filter.simulation.supernovae import (
    host_colour,
    replace_event,
    supernova_profile,
    vary_alerts,
    vary_supernova,
)
from broker_filter.simulation.variables import (
    SIMULATORS,
    SLOW_SIMULATORS,
    outbursts,
    pick,
    random_walk,
    vary,
)

BAD_POINT_SHARE = 0.08
# How often each class of real variable is drawn: more for those that pass for transients.
VARIABLE_SHARES = {
    "agn": 0.38,
    "cv": 0.32,
    "lpv": 0.17,
    "be_star": 0.08,
    "periodic": 0.025,
    "eclipsing": 0.012,
    "other": 0.008,
    "yso": 0.005,
}


class Sky:
    """The real objects of one split, and every way of drawing an example from them."""

    def __init__(self, objects: list[Labelled]) -> None:
        objects = [item for item in objects if len(item.curve) and item.label != "microlensing"]
        totals = [item for item in objects if _is_total(item.curve) and len(item.curve) >= MIN_POINTS]
        alerts = [item for item in objects if not _is_total(item.curve) and item.curve.detected.sum() >= 3]
        self.hosts = Hosts(totals)
        self._supernovae = [item for item in alerts if item.label == "supernova"]
        self._variables = {
            label: members
            for label in VARIABLES
            if (members := [item for item in totals + alerts if item.label == label])
        }

    @classmethod
    def read(cls, data: Path, split: str) -> "Sky":
        sky = cls(read_labelled(data, "photometry", split))
        if not sky._variables:
            raise InvalidInputError(f"{data} has no variables in the split {split!r}")
        return sky

    def real_variable(self, rng: Generator) -> Example:
        shares = np.array([VARIABLE_SHARES[label] for label in self._variables])
        members = self._variables[rng.choice(list(self._variables), p=shares / shares.sum())]
        item = members[rng.integers(len(members))]
        if _is_total(item.curve):
            curve = _deliver(vary(Star.of(item.curve), item.label, rng), rng)
        else:
            curve = vary_alerts(item.curve, rng)
        return Example(Truth.VARIABLE, curve, origin=origin_of(item.object_id))

    def simulated_variable(self, rng: Generator) -> Example:
        simulator = pick(SIMULATORS, rng)
        host = self._host(rng, rng.normal(*simulator.slope))
        excess = simulator.excess(host.mjd, log_wavelength(host), rng)
        return Example(Truth.VARIABLE, _deliver(inject(host, excess, rng), rng))

    def misreferenced_star(self, rng: Generator) -> Example:
        """A steady star whose reference image is off, so that every exposure is a detection."""
        host = self._star(rng)
        host = host.select(np.abs(host.mjd - rng.choice(host.mjd)) < log_uniform(rng, 10, 200))
        error = -min(0.95, np.median(host.err / host.band_median(host.flux)) * log_uniform(rng, 4, 60))
        return Example(Truth.VARIABLE, as_alerts(host, rng, forced=rng.random() < 0.5, reference_error=error))

    def repeater(self, rng: Generator) -> Example | None:
        """What passed for a lens, from the time that it bursts again."""
        host = self._star(rng)
        lens = draw_lens(rng, rng.choice(host.mjd))._replace(effect="none")
        first = lens_excess(lens, host.mjd, log_wavelength(host), rng)
        days, height = log_uniform(rng, 3, 40), first.max() * log_uniform(rng, 0.3, 3)
        second = height * outbursts(host.mjd, np.inf, days * rng.uniform(0.1, 1), days, rng)
        times = [
            host.mjd[_visible(host, own) & (own > 5 * other)]
            for own, other in ((first, second), (second, first))
        ]
        if min(map(len, times)) < 3:
            return None
        curve = _deliver(inject(host, first + second, rng), rng)
        return Example(Truth.VARIABLE, curve, evident_mjd=max(seen[2] for seen in times))

    def lens(self, rng: Generator) -> Example | None:
        host = self._star(rng)
        lens, colours = draw_lens(rng, rng.choice(host.mjd) + rng.normal(0, 15)), log_wavelength(host)
        plain = lens_excess(lens._replace(effect="none"), host.mjd, colours, rng)
        if _visible(host, 2 * plain).sum() < MIN_EVENT_POINTS:
            return None  # Far too faint to be worth a slow exotic model.
        excess = lens_excess(lens, host.mjd, colours, rng)
        flicker = np.zeros(len(excess))
        if rng.random() < 0.25:  # Many sources are giants, which are never quite constant.
            walk = random_walk(host.mjd, log_uniform(rng, 1, 50), rng)
            flicker = walk * log_uniform(rng, 0.005, 0.06) * (1 + excess)
        return _event(Truth.LENS, host, excess, rng, flicker, lens)

    def lens_in_alerts(self, rng: Generator) -> Example | None:
        """A lens in the place of a real supernova."""
        if not self._supernovae:
            return self.lens(rng)
        curve, origin = self._supernova(rng)
        seen = curve[curve.detected]
        lens = draw_lens(rng, seen.mjd[seen.flux_njy.argmax()] + rng.normal(5, 12))
        excess = lens_excess(lens, curve.mjd, log_wavelength(Star.of(curve)), rng)
        if not excess.max() > 0.1 or seen.flux_njy.max() <= 0:
            return None
        replaced = replace_event(curve, excess, source_colour(rng), rng)
        return Example(Truth.LENS, vary_alerts(replaced, rng), lens=lens, origin=origin)

    def variable_in_alerts(self, rng: Generator) -> Example | None:
        """A slow variable or a steady star, above its reference, in the place of a real supernova.

        A store meets most variables so. Without them, the noise of real alerts would mark a transient.
        """
        if not self._supernovae:
            return self.misreferenced_star(rng)
        curve, origin = self._supernova(rng)
        start = rng.choice(curve.mjd[curve.detected]) - rng.exponential(10)
        curve = curve[(curve.mjd >= start) & (curve.mjd < start + log_uniform(rng, 25, 90))]
        if not curve.flux_njy[curve.detected].max(initial=0) > 0:
            return None
        simulator = pick(SLOW_SIMULATORS, rng)
        flux = 1 + simulator.excess(curve.mjd, log_wavelength(Star.of(curve)), rng)
        excess = flux / flux.min() * (1 + log_uniform(rng, 0.04, 2)) - 1
        replaced = replace_event(curve, excess, rng.normal(*simulator.slope), rng)
        return Example(Truth.VARIABLE, vary_alerts(replaced, rng), origin=origin)

    def real_supernova(self, rng: Generator) -> Example | None:
        if not self._supernovae:
            return self.simulated_supernova(rng)
        curve, origin = self._supernova(rng)
        curve = vary_alerts(curve, rng)
        if len(curve) and rng.random() < BAD_POINT_SHARE / 2:
            curve = with_bad_point(Star.of(curve), rng).curve(curve.kind, curve.reference_flux_njy)
        return Example(Truth.SUPERNOVA, curve, origin=origin)

    def simulated_supernova(self, rng: Generator) -> Example | None:
        slope = host_colour(rng)
        host = self._host(rng, slope)
        day = host.mjd - rng.choice(host.mjd) + rng.normal(15, 15)
        profile = supernova_profile(day, log_wavelength(host), rng)
        noise = max(SUBTRACTION_FLOOR, np.median(host.err / host.band_median(host.flux)))
        height = noise * log_uniform(rng, 7, 80)
        return _event(Truth.SUPERNOVA, host, height * profile * np.exp(-slope * log_wavelength(host)), rng)

    def _star(self, rng: Generator) -> Star:
        return self._host(rng, source_colour(rng))

    def _host(self, rng: Generator, slope: float) -> Star:
        return coloured(stretched(self.hosts.draw(rng), rng), slope)

    def _supernova(self, rng: Generator) -> tuple[LightCurve, int]:
        """A real one seen anew, and its origin."""
        item = self._supernovae[rng.integers(len(self._supernovae))]
        return vary_supernova(item.curve, rng), origin_of(item.object_id)


def _is_total(curve: LightCurve) -> bool:
    return bool(curve.kind[0] == Kind.TOTAL)


def _visible(host: Star, excess: Floats) -> Bools:
    baseline = host.band_median(host.flux)
    return np.asarray(baseline * excess > LIMIT_SIGMA * np.hypot(host.err, SUBTRACTION_FLOOR * baseline))


def _event(
    truth: Truth,
    host: Star,
    excess: Floats,
    rng: Generator,
    flicker: Floats | float = 0.0,
    lens: Lens | None = None,
) -> Example | None:
    times = host.mjd[_visible(host, excess)]
    if len(times) < MIN_EVENT_POINTS or not np.isfinite(excess).all():
        return None
    curve = _deliver(inject(host, excess + flicker, rng), rng, host)
    if rng.random() < 0.08:  # The store may have started in the middle of the event.
        curve = curve[curve.mjd >= rng.choice(times) - 30]
    return Example(truth, curve, times[1], lens)


def _deliver(star: Star, rng: Generator, host: Star | None = None) -> LightCurve:
    return deliver(with_bad_point(star, rng) if rng.random() < BAD_POINT_SHARE else star, rng, host)
