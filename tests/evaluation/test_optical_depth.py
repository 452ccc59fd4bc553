"""`rate` on surveys whose lenses are known: its efficiency, weights, optical depth and warnings."""

import json
import math
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from distributed import LocalCluster

from benchmarks.catalogues import position_in
from broker_filter import Classifier, Context, InvalidInputError, LightCurve
from broker_filter.core.lensfit import magnification
from broker_filter.evaluation.rates import class_counts
from broker_filter.evaluation.rates.class_counts import Candidate, Population, count_stars
from broker_filter.evaluation.rates.injection import TRUTH, Injections, Photometry, draw_lens, inject
from broker_filter.evaluation.rates.measurement import measure
from broker_filter.evaluation.rates.selection import DETECTION, NO_DETECTION, Selection, Star, is_found
from broker_filter.evaluation.rates.soundness import warnings_about
from broker_filter.readers.archives.hats.sky import Cell
from broker_filter.simulation.lenses import Lens
from tests.evaluation.test_commands import run
from tests.readers.archives.skies import moved, release, row
from tests.search.test_cluster import ON_LOOPBACK
from tests.search.test_run import cell_file

MJD = 59_000.3 + np.array([day for day in range(0, 1096, 5) if day % 365 < 250 or day > 1090])
T_E_DAYS, STAR_DAYS = (3.5, 365.0), 1e7


def star(name, mag=18.0, gain=1.0, err=0.02, seed=0):
    mags = np.random.default_rng(seed).normal(mag - 2.5 * np.log10(gain + 0 * MJD), err)
    return Star(name, LightCurve.from_magnitudes(MJD, mags, err, "r"), None)


@pytest.fixture(scope="module")
def selection():
    return Selection(Classifier.load())


# A model survey, which needs no classifier: long and unblended lenses are found more, and fits err.


def observed(t_e, source_fraction, rng, models=1):
    size, u0 = len(t_e), rng.uniform(0, 1.5, len(t_e))
    truth, detections = np.zeros(size, TRUTH), np.zeros((size, models), DETECTION)
    truth["t_e"], truth["u0"], truth["source_fraction"], truth["is_strong"] = t_e, u0, source_fraction, True
    truth["mag"], truth["span_days"] = rng.uniform(16, 20, size), 1000
    fitted = np.zeros(size, DETECTION)
    fitted["score"], fitted["t_e_err"], fitted["u0"] = 0.999, 1, u0 * rng.lognormal(0, 0.2, size)
    fitted["t_e"] = t_e * rng.lognormal(0.15, 0.15, size)
    fitted["source_fraction"] = source_fraction * rng.lognormal(0, 0.2, size)
    is_seen = (rng.random(size) < source_fraction * t_e / (t_e + 15)) & (fitted["u0"] < 1)
    detections[:], detections[is_seen] = NO_DETECTION, fitted[is_seen, None]
    return truth, detections


def injections(rng, size=4000, models=1):
    fraction = np.where(rng.random(size) < 0.3, 1, rng.uniform(0.1, 1, size))
    return Injections(
        *observed(np.exp(rng.uniform(*np.log(T_E_DAYS), size)), fraction, rng, models), T_E_DAYS
    )


def population(rng, events=150, median_days=25, fractions=(0.4, 1), models=1):
    """`events` are expected with u0 < 1."""
    size = rng.poisson(1.5 * events)
    t_e = rng.lognormal(np.log(median_days), 0.6, size)
    truth, detections = observed(t_e, rng.uniform(*fractions, size), rng, models)
    candidates = [
        Candidate(str(k), None, truth["mag"][k], 1000, detections[k])
        for k in np.flatnonzero(is_found(detections[:, 0]))
    ]
    return Population(10_000, STAR_DAYS, candidates=candidates)


def true_depth(events, median_days):
    return math.pi / 2 * events * median_days * math.exp(0.6**2 / 2) / STAR_DAYS


@pytest.mark.parametrize(("median_days", "fractions"), [(12, (0.4, 1)), (60, (0.9, 1)), (25, (0.1, 0.8))])
def test_the_optical_depth_is_right_whatever_the_timescales_and_the_blending(median_days, fractions):
    rng, truth = np.random.default_rng(0), true_depth(150, median_days)
    no_look_alikes = Population(10**9)
    depths = [
        measure(population(rng, 150, median_days, fractions), injections(rng), no_look_alikes).optical_depth
        for _ in range(40)
    ]
    assert np.mean([one.value for one in depths]) == pytest.approx(truth, rel=0.1)
    assert 0.5 <= np.mean([one.low <= truth <= one.high for one in depths]) <= 0.85


def test_a_fit_that_runs_to_a_tiny_source_does_not_take_over_the_optical_depth():
    rng = np.random.default_rng(0)
    survey, simulated = population(rng), injections(rng)
    sound = measure(survey, simulated).optical_depth
    runaway = survey.candidates[0].detections
    runaway["t_e"], runaway["source_fraction"] = 50 * runaway["t_e"], runaway["source_fraction"] / 50
    assert measure(survey, simulated).optical_depth.value == pytest.approx(sound.value, rel=0.1)


def test_a_background_takes_out_look_alikes_that_are_longer_than_the_lenses():
    rng = np.random.default_rng(0)
    survey, background = population(rng, 4000, 15), population(rng, 2000, 80)
    survey.candidates += population(rng, 1000, 80).candidates
    background.n_stars *= 2
    simulated, truth = injections(rng), true_depth(4000, 15)
    assert measure(survey, simulated).optical_depth.low > 2 * truth
    assert measure(survey, simulated, background).optical_depth.value == pytest.approx(truth, rel=0.25)


def test_no_event_gives_an_upper_limit_and_no_simulated_one_gives_no_answer():
    rng = np.random.default_rng(0)
    value, low, high = measure(population(rng, 0), simulated := injections(rng)).optical_depth
    assert (value, low) == (0, 0)
    assert true_depth(0.5, 25) < high < true_depth(5, 25)
    simulated.detections[:] = NO_DETECTION
    with pytest.raises(InvalidInputError, match="0 of 4,000 simulated lenses"):
        measure(population(rng), simulated)


def change(survey, every, name, value, model=0):
    for one in survey.candidates[::every]:
        one.detections[name][model] = value


def replace(survey, **fields):
    survey.candidates[:] = [one._replace(**fields) for one in survey.candidates]


@pytest.mark.parametrize(
    ("spoil", "warning"),
    [
        (lambda survey: None, None),
        (
            lambda survey: change(survey, 2, "score", 0),
            "cannot give a sound answer on these curves: it finds",
        ),
        (lambda survey: change(survey, 2, "score", 0, model=1), "so many are look-alikes"),
        (lambda survey: change(survey, 1, "u0", 0.05), "in u0"),
        (lambda survey: replace(survey, mag=16.2), "in magnitude"),
        (lambda survey: replace(survey, span_days=3000), "in days watched"),
        (lambda survey: change(survey, 1, "t_e_err", np.nan), "do not constrain"),
        (lambda survey: change(survey, 4, "t_e", 900), "Widen --t-e"),
    ],
)
def test_what_makes_an_answer_unsound_is_said(spoil, warning):
    rng = np.random.default_rng(1)
    survey, simulated = population(rng, models=2), injections(rng, models=2)
    spoil(survey)
    said = warnings_about(measure(survey, simulated), survey, simulated)
    assert [warning in one for one in said] == ([True] if warning else [])


# Real curves and the real classifier.


def test_a_lens_keeps_its_stars_own_noise_and_gets_the_errors_of_the_surveys_brighter_stars():
    hosts = [star(str(mag), mag, err=0.1 * 10 ** (0.3 * (mag - 20))) for mag in np.linspace(15, 20, 12)]
    curve, lens = hosts[-1].curve, Lens(MJD[80], 30, 0.1, source_fraction=0.5)
    lensed, level = Photometry(hosts).lensed(curve, lens), np.median(curve.flux_njy)
    gain = 1 + 0.5 * (magnification(MJD, *lens[:3]) - 1)
    before, after = (curve.flux_njy - level) / curve.flux_err_njy, (lensed.flux_njy - level * gain)
    assert after / lensed.flux_err_njy == pytest.approx(before, abs=1e-3)
    assert lensed.flux_err_njy / curve.flux_err_njy == pytest.approx(gain**0.25, rel=0.03)


def test_simulated_lenses_are_blended_and_have_the_parallax_of_their_stars_position():
    rng, host = np.random.default_rng(0), star("a")._replace(context=Context(ra_deg=10.0, dec_deg=40.0))
    lenses = [draw_lens(host, T_E_DAYS, rng) for _ in range(100)]
    assert {one.parallax[2:4] for one in lenses} == {(10.0, 40.0)}
    assert 0.5 < np.mean([one.source_fraction < 1 for one in lenses]) < 0.9


def test_the_efficiency_is_that_of_the_stars_real_scatter_and_not_of_their_error_bars(selection):
    def found(gain, **options):
        stars = count_stars([star(str(k), gain=gain, seed=k) for k in range(5)], selection, 0)
        return is_found(inject(stars, selection, 100, (20, 40), 0, **options).detections).sum()

    pulsation = 1 + 0.5 * np.sin(MJD / 11)
    assert found(pulsation) < 0.6 * min(found(1.0), found(pulsation, unlisted_fraction=1.0))


def test_the_hosts_are_a_bounded_sample_of_all_the_stars(selection, monkeypatch):
    monkeypatch.setattr(class_counts, "MAX_HOSTS", 40)
    curve = star("").curve[:12]
    stars = count_stars((Star(str(k), curve, None) for k in range(600)), selection, 0)
    assert (stars.n_stars, len(stars.hosts)) == (600, 40)
    assert np.mean([int(one.object_id) for one in stars.hosts]) == pytest.approx(300, abs=80)


def test_a_lens_that_passes_outside_the_einstein_radius_is_no_event(selection):
    stars = [star("", gain=magnification(MJD, MJD[75], 30, u0), err=0.001) for u0 in (0.3, 1.4)]
    assert is_found(selection.detect(stars))[:, 0].tolist() == [True, False]


def rate(line, status=0):
    result = run(f"rate {line} --injections 150 --t-e 10 80 --jobs 1 --json")
    assert result.exit_code == status, result.output
    return json.loads(result.stdout)


def test_the_written_weights_add_up_to_the_rate_and_the_optical_depth(folder, survey):
    survey.replace({"object_id": {"000": "=1+1"}}).drop(columns="label").to_csv("curves.csv", index=False)
    result = rate("curves.csv --output out")
    events, table = pd.read_csv("out/events.csv", dtype={"object_id": str}), pd.read_csv("out/efficiency.csv")
    assert sorted(events.object_id) == ["'=1+1", "001", "002", "003"]
    assert events.weight.sum() == pytest.approx(result["events"]["value"])
    depth, star_days = result["optical_depth"], 40 * 730
    assert (
        depth["low"]
        < depth["value"]
        == pytest.approx(np.pi / 2 * events.weight @ events.t_e_corrected / star_days)
    )
    assert table.efficiency.between(0, 1).all()
    assert table.n_simulated[table.mag_min.isna()].sum() == table.n_simulated[table.mag_min.notna()].sum()
    assert Path("out/efficiency.png").read_bytes().startswith(b"\x89PNG")
    assert json.loads(Path("out/rate.json").read_text()) == result


def test_curves_from_alerts_get_a_warning(selection):
    total = star("").curve
    curve = LightCurve(MJD, total.flux_njy - 2e5, total.flux_err_njy, "r", kind=2, reference_flux_njy=2e5)
    stars, simulated = (
        count_stars([Star("a", curve, None)], selection, 0),
        injections(np.random.default_rng(0)),
    )
    assert stars.hosts[0].mag == pytest.approx(18, abs=0.01)
    assert "come from alerts" in warnings_about(measure(stars, simulated), stars, simulated)[0]


@pytest.fixture
def catalogue(tmp_path, monkeypatch):
    """`./release` and `./curves.csv`: in each of 3 cells a lens, 3 constant stars and a sparse one."""
    rows = []
    for pixel in range(7200, 7203):
        gains = [magnification(MJD, MJD[75], pixel - 7170, 0.2), 1, 1, 1]
        for k, gain in enumerate(gains):
            position = moved(position_in(Cell(5, pixel)), 10 * k)
            rows.append(row(position, mag=18 - 2.5 * np.log10(gain), mjd=MJD, seed=len(rows)))
        rows.append(row(moved(position, 10), mjd=MJD[:2]))
    monkeypatch.chdir(tmp_path)
    release(tmp_path / "release", rows)


def test_a_catalogue_counts_its_constant_stars_and_leaves_out_a_bad_cell_whole(catalogue):
    whole = rate("release")
    assert [whole[name] for name in ("n_stars", "n_left_out", "n_candidates", "warnings")] == [12, 3, 3, []]
    assert [one["t_e"] for one in whole["events_found"]] == pytest.approx([30, 31, 32], rel=0.15)
    assert whole["years"] == pytest.approx(3, abs=0.01)
    assert rate("release --region {},{},0.1".format(*position_in(Cell(5, 7200))))["n_stars"] == 4
    cell_file(7201).write_text("junk")
    rest = rate("release", status=1)
    assert (rest["n_stars"], rest["n_candidates"]) == (8, 2)
    assert "1 of the catalogue's cells could not be read" in rest["warnings"][0]


@pytest.mark.slow
def test_a_cluster_gives_the_answer_of_one_process(catalogue):
    with LocalCluster(n_workers=2, threads_per_worker=1, silence_logs=50, **ON_LOOPBACK) as cluster:
        on_cluster = rate(f"release --dask {cluster.scheduler_address}")
    assert on_cluster["optical_depth"] == pytest.approx(rate("release")["optical_depth"])


@pytest.mark.slow
def test_on_real_ztf_stars_no_fewer_events_are_given_than_are_known_and_the_paper_model_is_refused(
    real_data, tmp_path
):
    objects = pd.read_parquet(real_data / "curves" / "objects.parquet")
    chosen = objects.query("survey == 'ztf' and photometry == 'release' and label not in ('agn', 'yso')")
    chosen = chosen[~chosen.source_repo.str.contains("fink")]
    points = pd.read_parquet(
        real_data / "curves" / "photometry.parquet",
        columns=["object_id", "band", "mjd", "mag", "magerr"],
        filters=[("object_id", "in", list(chosen.object_id))],
    )
    points.astype({"object_id": str}).to_parquet(path := tmp_path / "ztf.parquet", index=False)
    default, paper = (
        json.loads(run(f"rate {path} --injections 1500 --json {model}").stdout)
        for model in ("", "--model paper")
    )
    assert default["events"]["low"] > np.sum(chosen.label == "microlensing") == 46
    assert not any("sound answer" in one for one in default["warnings"])
    assert any("cannot give a sound answer" in one for one in paper["warnings"])
