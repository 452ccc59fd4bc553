import warnings

import numpy as np
import pytest

from broker_filter.core.lensfit import Parallax, magnification


def test_the_magnification_has_its_textbook_values():
    assert magnification(10, t0=10, t_e=5, u0=1) == pytest.approx(3 / 5**0.5)
    assert magnification(10, t0=10, t_e=5, u0=0.01) == pytest.approx(100.004, abs=1e-3)
    assert magnification([6, 14], t0=10, t_e=5, u0=0.6) == pytest.approx([3 / 5**0.5] * 2)


@pytest.mark.parametrize(("ra", "dec"), [(270, -29), (80, -69), (10.7, 41.3)])
@pytest.mark.parametrize("u0", [0.15, -0.15])
def test_parallax_bends_the_curve_as_in_mulensmodel(ra, dec, u0):
    mulens = pytest.importorskip("MulensModel")
    mjd, jd0 = np.linspace(59_700, 60_300, 61), 2_400_000.5
    lens = {
        "t_0": 60_000 + jd0,
        "t_0_par": 60_010 + jd0,
        "u_0": u0,
        "t_E": 100,
        "pi_E_N": 0.3,
        "pi_E_E": -0.2,
    }
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        model = mulens.Model(lens, coords=f"{ra / 15}h {dec:+}d")
        model.parallax(earth_orbital=True, satellite=False, topocentric=False)
        expected = model.get_magnification(mjd + jd0)
    ours = magnification(mjd, 60_000, 100, u0, Parallax(0.3, -0.2, ra, dec, 60_010))
    assert ours == pytest.approx(expected, rel=2e-3)
    assert np.abs(magnification(mjd, 60_000, 100, u0) / expected - 1).max() > 0.03
