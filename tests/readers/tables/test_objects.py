import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from broker_filter import Kind
from broker_filter.core.photometry import flux_from_mag
from broker_filter.errors import InvalidInputError
from broker_filter.readers.tables import read_curves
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


def test_a_look_at_the_past_estimates_its_errors_from_the_past_alone():
    [whole], [early] = entries({"mjd": MJD, "mag": MAG}), entries({"mjd": MJD[:30], "mag": MAG[:30]})
    assert whole.until(MJD[29]) == early.curve != whole.curve.until(MJD[29])


@given(st.integers(0, 200), st.integers(0, 30), st.text('\0\n\r\t ,;|"#-.:/e19[{é', max_size=8))
def test_a_mangled_file_is_read_or_refused_but_never_a_crash(tmp_path_factory, at, length, insert):
    mangled = CSV[:at] + insert + CSV[at + length : 250]
    try:
        curves, _ = read(tmp_path_factory.getbasetemp() / "mangled.csv", mangled)
    except InvalidInputError as error:
        assert "\n" not in str(error)  # noqa: PT017
    else:
        assert all(np.isfinite(curve.flux_njy).all() for curve in curves.values())


def test_the_real_stream_table_gives_every_object_and_drops_no_row(real_data):
    path = real_data / "curves" / "stream.parquet"
    table = pd.read_parquet(path, columns=["object_id", "mjd", "band"]).drop_duplicates()
    lengths = {name: len(curve) for name, curve in read_curves(path)}
    assert lengths == table["object_id"].value_counts().to_dict()
