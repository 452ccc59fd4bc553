import dataclasses
import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.special import logit

from broker_filter import Classifier, Kind, Label, LightCurve
from broker_filter.bundle import Bundle
from broker_filter.core.lensfit import magnification
from broker_filter.errors import InvalidInputError

MJD = 59_000 + np.arange(0.0, 1200.0, 2.0)
PEAK = 59_600
LENS = magnification(MJD, PEAK, 30, 0.25)
BLENDED = 11 + magnification(MJD, PEAK, 80, 0.25)


@pytest.fixture(scope="module")
def paper():
    return Classifier.load("paper")


def observed(mjd=MJD, **bands):
    """Total fluxes of a star of 10⁵ nJy, with 2% noise."""
    flux = 1e5 * np.concatenate(list(bands.values()))
    noisy = np.random.default_rng(0).normal(flux, 0.02 * flux)
    return LightCurve(np.tile(mjd, len(bands)), noisy, 0.02 * flux, np.repeat(list(bands), len(mjd)))


def bazin(fall_days):
    """A supernova's shape that owes nothing to the training template."""
    shape = np.exp(-(MJD - PEAK) / fall_days - np.logaddexp(0, -(MJD - PEAK) / 3))
    return 1 + 3 * shape / shape.max()


def as_differences(curve, reference):
    flux = curve.flux_njy - 1e5
    return LightCurve(
        curve.mjd, flux, curve.flux_err_njy, curve.band, kind=Kind.DETECTION, reference_flux_njy=reference
    )


@pytest.mark.parametrize("bands", ["gr", "BR", "ugrizy"])
def test_a_clear_lens_is_found_and_fitted(paper, bands):
    verdict = paper.classify(observed(**dict.fromkeys(bands, LENS)))
    assert verdict.label == Label.MICROLENSING
    assert verdict.threshold == 0.84
    assert verdict.p_microlensing_corrected < verdict.p_microlensing
    assert verdict.fit.t0 == pytest.approx(PEAK, abs=1)
    assert "speaks for a lens" in verdict.explain()


def test_a_clear_supernova_is_found(paper):
    assert paper.classify(observed(g=bazin(14), r=bazin(28))).label == Label.SUPERNOVA


@pytest.mark.parametrize(
    "flux", [1 + 0 * MJD, 2 + np.sin(MJD / 45), 2 - LENS / 4], ids=["steady", "pulsator", "dip"]
)
def test_variables_are_other(paper, flux):
    assert paper.classify(observed(g=flux, r=flux)).label == Label.OTHER


@pytest.mark.parametrize(
    "flux", [10 ** (0.8 * np.sin(MJD / 45)), LENS + np.roll(LENS, 200)], ids=["Mira", "twice"]
)
def test_symmetric_bumps_that_repeat_are_no_lens(paper, flux):
    assert paper.classify(observed(g=flux, r=flux)).label in (Label.OTHER, Label.INDETERMINATE)


def test_a_candidate_must_pass_in_both_bands(paper):
    verdict = paper.classify(observed(g=np.ones(len(MJD)), r=LENS))
    assert verdict.label == Label.OTHER
    assert verdict.transient_vote.output < 0.5


def test_cleaning_rescues_a_lens_from_one_wild_point(paper):
    spoilt = observed(g=LENS, r=LENS).merge(LightCurve([59_101.0], -5e6, 2e3, "r"))
    assert paper.classify(spoilt).label == Label.MICROLENSING


def test_differences_with_a_reference_score_as_the_total_flux_does(paper):
    total = observed(g=LENS, r=LENS)
    curves = total, as_differences(total, 1e5), as_differences(total, 1e6)
    expected, right, wrong = (logit(verdict.p_microlensing) for verdict in paper.classify_many(curves))
    assert right == pytest.approx(expected, abs=1e-3)
    assert wrong != pytest.approx(expected, abs=0.1)


def test_one_band_gives_committee_1_alone(paper):
    verdict = paper.classify(observed(I=LENS))
    assert (verdict.label, verdict.lens_vote, verdict.p_microlensing) == (Label.INDETERMINATE, None, None)
    assert verdict.transient_vote.output > 0.84
    assert "only one band" in verdict.reason


@pytest.mark.parametrize(
    ("curve", "label", "reason"),
    [
        (LightCurve([], [], []), "insufficient", "too few points"),
        (observed(MJD[:3], g=LENS[:3], r=LENS[:3]), "insufficient", "too few points"),
        (LightCurve(MJD, 1e5, 1e3), "insufficient", "constant"),
        (as_differences(observed(g=LENS, r=LENS), np.nan), "insufficient", "no reference flux"),
        (observed(MJD / 100, g=LENS, r=LENS), "insufficient", "spans 12 days"),
        (observed(MJD * 86_400, g=LENS, r=LENS), "insufficient", "over the limit"),
        (observed(MJD[285:316], g=LENS[285:316], r=LENS[285:316]), "indeterminate", "no baseline"),
        (observed(g=LENS, r=LENS).until(PEAK + 20), "indeterminate", "past an end"),
        (observed(r=LENS).merge(observed(MJD[:200], g=LENS[:200])), "other", "both in the event and outside"),
    ],
)
def test_undefined_features_give_a_reason_and_no_probability(paper, curve, label, reason):
    verdict = paper.classify(curve)
    assert (verdict.label, verdict.p_microlensing, verdict.p_supernova) == (label, None, None)
    assert reason in verdict.reason


@pytest.mark.parametrize(
    "curve",
    [
        observed(g=BLENDED, r=BLENDED),
        observed(g=LENS, r=LENS)[np.abs(np.repeat(MJD, 2) - PEAK - 60) > 62],
        observed(MJD[::2], r=LENS[::2]).merge(observed(MJD[1::2], g=LENS[1::2])),
    ],
    ids=["amplified less than 1.34 times", "decline in a gap", "no night in common"],
)
def test_every_candidate_passes_through_committee_2(paper, curve):
    verdict = paper.classify(curve)
    assert verdict.transient_vote.output > 0.5
    assert verdict.lens_vote.output > 0.65


def test_a_higher_threshold_withholds_a_lens_but_not_a_supernova():
    strict = Classifier.load("paper", threshold=0.99999)
    verdict = strict.classify(observed(g=LENS, r=LENS))
    assert (verdict.label, verdict.threshold) == (Label.INDETERMINATE, 0.99999)
    assert strict.classify(observed(g=bazin(14), r=bazin(28))).label == Label.SUPERNOVA


def test_a_batch_gives_what_each_curve_gives_alone(paper):
    curves = [
        observed(I=LENS),
        LightCurve([], [], []),
        observed(g=bazin(14), r=bazin(28)),
        observed(g=LENS, r=LENS),
    ]
    for together, curve in zip(paper.classify_many(curves), curves, strict=True):
        alone = paper.classify(curve)
        assert together.label == alone.label
        assert together.transient_vote == pytest.approx(alone.transient_vote, abs=1e-6)
        assert together.lens_vote == pytest.approx(alone.lens_vote, abs=1e-6)


def test_a_bundle_with_other_features_is_refused():
    bundle = Bundle.load("paper")
    with pytest.raises(InvalidInputError, match="other features"):
        Classifier(dataclasses.replace(bundle, transient=bundle.lens))


@pytest.mark.filterwarnings("error::RuntimeWarning")
@given(
    seed=st.integers(0, 10**6),
    scale=st.sampled_from([1e-30, 1, 1e25]),
    offset=st.sampled_from([0, -1, -3, 1e6]),
    error_decades=st.sampled_from([0, 3, 12]),
    cadence_days=st.sampled_from([1e-9, 0.05, 1, 30]),
    kinds=st.lists(st.sampled_from(Kind), min_size=1, max_size=3),
    noise=st.sampled_from([0, 0.01, 10]),
)
def test_no_curve_gives_a_warning_or_a_number_that_is_not_finite(
    paper, seed, scale, offset, error_decades, cadence_days, kinds, noise
):
    rng = np.random.default_rng(seed)
    flux = scale * (rng.normal(np.round(LENS, rng.integers(4)), noise) + offset)
    error = scale * 10 ** (error_decades * rng.uniform(-1, 1, len(MJD)))
    band, kind = rng.choice(["g", "r"], len(MJD)), rng.choice(kinds, len(MJD))
    verdict = paper.classify(
        LightCurve(MJD * cadence_days, flux, error, band, kind=kind, reference_flux_njy=scale)
    )
    assert all(map(math.isfinite, (*(verdict.transient_vote or ()), *(verdict.lens_vote or ()))))
    assert (verdict.reason is None) == (verdict.p_microlensing is not None)
