import re

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from broker_filter import LightCurve
from broker_filter.methods.default import observations
from tests.synthetic import T0, altered, as_alerts, dwarf_nova, lens, mira, nothing, observe, supernova


def said(curve):
    """The opening, and each statement by the class that it speaks for."""
    opening, found = observations.observe(curve)
    sides = (observations.VARIABLE, observations.TRANSIENT, observations.SUPERNOVA, observations.LENS)
    return opening, *("; ".join(one.words for one in found if one.speaks_for == side) for side in sides)


def numbers(pattern, text):
    return [float(number) for number in re.search(pattern.replace("#", r"([\d.]+)"), text).groups()]


def test_a_lens_is_said_to_be_single_symmetric_and_of_one_colour_with_its_true_figures():
    opening, variable, transient, as_supernova, as_lens = said(observe(lens))
    assert numbers("on # nights over # d; brightest on MJD #, # mag", opening) == pytest.approx(
        [150, 298, T0, 2.06], abs=0.06
    )
    assert (variable, as_supernova) == ("", "")
    assert "only once" in transient
    assert numbers("half its peak in # d and fell back in # d", as_lens) == pytest.approx([6.6, 6.6], abs=0.7)
    assert "kept its colour" in as_lens
    assert "fits well" in as_lens


def test_a_supernova_is_said_to_redden_and_to_have_no_star():
    *_, as_supernova, as_lens = said(as_alerts(observe(supernova, cadence=1), reference=np.nan))
    assert "redder in g−r" in as_supernova
    assert "no star" in as_supernova
    assert "kept its colour" not in as_lens


def test_outbursts_and_cycles_are_counted():
    outbursts = observe(
        lambda mjd, band: sum(dwarf_nova(mjd, band, start) for start in (59050, 59130, 59220))
    )
    assert "3 separate times" in said(outbursts)[1]
    assert "4 separate times" in said(observe(mira, days=(59000, 60240)))[1]


def test_noise_with_a_bad_point_is_no_brightening():
    quiet = observe(nothing)
    opening, variable, *others = said(
        altered(quiet, flux_njy=quiet.flux_njy * np.where(quiet.mjd == 59100, 9, 1))
    )
    assert ("MJD" in opening, "no lasting brightening" in variable, others) == (False, True, ["", "", ""])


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
