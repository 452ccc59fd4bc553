import numpy as np
import pytest

from broker_filter.methods.default.training.real_lenses import RealLens, magnified
from broker_filter.readers.labelled import Labelled
from broker_filter.simulation.star import Star
from tests.synthetic import T0, lens, observe

YEARS = observe(lens, bands="I", days=(58500, 59900))


def real(curve):
    return RealLens.of(Labelled("lens", "microlensing", "ogle4", curve))


def test_without_its_event_a_lens_keeps_its_dates_and_its_own_quiet_points():
    one = real(YEARS)
    host = one.without_event(np.random.default_rng(0))
    assert host.mjd.tolist() == one.star.mjd.tolist()
    assert set(host.flux) == set(one.star.flux[one.is_quiet])
    assert host.flux.max() < 1.2 * host.reference[0] < one.star.flux.max() / 2


def test_a_band_that_saw_only_the_event_lends_no_noise():
    followed = YEARS.merge(observe(lens, bands="V", days=(T0 - 10, T0 + 14), cadence=1))
    assert set(real(followed).without_event(np.random.default_rng(0)).curve().band) == {"I"}
    assert not real(observe(lens, bands="I", days=(T0 - 60, T0 + 60))).can_host


@pytest.mark.parametrize("power", [0.0, 0.4, 1.0])
def test_the_growth_of_the_errors_is_recovered(power):
    host = real(YEARS).without_event(np.random.default_rng(0))
    host = host._replace(err=np.full(len(host.err), host.err[0]))
    excess = Star.of(observe(lens, bands="I", days=(58500, 59900), noise=1e-4)).flux / host.reference - 1
    assert real(magnified(host, excess, power).curve()).error_power == pytest.approx(power, abs=0.05)
