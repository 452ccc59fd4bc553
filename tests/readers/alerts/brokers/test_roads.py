"""One alert, through each broker."""

import json
from dataclasses import replace
from functools import reduce
from itertools import permutations

import numpy as np
import pytest

from broker_filter import CatalogueMatch
from broker_filter.core.history import History
from broker_filter.core.match import match_shift
from broker_filter.readers.alerts import BadPacketError, Decoder, Fault, SkipReason, from_record, survey_of
from broker_filter.readers.alerts.files import read_saved
from broker_filter.readers.alerts.limits import MAX_CACHED_SCHEMAS, MAX_JSON_VALUES, MAX_SCHEMA_BYTES
from tests.plugins.cases import real_alerts
from tests.readers.alerts.brokers.builders import babamul_rubin, babamul_ztf, fink, lasair, schema_of
from tests.readers.alerts.builders import (
    JD,
    container,
    detection,
    dia_source,
    forced,
    limit,
    rubin_alert,
    ztf_alert,
)

ZTF = ztf_alert([detection(-3.1, fid=1, isdiffpos="f"), limit(-5.3)], [forced(-7.7)], magpsf=17.3, drb=0.9)
RUBIN = rubin_alert(
    [dia_source(-day, diaSourceId=7, reliability=0.25 * day) for day in (1.1, 2.3)],
    [dia_source(-day / 7, psfFlux=40.0, templateFlux=None) for day in range(12)],
    midpointMjdTai=61_000.25,
    reliability=0.9,
)


def decode(*message):
    [alert] = Decoder().decode(*message)
    return alert


def fault_of(*message):
    with pytest.raises(BadPacketError) as caught:
        decode(*message)
    return caught.value


def assert_same_photometry(found, expected):
    assert (found.survey, found.object_id, found.mjd) == (expected.survey, expected.object_id, expected.mjd)
    assert found.curve.band.tolist() == expected.curve.band.tolist()
    assert found.curve.kind.tolist() == expected.curve.kind.tolist()
    np.testing.assert_allclose(found.curve.mjd, expected.curve.mjd, rtol=0, atol=1e-9)
    np.testing.assert_allclose(found.curve.flux_njy, expected.curve.flux_njy, rtol=1e-5)
    np.testing.assert_allclose(found.curve.flux_err_njy, expected.curve.flux_err_njy, rtol=1e-5)


@pytest.mark.parametrize("alert", [ZTF, RUBIN], ids=["ztf", "rubin"])
def test_fink_and_plain_json_carry_the_whole_alert(alert):
    assert decode(*fink(alert)) == decode(json.dumps(alert).encode()) == from_record(alert)


def test_lasairs_full_light_curve_is_the_whole_alert():
    assert decode(lasair(RUBIN)) == from_record(RUBIN)


@pytest.mark.parametrize(
    ("message", "alert"),
    [
        (babamul_ztf(ZTF), ZTF),
        (babamul_ztf(ZTF, units_per_njy=1), ZTF),
        (babamul_rubin(RUBIN), RUBIN),
        (lasair(RUBIN, lite=True), RUBIN),
    ],
    ids=["babamul's ztf", "the same in nJy", "babamul's rubin", "lasair's lite"],
)
def test_a_poorer_copy_has_the_same_photometry_and_adds_nothing_to_the_original(message, alert):
    copy, original = decode(message), from_record(alert)
    assert_same_photometry(copy, original)
    assert original.merge(copy) is original
    assert copy.merge(original) == original != copy


def test_real_alerts_through_babamul_add_nothing_to_the_originals(real_data):
    for build, folder in [
        (babamul_ztf, "ztf/4.01"),
        (babamul_ztf, "ztf/4.02"),
        (babamul_rubin, "rubin/10.0"),
    ]:
        pairs = [(alert, from_record(alert)) for alert in real_alerts(real_data, folder)[:12]]
        pairs = [(alert, original) for alert, original in pairs if isinstance(original, History)]
        assert pairs
        for alert, original in pairs:
            assert original.merge(decode(build(alert))) is original


def test_all_roads_merge_to_one_history_in_any_order():
    copies = [
        from_record(RUBIN),
        decode(*fink(RUBIN, xm={"vsx_Type": "M", "legacydr8_pstar": 0.75})),
        decode(babamul_rubin(RUBIN, properties={"near_brightstar": True})),
        decode(lasair(RUBIN, lite=True, classification="SN")),
    ]
    first, *others = (reduce(History.merge, order) for order in permutations(copies))
    assert all(other == first for other in others)
    assert first.curve == copies[0].curve
    assert first.context == replace(copies[0].context, match=CatalogueMatch("VSX", "M"), star_score=0.75)


@pytest.mark.parametrize(
    ("added", "expected"),
    [
        ({"cdsxmatch": "Unknown", "vsx": "nan", "gcvs": None, "tns": "", "gaiaVarFlag": 0}, None),
        ({"cdsxmatch": "Fail 504", "vsx": 3.5}, None),
        ({"cdsxmatch": "Star", "vsx": "UGSU"}, "VSX: UGSU"),
        ({"cdsxmatch": "QSO", "gcvs": "EA"}, "SIMBAD: QSO"),
        ({"spicy_class": "ClassII"}, "SPICY: YSO ClassII"),
        ({"tns": "(TNS) SN Ia", "cdsxmatch": "AGN"}, "TNS: SN Ia"),
        ({"gaiaVarFlag": 1, "gaiaClass": "nan", "DR3Name": "Gaia DR3 41"}, "Gaia: Gaia DR3 41 (VARIABLE)"),
        ({"vsx": "M\x1b[2J\n" + "x" * 500}, "VSX: M[2J " + "x" * 59),
    ],
)
def test_finks_most_telling_cross_match_is_the_match(added, expected):
    alert = decode(*fink(ZTF, **added))
    assert alert == from_record(ZTF | added)
    assert (alert.context.match and str(alert.context.match)) == expected


def test_a_sure_parallax_makes_a_star_unless_the_survey_says_otherwise():
    galaxy = ztf_alert(sgscore1=0.125, distpsnr1=0.25)
    cases = [(ZTF, 0.1), (ZTF, 0.9), (galaxy, 0.1)]
    scores = [decode(*fink(alert, Plx=1.0, e_Plx=error)).context.star_score for alert, error in cases]
    assert scores == [1, None, 0.125]


@pytest.mark.parametrize(
    ("kind", "star_score", "lens_shift"), [("VS", 1, 0), ("CV", 1, -2.5), ("AGN", 0, -2.5), ("SN", None, -1)]
)
def test_sherlocks_class_is_context_as_a_column_or_an_annotation(kind, star_score, lens_shift):
    annotated = json.loads(lasair(RUBIN))["alert"] | {"annotations": {"sherlock": [{"classification": kind}]}}
    context = decode(lasair(RUBIN, classification=kind)).context
    assert from_record(annotated).context == context
    assert (context.match, context.star_score) == (CatalogueMatch("Sherlock", kind), star_score)
    assert match_shift(context.match)[0] == lens_shift


def test_babamuls_properties_and_counterpart_are_context_and_add_no_point():
    years_ago = [{"jd": JD + day, "band": "g", "psfFlux": 1e9, "psfFluxErr": 1e8} for day in range(20)]
    counterpart = {"ztf": {"objectId": "ZTF23a", "prv_candidates": years_ago}}
    alert = decode(babamul_rubin(RUBIN, properties={"star": True, "rock": False}, survey_matches=counterpart))
    assert alert.curve == decode(babamul_rubin(RUBIN)).curve
    assert (str(alert.context.match), alert.context.star_score) == ("Babamul: ZTF23a (star)", 1)
    assert (alert.context.first_detection_mjd, alert.context.n_survey_detections) == (JD - 2_400_000.5, 23)
    assert decode(babamul_ztf(ZTF, properties={"rock": True})).reason == SkipReason.SOLAR_SYSTEM


def test_a_detection_that_is_rejected_does_not_return_in_babamuls_list_of_points():
    alert = rubin_alert([dia_source(-1)], pixelFlags_cr=True)
    assert len(decode(babamul_rubin(alert)).curve) == 1


@pytest.mark.parametrize(
    ("record", "detail"),
    [
        (ZTF | {"candidate": {"mjd": 6e4, "flux": 5.0}}, "layout is unknown: candidate has no jd"),
        (ZTF | {"prv_candidates": [{"jd": JD, "fid": 1, "counts": 5.0}]}, "prv_candidates has no magpsf"),
        (RUBIN | {"diaSource": {"diaSourceId": 1, "psFlux": 5.0}}, "diaSource has no midpointMjdTai"),
    ],
)
def test_an_unknown_layout_is_refused_in_every_framing(record, detail):
    for message in (fink(record), [json.dumps(record).encode()], [container(schema_of(record), record)]):
        error = fault_of(*message)
        assert error.code == Fault.FOREIGN
        assert detail in error.detail


def test_lasairs_message_without_a_light_curve_or_a_position_says_how_to_get_one():
    assert "full alert" in fault_of(b'{"objectId": "ZTF25a", "UTC": "2026-01-01 00:00:00"}').detail
    assert "select objects." in fault_of(lasair(RUBIN, lite=True, ra=None)).detail


@pytest.mark.parametrize(
    ("message", "fault"),
    [
        ((fink(ZTF)[0][:-9], fink(ZTF)[1]), Fault.TRUNCATED),
        ((fink(ZTF)[0], fink(ZTF)[1][:-9]), Fault.CORRUPT),
        ((fink(ZTF)[0], fink(ZTF)[1] + b" " * MAX_SCHEMA_BYTES), Fault.OVER_LIMIT),
        ((lasair(RUBIN)[:-9],), Fault.CORRUPT),
        ((b"[" * 100_000,), Fault.CORRUPT),
        ((b"[" + b"[]," * MAX_JSON_VALUES + b"[]]",), Fault.OVER_LIMIT),
        ((lasair(rubin_alert(psfFlux="bright")),), Fault.BAD_FIELD),
    ],
    ids=lambda value: str(value) if isinstance(value, Fault) else "",
)
def test_a_bad_message_or_key_is_refused_with_its_fault(message, fault):
    assert fault_of(*message).code == fault


def test_a_key_that_is_no_schema_is_ignored():
    assert decode(lasair(RUBIN), b'{"id": 7}') == decode(lasair(RUBIN), b"\xff") == from_record(RUBIN)


def test_keys_are_compiled_once_and_only_so_many_are_kept():
    decoder, (value, key) = Decoder(), fink(ZTF)
    for padding in [0, 0, *range(1, 2 * MAX_CACHED_SCHEMAS)]:
        decoder.decode(value, key + b" " * padding)
    cache = decoder._format_of_key.cache_info()
    assert (cache.hits, cache.currsize) == (1, MAX_CACHED_SCHEMAS)


def test_each_roads_survey_is_told_without_decoding_and_can_be_refused():
    messages = [fink(ZTF), [babamul_ztf(ZTF)], fink(RUBIN), [babamul_rubin(RUBIN)], [lasair(RUBIN)]]
    assert [survey_of(*message) for message in messages] == ["ztf"] * 2 + ["rubin"] * 3
    for message in messages[2:]:
        with pytest.raises(BadPacketError, match="from rubin, not ztf"):
            Decoder(survey="ztf").decode(*message)


def test_the_brokers_samples_agree_with_the_surveys_own_packets(cases, real_data):
    decoder = Decoder(schema_dir=real_data / "alerts/schemas/rubin")
    own = next((real_data / "alerts/rubin/10.0").glob("170094456272322680.*"))
    saved = read_saved([cases / "streams", own])
    babamul, babamul_for_ztf, from_fink, fink_for_ztf, from_lasair, original = (
        decoder.decode(value, key)[0] for _, value, key in saved
    )
    assert from_fink.curve == original.curve
    assert original.merge(babamul) is original
    assert from_fink.context.star_score == 0.9980000257492065
    counts = [int(one.curve.detected.sum()) for one in (babamul_for_ztf, fink_for_ztf, from_lasair)]
    assert counts == [33, 2, 8]
