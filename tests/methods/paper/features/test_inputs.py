import numpy as np
import pytest
from scipy.special import expit

from broker_filter.core.lensfit import magnification
from broker_filter.methods.paper.features.bands import Band
from broker_filter.methods.paper.features.event import EVENT_INPUTS, event_inputs
from broker_filter.methods.paper.features.grid import STEP_DAYS, resample
from broker_filter.methods.paper.features.shape import clean, has_baseline, shape_inputs

MJD = np.arange(0.0, 1000.0)
LENS = magnification(MJD, 500, 30, 0.3)


def band(flux, error=0.01, mjd=MJD):
    return Band("r", mjd, np.asarray(flux, dtype=float), np.broadcast_to(error, len(mjd)).copy())


def ragged(seed):
    rng = np.random.default_rng(seed)
    mjd = np.sort(rng.uniform(0, 700, 150))
    error = rng.uniform(0.02, 0.2, 150)
    return band(rng.normal(magnification(mjd, 300, 40, 0.4), error), error, mjd)


def named(red, blue):
    return dict(zip(EVENT_INPUTS, event_inputs(red, blue), strict=True))


@pytest.mark.parametrize("seed", range(3))
def test_the_grid_matches_a_naive_smoothing(seed):
    _, mjd, flux, error = curve = ragged(seed)
    noise = error / np.maximum((flux - 3 * error) / np.median(flux), 1)
    cells = ((mjd - mjd[0]) // 2).astype(int)
    days_apart = 2 * (cells[:, None] - cells)
    weights = np.exp(-0.5 * (days_apart / 6) ** 2) * (abs(days_apart) <= 18)
    weights *= np.minimum((np.median(noise) / noise) ** 2, 2)
    means = weights @ (flux - np.median(flux)) / (weights.sum(1) + 1)
    grid = np.interp(np.arange(cells[-1] + 1), cells, means)
    grid -= np.median(grid)
    assert resample(curve).smooth == pytest.approx(grid / np.linalg.norm(grid))


@pytest.mark.parametrize("seed", range(3))
def test_the_five_inputs_match_their_definitions_as_plain_sums(seed):
    binned, grid = resample(ragged(seed))
    autocorrelation = np.correlate(grid, grid, "full")[len(grid) - 1 :]
    power = abs(np.fft.rfft(grid, 2 * len(grid))) ** 2
    frequency = np.average(np.fft.rfftfreq(2 * len(grid), STEP_DAYS), weights=power)
    assert shape_inputs(ragged(seed)) == pytest.approx(
        [
            np.correlate(binned, binned, "full")[len(grid) :].max(),
            expit(grid[grid > 0].mean() / -grid[grid < 0].mean() / 3),
            np.correlate(grid, grid[::-1], "full").max(),
            expit(frequency / 0.01),
            np.log1p(STEP_DAYS * np.average(np.arange(len(grid)) ** 2, weights=autocorrelation**2) ** 0.5),
        ],
        rel=5e-3,
    )


def test_the_inputs_ignore_the_unit_of_flux_and_the_date():
    name, mjd, flux, error = ragged(0)
    moved = Band(name, mjd + 59_000, flux * 1e7, error * 1e7)
    assert shape_inputs(moved) == pytest.approx(shape_inputs(ragged(0)))


def test_a_bright_peak_is_not_flattened_by_its_larger_errors():
    flux = magnification(MJD, 500, 30, 0.02)
    assert shape_inputs(band(flux, 0.01 * flux)) == pytest.approx(shape_inputs(band(flux)), abs=0.02)


def test_a_wild_point_with_an_error_to_match_makes_no_bump():
    flux, error = np.random.default_rng(0).normal(1, 0.1, len(MJD)), np.full(len(MJD), 0.1)
    steady = shape_inputs(band(flux, error))
    flux[500], error[500] = 20, 10
    assert shape_inputs(band(flux, error)) == pytest.approx(steady, abs=0.05)


def test_cleaning_drops_isolated_points_and_keeps_a_steep_rise():
    flux = [1, 1, 9, 1, 1, 0, 1, 1, 2, 3, 4, 4]
    assert clean(band(flux, mjd=MJD[:12])).mjd.tolist() == [0, 1, 3, 4, 6, 7, 8, 9, 10, 11]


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


def test_an_ideal_lens_has_the_inputs_that_theory_gives():
    inputs = named(band(LENS), band(LENS))
    assert inputs["half_duration_days"] == pytest.approx(30 * (1 - 0.3**2) ** 0.5, rel=0.02)
    assert inputs["symmetry_red"] == inputs["symmetry_blue"] == pytest.approx(1, abs=0.01)
    assert inputs["colour_change_mag"] < 0.002
    assert inputs["colour_symmetry"] == pytest.approx(expit(1), abs=0.03)
    assert inputs["log_variability_ratio"] == 0


def test_a_colour_change_after_the_peak_shows_in_all_three_colour_inputs():
    reddened = LENS * np.where((MJD >= 500) & (MJD < 530), 10 ** (-0.4 * 0.2), 1)
    inputs = named(band(LENS, 0.01 * LENS), band(reddened, 0.01 * reddened))
    assert inputs["colour_change_mag"] == pytest.approx(0.1, abs=0.01)
    assert inputs["colour_symmetry"] == pytest.approx(0.5, abs=0.01)
    assert inputs["log_variability_ratio"] < -0.03
