from datetime import UTC, datetime, timedelta, timezone

import astropy.units as u
import numpy as np
import pandas as pd
import pytest
from astropy.table import Column, MaskedColumn
from astropy.time import Time, TimeDelta
from astropy.utils.masked import Masked

from broker_filter import BrokerFilterError, LightCurve
from broker_filter.core.units import as_mjd, in_unit

MJD = [60676.0, 60677.5]
DATES = ["2025-01-01T00:00:00", "2025-01-02T12:00:00"]
CHILE = timezone(timedelta(hours=-3))


@pytest.mark.parametrize(
    "times",
    [
        Time(DATES),
        Time(DATES).tai,
        Time(DATES).tdb,
        Time(np.add(MJD, 2_400_000.5), format="jd"),
        list(Time(DATES)),
        MJD * u.day,
        (MJD * u.day).to(u.hour),
        Column(MJD, unit="d"),
        Column(MJD, unit="MJD"),
        np.array(DATES, "datetime64[s]"),
        pd.Series(pd.to_datetime(DATES)),
        pd.Series(pd.to_datetime(DATES, utc=True)).dt.tz_convert(CHILE),
        pd.to_datetime(DATES),
        [datetime.fromisoformat(date) for date in DATES],
        [datetime.fromisoformat(date).replace(tzinfo=UTC).astimezone(CHILE) for date in DATES],
        [np.datetime64(date) for date in DATES],
    ],
)
def test_times_in_any_form_become_mjd_in_utc(times):
    assert LightCurve(times, 5, 1).mjd == pytest.approx(MJD, abs=1e-8, rel=0)
    assert LightCurve.from_magnitudes(times, 18, 0.1).mjd == pytest.approx(MJD, abs=1e-8, rel=0)


@pytest.mark.parametrize(
    "flux",
    [
        [1, 10] * u.uJy,
        [1 * u.uJy, 0.01 * u.mJy],
        [1e-29, 1e-28] * (u.erg / u.s / u.cm**2 / u.Hz),
        [23.9, 21.4] * u.ABmag,
        Column([1, 10], unit="uJy"),
        Column([23.9, 21.4], unit=u.ABmag),
        Column([1000, 10000]),
        Column([1000, 10000], unit=""),
    ],
)
def test_fluxes_in_any_unit_become_nanojansky(flux):
    curve = LightCurve(MJD, flux, 0.1 * u.uJy, reference_flux_njy=flux)
    assert curve.flux_njy == pytest.approx([1000, 10000])
    assert curve.reference_flux_njy == pytest.approx([1000, 10000])
    assert curve.flux_err_njy == pytest.approx([100, 100])


@pytest.mark.parametrize("mag", [23.9 * u.mag, 23.9 * u.ABmag, 23900 * u.mmag, u.Magnitude(1 * u.uJy)])
@pytest.mark.parametrize("mag_err", [0.1 * u.mag, 100 * u.mmag, 0.1 * u.ABmag])
def test_magnitudes_and_their_errors_may_carry_units(mag, mag_err):
    curve = LightCurve.from_magnitudes([1], mag, mag_err)
    assert (curve.flux_njy[0], curve.flux_err_njy[0]) == pytest.approx((1000, 92.103), rel=1e-5)


@pytest.mark.parametrize(
    "arguments",
    [
        {"flux_njy": MaskedColumn([1, 2], mask=[True, False], unit="uJy")},
        {"flux_njy": Masked([1, 2] * u.uJy, mask=[True, False])},
        {"mjd": Time(np.ma.masked_array(MJD, [True, False]), format="mjd")},
        {"mjd": np.array(["NaT", DATES[1]], "datetime64[s]")},
    ],
)
def test_a_masked_value_with_a_unit_drops_its_point(arguments):
    curve = LightCurve(**{"mjd": MJD, "flux_njy": 2000, "flux_err_njy": 1} | arguments)
    assert (curve.mjd.tolist(), curve.flux_njy.tolist(), curve.n_dropped) == ([MJD[1]], [2000], 1)


@pytest.mark.parametrize(
    ("name", "value"),
    [
        ("mjd", MJD * u.m),
        ("mjd", TimeDelta([1, 2] * u.day)),
        ("mjd", np.array([1, 2], "timedelta64[D]")),
        ("mjd", Time(MJD, format="mjd", scale="local")),
        ("flux_njy", 5 * u.electron / u.s),
        ("flux_njy", 18 * u.mag),
        ("flux_njy", Column([1, 2], unit="counts per pixel")),
        ("flux_err_njy", 0.1 * u.ABmag),
        ("reference_flux_njy", 5 * u.K),
        ("field", 5 * u.deg),
    ],
)
def test_a_wrong_unit_is_an_error_that_names_the_argument(name, value):
    with pytest.raises(BrokerFilterError, match=f"^{name} "):
        LightCurve(**{"mjd": MJD, "flux_njy": 5, "flux_err_njy": 1, name: value})


@pytest.mark.parametrize(("name", "unit"), [("mag", u.uJy), ("mag", u.STmag), ("mag_err", u.uJy)])
def test_what_is_no_ab_magnitude_is_refused(name, unit):
    with pytest.raises(BrokerFilterError, match=f"^{name} is in"):
        LightCurve.from_magnitudes(**{"mjd": MJD, "mag": 18, "mag_err": 0.1, name: 5 * unit})


def test_a_tables_zero_point_may_carry_its_unit():
    table = {"mjd": MJD, "flux": [1.0, 10.0], "flux_err": [0.1, 0.1]}
    assert LightCurve.from_table(table, zero_point=26.4 * u.ABmag).flux_njy == pytest.approx([100, 1000])
    with pytest.raises(BrokerFilterError, match="zero_point is in m"):
        LightCurve.from_table(table, zero_point=26.4 * u.m)


def test_a_curve_is_cut_at_a_time():
    assert LightCurve(MJD, 5, 1).until(Time("2025-01-02")).mjd.tolist() == MJD[:1]


def test_one_value_becomes_a_plain_float_and_none_stays_none():
    converted = in_unit("ra_deg", 2 * u.hourangle, "deg"), as_mjd("mjd", Time(DATES[0]))
    assert converted == pytest.approx((30, MJD[0]))
    assert {type(value) for value in converted} == {float}
    assert in_unit("ra_deg", None, "deg") is None
