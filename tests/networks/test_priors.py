import numpy as np
import pytest
from scipy.optimize import minimize
from scipy.special import expit, logit, xlogy

from broker_filter.networks.priors import at_fraction, correct_activation, estimate_counts, estimate_fraction


def test_the_correction_is_bayes_theorem():
    """A likelihood ratio of 9, at prior odds of 1 to 99, and where training holds twice the real density."""
    trained = np.log([9 * 0.4 / 0.6])
    assert np.exp(correct_activation(trained, 0.4, 0.01)) == pytest.approx(9 / 99)
    assert np.exp(correct_activation(trained, 0.4, 0.01, efficiency=2)) == pytest.approx(4.5 / 99)


def test_probabilities_and_activations_are_corrected_alike_and_certainty_stays():
    activation = np.linspace(-8, 8, 9)
    assert at_fraction(expit(activation), 0.4, 1e-3) == pytest.approx(
        expit(correct_activation(activation, 0.4, 1e-3))
    )
    assert at_fraction(np.array([0.0, 1.0]), 0.4, 1e-3).tolist() == [0, 1]


@pytest.mark.parametrize("fraction", [1e-2, 1e-3])
def test_exact_odds_give_the_true_fraction(fraction):
    rng = np.random.default_rng(0)
    x = rng.normal(size=100_000) + 5 * (np.arange(100_000) < fraction * 100_000)
    assert estimate_fraction(5 * x - 12.5 + logit(0.43), 0.43) == pytest.approx(fraction, rel=0.1)


def test_the_efficiency_restores_what_training_left_out():
    """Class 1 fills two cells evenly, but training kept a ninth as much of the second."""
    training_density, other_density = np.array([0.9, 0.1, 1e-9]), np.array([0.01, 0.09, 0.9])
    real_density = np.array([0.5, 0.5, 1e-9])
    cells = np.repeat([0, 1, 2], np.round(10_000 * (0.1 * real_density + 0.9 * other_density)).astype(int))
    activation, efficiency = np.log(training_density / other_density), training_density / real_density
    assert estimate_fraction(activation[cells], 0.5, efficiency[cells]) == pytest.approx(0.1, rel=1e-3)
    assert estimate_fraction(activation[cells], 0.5) < 0.08


def test_the_counts_maximise_the_poisson_likelihood():
    observed, densities = np.array([40.0, 22, 0, 31]), np.array([[0.1, 0.2, 0.1, 0.6], [0.7, 0.3, 0, 0]])

    def cost(counts):
        expected = 1 + counts @ densities
        return np.sum(expected - xlogy(observed, expected))

    best = minimize(cost, [30, 30], bounds=[(0, None)] * 2).x
    assert estimate_counts(observed, densities, known=1) == pytest.approx(best, abs=0.02)
