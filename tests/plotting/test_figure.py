import numpy as np
import pytest

from broker_filter import Kind, Label, LightCurve, Verdict
from broker_filter.core.photometry import flux_from_mag
from broker_filter.demo.season import clear_lens, clear_supernova
from broker_filter.errors import InvalidInputError
from broker_filter.plotting import plot_object
from broker_filter.plotting.figure import draw
from broker_filter.plotting.series import Photometry
from broker_filter.plotting.text import probability, with_error

STAR = flux_from_mag(18)


def test_a_star_of_magnitude_18_magnified_twice_is_drawn_at_17_25():
    curve = LightCurve([1], STAR, 10, kind=Kind.DETECTION, reference_flux_njy=STAR)
    star, supernova = Photometry.of(curve, with_reference=True), Photometry.of(curve, with_reference=False)
    assert (star.axis_label, supernova.axis_label) == ("Magnitude", "Difference magnitude")
    assert star.height(star.series[0].flux_njy) == pytest.approx([17.25], abs=0.01)
    assert supernova.height(supernova.series[0].flux_njy) == pytest.approx([18])


def test_a_negative_flux_is_drawn_as_a_flux_and_not_lost():
    photometry = Photometry.of(
        LightCurve([1, 2], [5000, -3000], 100, kind=Kind.DETECTION), with_reference=True
    )
    assert photometry.height(photometry.series[0].flux_njy).tolist() == [5, -3]


def test_a_rising_lens_is_drawn_with_its_forecast_residuals_and_probabilities(classifier):
    curve = clear_lens().curve.until(60505)
    looks = classifier.classify_every_epoch(curve)
    photometry, residuals, odds = draw("lens", curve, looks).axes
    forecasts = [line for line in photometry.lines if line.is_dashed()]
    assert len(forecasts) == 2
    for line in forecasts:
        assert line.get_xdata()[line.get_ydata().argmin()] == pytest.approx(looks[-1].fit.t0)
        assert photometry.get_ylim()[1] < line.get_ydata().min()
    sigmas = np.concatenate([line.get_ydata() for line in residuals.lines[1:]])
    assert (len(sigmas), sigmas.std()) == (curve.detected.sum(), pytest.approx(1, abs=0.5))
    assert {line.get_label(): line.get_ydata()[-1] for line in odds.lines} == {
        "microlensing": looks[-1].p_microlensing,
        "supernova": looks[-1].p_supernova,
    }


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    "curve",
    [
        clear_supernova().curve,
        LightCurve([], [], []),
        LightCurve([59000], 0, 1, "_$x^$"),
        LightCurve([59000, 59001], 100, 20, kind=Kind.LIMIT),
        LightCurve(59000 + np.arange(40), np.arange(40) - 9, 5, band=range(40), kind=Kind.FORCED),
    ],
    ids=["supernova", "empty", "one point", "limits", "forty bands"],
)
def test_any_curve_and_name_can_be_drawn(tmp_path, classifier, curve):
    plot_object(tmp_path / "a.png", object_id="$\\frac{$ 星\x1b" * 40, curve=curve, classifier=classifier)
    assert (tmp_path / "a.png").read_bytes().startswith(b"\x89PNG")


def test_an_unknown_picture_format_is_refused(tmp_path, classifier):
    with pytest.raises(InvalidInputError, match=r"\.png"):
        plot_object(tmp_path / "a.doc", object_id="a", curve=clear_lens().curve, classifier=classifier)


def test_a_notebook_shows_the_label_and_the_lens(classifier):
    verdict = classifier.classify(clear_lens().curve)
    assert ">microlensing</b>" in verdict._repr_html_()
    assert with_error(verdict.fit.t_e, verdict.fit.t_e_err) in verdict._repr_html_()
    assert "&lt;b&gt;" in Verdict(label=Label.INSUFFICIENT, reason="<b>")._repr_html_()


def test_numbers_are_rounded_to_what_is_known():
    pairs = [(30.234, 1.44), (0.1034, 0.041), (60508.43, 12)]
    assert [with_error(*pair) for pair in pairs] == ["30.2 ± 1.4", "0.10 ± 0.04", "60508 ± 12"]
    assert [probability(p) for p in (None, 0, 0.5, 0.99999)] == ["–", "<0.001", "0.500", ">0.999"]
