"""The `paper` bundle of release 0.1, against the votes that that release's own code gave."""

import json
from pathlib import Path

import numpy as np
import pytest

from broker_filter import Classifier, LightCurve

SAMPLE = Path(__file__).parents[2] / "samples" / "paper-0.1"


def curve(seed):
    """A lens, a supernova or a pulsator, with seasons and uneven errors. RandomState never changes."""
    rng = np.random.RandomState(seed)
    mjd = np.sort(rng.uniform(0, 1400, 500))
    mjd = np.repeat(mjd[mjd % 365 < 260], 2)
    band = np.tile(["g", "r"], len(mjd) // 2)
    days, u0 = mjd - rng.uniform(380, 700), rng.uniform(0.1, 1)
    squared = u0**2 + (days / rng.uniform(10, 60)) ** 2
    flux = [
        (squared + 2) / np.sqrt(squared * (squared + 4)),
        1 + np.exp(-days / np.where(band == "g", 15, 30) - np.logaddexp(0, -days / 3)) / u0,
        2 + np.sin(days / 40),
    ][seed % 3]
    error = rng.uniform(0.02, 0.2, len(mjd))
    return LightCurve(59_000 + mjd, 1e5 * (flux + error * rng.standard_t(5, len(mjd))), 1e5 * error, band)


def test_the_released_bundle_gives_the_votes_and_reasons_that_it_gave():
    expected = json.loads((SAMPLE / "expected.json").read_text())
    verdicts = Classifier.load(SAMPLE).classify_many([curve(seed) for seed in range(len(expected))])
    for verdict, (y, y_prime, reason) in zip(verdicts, expected, strict=True):
        assert verdict.reason == reason
        assert verdict.transient_vote.output == pytest.approx(y, abs=1e-6)
        assert verdict.p_microlensing == (None if reason else pytest.approx(y * y_prime, abs=1e-6))
