"""The real curves that lend their sampling, noise and variability to the paper's training and test sets."""

from __future__ import annotations

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from broker_filter.core.verdict import Label
from broker_filter.errors import InvalidInputError
from broker_filter.methods.paper.features.bands import Band, UndefinedError, usable_bands
from broker_filter.methods.paper.training.outbursts import Outburst, supernova_shape
from broker_filter.readers.labelled import VARIABLES, Labelled, read_labelled

SAMPLING_SURVEYS = ("macho", "ogle2")  # Years of nightly total fluxes, as in the paper.
VARIABLE_SURVEYS = (*SAMPLING_SURVEYS, "asas")
MIN_POINTS = 60
MIN_SPAN_DAYS = 300.0  # Shorter curves cannot hold an event and its baseline.
MIN_EXCERPT = 0.6  # The least fraction of its points that an excerpt spans.
MAX_THINNING = 0.2


@dataclass(frozen=True, kw_only=True)
class Sources:
    """The curves of one split. No lens is among them."""

    hosts: dict[str, list[Band]]
    """For each of MACHO and OGLE-II, the bands that lend their times and errors."""
    variables: dict[str, list[Band]]
    """By label, the best band of each object; `other` holds the ordinary stars."""
    supernovae: Sequence[Outburst]
    ordinary_hosts: dict[str, list[Band]]
    """Where a survey has ordinary stars, events are added to them, and so get real noise.

    Were every event's noise Gaussian, real noise itself would speak against a lens.
    """

    @classmethod
    def read(cls, data: Path, split: str) -> Sources:
        return cls.of(read_labelled(data, "photometry", split))

    @classmethod
    def of(cls, objects: Sequence[Labelled]) -> Sources:
        """Raises `InvalidInputError` if no object can lend its sampling."""
        hosts: dict[str, list[Band]] = {}
        ordinary: dict[str, list[Band]] = {}
        variables: dict[str, list[Band]] = {}
        for one in objects:
            if one.label in VARIABLES and (band := _long_band(one)):
                if one.survey in SAMPLING_SURVEYS:
                    hosts.setdefault(one.survey, []).append(band)
                    if one.label == "other":
                        ordinary.setdefault(one.survey, []).append(band)
                if one.label == "yso" or one.sublabel == "RCrB":  # Only Gaia has years of these.
                    variables.setdefault("yso" if one.label == "yso" else "RCrB", []).append(band)
                elif one.survey in VARIABLE_SURVEYS:
                    variables.setdefault(one.label, []).append(band)
        if not hosts:
            raise InvalidInputError(
                f"the paper recipe needs curves of {MIN_POINTS} points over {MIN_SPAN_DAYS:.0f} days, "
                f"from the survey {' or '.join(SAMPLING_SURVEYS)}, and the data hold none"
            )
        shapes = (supernova_shape(one.curve) for one in objects if one.label == Label.SUPERNOVA)
        return cls(
            hosts=hosts,
            variables=variables,
            supernovae=list(filter(None, shapes)),
            ordinary_hosts=ordinary,
        )


def _long_band(one: Labelled) -> Band | None:
    """The object's best band, if it is long enough."""
    with suppress(UndefinedError):
        band = usable_bands(one.curve)[0]
        if len(band.mjd) >= MIN_POINTS and np.ptp(band.mjd) >= MIN_SPAN_DAYS:
            return band
    return None


def excerpt(band: Band, rng: np.random.Generator) -> Band:
    """A random stretch of a curve, less a few random points, so that no two uses of it are the same.

    The whole curve, if that stretch would be too short.
    """
    size = len(band.mjd)
    length = round(size * rng.uniform(MIN_EXCERPT, 1))
    position = np.arange(size) - rng.integers(size - length + 1)
    kept = rng.random(size) > rng.uniform(0, MAX_THINNING)
    part = band.select((position >= 0) & (position < length) & kept)
    return part if np.ptp(part.mjd) >= MIN_SPAN_DAYS else band
