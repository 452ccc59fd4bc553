import re

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from broker_filter import LightCurve
from broker_filter.bundle import Bundle
from broker_filter.fitting.origins import parts_of
from broker_filter.methods.default.attributions import statements
from broker_filter.methods.default.features import FEATURES
from broker_filter.methods.default.networks import Networks
from tests.synthetic import T0, T_E, U0, as_alerts, dwarf_nova, lens, mira, observe, supernova

NETWORKS = Networks(Bundle.load("default"))
CURVES = {
    "lens": observe(lens),
    "rising lens": as_alerts(observe(lens)).until(T0 - 40),
    "supernova": as_alerts(observe(supernova, cadence=1), reference=np.nan),
    "outburst": as_alerts(observe(dwarf_nova)),
    "mira": observe(mira, days=(59000, 60240)),
}


def said(curve):
    return {one.feature: one.words for one in statements(NETWORKS, NETWORKS.measure([parts_of(curve)]))}


def number(words):
    return float(re.findall(r"\d[\d.]*", words.replace(",", ""))[-1])


def test_a_lens_is_described_with_its_true_figures():
    words = said(CURVES["lens"])
    assert number(words["lens_t_e"]) == pytest.approx(T_E, rel=0.15)
    assert number(words["lens_u0"]) == pytest.approx(U0, rel=0.15)
    assert number(words["magnification_seen"]) == pytest.approx(2.06, abs=0.06)
    assert number(words["bright_points"]) == NETWORKS.measure([parts_of(CURVES["lens"])]).bright_nights[0] * 2
    assert words["lens_over_burst"].startswith("a lens fits better than a Bazin curve")


def test_a_supernova_is_said_to_redden_and_to_have_no_star():
    words = said(CURVES["supernova"])
    assert words["reddening"].startswith("it turns redder")
    assert words["has_reference"].startswith("no source is known")
    assert "magnification_seen" not in words


def test_nothing_is_said_of_a_fit_that_was_not_made():
    words = said(CURVES["mira"])
    assert "faded by" in words["valley_depth"]
    assert not words.keys() & {"has_reference", "redness_coverage", "lens_t_e"}


@pytest.mark.parametrize("name", CURVES)
def test_each_statement_stands_on_the_side_to_which_its_feature_moves_the_committee(classifier, name):
    curve, typical, n_checked = CURVES[name], NETWORKS.typical_features, 0
    seen, feature_of = (
        NETWORKS.measure([parts_of(curve)]),
        {words: name for name, words in said(curve).items()},
    )
    lines = [line for line in classifier.classify(curve).explain().splitlines() if "More like" in line]
    for committee, line in enumerate(lines):
        towards_answer = 1 if re.search("like a (one-off transient|lens) ", line) else -1
        for heading, listed in re.findall(r"(In favour|Against): (.*?)\.(?= Against|$)", line):
            for words in listed.split("; "):
                features = np.repeat(seen.features, 2, axis=0)
                features[1, list(FEATURES).index(feature_of[words])] = typical[feature_of[words]]
                own, without = NETWORKS.activations(features, seen.points.repeat(2, axis=0))[committee]
                assert (towards_answer * (own - without) > 0) == (heading == "In favour")
                n_checked += 1
    assert n_checked


@given(
    st.lists(
        st.tuples(st.floats(0, 60), st.floats(-1e6, 1e6), st.sampled_from("gr"), st.integers(0, 3)),
        max_size=30,
    )
)
def test_any_curve_that_is_scored_is_explained_without_a_nan(classifier, points):
    mjd, flux, band, kind = zip(*points, (61, 5e5, "r", 3), strict=True)
    assert not re.search(
        r"\b(nan|inf)\b", classifier.classify(LightCurve(mjd, flux, 1e3, band, kind=kind)).explain()
    )


def test_a_clear_variable_is_not_asked_which_transient_it_is(classifier):
    explanation = classifier.classify(observe(mira, days=(59000, 60240))).explain()
    assert "More like a variable" in explanation
    assert "If a transient" not in explanation
