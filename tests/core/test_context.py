import astropy.units as u
import pytest
from astropy.coordinates import SkyCoord
from astropy.time import Time

from broker_filter import Context, InvalidInputError


def test_quantities_and_times_become_plain_numbers():
    place = SkyCoord("18h", "-29d")
    context = Context(
        ra_deg=place.ra,
        dec_deg=place.dec,
        galactic_latitude_deg=90 * u.arcmin,
        reference_offset_arcsec=500 * u.mas,
        first_detection_mjd=Time(60_000, format="mjd", scale="tai"),
        star_score=90 * u.percent,
    )
    found = (context.ra_deg, context.dec_deg, context.galactic_latitude_deg, context.reference_offset_arcsec)
    assert found == pytest.approx((270, -29, 1.5, 0.5))
    assert {type(value) for value in found} == {float}
    assert context.first_detection_mjd == pytest.approx(60_000 - 37 / 86_400, abs=1e-9)
    assert context.star_score == pytest.approx(0.9)


def test_a_wrong_unit_is_an_error_that_names_the_field():
    with pytest.raises(InvalidInputError, match="ra_deg is in m"):
        Context(ra_deg=3 * u.m)


def test_a_position_gives_the_galactic_latitude_unless_that_is_given():
    expected = SkyCoord(83.6, 22.0, unit="deg").galactic.b.deg
    assert Context(ra_deg=83.6, dec_deg=22.0).galactic_latitude_deg == pytest.approx(expected, abs=1e-4)
    assert Context(ra_deg=83.6, dec_deg=22.0, galactic_latitude_deg=40).galactic_latitude_deg == 40
    assert Context(ra_deg=83.6).galactic_latitude_deg is None
