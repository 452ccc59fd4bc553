"""The real curves that lend their sampling, noise and variability to the paper's training and test sets."""

from __future__ import annotations

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from broker_filter.errors import InvalidInputError
from broker_filter.methods.paper.features.bands import Band, UndefinedError, red_and_blue, usable_bands
from broker_filter.readers.labelled import VARIABLES, Labelled, read_labelled

SAMPLING_SURVEYS = ("macho", "ogle2")  # Years of nightly total fluxes, as in the paper.
VARIABLE_SURVEYS = (*SAMPLING_SURVEYS, "ogle4", "asas")
MIN_POINTS = 60
MIN_SPAN_DAYS = 300.0  # Shorter curves cannot hold an event and its baseline.
MIN_EXCERPT = 0.6  # The least share of its points that an excerpt spans.
MAX_THINNING = 0.2


@dataclass(frozen=True, kw_only=True)
class Sources:
    """The curves of one split. No lens is among them."""

    hosts: Sequence[Sequence[tuple[Band, Band]]]
    """For each of MACHO and OGLE-II, the red and blue bands that lend their times and errors.

    A curve with one band lends it twice, as MACHO exposed both of its bands at once.
    """
    variables: dict[str, list[Band]]
    """By label, the best band of each object; `other` holds the ordinary stars."""

    @classmethod
    def read(cls, data: Path, split: str) -> Sources:
        return cls.of(read_labelled(data, "photometry", split))

    @classmethod
    def of(cls, objects: Sequence[Labelled]) -> Sources:
        """Raises `InvalidInputError` if no object can lend its sampling."""
        hosts: dict[str, list[tuple[Band, Band]]] = {}
        variables: dict[str, list[Band]] = {label: [] for label in VARIABLES}
        for one in objects:
            if one.survey not in VARIABLE_SURVEYS or one.label not in VARIABLES:
                continue
            with suppress(UndefinedError):
                bands = usable_bands(one.curve)
                if all(len(band.mjd) >= MIN_POINTS and np.ptp(band.mjd) >= MIN_SPAN_DAYS for band in bands):
                    variables[one.label].append(bands[0])
                    if one.survey in SAMPLING_SURVEYS:
                        pair = red_and_blue(bands) if len(bands) == 2 else (bands[0], bands[0])
                        hosts.setdefault(one.survey, []).append(pair)
        if not hosts:
            raise InvalidInputError(
                f"the paper recipe needs curves of {MIN_POINTS} points over {MIN_SPAN_DAYS:.0f} days, "
                f"from the survey {' or '.join(SAMPLING_SURVEYS)}, and the data hold none"
            )
        return cls(hosts=list(hosts.values()), variables=variables)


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
