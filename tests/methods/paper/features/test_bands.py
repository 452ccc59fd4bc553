import numpy as np
import pytest

from broker_filter import Kind, LightCurve
from broker_filter.methods.paper.features.bands import UndefinedError, red_and_blue, usable_bands


def curve_with(**points):
    bands = np.repeat(list(points), list(points.values()))
    return LightCurve(np.arange(len(bands)), 100 + np.arange(len(bands)), 1, bands)


@pytest.mark.parametrize(
    ("points", "expected"),
    [
        ({"u": 12, "g": 15, "r": 30, "i": 40, "z": 20, "y": 11}, ("i", "r")),
        (dict.fromkeys("yzirgu", 20), ("g", "u")),
        ({"B_inst": 30, "R_inst": 20}, ("R_inst", "B_inst")),
        ({"V": 10, "I": 300}, ("I", "V")),
    ],
)
def test_red_and_blue_are_the_two_best_measured_bands_by_wavelength(points, expected):
    assert tuple(band.name for band in red_and_blue(usable_bands(curve_with(**points)))) == expected


def test_a_band_of_nine_points_is_left_out():
    assert [band.name for band in usable_bands(curve_with(g=9, r=10))] == ["r"]


def test_unknown_names_are_not_put_in_an_order():
    with pytest.raises(UndefinedError, match="which band is redder"):
        red_and_blue(usable_bands(curve_with(one=20, two=20)))


def test_differences_get_their_reference_and_upper_limits_stand_for_it():
    kind = [Kind.LIMIT] * 4 + [Kind.DETECTION] * 6
    reference = [np.nan] * 4 + [1000, 1000, 1000, 1100, np.nan, 1000]
    curve = LightCurve(range(10), [50] * 4 + [200] * 6, 10, kind=kind, reference_flux_njy=reference)
    [band] = usable_bands(curve)
    assert band.flux.tolist() == [1000] * 4 + [1200, 1200, 1200, 1300, 1200, 1200]
    assert band.error == pytest.approx([50 / 3**0.5] * 4 + [10] * 6)
