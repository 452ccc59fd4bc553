"""The paper's cataclysmic class: the shapes of real supernovae, novae and recurrent novae."""

from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from broker_filter.core.arrays import Floats
from broker_filter.core.lightcurve import LightCurve

MIN_NIGHTS = 12  # For a supernova's curve to serve as a shape; it must also show this much rise and decline.
MIN_RISE_MAG, MIN_DECLINE_MAG = 0.5, 1.0
UNSEEN_RISE_DAYS = 5.0
COBALT_MAG_PER_DAY = 0.01  # A supernova's radioactive tail.
NOVA_MAG_PER_DECADE = 6.5  # A nova's late decline is a power law in time; this is that of Gaia18cfo.

# The days that 28 Galactic novae took to fade by 2 and by 3 magnitudes (Downes & Duerbeck 2000).
_T2 = "17 4 20 45 35 88 6 2.4 37 17 172 39 7 22 5.3 11 7 20 6 10 42 24 48 21 23 82 22 50"
_T3 = "42 9 38 50 48 108 15 3.7 89 37 230 86 11.5 46 9.8 24 13 127 8 26 59 43 88 43 53 126 49 53"
_DECLINE_DAYS = np.array([_T2.split(), _T3.split()], float).T

# Days from the peak, and V magnitudes, from quiescence to quiescence: the templates of Schaefer (2010).
_RECURRENT_NOVAE = {
    "U Sco": ((-1, 0, 2, 10, 15, 33, 60, 70), (17.6, 7.5, 10.2, 13.4, 14.0, 15.0, 16.6, 17.6)),
    "V2487 Oph": ((-1, 0, 5, 8, 13, 22, 70, 100), (17.7, 9.5, 10.9, 12.4, 13.6, 13.8, 16.2, 17.7)),
    "T CrB": (
        (-5, -4, 0, 9, 17, 28, 110, 124, 145, 180, 230, 430),
        (9.8, 5.1, 2.5, 7.0, 8.8, 9.5, 9.6, 8.3, 8.1, 8.3, 9.5, 9.8),
    ),
}


class Outburst(NamedTuple):
    """A brightening that is linear in magnitude between its knots."""

    days: Floats
    """From the peak."""
    mag: Floats
    """Above quiescence, so 0 at both ends."""

    def brightness(self, days: Floats) -> Floats:
        """The flux over that of quiescence."""
        return np.asarray(10 ** (0.4 * np.interp(days, self.days, self.mag)))


def nova(rng: Generator) -> Outburst:
    """A real nova's decline, from 7 to 13 magnitudes up. A slow one is slow to rise by the last 2."""
    t2, t3 = rng.choice(_DECLINE_DAYS)
    amplitude, final_rise = rng.uniform(7, 13), t2 * rng.uniform(0.1, 0.5)
    fading = np.linspace(3, amplitude, 8)
    tail = t3 * 10 ** ((fading - 3) / NOVA_MAG_PER_DECADE)
    days = np.array([-final_rise - rng.uniform(1, 3), -final_rise, 0, t2, *tail])
    return Outburst(days, amplitude - np.array([amplitude, 2, 0, 2, *fading]))


def recurrent_nova(rng: Generator) -> Outburst:
    """One eruption, since they come decades apart; up to 1.5 times as slow or as fast as its template."""
    days, mag = np.array(_RECURRENT_NOVAE[rng.choice(list(_RECURRENT_NOVAE))])
    return Outburst(days * 1.5 ** rng.uniform(-1, 1), mag[0] - mag)


def supernova_shape(curve: LightCurve) -> Outburst | None:
    """A real supernova's best band, on a host as bright as its faintest detection. None if poorly covered."""
    detections = curve[curve.detected & (curve.flux_njy > 0)]
    bands, counts = np.unique(detections.band, return_counts=True)
    if counts.max(initial=0) < MIN_NIGHTS:
        return None
    points = detections[detections.band == bands[counts.argmax()]]
    nights, index = np.unique(np.round(points.mjd - points.mjd[0]), return_inverse=True)
    flux = np.bincount(index, points.flux_njy) / np.bincount(index)
    rise, decline = 2.5 * np.log10(flux.max() / flux[[0, -1]])
    if len(nights) < MIN_NIGHTS or rise < MIN_RISE_MAG or decline < MIN_DECLINE_MAG:
        return None
    fading = np.arange(1.0, 6.0)
    days = np.array([-UNSEEN_RISE_DAYS, *nights, *(nights[-1] + fading / COBALT_MAG_PER_DAY)])
    excess = np.array([0, *flux, *(flux[-1] * 10 ** (-0.4 * fading[:-1])), 0]) / flux.min()
    return Outburst(days - nights[flux.argmax()], 2.5 * np.log10(1 + excess))
