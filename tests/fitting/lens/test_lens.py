from dataclasses import asdict
from functools import partial

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from broker_filter import Kind, LightCurve
from broker_filter.core.lensfit import magnification
from broker_filter.fitting.lens import fit_lens
from tests.synthetic import STAR_NJY, T0, T_E, U0, altered, as_alerts, lens, nothing, observe

POINTS = st.tuples(
    st.floats(59_000, 59_400),
    st.floats(-1e9, 1e9) | st.floats(1e4, 1e5),
    st.floats(1e-3, 1e6) | st.just(1e3),
    st.sampled_from("gr"),
    st.sampled_from(Kind),
    st.integers(0, 2),
)


def test_a_finished_lens_gives_its_parameters_and_its_baseline():
    fit = fit_lens(as_alerts(observe(lens)))
    assert abs(fit.t0 - T0) < 3 * fit.t0_err < 0.5
    assert abs(fit.t_e - T_E) < 3 * fit.t_e_err < 6
    assert abs(fit.u0 - U0) < 3 * fit.u0_err < 0.05
    assert np.sqrt(np.diag(fit.covariance)) == pytest.approx([fit.t0_err, fit.t_e_err, fit.u0_err])
    assert fit.baseline_mag == pytest.approx(18, abs=0.05)
    assert fit.source_fraction == pytest.approx(1, abs=0.2)
    assert not fit.rising


def test_the_fitted_model_is_in_the_curves_own_kind_of_flux():
    total = observe(lens)
    peak = STAR_NJY * magnification(T0, T0, T_E, U0)
    assert fit_lens(total).flux_njy(T0, "r") == pytest.approx(peak, rel=0.03)
    assert fit_lens(as_alerts(total)).flux_njy(T0, "r") == pytest.approx(peak - STAR_NJY, rel=0.03)


def test_an_early_rise_leaves_the_impact_parameter_unmeasured():
    fit = fit_lens(as_alerts(observe(partial(lens, u0=0.1))).until(T0 - 25))
    assert fit.rising
    assert (fit.measured()["u0"], fit.covariance, fit.source_fraction) == (None, None, None)


def test_there_is_no_fit_to_three_points():
    assert fit_lens(observe(nothing)[:3]) is None


def test_about_two_thirds_of_true_values_lie_within_one_sigma():
    rng, inside = np.random.default_rng(0), []
    for seed in range(400):
        truth = {"t0": T0 + rng.normal(0, 5), "t_e": rng.lognormal(3.2, 0.5), "u0": rng.uniform(0.03, 0.8)}
        source = rng.uniform(0.3, 1)
        fit = fit_lens(observe(lambda mjd, band: source * lens(mjd, band, **truth), noise=0.02, seed=seed))  # noqa: B023
        inside.append(
            [
                abs(getattr(fit, name) - truth[name]) <= error
                if (error := getattr(fit, f"{name}_err"))
                else np.nan
                for name in truth
            ]
        )
    assert np.isfinite(inside).mean() > 0.9
    assert np.nanmean(inside, axis=0) == pytest.approx([0.68] * 3, abs=0.08)


def test_a_faint_rise_that_seems_to_level_off_seldom_states_a_peak_time_that_is_far_wrong():
    rng, far_wrong = np.random.default_rng(0), []
    for seed in range(400):
        event = partial(lens, t_e=rng.lognormal(3.6, 0.5), u0=rng.uniform(0.1, 1))
        curve = as_alerts(observe(event, noise=0.02, seed=seed))
        fit = fit_lens(curve.until(curve.mjd[curve.detected][:20][-1]))
        far_wrong.append(abs(fit.t0 - T0) > 3 * fit.t0_err if fit.t0_err else None)
    assert far_wrong.count(True) < 0.05 * 400 < far_wrong.count(False)


def test_a_blended_lens_gives_its_source_blend_and_peak_magnitudes():
    fit = fit_lens(observe(lambda mjd, band: 0.4 * lens(mjd, band), noise=0.004))
    assert fit.source_mag == pytest.approx(18.995, abs=0.1)
    assert fit.blend_mag == pytest.approx(18.555, abs=0.1)
    assert abs(fit.peak_mag - 16.703) < 3 * fit.peak_mag_err < 0.03


def test_without_a_reference_flux_only_the_source_has_a_magnitude():
    fit = fit_lens(as_alerts(observe(lens), reference=np.nan))
    assert fit.source_mag == pytest.approx(18, abs=0.3)
    assert (fit.baseline_mag, fit.blend_mag, fit.peak_mag, fit.peak_mag_err) == (None,) * 4


def test_the_predicted_peak_has_an_honest_error():
    rng, misses = np.random.default_rng(0), []
    for seed in range(150):
        u0, source = rng.uniform(0.15, 0.6), rng.uniform(0.3, 1)
        curve = observe(lambda mjd, band: source * lens(mjd, band, u0=u0), seed=seed)  # noqa: B023
        fit = fit_lens(curve.until(T0 - 0.6 * u0 * T_E))
        if fit.peak_mag is not None:
            truth = 17.996 - 2.5 * np.log10(1 + source * lens(T0, "r", u0=u0))
            misses.append(abs(fit.peak_mag - truth) / fit.peak_mag_err)
    assert len(misses) > 100
    assert 0.55 < np.mean(np.less(misses, 1)) < 0.85


def test_a_bad_night_is_left_out_but_the_one_night_on_a_sharp_peak_is_not():
    curve = observe(lens)
    spoilt = altered(curve, flux_njy=curve.flux_njy + 3 * STAR_NJY * (np.abs(curve.mjd - 59_120) < 0.5))
    assert fit_lens(spoilt).reduced_chi2 < 1.5
    sharp = fit_lens(as_alerts(observe(partial(lens, t_e=12, u0=0.01), cadence=5)).until(T0 + 0.5))
    assert sharp.flux_njy(T0, "g") == pytest.approx(99 * STAR_NJY, rel=0.05)


@pytest.mark.filterwarnings("error::RuntimeWarning")
@given(st.lists(POINTS, max_size=40))
def test_any_curve_gives_no_fit_or_finite_numbers(points):
    *columns, kind, field = ([point[n] for point in points] for n in range(6))
    fit = fit_lens(LightCurve(*columns, kind=kind, field=field, reference_flux_njy=1e4), (270.0, -29.0))
    numbers = [value for value in (asdict(fit) if fit else {}).values() if isinstance(value, float)]
    assert np.isfinite(numbers).all()
