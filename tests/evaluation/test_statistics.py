import numpy as np
import pytest
from scipy.stats import binomtest

from broker_filter.evaluation.calibration import reliability
from broker_filter.evaluation.intervals import Proportion
from broker_filter.evaluation.thresholds import equal_error, threshold_curve


@pytest.mark.parametrize(("hits", "total"), [(0, 50), (1, 3), (150, 200), (7, 7), (30, 10_000)])
def test_the_interval_is_scipys_exact_one(hits, total):
    assert Proportion(hits, total).interval() == pytest.approx(tuple(binomtest(hits, total).proportion_ci()))


def test_a_proportion_of_nothing_has_no_value():
    assert Proportion.of([]).as_json() == {"count": 0, "total": 0, "share": None, "low": 0.0, "high": 1.0}


def test_a_proportion_prints_its_interval_and_counts():
    assert str(Proportion(150, 200)) == "75.0% (68.4–80.8), 150/200"


def test_true_probabilities_are_calibrated_and_their_squares_are_not():
    rng = np.random.default_rng(0)
    probability = rng.random(100_000)
    truth = rng.random(100_000) < probability
    assert reliability(probability, truth).error < 0.01
    assert reliability(probability**2, truth).error == pytest.approx(1 / 2 - 1 / 3, abs=0.01)


def test_weights_count_as_repeats_and_certainty_falls_in_the_last_bin():
    diagram = reliability([1.0, 0.9], [True, False], [3, 1])
    assert np.concatenate(diagram) == pytest.approx([0.975, 0.75, 4])


def test_no_cases_give_no_calibration_error():
    assert reliability([], []).error is None


def test_a_score_must_exceed_the_threshold_to_pass():
    curve = threshold_curve([0.9, 0.5, 0.0], [0.5, 0.6], np.array([0.0, 0.5]))
    assert curve.missed == [Proportion(1, 3), Proportion(2, 3)]
    assert curve.false_alarms == [Proportion(2, 2), Proportion(1, 2)]


def test_gaussians_two_sigma_apart_have_an_equal_error_of_16_percent():
    rng = np.random.default_rng(0)
    rate, threshold = equal_error(rng.normal(2, 1, 20_000), rng.normal(0, 1, 20_000))
    assert rate == pytest.approx(0.1587, abs=0.005)
    assert threshold == pytest.approx(1, abs=0.03)
