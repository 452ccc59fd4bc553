"""Files as their archives wrote them, which are no part of the repository."""

from collections import Counter

import pytest

from broker_filter import Kind
from tests.readers.tables.samples import read, read_one


@pytest.fixture
def files(cases):
    return cases / "files"


@pytest.mark.parametrize(
    ("name", "measured", "n_limits"),
    [
        ("18aaaawyw-atlas.txt", {"o": 486, "c": 132, "H": 2}, 0),
        ("OB190033_OGLE.dat", {"": 1055}, 0),
        ("asas_3v_j1816.lc", {"V": 870}, 0),  # Six frames are in two blocks.
        ("rybka2-asassn.csv", {"g": 8}, 1120),
        ("ZTF17aabtvsy_photometry.dat", {"g": 10, "r": 13}, 37),
        ("sn2012aw.out_V", {"V": 111}, 0),
        ("SN2020oi.json", {"G": 56, "B": 1, "V": 1, "R": 1}, 0),
        ("broker_allbands_ZTF19aainwvb.json", {"g": 43, "r": 101}, 101),
    ],
)
def test_each_row_is_read_as_what_it_is(files, name, measured, n_limits):
    curve, _ = read_one(files / name)
    assert Counter(curve.band[curve.detected].tolist()) == measured
    assert sum(curve.kind == Kind.LIMIT) == n_limits


def test_the_aavsos_two_spellings_are_two_objects_unless_told(files):
    assert list(map(len, read(files / "aavso_j1816.txt")[0].values())) == [676, 13]
    assert len(read_one(files / "aavso_j1816.txt", one_object="J1816")[0]) == 689
