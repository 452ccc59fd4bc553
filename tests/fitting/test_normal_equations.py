"""Against the dense matrices of all the bands' terms and θ."""

import numpy as np
import pytest

from broker_filter import LightCurve
from broker_filter.fitting.likelihood import MISS, PROFILE, WEIGHT, Prior, blank_trial
from broker_filter.fitting.nights import bin_nights
from broker_filter.fitting.normal_equations import NO_BAND, SHAPE, THETA, invert, solve, write_equations
from broker_filter.fitting.points import by_band

N_BANDS = 3


@pytest.fixture(params=[(3, 0), (3, 1), (5, 2), (5, 3)], ids="{0[0]} parameters, seed {0[1]}".format)
def problem(request):
    n_theta, seed = request.param
    rng = np.random.default_rng(seed)
    bands = rng.permutation(["g"] * 17 + ["r"] * 8 + ["i"] * 3)
    nights = bin_nights(LightCurve(np.arange(28), rng.normal(50, 1, 28), 1.0, bands)._epochs, 0.0)
    points = by_band(nights, np.empty((0, 2, 28)))
    trial = blank_trial(points, n_theta)
    for part in trial:
        part[:] = rng.uniform(0.5, 2, part.shape)
    trial.terms[WEIGHT] *= points.inverse_err > 0
    prior = Prior(rng.normal(size=n_theta), rng.uniform(0.5, 2, n_theta), 0.0)

    terms, in_band = trial.terms[:, points.slot], np.eye(N_BANDS)[:, nights.band]
    by_theta = trial.amplitude[nights.band] * terms[PROFILE + 1 :]
    jacobian = np.vstack([in_band, in_band * terms[PROFILE], by_theta])
    priors = np.concatenate([nights.offset_err**-2, np.zeros(N_BANDS), prior.sigma**-2])
    to_means = np.concatenate([-trial.offset, np.zeros(N_BANDS), prior.mean - trial.theta])
    precision = jacobian * terms[WEIGHT] @ jacobian.T + np.diag(priors)
    return (points, prior, trial), precision, jacobian @ (terms[WEIGHT] * terms[MISS]) + priors * to_means


def equations_of(model, band):
    write_equations(*model, band, np.empty(SHAPE), out := np.empty(SHAPE))
    return out


def test_an_undamped_step_is_that_of_the_whole_problem_and_damping_shortens_it(problem):
    model, precision, pull = problem
    plain, damped = np.empty((2, len(pull) - 2 * N_BANDS))
    gain = solve(equations_of(model, NO_BAND), 0.0, plain)
    assert plain == pytest.approx(np.linalg.solve(precision, pull)[2 * N_BANDS :])
    assert gain == pytest.approx(plain @ np.linalg.solve(np.linalg.inv(precision)[6:, 6:], plain))
    assert 0 < solve(equations_of(model, NO_BAND), 1.0, damped) < gain


@pytest.mark.parametrize("band", range(N_BANDS))
def test_the_covariance_of_one_band_and_theta_is_their_part_of_the_whole(problem, band):
    model, precision, _ = problem
    kept = [band, N_BANDS + band, *range(2 * N_BANDS, len(precision))]
    expected, found = np.linalg.inv(precision)[np.ix_(kept, kept)], equations_of(model, band)
    assert invert(found, len(kept)) == pytest.approx(-np.linalg.slogdet(expected[THETA:, THETA:])[1])
    assert found[: len(kept), : len(kept)] == pytest.approx(expected)
