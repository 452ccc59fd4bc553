import numpy as np
import pytest

from broker_filter.core.lensfit import magnification
from broker_filter.fitting.lens import mixture
from broker_filter.fitting.lens.posterior import SLICES, Slices

BAND = mixture.MainBand(offset=0, amplitude=1, log_u0=2, reference=1000.0)
WEIGHT = np.array([1.0, 4.0, 2.0, 0.0])
MEANS = np.array([[5.0, 700, -1.2], [0, 900, -1.0], [-5, 1100, -0.9], [1, 1, 1]])
WITHIN = np.array([[[25.0, -40, 0], [-40, 400, 0], [0, 0, 0]]] * 4)


@pytest.fixture(scope="module")
def draws():
    rng = np.random.default_rng(0)
    chosen = rng.choice(len(WEIGHT), 200_000, p=WEIGHT / WEIGHT.sum())
    return MEANS[chosen] + rng.multivariate_normal(np.zeros(3), WITHIN[0], len(chosen))


def test_the_median_slice_and_the_second_moment_are_those_of_draws_from_the_mixture(draws):
    centre = MEANS[mixture.median_slice(WEIGHT, MEANS, BAND.log_u0)]
    assert centre[2] == pytest.approx(np.median(draws[:, 2]))
    expected = (draws - centre).T @ (draws - centre) / len(draws)
    assert mixture.second_moment(WEIGHT, MEANS, WITHIN, centre) == pytest.approx(expected, rel=0.03)


def test_the_peak_error_is_the_scatter_of_the_draws_peaks(draws):
    offset, amplitude, log_u0 = np.concatenate([MEANS[1:2], draws]).T
    central, *peaks = np.log(
        BAND.reference + offset + amplitude * (magnification(0, 0, 1, np.exp(log_u0)) - 1)
    )
    expected = np.sqrt(np.mean((peaks - central) ** 2))
    assert mixture.peak_error(WEIGHT, MEANS, WITHIN, MEANS[1], BAND) == pytest.approx(expected, rel=0.02)


def test_a_source_brighter_than_its_star_weighs_less_than_one_as_much_fainter():
    means = np.array([[0.0, 1000, 0], [0, 500, 0], [0, 2000, 0]])
    whole, blended, overbright = mixture.weigh(np.zeros(3), means, BAND)
    assert whole == 1 > blended > 10 * overbright > 0


def test_joined_solutions_keep_their_slices_and_those_with_parallax_pay_its_prior():
    rng = np.random.default_rng(0)
    static, bent = (
        Slices(rng.random((SLICES, width)), rng.random((SLICES, width, width)), rng.random(SLICES))
        for width in (5, 7)
    )
    whole = mixture.joined.py_func([static, bent], 2.4)
    assert whole.cost == pytest.approx([*static.cost, *(bent.cost + 2.4)])
    assert whole.mean == pytest.approx(np.vstack([np.pad(static.mean, [(0, 0), (0, 2)]), bent.mean]))
    assert whole.covariance[:SLICES, :5, :5] == pytest.approx(static.covariance)
    assert whole.covariance[SLICES:] == pytest.approx(bent.covariance)
