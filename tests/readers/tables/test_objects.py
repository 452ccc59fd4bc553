import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from broker_filter import Kind
from broker_filter.core.photometry import flux_from_mag
from broker_filter.errors import InvalidInputError
from broker_filter.readers.tables import grouping, read_curves
from broker_filter.readers.tables.formats.frames import chunk_of
from broker_filter.readers.tables.notes import Notes
from broker_filter.readers.tables.objects import Collector
from broker_filter.readers.tables.options import Options
from tests.readers.tables.samples import CSV, ERR, MAG, MJD, clean, read, read_one

HEADER = "mjd,band,kind,mag,magerr,sign,flux_ujy,fluxerr_ujy,magnr,distnr\n"


def entries(*tables):
    with Collector(Options()) as collector:
        collector.add(map(chunk_of, tables), Notes())
        return list(collector.entries(Notes()))


def test_each_kind_of_row_is_read_from_its_own_columns(tmp_path):
    body = "59000,g,limit,21.4,,,,,,\n59001,g,difference,18.9,0.1,,,,,\n59002,g,difference,18.9,0.1,-1,,,,\n"
    body += "59003,g,forced,,,,-2,3,,\n59004,R_inst,total,-6.1,0.1,,,,,\n"
    curve, notes = read_one(tmp_path / "star.csv", HEADER + body)
    assert curve.kind.tolist() == [Kind.LIMIT, Kind.DETECTION, Kind.DETECTION, Kind.FORCED, Kind.TOTAL]
    np.testing.assert_allclose(curve.flux_njy, [1e4, 1e5, -1e5, -2e3, 1e15], rtol=1e-6)
    np.testing.assert_allclose(curve.flux_err_njy[:4], [2e3, 9210.3, 9210.3, 3e3], rtol=1e-5)
    assert not notes


@pytest.mark.parametrize(
    ("offsets", "is_the_object"),
    [((0.2, 1.51, 0.3), True), ((8, 1.2, 8), False), (("", "", ""), False), ((-999, -999, -999), False)],
)
def test_the_reference_is_the_objects_for_all_its_points_or_for_none(tmp_path, offsets, is_the_object):
    body = "".join(f"5900{n},g,difference,19,0.1,1,,,17,{offset}\n" for n, offset in enumerate(offsets))
    curve, _ = read_one(tmp_path / "star.csv", HEADER + body)
    expected = flux_from_mag(17) if is_the_object else np.nan
    np.testing.assert_allclose(curve.reference_flux_njy, expected, rtol=1e-6)


def test_fields_are_numbered_within_a_band_as_each_reference_first_appears(tmp_path):
    points = [(3, "g", 17.2), (0, "g", 17.3), (1, "r", 16.0), (2, "g", ""), (4, "g", 17.3)]
    body = "".join(f"5900{day},{band},difference,19,0.1,1,,,{magnr},\n" for day, band, magnr in points)
    assert read_one(tmp_path / "star.csv", HEADER + body)[0].field.tolist() == [1, 1, 0, 2, 1]


@given(st.permutations(range(240)), st.integers(1, 239))
def test_objects_are_gathered_from_any_order_of_rows_and_come_as_they_first_appear(order, cut):
    table = pd.DataFrame({"object_id": np.repeat(["007", "7", "NA"], 80), "mjd": np.tile(MJD, 3)})
    table = table.assign(mag=np.tile(MAG, 3), magerr=np.tile(ERR, 3)).iloc[order]
    found = entries(table[:cut], table[cut:])
    assert [entry.object_id for entry in found] == list(table["object_id"].unique())
    assert all(entry.curve == clean() for entry in found)


def test_objects_keep_their_points_and_order_when_their_names_are_numbered_in_several_turns(monkeypatch):
    monkeypatch.setattr(grouping, "_MIN_WAITING_POINTS", 100)
    stars = np.random.default_rng(0).integers(600, size=3000)
    table = pd.DataFrame(
        {"object_id": stars.astype(str), "mjd": 59_000 + np.arange(3000.0), "mag": 17, "magerr": 0.1}
    )
    found = entries(*(table[start : start + 70] for start in range(0, len(table), 70)))
    expected = [(name, rows["mjd"].tolist()) for name, rows in table.groupby("object_id", sort=False)]
    assert [(entry.object_id, entry.curve.mjd.tolist()) for entry in found] == expected


def test_the_limit_on_bands_is_for_one_object_and_not_for_the_table():
    table = pd.DataFrame(
        {"mjd": 59_000 + np.arange(66.0), "mag": 17, "magerr": 0.1, "band": [f"b{k}" for k in range(66)]}
    )
    assert len(entries(table.assign(object_id=["few"] * 2 + ["many"] * 64))) == 2
    with pytest.raises(InvalidInputError, match="'many' has 65 bands, over 64"):
        entries(table.assign(object_id=["few"] + ["many"] * 65))


def test_an_object_with_no_usable_row_is_still_listed(tmp_path):
    content = "object,mjd,mag,err\na,59000,99.999,1\nb,59000,17,1\n,59001,17,1\n"
    curves, notes = read(tmp_path / "all.csv", content)
    assert {name: len(curve) for name, curve in curves.items()} == {"a": 0, "b": 1}
    assert "1 row with no object name (first at line 4)" in notes


def test_names_that_look_alike_are_one_object_and_a_footer_is_none(tmp_path):
    content = "object,mjd,mag,err\nMróz 1,59000,17,1\nMro\u0301z\xa01\u200b,59001,17,1\nTotal,,34,2\n"
    curves, _ = read(tmp_path / "all.csv", content)
    assert {name: len(curve) for name, curve in curves.items()} == {"Mróz 1": 2}


def test_errors_from_the_scatter_match_the_noise_despite_a_trend_and_an_outlier():
    rng = np.random.default_rng(0)
    mjd = 59000 + np.sort(rng.uniform(0, 300, 1000))
    mag = 17 + np.sin(mjd / 30) + rng.normal(0, 0.05, 1000) + 3 * (np.arange(1000) == 7)
    [entry] = entries({"mjd": mjd, "mag": mag})
    np.testing.assert_allclose(1.0857 * entry.curve.flux_err_njy / entry.curve.flux_njy, 0.05, rtol=0.1)


def test_an_error_of_zero_is_that_of_points_as_bright_or_else_from_the_scatter():
    [some], [every] = (
        entries({"mjd": MJD, "mag": MAG, "err": err}) for err in (ERR * (MJD > 59010), 0 * ERR)
    )
    np.testing.assert_allclose(some.curve.flux_err_njy, clean().flux_err_njy, rtol=0.03)
    assert every.curve == entries({"mjd": MJD, "mag": MAG})[0].curve


@pytest.mark.parametrize(
    ("ra", "dec", "expected"),
    [
        ([268.58, 268.5801, 268.5799], [-30.377, -30.3771, -30.3769], (268.58, -30.377)),
        ([359.9999, 0.0001, 0.0002], [1.0] * 3, (0.0001, 1)),
        ([None, 10.0, 0.0], [None, 5.0, 0.0], (10, 5)),
        (["17:54:19.2"] * 3, ["-00:22:30"] * 3, (268.58, -0.375)),
        (["17h54m19.2s", "", "cloudy"], ["+30 22 30"] * 3, (268.58, 30.375)),
    ],
)
def test_a_tables_position_is_its_objects_context(ra, dec, expected):
    [entry] = entries({"mjd": MJD[:3], "mag": MAG[:3], "err": ERR[:3], "RA": ra, "Decl": dec})
    assert (entry.context.ra_deg, entry.context.dec_deg) == pytest.approx(expected)
    assert len(entry.curve) == 3


def test_more_objects_than_a_group_holds_come_whole_and_in_order():
    names = [f"star {number}" for number in range(700, 0, -1)]
    tables = [
        {"object": names, "mjd": [day] * 700, "mag": np.arange(700) / 100 + 10, "err": [0.1] * 700}
        for day in MJD[:3]
    ]
    found = entries(*tables)
    assert [(entry.object_id, len(entry.curve), entry.context) for entry in found] == [
        (name, 3, None) for name in names
    ]
    np.testing.assert_allclose(
        [entry.curve.flux_njy[2] for entry in found], flux_from_mag(tables[0]["mag"]), rtol=1e-6
    )


@pytest.mark.parametrize("column", ["telescope", "Observatory", "FACILITY"])
def test_each_telescope_is_a_field_of_its_band_and_keeps_a_time_that_another_shares(tmp_path, column):
    points = [(0, "I", "OGLE"), (1, "I", "Danish"), (1, "I", "ogle"), (2, "V", "Danish"), (3, "I", "")]
    body = "".join(f"5900{day},17,0.1,{band},{name}\n" for day, band, name in points)
    curve, notes = read_one(tmp_path / "star.csv", f"mjd,mag,err,band,{column}\n{body}")
    assert (curve.field.tolist(), notes) == ([1, 1, 2, 1, 3], "")
    np.testing.assert_allclose(curve.mjd - 59000, [0, 1, 1, 2, 3], atol=1e-6)
    assert not read_one(tmp_path / "star.csv", columns={"telescope": ""})[0].field.any()


def test_an_earlier_epoch_estimates_its_errors_from_the_past_alone():
    [whole], [early] = entries({"mjd": MJD, "mag": MAG}), entries({"mjd": MJD[:30], "mag": MAG[:30]})
    assert whole.until(MJD[29]) == early.curve != whole.curve.until(MJD[29])


@given(st.integers(0, 200), st.integers(0, 30), st.text('\0\n\r\t ,;|"#-.:/e19[{é', max_size=8))
def test_a_mangled_file_is_read_or_refused_but_never_a_crash(tmp_path_factory, at, length, insert):
    mangled = CSV[:at] + insert + CSV[at + length : 250]
    try:
        curves, notes = read(tmp_path_factory.getbasetemp() / "mangled.csv", mangled)
    except InvalidInputError as error:
        assert "\n" not in str(error)  # noqa: PT017
    else:
        first_whole_row = 1 + CSV[: at + length].count("\n")
        kept = sum(map(len, curves.values()))
        assert notes or kept >= CSV[:250].count("\n") - 1 - first_whole_row + CSV[:at].count("\n") - 1


def test_the_real_stream_table_gives_every_object_and_drops_no_row(real_data):
    path = real_data / "curves" / "stream.parquet"
    table = pd.read_parquet(path, columns=["object_id", "mjd", "band"]).drop_duplicates()
    lengths = {name: len(curve) for name, curve in read_curves(path)}
    assert lengths == table["object_id"].value_counts().to_dict()
