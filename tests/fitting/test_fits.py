"""Each compiled kernel against a plain reference."""

from functools import partial

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import approx_fprime, minimize

from broker_filter import Kind, LightCurve
from broker_filter.core.lensfit import magnification
from broker_filter.fitting.lens import fit_lens
from broker_filter.fitting.nights import bin_nights
from broker_filter.fitting.search import best_fit, find_bump, prior_of
from broker_filter.fitting.shapes import BURST, LENS, ONSET, profile
from broker_filter.fitting.solver import invert
from tests.synthetic import STAR_NJY, T0, T_E, U0, as_alerts, lens, nothing, observe, supernova


def plain_profile(shape, day, theta):
    t0, first, second = theta[0], np.exp(theta[1]), np.exp(theta[2])
    if shape == LENS:
        return magnification(day, t0, first, second) - 1
    if shape == BURST:
        return 1 / (np.exp(-(day - t0) / first) + np.exp((day - t0) / second))
    x = np.maximum(1 + (day - t0) / first, 0)
    return (x * np.exp(1 - x)) ** second


def plain_cost(parameters, shape, nights, prior):
    theta, (amplitude, offset) = parameters[:3], parameters[3:].reshape(2, -1) * STAR_NJY
    model = amplitude[nights.band] * plain_profile(shape, nights.day, theta) + offset[nights.band]
    past_limit = 0.85 * np.maximum(0, (np.abs(model) - nights.flux) / nights.err + 1.3)
    residual = np.where(nights.is_limit, past_limit, (nights.flux - model) / nights.err)
    priors = np.sum((offset / nights.offset_err) ** 2) + np.sum(((theta - prior.mean) / prior.sigma) ** 2)
    return 5 * np.log1p(residual**2 / 4).sum() + priors


@given(st.sampled_from([LENS, BURST, ONSET]), st.floats(-5, 5), st.floats(2.8, 4), st.floats(-1, 1))
def test_profiles_and_their_derivatives_match_the_formulae(shape, t0, first, second):
    day, theta = np.linspace(-10, 15, 9), np.array([t0, first, second])
    compiled = profile(shape, day, theta)
    assert compiled[0] == pytest.approx(plain_profile(shape, day, theta), rel=1e-9)
    numeric = approx_fprime(theta, partial(plain_profile, shape, day), 1e-7)
    assert pytest.approx(numeric, rel=1e-3, abs=1e-5) == compiled[1:].T


@pytest.mark.parametrize(("shape", "event"), [(LENS, lens), (BURST, supernova), (ONSET, supernova)])
@pytest.mark.parametrize("seed", range(3))
def test_the_solver_reaches_the_minimum_that_scipy_finds(shape, event, seed):
    nights = bin_nights(as_alerts(observe(event, noise=0.08, seed=seed))._epochs, 0.02)
    bump = find_bump(nights)
    fit, prior = best_fit(shape, nights, bump), prior_of(shape, bump)
    found = np.concatenate([fit.theta, fit.amplitude / STAR_NJY, fit.offset / STAR_NJY])
    assert fit.cost == pytest.approx(plain_cost(found, shape, nights, prior), rel=1e-6)
    assert fit.cost - minimize(plain_cost, found, (shape, nights, prior)).fun < 2


@given(st.integers(0, 1000))
def test_the_small_inverse_matches_numpy(seed):
    root = np.random.default_rng(seed).normal(size=(5, 3))
    inverse, determinant = invert(root.T @ root)
    assert inverse == pytest.approx(np.linalg.inv(root.T @ root))
    assert determinant == pytest.approx(np.linalg.det(root.T @ root))


def test_a_night_becomes_its_weighted_mean_or_else_its_deepest_limit():
    kinds = [Kind.DETECTION, Kind.DETECTION, Kind.LIMIT, Kind.LIMIT, Kind.LIMIT]
    nights = bin_nights(
        LightCurve([1, 1.1, 1.2, 2, 2.1], [100, 110, 50, 80, 60], [10, 20, 10, 16, 12], kind=kinds)._epochs,
        0.02,
    )
    assert nights.flux == pytest.approx([102, 60])
    assert nights.day == pytest.approx([1.02 - 2.1, 0])
    assert nights.is_limit.tolist() == [False, True]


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
    assert np.nanmean(inside, axis=0) == pytest.approx([0.68] * 3, abs=0.08)


def test_a_faint_rise_that_seems_to_level_off_seldom_states_a_peak_time_that_is_far_wrong():
    rng, far_wrong = np.random.default_rng(0), []
    for seed in range(400):
        event = partial(lens, t_e=rng.lognormal(3.6, 0.5), u0=rng.uniform(0.1, 1))
        curve = as_alerts(observe(event, noise=0.02, seed=seed))
        fit = fit_lens(curve.until(curve.mjd[curve.detected][7]))
        far_wrong.append(fit.t0_err is not None and abs(fit.t0 - T0) > 3 * fit.t0_err)
    assert np.mean(far_wrong) < 0.08
