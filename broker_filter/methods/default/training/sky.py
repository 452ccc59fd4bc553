"""Draws labelled curves from real objects and simulations, each as the filter might meet it."""

from collections import Counter
from collections.abc import Sequence
from pathlib import Path

import numpy as np
from numpy.random import Generator

from broker_filter.core.arrays import Bools, Floats
from broker_filter.core.lensfit import Parallax
from broker_filter.core.lightcurve import Kind, LightCurve
from broker_filter.core.photometry import LIMIT_SIGMA
from broker_filter.errors import InvalidInputError
from broker_filter.methods.default.training.augmentation import (
    PIVOT_MJD,
    at_any_depth,
    distorted,
    from_a_brightening,
    lens_near_peak,
    noisier,
    replace_event,
    replace_with_lens,
    resample,
    reversed_in_time,
    stretched,
    vary,
    vary_alerts,
)
from broker_filter.methods.default.training.delivery import deliver, deliver_again, tabulate
from broker_filter.methods.default.training.examples import MIN_EVENT_POINTS, Example, Truth, origin_of
from broker_filter.methods.default.training.hosts import MIN_POINTS, Hosts
from broker_filter.methods.default.training.real_lenses import RealLens, magnified
from broker_filter.readers.labelled import Labelled, read_labelled
from broker_filter.simulation import variables
from broker_filter.simulation.draws import choose, log_uniform
from broker_filter.simulation.lenses import Lens, draw_lens, source_colour
from broker_filter.simulation.star import SUBTRACTION_FLOOR, Star, inject
from broker_filter.simulation.supernovae import host_colour, supernova_flux

RUBIN_FRACTION = 0.22  # Of the simulated curves.
LONG_SUPERNOVA_DAYS = 120.0
BRIGHTENING_SIGMA = 3.0  # Short of a detection, since a distortion may add the rest.
# Only this fraction is kept of the lenses that show on fewer nights, or dwarf novae would pass for them.
BRIEF_NIGHTS, BRIEF_LENS_FRACTION = 5, 0.6
# How often each class of real variable is drawn: more for those that pass for transients.
VARIABLE_FRACTIONS = {
    "agn": 0.265,
    "cv": 0.255,
    "lpv": 0.145,
    "be_star": 0.225,
    "lookalike": 0.021,
    "unlabelled": 0.05,
    "periodic": 0.019,
    "eclipsing": 0.01,
    "other": 0.005,
    "yso": 0.005,
}
BRIGHTENING_FRACTIONS = {"agn": 0.18, "cv": 0.18, "lpv": 0.18, "be_star": 0.42, "lookalike": 0.04}
RUBIN_VARIABLE_FRACTIONS = {"agn": 0.5, "flare": 0.2, "lpv": 0.1, "eclipsing": 0.12, "periodic": 0.08}
TIME_SYMMETRIC = ("agn", "eclipsing", "lpv", "periodic", "unlabelled")  # A reversed curve is a new example.
FADE_AND_BRIGHTEN = ("agn", "be_star")  # So is an inverted one.


class Sky:
    """The labelled objects of one split, and every way of drawing an example from them.

    `in_rubin` are forced difference fluxes in Rubin's bands, such as PLAsTiCC's.
    """

    def __init__(self, objects: Sequence[Labelled], in_rubin: Sequence[Labelled] = ()) -> None:
        totals = [item for item in objects if len(item.curve) >= MIN_POINTS and _is_total(item.curve)]
        alerts = [item for item in objects if item.curve.detected.sum() >= 3 and not _is_total(item.curve)]
        self.hosts = Hosts(totals, in_rubin)
        self._supernovae = [item for item in alerts if item.label == "supernova"]
        self._long_supernovae = [item for item in self._supernovae if _is_long(item.curve)]
        self._rubin_supernovae = [item for item in in_rubin if item.label == "supernova"]
        self._lenses = [
            lens for item in totals if item.label == "microlensing" and (lens := RealLens.of(item))
        ]
        self._lens_hosts = [lens for lens in self._lenses if lens.can_host and lens.star.reference.min() > 0]
        surveys = Counter(lens.survey for lens in self._lens_hosts)  # The smaller ones are drawn more often.
        weights = np.array([surveys[lens.survey] ** -0.5 for lens in self._lens_hosts])
        self._lens_host_fractions = weights / weights.sum()
        known = [item for item in totals + alerts if item.label != "unlabelled" or _is_variable(item.curve)]
        self._variables = _by_label(known, VARIABLE_FRACTIONS)
        self._brightening = _by_label([one for one in totals if _brightens(one.curve)], BRIGHTENING_FRACTIONS)
        self._rubin_variables = _by_label(in_rubin, RUBIN_VARIABLE_FRACTIONS)

    @classmethod
    def read(cls, data: Path, split: str, simulated: Path | None = None) -> "Sky":
        in_rubin = read_labelled(simulated, "photometry", split) if simulated else ()
        sky = cls(read_labelled(data, "photometry", split), in_rubin)
        if not sky._variables:
            raise InvalidInputError(f"{data} has no variables in the split {split!r}")
        return sky

    def real_variable(self, rng: Generator) -> Example:
        item = _pick(self._variables, VARIABLE_FRACTIONS, rng)
        star, is_symmetric = Star.of(item.curve), item.label in TIME_SYMMETRIC
        if _is_total(item.curve):
            star = reversed_in_time(star) if is_symmetric and rng.random() < 0.4 else star
            curve = deliver(vary(resample(stretched(star, rng), rng), rng), rng)
        else:
            curve = item.curve
            if is_symmetric and np.median(star.flux[curve.detected]) < 0 and rng.random() < 0.6:
                upturned = np.where(curve.kind == Kind.LIMIT, star.flux, -star.flux)
                curve = star._replace(flux=upturned).curve(curve.kind, star.reference)
            curve = deliver_again(vary_alerts(curve, rng), rng)
        return Example(Truth.VARIABLE, curve, origin=origin_of(item.object_id))

    def first_brightening(self, rng: Generator) -> Example | None:
        """A real variable with no past to give it away, as most false alerts are."""
        if not self._brightening:
            return self.simulated_variable(rng)
        item = _pick(self._brightening, BRIGHTENING_FRACTIONS, rng)
        star = Star.of(item.curve)
        if item.label in TIME_SYMMETRIC + FADE_AND_BRIGHTEN and rng.random() < 0.4:
            star = reversed_in_time(star)
        star = stretched(distorted(star, rng, may_invert=item.label in FADE_AND_BRIGHTEN), rng)
        seen = from_a_brightening(vary(resample(star, rng, around_mjd=rng.choice(star.mjd)), rng), rng)
        if seen is None:
            return None
        return Example(Truth.VARIABLE, deliver(seen, rng), origin=origin_of(item.object_id))

    def rubin_variable(self, rng: Generator) -> Example:
        if not self._rubin_variables:
            return self.simulated_variable(rng)
        item = _pick(self._rubin_variables, RUBIN_VARIABLE_FRACTIONS, rng)
        star = _seen_anew(item.curve, rng)
        if item.label in TIME_SYMMETRIC and rng.random() < 0.5:
            star = reversed_in_time(star)
        if rng.random() < 0.5:
            star = star._replace(
                reference=np.abs(star.band_median(star.flux, star.mjd < rng.choice(star.mjd)))
            )
        star = star.select(star.mjd >= rng.choice(star.mjd[: 1 + len(star.mjd) * 2 // 3]))
        return Example(Truth.VARIABLE, deliver(star, rng, in_rubin=True), origin=origin_of(item.object_id))

    def simulated_variable(self, rng: Generator) -> Example:
        simulator = variables.pick(variables.SIMULATORS, rng)
        host, in_rubin = self._host(rng, rng.normal(*simulator.slope))
        star = inject(host, simulator.excess(host.mjd, host.log_wavelength, rng), rng)
        return Example(Truth.VARIABLE, deliver(star, rng, in_rubin=in_rubin))

    def misreferenced_star(self, rng: Generator) -> Example:
        """A steady star whose reference image is off, so that every exposure is a detection."""
        host, in_rubin = self._host(rng, source_colour(rng))
        host = host.select(np.abs(host.mjd - rng.choice(host.mjd)) < log_uniform(rng, 10, 200))
        error = min(0.95, np.median(host.difference_err / host.reference) * log_uniform(rng, 4, 60))
        host = host._replace(reference=host.reference * (1 - error if rng.random() < 0.85 else 1 + error))
        return Example(Truth.VARIABLE, deliver(host, rng, in_rubin=in_rubin))

    def stepping_star(self, rng: Generator) -> Example:
        """A steady star that a new reference image, or another field, leaves at another level."""
        host, in_rubin = self._host(rng, source_colour(rng))
        mjd = rng.choice(host.mjd)
        host = host.select(host.mjd < mjd + log_uniform(rng, 15, 500))
        size = min(1.0, np.median(host.difference_err / host.reference) * log_uniform(rng, 4, 40))
        star = inject(host, size * (host.mjd >= mjd) * (1 if rng.random() < 0.9 else -0.5), rng)
        return Example(Truth.VARIABLE, deliver(star, rng, in_rubin=in_rubin))

    def repeater(self, rng: Generator) -> Example | None:
        """What passed for a lens, from the time that it bursts again."""
        host, in_rubin = self._host(rng, source_colour(rng))
        first = draw_lens(rng, rng.choice(host.mjd), "none").excess(host.mjd, host.log_wavelength)
        days, height = log_uniform(rng, 3, 40), first.max() * log_uniform(rng, 0.3, 3)
        second = height * variables.outbursts(host.mjd, np.inf, days * rng.uniform(0.1, 1), days, rng)
        times = [
            host.mjd[_visible(host, own) & (own > 8 * other) & (other < 0.05 * first.max())]
            for own, other in ((first, second), (second, first))
        ]
        if min(map(len, times)) < 3:
            return None
        curve = deliver(inject(host, first + second, rng), rng, in_rubin=in_rubin)
        return Example(Truth.VARIABLE, curve, evident_mjd=max(seen[2] for seen in times))

    def real_lens(self, rng: Generator) -> Example | None:
        if not self._lenses:
            return self.lens(rng)
        real = self._lenses[rng.integers(len(self._lenses))]
        star = reversed_in_time(real.star) if rng.random() < 0.5 else real.star
        star = resample(stretched(star, rng), rng, around_mjd=PIVOT_MJD)
        star = vary(star, rng, is_lens=True)
        is_bright = star.sigma_above(star.reference) > LIMIT_SIGMA
        times = star.mjd[is_bright & (np.abs(star.mjd - PIVOT_MJD) < real.reach_days)]
        if len(times) < MIN_EVENT_POINTS:
            return None
        return Example(Truth.LENS, deliver(star, rng), times[1], origin=real.origin)

    def lens(self, rng: Generator) -> Example | None:
        host, in_rubin = self._host(rng, source_colour(rng))
        if (excess := _visible_lens(host, rng)) is None:
            return None
        flicker = np.zeros(len(excess))
        if rng.random() < 0.15:  # Many sources are giants, which are never quite constant.
            walk = variables.random_walk(host.mjd, log_uniform(rng, 1, 50), rng)
            flicker = walk * log_uniform(rng, 0.004, 0.04) * (1 + excess)
        return _event(Truth.LENS, host, excess, inject(host, excess + flicker, rng), rng, in_rubin)

    def lens_on_a_lensed_star(self, rng: Generator) -> Example | None:
        """A simulated lens in the place of a real one."""
        if not self._lens_hosts:
            return self.lens(rng)
        real = choose(rng, self._lens_hosts, self._lens_host_fractions)
        host = real.without_event(rng)
        host = reversed_in_time(host) if rng.random() < 0.5 else host
        host = at_any_depth(resample(stretched(host, rng), rng), rng)
        if (excess := _visible_lens(host, rng)) is None:
            return None
        star = magnified(host, excess, real.error_power) if rng.random() < 0.5 else inject(host, excess, rng)
        if rng.random() < 0.3:  # A reference made over years holds a little of a long event.
            star = star._replace(reference=star.band_median(star.flux))
        example = _event(Truth.LENS, host, excess, star, rng, in_rubin=False)
        return example and example._replace(origin=real.origin)

    def lens_in_alerts(self, rng: Generator) -> Example | None:
        """A lens in the place of a real supernova."""
        if not self._supernovae:
            return self.lens(rng)
        curve, origin = self._supernova(rng)
        return _in_alerts(lens_near_peak(curve, rng), curve, origin, rng)

    def parallax_in_alerts(self, rng: Generator) -> Example | None:
        """A long lens in the place of a long supernova, which parallax can make just as lopsided."""
        if not self._supernovae:
            return self.lens(rng)
        curve, origin = self._supernova(rng, self._long_supernovae)
        first, last = curve.mjd[curve.detected][[0, -1]]
        t0 = first + min(last - first, 400) * rng.uniform(0.1, 0.6)
        north, east = rng.normal(0, 0.2, 2)
        parallax = Parallax(north, east, rng.uniform(0, 360), rng.uniform(-70, 70), t0)
        lens = draw_lens(rng, t0, "none")._replace(t_e=log_uniform(rng, 50, 300), parallax=parallax)
        return _in_alerts(lens, curve, origin, rng)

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
        simulator = variables.pick(variables.SLOW_SIMULATORS, rng)
        flux = 1 + simulator.excess(curve.mjd, Star.of(curve).log_wavelength, rng)
        excess = flux / flux.min() * (1 + log_uniform(rng, 0.04, 2)) - 1
        replaced = replace_event(curve, excess, rng.normal(*simulator.slope), rng)
        return Example(Truth.VARIABLE, deliver_again(replaced, rng), origin=origin)

    def real_supernova(self, rng: Generator) -> Example | None:
        if not self._supernovae:
            return self.simulated_supernova(rng)
        curve, origin = self._supernova(rng)
        return Example(Truth.SUPERNOVA, deliver_again(curve, rng, is_supernova=True), origin=origin)

    def rubin_supernova(self, rng: Generator) -> Example | None:
        if not self._rubin_supernovae:
            return self.simulated_supernova(rng)
        item = self._rubin_supernovae[rng.integers(len(self._rubin_supernovae))]
        star = _seen_anew(item.curve, rng, over_any_host=True)
        times = star.mjd[star.sigma_above(star.reference) > LIMIT_SIGMA]
        if len(times) < MIN_EVENT_POINTS:
            return None
        curve = deliver(star, rng, in_rubin=True, is_supernova=True)
        return Example(Truth.SUPERNOVA, curve, times[1], origin=origin_of(item.object_id))

    def simulated_supernova(self, rng: Generator) -> Example | None:
        host, in_rubin = self._host(rng, host_colour(rng))
        redshift = rng.triangular(0.02, 0.3, 1.1) if in_rubin else rng.uniform(0.01, 0.15)
        excess = _supernova_excess(host, rng, redshift, peak_sigma=log_uniform(rng, 7, 100))
        return _event(Truth.SUPERNOVA, host, excess, inject(host, excess, rng), rng, in_rubin)

    def supernova_in_a_table(self, rng: Generator) -> Example | None:
        """The real ones are alerts, so without these any event in years of total fluxes is a lens."""
        host = self.hosts.draw(rng, host_colour(rng))
        excess = _supernova_excess(host, rng, rng.uniform(0.003, 0.1), peak_sigma=log_uniform(rng, 10, 400))
        if len(times := host.mjd[_visible(host, excess)]) < MIN_EVENT_POINTS:
            return None
        return Example(Truth.SUPERNOVA, tabulate(inject(host, excess, rng), rng, is_supernova=True), times[1])

    def _host(self, rng: Generator, slope: float) -> tuple[Star, bool]:
        """A quiet star, and whether it is in Rubin's bands."""
        in_rubin = rng.random() < RUBIN_FRACTION
        return (self.hosts.draw_in_rubin if in_rubin else self.hosts.draw)(rng, slope), in_rubin

    def _supernova(self, rng: Generator, among: list[Labelled] | None = None) -> tuple[LightCurve, int]:
        """A real one seen anew, and its origin."""
        among = among or self._supernovae
        item = among[rng.integers(len(among))]
        return vary_alerts(item.curve, rng), origin_of(item.object_id)


def _is_total(curve: LightCurve) -> bool:
    return bool(curve.kind[0] == Kind.TOTAL)


def _brightens(curve: LightCurve) -> bool:
    """Whether total fluxes are all positive, and several stand well above their median."""
    star = Star.of(curve)
    is_bright = star.sigma_above(star.band_median(star.flux)) > BRIGHTENING_SIGMA
    return bool(star.flux.min() > 0 and is_bright.sum() >= MIN_EVENT_POINTS)


def _is_long(curve: LightCurve) -> bool:
    return bool(np.ptp(curve.mjd[curve.detected]) > LONG_SUPERNOVA_DAYS)


def _is_variable(curve: LightCurve) -> bool:
    """Whether an unlabelled object was detected below its reference, or varies on a far brighter one."""
    seen = curve[curve.kind == Kind.DETECTION]
    return len(seen) > 0 and bool(
        seen.flux_njy.min() < 0 or (seen.flux_njy < 0.5 * seen.reference_flux_njy).all()
    )


def _by_label(objects: Sequence[Labelled], labels: dict[str, float]) -> dict[str, list[Labelled]]:
    return {label: own for label in labels if (own := [item for item in objects if item.label == label])}


def _pick(by_label: dict[str, list[Labelled]], fractions: dict[str, float], rng: Generator) -> Labelled:
    chances = np.array([fractions[label] for label in by_label])
    members = choose(rng, by_label.values(), chances / chances.sum())
    return members[rng.integers(len(members))]


def _seen_anew(curve: LightCurve, rng: Generator, *, over_any_host: bool = False) -> Star:
    """Forced difference fluxes as total ones, with fewer visits, another colour or more noise."""
    star = Star.of(curve)
    if over_any_host or not np.isfinite(star.reference).all():
        host = np.abs(star.flux).max() * log_uniform(rng, 0.03, 10)
        star = star._replace(reference=host * np.exp(host_colour(rng) * star.log_wavelength))
    star = stretched(star._replace(flux=star.flux + star.reference), rng)
    star = star.scaled(np.exp(rng.normal(0, 0.3) * star.log_wavelength))
    if rng.random() < 0.5:
        star = star.select(rng.random(len(star.mjd)) < rng.uniform(0.3, 0.9))
    return noisier(star, star.err * rng.uniform(0.3, 1.5), rng) if rng.random() < 0.4 else star


def _in_alerts(lens: Lens, curve: LightCurve, origin: int, rng: Generator) -> Example | None:
    lensed = replace_with_lens(curve, lens, rng)
    return None if lensed is None else Example(Truth.LENS, deliver_again(lensed, rng), origin=origin)


def _supernova_excess(host: Star, rng: Generator, redshift: float, peak_sigma: float) -> Floats:
    day = host.mjd - rng.choice(host.mjd) + rng.normal(15, 15)
    noise = np.median(np.hypot(host.err, SUBTRACTION_FLOOR * host.reference))
    return np.asarray(
        supernova_flux(day, host.log_wavelength, rng, redshift) * peak_sigma * noise / host.reference
    )


def _visible(host: Star, excess: Floats) -> Bools:
    added = host.reference * excess
    return np.asarray(added > LIMIT_SIGMA * np.hypot(host.err, SUBTRACTION_FLOOR * (host.reference + added)))


def _visible_lens(host: Star, rng: Generator) -> Floats | None:
    """Its `excess`. Most lenses are too faint to see, and a host is slow to draw, so a few are tried."""
    colours = host.log_wavelength
    for _ in range(4):
        lens = draw_lens(rng, rng.choice(host.mjd), spread=True)
        times = host.mjd[_visible(host, lens.plain().excess(host.mjd, colours))]
        is_brief = len(np.unique(times // 1)) < BRIEF_NIGHTS
        if len(times) >= MIN_EVENT_POINTS and rng.random() < (BRIEF_LENS_FRACTION if is_brief else 1):
            return lens.excess(host.mjd, colours)
    return None


def _event(
    truth: Truth, host: Star, excess: Floats, star: Star, rng: Generator, in_rubin: bool
) -> Example | None:
    """`star` is the host with that excess."""
    times = host.mjd[_visible(host, excess)]
    if len(times) < MIN_EVENT_POINTS or not np.isfinite(star.flux).all():
        return None
    if rng.random() < 0.08:  # The store may have started in the middle of the event.
        star = star.select(star.mjd >= rng.choice(times[:-2]) - 30)
    curve = deliver(star, rng, in_rubin=in_rubin, is_supernova=truth == Truth.SUPERNOVA)
    return Example(truth, curve, times[1])
