import pytest

from broker_filter.readers.tables.formats.headings import band_in
from tests.readers.tables.samples import RESAVED, clean, read_one, rows

BODY = rows("{mjd},{mag},{err}")
TWO_BANDS = clean("B").merge(clean("V"))


@pytest.mark.parametrize("resave", RESAVED.values(), ids=RESAVED)
@pytest.mark.parametrize(
    "heading",
    [
        "# FILTER {}",
        "Filter: {}",
        "#band={}",
        "filter {}",
        "# {}-band",
        "[{}]",
        "### {} ###",
        "# Filter {},,",
        "# Photometry in filter {}",
        "# SN 2099a {}-band data",
    ],
)
@pytest.mark.parametrize("header", ["# mjd,mag,err\n", ""], ids=["header", "none"])
def test_blocks_under_their_own_bands_heading_are_bands(tmp_path, heading, header, resave):
    content = "".join(f"{heading.format(band)}\n{header}{BODY}\n" for band in "BV")
    curve, notes = read_one(tmp_path / "star.dat", resave(content))
    assert curve == TWO_BANDS
    assert notes.endswith("for the bands 'B', 'V'")


def test_a_title_of_numbers_over_the_blocks_is_no_row(tmp_path):
    content = "SN2099a 0.0197 30.5532 -0.0975\n" + "".join(f"filter {band}\n{BODY}" for band in "BV")
    assert read_one(tmp_path / "star.txt", content.replace(",", " "))[0] == TWO_BANDS


def test_a_block_may_name_its_columns_anew(tmp_path):
    content = "mjd,B,err\n" + BODY + "V,err,mjd\n" + rows("{mag},{err},{mjd}")
    assert read_one(tmp_path / "star.csv", content) == (TWO_BANDS, "")


def test_blocks_under_a_telescopes_heading_are_data_sets(tmp_path):
    lines = BODY.splitlines(keepends=True)
    content = "mjd,mag,err\n# Telescope: Danish 1.5 m, filter: I\n" + "".join(lines[:30])
    curve, _ = read_one(tmp_path / "star.csv", content + "# Telescope: OGLE\n" + "".join(lines[30:]))
    assert (set(curve.band), curve.field.tolist()) == ({"I"}, [1] * 30 + [2] * 50)


@pytest.mark.parametrize(
    "line",
    ["# filter = Filter for the science image", "# filter applied", "# no filter", "# ok", "filter mjd mag"],
)
def test_a_remark_is_no_heading(line):
    assert band_in(line) is None
