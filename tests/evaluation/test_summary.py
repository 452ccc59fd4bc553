import numpy as np
import pytest

from broker_filter import Label, LightCurve, Verdict
from broker_filter.evaluation.intervals import Proportion
from broker_filter.evaluation.outcomes import Outcome, brightest_mjd
from broker_filter.evaluation.summary import calibrate, summarise

LABELS = {"L": Label.MICROLENSING, "S": Label.SUPERNOVA, ".": Label.OTHER}


def outcome(truth, epochs, peak=6, peak_mjd=None):
    """An object with one verdict a day, each given by a letter."""
    mjd = np.arange(len(epochs))
    verdicts = [Verdict(label=LABELS[letter], mjd=day) for day, letter in enumerate(epochs)]
    return Outcome.of("name", truth, LightCurve(mjd, 100 - abs(mjd - peak), 1), verdicts, peak_mjd=peak_mjd)


def test_every_rate_counts_objects_and_not_epochs():
    rates = summarise(
        [
            outcome("microlensing", ".....LLL"),
            outcome("microlensing", "......LS"),
            outcome("microlensing", "LLLLLLLL", peak=4),
            outcome("microlensing", "........"),
            outcome("supernova", "SSSSSSSS"),
            outcome("cv", ".L.L.L.."),
            outcome("a class of our own", "........"),
            outcome("tde", "LLLLLLLL"),
            outcome("lookalike", "LLLLLLLL"),
        ],
        training_fractions=(0.5, 0.5),
    ).rates
    assert rates["lenses_found"] == Proportion(3, 4)
    assert rates["lenses_missed"] == Proportion(1, 4)
    assert rates["lenses_found_before_peak"] == Proportion(1, 3)
    assert rates["lenses_retracted"] == Proportion(1, 3)
    assert rates["lenses_as_supernovae"] == Proportion(1, 4)
    assert rates["variables_as_lenses"] == Proportion(1, 2)
    assert rates["supernovae_found"] == Proportion(1, 1)


def test_an_object_without_verdicts_is_insufficient_and_still_counts_as_missed():
    summary = summarise([outcome("microlensing", "")], training_fractions=(0.5, 0.5))
    assert summary.classes["microlensing"].last[Label.INSUFFICIENT] == 1
    assert summary.rates["lenses_missed"] == Proportion(1, 1)


@pytest.mark.parametrize(("peak_mjd", "early"), [(None, False), (6.5, True), (3.5, None)])
def test_a_catalogues_time_of_peak_replaces_that_of_the_brightest_point(peak_mjd, early):
    assert outcome("microlensing", "......LL", peak_mjd=peak_mjd).early is early


def test_the_peak_is_not_drawn_to_the_brighter_band():
    curve = LightCurve(range(6), [100, 10, 101, 30, 100, 10], 1, list("rgrgrg"))
    assert brightest_mjd(curve) == 3


def test_an_uninformed_committee_is_calibrated_once_moved_to_the_real_fractions():
    wanted, unwanted = [np.full(50, 0.5)], [np.full(1, 0.5)] * 9
    calibration = calibrate(wanted, unwanted, training_fraction=0.5)
    assert calibration.raw.error == pytest.approx(0.4)
    assert calibration.corrected.error == pytest.approx(0)


def test_one_class_alone_gives_no_corrected_calibration():
    assert calibrate([np.array([0.2])], [], training_fraction=0.5).corrected.error is None
