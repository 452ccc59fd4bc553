import numpy as np
import pytest
from numpy.lib.stride_tricks import sliding_window_view
from scipy.special import expit

from broker_filter.core.lensfit import magnification
from broker_filter.methods.paper.features.bands import Band, clean, has_baseline
from broker_filter.methods.paper.features.event import EVENT_FEATURES, event_features
from broker_filter.methods.paper.features.grid import STEP_DAYS, resample
from broker_filter.methods.paper.features.shape import SHAPE_FEATURES, shape_features

MJD = np.arange(0.0, 1000.0)
LENS = magnification(MJD, 500, 30, 0.3)


def band(flux, error=0.01, mjd=MJD):
    return Band("r", mjd, np.asarray(flux, dtype=float), np.broadcast_to(error, len(mjd)).copy())


def ragged(seed):
    rng = np.random.default_rng(seed)
    mjd = np.sort(rng.uniform(0, 700, 150))
    error = rng.uniform(0.02, 0.2, 150)
    return band(rng.normal(magnification(mjd, 300, 40, 0.4), error), error, mjd)


def noisy(flux, error=0.02, seed=0):
    return band(np.random.default_rng(seed).normal(flux, error), error)


def fast_rise(rise_days, fall_days):
    """Up to twice the baseline on day 500, and down again."""
    return np.interp(MJD, [500 - rise_days, 500, 500 + fall_days], [1, 2, 1])


def shape(curve):
    return dict(zip(SHAPE_FEATURES, shape_features(curve), strict=True))


def named(red, blue):
    return dict(zip(EVENT_FEATURES, event_features(red, blue), strict=True))


@pytest.mark.parametrize("seed", range(3))
def test_the_grid_matches_a_naive_smoothing(seed):
    _, mjd, flux, error = curve = ragged(seed)

    def running_median(values):
        return np.pad(np.median(sliding_window_view(values, 3), axis=1), 1, "edge")

    noise = error / np.maximum(running_median(flux), np.median(flux))
    cells, index = np.unique(np.round((mjd - mjd[0]) / 2), return_inverse=True)
    weight = np.minimum((np.median(noise) / noise) ** 2, 2)
    value = np.bincount(index, weight * np.arcsinh(flux / np.median(flux) - 1)) / np.bincount(index, weight)
    weight = np.minimum(np.bincount(index, weight), 2)
    days_apart = 2 * (cells[:, None] - cells)
    narrow, wide = (
        weight * np.exp(-0.5 * (days_apart / s) ** 2) * (abs(days_apart) <= 3 * s) for s in (3, 10)
    )
    value -= np.median(narrow @ value / narrow.sum(1))
    scatter = (np.pi / 2) ** 0.5 * np.mean(abs(np.diff(value)) / (1 / weight[1:] + 1 / weight[:-1]) ** 0.5)
    sigmas = [abs(w @ running_median(value)) / (w**2 @ (1 / weight)) ** 0.5 / scatter for w in (narrow, wide)]
    sigma = np.maximum(*sigmas)
    kept = narrow @ value / narrow.sum(1) / (1 + (np.hypot(4, 0.17 * sigma.max()) / sigma) ** 4)
    covariance = np.exp(-2 * abs(np.arange(cells[-1] + 1)[:, None] - cells) / 150)
    expected = covariance @ np.linalg.solve(covariance[cells.astype(int)], kept)
    assert resample(curve).excess == pytest.approx(expected, abs=1e-4)


@pytest.mark.parametrize("seed", range(3))
def test_the_features_on_the_grid_match_their_definitions_as_plain_sums(seed):
    _, excess, observed, _ = resample(ragged(seed))
    autocorrelation = np.correlate(excess, excess, "full")[len(excess) - 1 :]
    power = abs(np.fft.rfft(excess, 2 * len(excess))) ** 2
    flux, unknown = np.sinh(excess), 0.04 * observed @ excess**2
    product, paired = (
        np.convolve(observed * excess, observed * excess),
        np.convolve(observed * excess**2, observed),
    )
    top = np.flatnonzero(excess > 0.35 * excess.max())
    symmetry = ((product + 0.95 * unknown) / (paired + unknown))[2 * top[0] : 2 * top[-1] + 1].max()
    assert np.exp(shape_features(ragged(seed))[1:]) == pytest.approx(
        [
            (flux[flux > 0].mean() + 0.0004) / (0.0004 - flux[flux < 0].mean()),
            1 - symmetry,
            np.average(np.fft.rfftfreq(2 * len(excess), STEP_DAYS), weights=power),
            1 + STEP_DAYS * np.average(np.arange(len(excess)), weights=autocorrelation**2),
        ],
        rel=0.02,
    )


@pytest.mark.parametrize("error", [0.03, 0.3, 1.0])
def test_the_autocorrelations_are_the_fraction_of_the_variance_that_is_signal(error):
    curve = noisy(10 * fast_rise(30, 30), 10 * error / 3)
    signal = np.mean(np.arcsinh(fast_rise(30, 30) - 1) ** 2)
    expected = signal / (signal + (error / 3) ** 2 / 2)  # A bin holds two points.
    features = named(curve, noisy(10 * fast_rise(30, 30), 0.01))
    assert features["bin_autocorrelation_red"] == pytest.approx(expected, abs=0.12)
    assert features["bin_autocorrelation_blue"] > 0.97
    assert np.tanh(shape(curve)["atanh_autocorrelation"]) == pytest.approx(expected, abs=0.12)


def test_a_gap_that_hides_one_side_of_a_lens_makes_less_asymmetry_than_a_fast_rise():
    whole, gapped = noisy(LENS), noisy(LENS).select((MJD < 340) | (MJD > 490))
    seen, hidden, fast = (shape(one)["log_asymmetry"] for one in (whole, gapped, noisy(fast_rise(2, 60))))
    assert seen + 2 < hidden < fast - np.log(2)


def test_bins_on_either_side_of_a_gap_do_not_count_as_neighbours():
    seasons = np.arange(len(MJD)) // 2 % 20 == 0  # Pairs of nights, each far from the next.
    slow = noisy(1 + MJD / MJD[-1])
    assert np.tanh(shape(slow)["atanh_autocorrelation"]) > 0.9
    assert np.tanh(shape(slow.select(seasons))["atanh_autocorrelation"]) < 0.55


def test_the_features_ignore_the_unit_of_flux_and_the_date():
    name, mjd, flux, error = ragged(0)
    moved = Band(name, mjd + 59_000, flux * 1e7, error * 1e7)
    assert shape_features(moved) == pytest.approx(shape_features(ragged(0)))


def test_a_bright_peak_is_not_flattened_by_its_larger_errors():
    flux = magnification(MJD, 500, 30, 0.02)
    assert resample(band(flux, 0.01 * flux)).excess == pytest.approx(resample(band(flux)).excess, abs=0.15)


@pytest.mark.parametrize("error", [0.1, 10])
def test_a_lone_wild_point_makes_no_bump_whatever_its_error(error):
    curve = noisy(np.ones(len(MJD)), 0.1).select(MJD % 4 == 0)
    curve.flux[125], curve.error[125] = 20, error
    assert abs(resample(curve).excess).max() < 0.1


def test_a_run_of_wild_points_is_no_second_outburst_beside_a_far_stronger_one():
    run = np.where(abs(MJD - 100) < 3, 0.08, 0)
    alone, beside = (resample(noisy(flux + run)).excess[50] for flux in (np.ones(len(MJD)), LENS))
    assert alone > 0.03
    assert beside < 0.003


def test_cleaning_drops_isolated_points_and_keeps_a_steep_rise():
    flux = [1, 1, 9, 1, 1, 0, 1, 1, 2, 3, *[4] * 10]
    assert set(range(20)) - set(clean(band(flux, mjd=MJD[:20])).mjd) == {2, 5}


def test_cleaning_leaves_a_fast_pulsator_whole():
    assert len(clean(band(2 + np.sin(2.3 * MJD))).mjd) == len(MJD)


@pytest.mark.parametrize(
    ("flux", "expected"),
    [
        (LENS, True),
        (2 + np.sin(MJD / 30), True),
        (magnification(MJD, 500, 500, 0.3), False),
        (1 + MJD / 500, False),
    ],
    ids=["lens", "pulsator", "lens that fills the curve", "slope"],
)
def test_a_baseline_is_a_level_that_the_curve_keeps_or_returns_to(flux, expected):
    assert has_baseline(band(flux)) is expected


def test_an_ideal_lens_has_the_features_that_theory_gives():
    features = named(band(LENS), band(LENS))
    assert np.expm1(features["log_rise_days"]) == pytest.approx(30 * (1 - 0.3**2) ** 0.5, rel=0.04)
    assert np.exp([features["log_peak_asymmetry_red"], features["log_peak_asymmetry_blue"]]).max() < 0.015
    assert np.exp(features["log_colour_change_mag"]) < 0.002
    assert features["colour_change_ratio"] == pytest.approx(expit(1), abs=0.05)
    assert features["log_residual_ratio"] == 0


@pytest.mark.parametrize(("rise_days", "fall_days"), [(40, 120), (120, 40)])
def test_the_timescale_is_that_of_the_rise_from_an_amplification_of_134(rise_days, fall_days):
    curve = band(fast_rise(rise_days, fall_days))
    assert np.expm1(named(curve, curve)["log_rise_days"]) == pytest.approx(0.66 * rise_days, abs=9)


@pytest.mark.parametrize(
    ("red_nights", "blue_nights"),
    [
        (MJD % 8 == 0, MJD % 8 == 4),
        (MJD % 2 == 0, MJD % 25 == 0),
        ((MJD < 350) | (MJD > 505), (MJD < 350) | (MJD > 505)),
        ((MJD < 495) | (MJD > 650), (MJD < 495) | (MJD > 650)),
        (MJD > 490, MJD > 490),
    ],
    ids=[
        "no night in common",
        "three blue nights in the event",
        "rise in a gap",
        "decline in a gap",
        "late start",
    ],
)
def test_a_lens_has_no_colour_change_however_its_bands_are_sampled(red_nights, blue_nights):
    features = named(band(LENS).select(red_nights), band(LENS, 0.03).select(blue_nights))
    assert np.exp(features["log_colour_change_mag"]) < 0.06
    assert abs(features["log_residual_ratio"]) < 0.03


def test_a_colour_change_after_the_peak_shows_in_all_three_colour_features():
    reddened = LENS * np.where((MJD >= 500) & (MJD < 530), 10 ** (-0.4 * 0.2), 1)
    features = named(band(LENS, 0.01 * LENS), band(reddened, 0.01 * reddened))
    assert np.exp(features["log_colour_change_mag"]) == pytest.approx(0.1, abs=0.01)
    assert features["colour_change_ratio"] == pytest.approx(0.5, abs=0.01)
    assert features["log_residual_ratio"] < -0.03
