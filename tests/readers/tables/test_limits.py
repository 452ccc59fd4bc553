"""Upper limits, in every way that tables mark them."""

import numpy as np
import pytest

from broker_filter import Kind, LightCurve
from broker_filter.core.photometry import flux_from_mag
from tests.readers.tables.samples import RESAVED, UJY, assert_alike, clean, read_one, rows

LIMIT = flux_from_mag(17.5)
WITH_LIMIT = clean().merge(LightCurve([59001], LIMIT, LIMIT / 5, kind=Kind.LIMIT))
MARKED_AS = {
    "greater than": ("", "", ">17.5,99.99"),
    "less than": ("", "", "<17.5,"),
    "greater than, apart": ("", "", "> 17.5,0"),
    "an error of -1": ("", "", "17.5,-1.0"),
    "no magnitude": (",limiting_mag", ",21", ",,17.5"),
    "a placeholder": (",maglim", ",21", "99.0,99.0,17.5"),
    "no error, at the limit": (",Limit", ",21", "17.49,99.99,17.5"),
    "a flag": (",Upperlimit", ",F", "17.5,nan,T"),
    "a flag of digits": (",limit", ",0", "17.5,0.1,1"),
    "VizieR's flag": (",l_mag", ",", "17.5,,>"),
    "not detected": (",detected", ",True", "17.5,,False"),
}


@pytest.mark.parametrize("resave", RESAVED.values(), ids=RESAVED)
@pytest.mark.parametrize(("name", "ordinary", "limit"), MARKED_AS.values(), ids=MARKED_AS)
def test_an_upper_limit_is_neither_a_detection_nor_a_bad_row(tmp_path, name, ordinary, limit, resave):
    content = f"mjd,mag,err{name}\n59001,{limit}\n" + rows("{mjd},{mag},{err}" + ordinary)
    curve, notes = read_one(tmp_path / "star.csv", resave(content))
    assert_alike(curve, WITH_LIMIT)
    assert "dropped" not in notes


def test_upper_limits_need_no_header(tmp_path):
    content = "59001 >17.5 99.99\n" + rows("{mjd} {mag} {err}")
    assert_alike(read_one(tmp_path / "star.dat", content)[0], WITH_LIMIT)


def test_an_error_with_no_flux_is_an_upper_limit_only_in_a_calibrated_table(tmp_path):
    body = f"59001,,{LIMIT / 5000},23.9\n" + rows("{mjd},{ujy},{ujy_err},23.9")
    assert_alike(read_one(tmp_path / "star.csv", "mjd,flux,fluxerr,zp\n" + body)[0], WITH_LIMIT)
    assert len(read_one(tmp_path / "star.csv", "mjd,flux,fluxerr,seeing\n" + body)[0]) == len(UJY)


@pytest.mark.parametrize(
    ("limit_mjd", "limit_mag", "kind"),
    [
        ([58990], 20, Kind.DETECTION),
        (59001 + np.arange(100) / 7, 18.2, Kind.DETECTION),
        ([58990], 17, Kind.TOTAL),
        ([59051], 22, Kind.TOTAL),
    ],
    ids=["absent before", "mostly unseen", "shallow before", "one stray"],
)
def test_an_object_that_is_absent_at_rest_counts_from_an_empty_sky(tmp_path, limit_mjd, limit_mag, kind):
    content = (
        "mjd,mag,err\n" + "".join(f"{mjd},>{limit_mag},\n" for mjd in limit_mjd) + rows("{mjd},{mag},{err}")
    )
    for options, expected in (({}, kind), ({"photometry": "total"}, Kind.TOTAL)):
        curve, _ = read_one(tmp_path / "star.csv", content, **options)
        assert set(curve.kind.tolist()) == {Kind.LIMIT, expected}
