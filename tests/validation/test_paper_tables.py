"""The tables of docs/paper.md, from a few steady stars in place of the real data."""

import re

import numpy as np
import pytest

from broker_filter import LightCurve
from broker_filter.core.lensfit import magnification
from broker_filter.readers.labelled import Labelled
from validation.pages import ROOT
from validation.paper import committees, moderation, rates, study

PAGE = (ROOT / "docs" / "paper.md").read_text("utf-8")
SMALL = {
    study: {"TEST_SIZE": 100},
    committees: {"N_EVENTS": 10},
    moderation: {"SIZE": 10},
    rates: {"POOL_STARS": 100, "POOL_LENSES": 100, "STARS": 1000, "REPEATS": 1, "PUBLISHED_REPEATS": 1},
}


def star(survey, brightness):
    mjd = np.tile(np.arange(0.0, 1000.0, 4), 2)
    flux = np.random.default_rng(0).normal(brightness(mjd), 0.02)
    return Labelled(survey, "other", survey, LightCurve(mjd, flux, 0.02, np.repeat(["g", "r"], 250)))


def headings(table):
    """The header, and the first cell of each row."""
    header, _, *rows = table.splitlines()
    return header, [row.split("|")[1] for row in rows]


@pytest.mark.parametrize("measure", [committees.first, committees.second, moderation.measure, rates.measure])
def test_a_measurement_gives_the_rows_and_columns_that_the_page_has(tmp_path, monkeypatch, measure):
    for module, sizes in SMALL.items():
        for name, size in sizes.items():
            monkeypatch.setattr(module, name, size)
    for module in (committees, moderation):
        monkeypatch.setattr(module, "save", lambda figure, name: None)
    small = study.Study(tmp_path, seed=0)
    flaring = [star(survey, lambda mjd: magnification(mjd, 500, 40, 0.2)) for survey in ("gaia", "ztf")]
    small.test_objects = [star("macho", np.ones_like), *flaring]
    tables = measure(small, np.random.default_rng(0))
    assert tables
    for block, table in tables.items():
        published = re.search(rf"<!-- {block} -->\n(.*?)<!-- end -->", PAGE, re.DOTALL)[1]
        assert headings(table) == headings(published)
