import math

import numpy as np
import pytest
from astropy.time import Time

from broker_filter import Kind
from broker_filter.readers.alerts import Skipped, SkipReason
from tests.readers.alerts.builders import container, decode_both_ways, dia_source, rubin_alert, rubin_schema


def decode(*lists, min_real_bogus=0.0, **changes):
    message = container(rubin_schema(), rubin_alert(*lists, **changes))
    return decode_both_ways(message, min_real_bogus=min_real_bogus)


def test_a_detection_keeps_its_signed_flux_and_its_template():
    curve = decode(psfFlux=-5000.0, band="y").curve
    assert (curve.flux_njy[0], curve.flux_err_njy[0], curve.reference_flux_njy[0]) == (-5000, 200, 9000)
    assert (curve.band[0], curve.kind[0]) == ("y", Kind.DETECTION)


def test_ids_that_a_double_would_confuse_are_two_objects():
    ids = [170587115523932323, 170587115523932324]
    assert float(ids[0]) == float(ids[1])
    assert [decode(diaObjectId=number).object_id for number in ids] == [str(number) for number in ids]


def test_tai_becomes_utc():
    alert = decode(midpointMjdTai=60_000.25)
    expected = Time(60_000.25, format="mjd", scale="tai").utc.mjd
    assert alert.mjd == alert.curve.mjd[0] == pytest.approx(expected, abs=1e-9)


@pytest.mark.parametrize("unused", [0, None])
def test_an_asteroid_is_skipped_and_has_no_object_id(unused):
    alert = decode(diaObjectId=unused, ssObjectId=42)
    assert alert == Skipped("rubin", None, "1152921504606846977", SkipReason.SOLAR_SYSTEM)


@pytest.mark.parametrize("unused", [0, None])
def test_a_detection_of_no_object_starts_no_history(unused):
    assert decode(diaObjectId=unused).reason == SkipReason.NO_OBJECT


@pytest.mark.parametrize("template", [math.nan, None, -30.0])
def test_a_missing_or_negative_template_is_no_reference(template):
    assert np.isnan(decode(templateFlux=template).curve.reference_flux_njy).tolist() == [True]


def test_a_forced_point_gives_way_to_the_detection_of_its_visit():
    curve = decode(None, [dia_source(-1, psfFlux=10.0), dia_source(0, psfFlux=4000.0, psfFluxErr=1.0)]).curve
    assert curve.kind.tolist() == [Kind.FORCED, Kind.DETECTION]
    assert curve.flux_njy.tolist() == [10, 5000]


def test_the_noise_of_an_old_nondetection_gives_a_five_sigma_limit():
    curve = decode(None, None, [dia_source(-1, diaNoise=100.0)]).curve
    assert (curve.kind[0], curve.flux_njy[0]) == (Kind.LIMIT, 500)


@pytest.mark.parametrize(
    "change",
    [
        {"timeWithdrawnMjdTai": 61_000.0},
        {"band": None},
        {"band": "VR"},
        {"psfFlux": None},
        {"psfFluxErr": 0.0},
    ],
)
def test_a_withdrawn_or_incomplete_point_is_dropped_and_counted(change):
    curve = decode([dia_source(-1, **change)]).curve
    assert (len(curve), curve.n_dropped) == (1, 1)


def test_there_is_no_reliability_cut_unless_asked_for():
    assert decode(reliability=0.0) == decode()
    assert decode(reliability=0.2, min_real_bogus=0.5).reason == SkipReason.LOW_REAL_BOGUS


def test_the_context_leaves_unknown_what_the_packet_does_not_say():
    context = decode([dia_source(-1)]).context
    assert (context.star_score, context.first_detection_mjd, context.n_survey_detections) == (None, None, 2)
