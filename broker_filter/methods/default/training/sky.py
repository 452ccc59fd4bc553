"""The labelled objects of one split, sorted by what examples can be drawn from them."""

from collections import Counter
from collections.abc import Sequence

import numpy as np
from numpy.random import Generator

from broker_filter.core.lightcurve import Kind, LightCurve
from broker_filter.methods.default.training.archives import lent_years
from broker_filter.methods.default.training.augmentation import vary_alerts
from broker_filter.methods.default.training.examples import MIN_EVENT_POINTS, origin_of
from broker_filter.methods.default.training.hosts import MIN_POINTS, Hosts
from broker_filter.methods.default.training.real_lenses import RealLens
from broker_filter.readers.labelled import VARIABLES, Labelled
from broker_filter.simulation.star import Star

RUBIN_FRACTION = 0.22  # Of the simulated curves.
LONG_SUPERNOVA_DAYS = 120.0
BRIGHTENING_SIGMA = 3.0  # Short of a detection, since a distortion may add the rest.
DEEP_BANDS = frozenset("iz")  # A real supernova with these stands for Rubin's.


class Sky:
    """`in_rubin` are forced difference fluxes in Rubin's bands, such as PLAsTiCC's."""

    def __init__(self, objects: Sequence[Labelled], in_rubin: Sequence[Labelled] = ()) -> None:
        totals = [item for item in objects if len(item.curve) >= MIN_POINTS and is_total(item.curve)]
        differences = [item for item in objects if len(item.curve) and not is_total(item.curve)]
        alerts = [item for item in differences if item.curve.detected.sum() >= 3]
        self.hosts = Hosts(totals, in_rubin)
        self.supernovae = _of_class(alerts, "supernova")
        self.long_supernovae = [item for item in self.supernovae if _is_long(item.curve)]
        self.deep_supernovae = [
            item for item in _of_class(differences, "supernova") if set(item.curve.band) >= DEEP_BANDS
        ]
        self.tabulated_supernovae = [
            item for item in _of_class(objects, "supernova") if len(item.curve) and is_total(item.curve)
        ]
        self.rubin_supernovae = _of_class(in_rubin, "supernova")
        self.lenses = list(filter(None, map(RealLens.of, _of_class(totals, "microlensing"))))
        self.lenses_in_alerts = _of_class(alerts, "microlensing")
        self.lens_hosts = [lens for lens in self.lenses if lens.can_host and lens.star.reference.min() > 0]
        surveys = Counter(lens.survey for lens in self.lens_hosts)  # The smaller ones are drawn more often.
        weights = np.array([surveys[lens.survey] ** -0.5 for lens in self.lens_hosts])
        self.lens_host_fractions = weights / weights.sum()
        known = [item for item in totals + alerts if item.label != "unlabelled" or _is_variable(item.curve)]
        self.variables, self.total_variables = _by_label(known), _by_label(totals)
        self.brightening = _by_label([item for item in totals if _brightens(item.curve)])
        self.rubin_variables = _by_label(in_rubin)
        self.rubin_nuclei = [item for item in _of_class(alerts, "agn") if item.survey == "rubin"]

    def host(self, rng: Generator, slope: float, rubin_fraction: float = RUBIN_FRACTION) -> tuple[Star, bool]:
        """A quiet star, and whether it is in Rubin's bands."""
        in_rubin = rng.random() < rubin_fraction
        return (self.hosts.draw_in_rubin if in_rubin else self.hosts.draw)(rng, slope), in_rubin

    def supernova(self, rng: Generator, among: list[Labelled] | None = None) -> tuple[LightCurve, int]:
        """A real one seen anew, and its origin."""
        among = among or self.supernovae
        item = among[rng.integers(len(among))]
        return vary_alerts(item.curve, rng), origin_of(item.object_id)

    def quiet_years(self, curve: LightCurve, rng: Generator) -> Star | None:
        """For an event in real alerts: its star, or its host, as an archive would have seen it."""
        return lent_years(curve, self.hosts.draw(rng, 0.0), rng, is_variable=False)


def is_total(curve: LightCurve) -> bool:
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


def _of_class(objects: Sequence[Labelled], label: str) -> list[Labelled]:
    return [item for item in objects if item.label == label]


def _by_label(objects: Sequence[Labelled]) -> dict[str, list[Labelled]]:
    return {label: _of_class(objects, label) for label in (*VARIABLES, "lookalike", "unlabelled")}
