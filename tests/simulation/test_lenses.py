import MulensModel
import numpy as np
import pytest

from broker_filter.simulation.lenses import EFFECT_FRACTIONS, Binary, Lens, draw_lens

DAYS = np.linspace(60, 140, 300)


def magnification_of(lens):
    return 1 + lens.excess(DAYS, 0 * DAYS)


@pytest.mark.parametrize("binary", [Binary(1.05, 0.4, 1.0), Binary(0.6, 0.9, 4.0), Binary(1.3, 0.003, 5.6)])
def test_a_binary_lens_is_that_of_mulensmodel(binary):
    shape = {"s": binary.separation, "q": binary.mass_ratio, "alpha": 180 + np.degrees(binary.angle_rad)}
    expected = MulensModel.Model({"t_0": 100, "u_0": 0.1, "t_E": 30, **shape}).get_magnification(DAYS)
    assert magnification_of(Lens(100, 30, 0.1, binary=binary)) == pytest.approx(
        expected.clip(max=100), rel=1e-4
    )


def test_a_finite_source_is_that_of_mulensmodel():
    model = MulensModel.Model({"t_0": 100, "u_0": 0.05, "t_E": 30, "rho": 0.1})
    model.set_magnification_methods([50, "finite_source_uniform_Gould94", 150])
    ours = magnification_of(Lens(100, 30, 0.05, source_radius=0.1))
    assert ours == pytest.approx(model.get_magnification(DAYS), rel=0.1)


@pytest.mark.parametrize("effect", EFFECT_FRACTIONS)
def test_a_lens_is_drawn_with_the_effect_asked_for(effect):
    assert draw_lens(np.random.default_rng(0), 100, effect).effect == effect
