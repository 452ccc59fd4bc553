"""The surveys' and brokers' own layouts, filled with made-up numbers."""

import io
import json
from pathlib import Path

import fastavro
import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from broker_filter import Kind, LightCurve
from broker_filter.core.photometry import RELATIVE_FLUX_PER_MAG, flux_from_mag
from broker_filter.readers.alerts import Decoder
from tests.readers.tables.samples import (
    ERR,
    MAG,
    MJD,
    UJY,
    UJY_ERR,
    assert_alike,
    clean,
    read,
    read_one,
    rows,
)

FORCED = LightCurve(MJD, 1e3 * UJY, 1e3 * UJY_ERR, "g", kind=Kind.FORCED)


def alerts(reference_mag=np.nan):
    """A limit in g, a positive detection in g and a negative one in r."""
    limit, up, down, reference = flux_from_mag([20.5, 18.0, 19.0, reference_mag])
    return LightCurve(
        [59000, 59001, 59002],
        [limit, up, -down],
        [limit / 5, up * 0.05 * RELATIVE_FLUX_PER_MAG, down * 0.1 * RELATIVE_FLUX_PER_MAG],
        ["g", "g", "r"],
        kind=[Kind.LIMIT, Kind.DETECTION, Kind.DETECTION],
        reference_flux_njy=[np.nan, reference, reference],
    )


@pytest.mark.parametrize("time", ["{jd:.5f}", "{short:.5f}"])
def test_ogle_phot_dat_is_in_i_and_named_for_its_folder(tmp_path, time):
    (tmp_path / "blg-0001").mkdir()
    curves, _ = read(tmp_path / "blg-0001" / "phot.dat", rows(time + " {mag} {err} 5.31 620.0"))
    assert curves == {"blg-0001/phot": clean("I")}


def test_kmtnet_is_read_from_its_magnitudes(tmp_path):
    content = "# HJD  \\Delta_flux flux_err  mag  mag_err  fwhm  sky  secz\n"
    content += rows("{short:.5f} -{ujy:.2f} 300.0 {mag} {err} 4.2 1383 1.74")
    content += "9001.0 5e3 90 nan nan 4 1 1\n"
    assert read_one(tmp_path / "KMTA12_I.pysis", content)[0] == clean("I")


def test_kmtnets_difference_flux_falls_as_the_star_brightens(tmp_path):
    content = "# HJD \\Delta_flux error FWHM\n" + rows("{short:.5f} -{ujy} {ujy_err} 4.2")
    np.testing.assert_allclose(read_one(tmp_path / "KMT.dat", content)[0].flux_njy, 1e3 * UJY, rtol=1e-6)


def test_moas_alert_file_holds_difference_fluxes_even_if_none_is_negative(tmp_path):
    content = "<pre>\n# Field gb5\n# HJD  Delta Flux  Flux Error and more\n0.000000 5.0 90.0 B1 0 0 0 0\n"
    content += rows("{jd} {ujy} 450.0 B9 5.1 800 1.1 60") + "</pre>\n"
    curve, _ = read_one(tmp_path / "phot-gb5-R-3-1.dat", content, zero_point=28.9)
    assert_alike(curve, LightCurve(MJD, 10 * UJY, 4500, "R", kind=Kind.FORCED))


def test_fluxes_that_are_often_negative_are_taken_as_differences_aloud(tmp_path):
    curve, notes = read_one(tmp_path / "star.csv", "mjd,flux,flux_err\n59000,-5,2\n59001,7,2\n")
    assert curve == LightCurve([59000, 59001], [-5000, 7000], 2000, kind=Kind.FORCED)
    assert "difference photometry" in notes


def test_moas_archive_gives_its_detrended_and_included_fluxes(tmp_path):
    content = (
        '\\STAR_ID = "x"\n'
        "|    HJD|   flux| cor_flux| flux_err| included|\n"
        "| double| double|   double|   double|     char|\n"
        " 3824.50    99.0    1445.0     100.0      True \n"
        " 3825.50    99.0    9999.0     100.0     False \n"
    )
    curve, notes = read_one(tmp_path / "gb1.ipac", content)
    assert (curve.mjd, curve.band, curve.kind) == ([53824], ["R"], [Kind.FORCED])
    assert curve.flux_njy == pytest.approx(flux_from_mag([20]), rel=1e-3)
    assert "'included'" in notes


def test_ztf_forced_photometry_is_calibrated_by_row_and_keeps_only_good_rows(tmp_path):
    content = (
        "# Requested input R.A. = 170.4 degrees\n# jd = Julian date, forcediffimflux = flux\n#\n"
        " index, field, filter, infobitssci, diffmaglim, zpdiff, jd, forcediffimflux, forcediffimfluxunc,"
        " dnearestrefsrc, nearestrefmag, procstatus\n#\n"
        + rows(" {n} 600 ZTF_g 0 20.5 23.9 {jd:.5f} {ujy} {ujy_err} 8.0 19.1 0")
        + " 80 600 ZTF_g 0 20.5 28.9 2459300.5 -500 100 null null 57\n"
        " 81 600 ZTF_g 0 20.5 26.0 2459301.5 null null null null 0\n"
        " 82 600 ZTF_g 0 20.5 26.0 2459302.5 9e9 1 8.0 19.1 56,57\n"
        " 83 600 ZTF_g 33554432 20.5 26.0 2459303.5 9e9 1 8.0 19.1 0\n"
        " 84 600 ZTF_g 0 20.5 null 2459304.5 9e9 1 8.0 19.1 0\n# ---\n"
    )
    curve, _ = read_one(tmp_path / "forcedphotometry_req1_lc.txt", content)
    assert_alike(curve, FORCED.merge(LightCurve([59300], -5000, 1000, "g", kind=Kind.FORCED)))
    assert curve.n_dropped == 4


def test_a_ztf_release_joins_the_ids_of_one_star_and_drops_flagged_rows(tmp_path):
    content = "oid,expid,hjd,mjd,mag,magerr,catflags,filtercode,ra,dec,limitmag\n"
    content += rows("6861,{n},{jd},{mjd},{mag},{err},0,zg,298.00250,29.87150,20.5")
    content += rows("6862,{n},{jd},{mjd},{mag},{err},0,zr,298.00253,29.87152,20.5")
    content += "6862,1,2459001.5,59001,12,0.01,32768,zr,298.0025,29.8715,20\n"
    content += rows("6863,{n},{jd},{mjd},{mag},{err},0,zr,298.00250,29.87250,20.5")
    curves, notes = read(tmp_path / "irsa.csv", content)
    assert curves == {"6861": clean("g").merge(clean("r")), "6863": clean("r")}
    assert "dropped 1 row flagged as bad in 'catflags'" in notes


@pytest.mark.parametrize("nested", [False, True])
def test_a_bulk_ztf_release_holds_a_curve_in_each_row(tmp_path, nested):
    lists = {"hmjd": MJD.tolist(), "mag": MAG.tolist(), "magerr": ERR.tolist(), "catflags": [0] * len(MJD)}
    lists = {"lightcurve": lists} if nested else lists
    objects = [{"objectid": 686103400067717 + band, "filterid": band, **lists} for band in (1, 2)]
    pq.write_table(pa.Table.from_pylist(objects), tmp_path / "field.parquet")
    curves, _ = read(tmp_path / "field.parquet")
    assert curves == {"686103400067718": clean("g"), "686103400067719": clean("r")}


def test_a_gaia_alert_takes_its_name_from_the_title_and_its_errors_from_the_scatter(tmp_path):
    content = "Gaia20abc\n#Date,JD(TCB),averagemag.\n2020-05-01 00:00:00,2458970.5,untrusted\n"
    content += rows("2020-06-01 06:00:00,{jd:.5f},{mag}") + "2021-05-01 00:00:00,2459335.5,null\n"
    curves, notes = read(tmp_path / "lightcurve.csv", content)
    curve = curves["Gaia20abc"]
    assert set(curve.band) == {"G"}
    np.testing.assert_array_equal(curve.flux_njy, clean().flux_njy)
    np.testing.assert_allclose(curve.flux_err_njy, clean().flux_err_njy, rtol=0.3)
    assert "estimated the errors from the scatter" in notes
    assert "dropped 2 rows" in notes


def test_alerces_limits_detections_and_forced_points_make_one_curve(tmp_path):
    def detection(mjd, fid, mag, error, sign):
        total = 31.4 - 2.5 * np.log10(flux_from_mag(17) + sign * flux_from_mag(mag))
        photometry = {"magpsf": mag, "sigmapsf": error, "isdiffpos": sign, "magpsf_corr": total}
        return {"mjd": mjd, "fid": fid, "distnr": 0.2, "diffmaglim": 20.0, **photometry}

    document = {
        "detections": [detection(59001, 1, 18.0, 0.05, 1), detection(59002, 2, 19.0, 0.1, -1)],
        "non_detections": [{"mjd": 59000, "fid": 1, "diffmaglim": 20.5}],
        "forced_photometry": [{"mjd": 59003, "fid": 1, "mag": 21.4, "e_mag": 0.5, "isdiffpos": -1}],
    }
    curve, _ = read_one(tmp_path / "ZTF20abc.json", json.dumps(document))
    assert_alike(curve[:3], alerts(reference_mag=17))
    assert (curve.kind[3], curve.flux_njy[3]) == (Kind.FORCED, pytest.approx(-1e4))


def test_alerces_corrected_magnitude_gives_the_reference_with_no_distance(tmp_path):
    total = 31.4 - 2.5 * np.log10(flux_from_mag(17) + flux_from_mag(18))
    content = f"mjd,fid,mag,e_mag,mag_corr,isdiffpos\n59001,1,18,0.05,{total},1\n59002,2,19,0.1,,-1\n"
    curve, _ = read_one(tmp_path / "detections.csv", content)
    np.testing.assert_allclose(curve.reference_flux_njy, [flux_from_mag(17), np.nan], rtol=1e-6)


def test_alerces_forced_table_keeps_fluxes_near_zero_and_makes_no_limit_of_a_failure(tmp_path):
    content = "mjd,fid,mag,e_mag,isdiffpos,diffmaglim,procstatus\n"
    content += "59000,1,18.9,0.05,1,20.5,0\n59001,1,26.4,30,-1,20.5,0\n59002,1,100,100,1,20.5,0\n"
    curve, _ = read_one(tmp_path / "forced_photometry.csv", content)
    errors = RELATIVE_FLUX_PER_MAG * np.array([1e5 * 0.05, 100 * 30])
    assert_alike(curve, LightCurve([59000, 59001], [1e5, -100], errors, "g", kind=Kind.FORCED))


@pytest.mark.parametrize("form", ["csv", "json", "parquet"])
def test_finks_limits_count_and_its_bad_points_do_not(tmp_path, form):
    names = ("objectId", "jd", "fid", "magpsf", "sigmapsf", "isdiffpos", "magnr", "distnr", "diffmaglim")
    frame = pd.DataFrame(
        [
            (None, 2459000.5, 1, None, None, None, None, None, 20.5, "upperlim"),
            ("ZTF20abc", 2459001.5, 1, 18.0, 0.05, "t", 17.0, 0.3, 20.1, "valid"),
            ("ZTF20abc", 2459002.5, 2, 19.0, 0.1, "f", 17.0, 0.3, 20.2, "valid"),
            (None, 2459003.5, 2, 15.0, 0.1, None, None, None, 20.2, "badquality"),
        ],
        columns=[*(f"i:{name}" for name in names), "d:tag"],
    )
    getattr(frame, f"to_{form}")(tmp_path / "fink", **({"orient": "records"} if form == "json" else {}))
    assert_alike(read(tmp_path / "fink")[0]["ZTF20abc"], alerts(reference_mag=17))


def test_finks_rubin_ids_keep_every_digit(tmp_path):
    point = {"r:midpointMjdTai": 61000.5, "r:band": "y", "r:psfFlux": -900.0, "r:psfFluxErr": 100.0}
    records = [{"r:diaObjectId": 170587115523932323 + n, **point} for n in (0, 1)]
    curves, _ = read(tmp_path / "fink.json", json.dumps(records))
    expected = LightCurve([61000.5], -900, 100, "y", kind=Kind.DETECTION)
    assert curves == {"170587115523932323": expected, "170587115523932324": expected}


def test_rubins_sources_are_detections_however_faint_and_keep_their_template(tmp_path):
    point = {"band": "r", "psfFlux": 300.0, "psfFluxErr": 100.0}
    document = {
        "diaObjectId": 1,
        "diaSourcesList": [{"diaSourceId": 7, "midpointMjdTai": 61000, "templateFlux": 5000.0, **point}],
        "diaForcedSourcesList": [{"diaForcedSourceId": 8, "midpointMjdTai": 61001, **point}],
    }
    kinds, references = [Kind.DETECTION, Kind.FORCED], [5000, np.nan]
    expected = LightCurve([61000, 61001], 300, 100, "r", kind=kinds, reference_flux_njy=references)
    assert read(tmp_path / "lasair.json", json.dumps(document))[0] == {"1": expected}


def test_the_sources_of_real_rubin_packets_give_the_detections_that_the_stream_sees(tmp_path, real_data):
    schemas = real_data / "alerts" / "schemas" / "rubin"
    packets = sorted((real_data / "alerts" / "rubin" / "10.0").glob("17*.wire"))[:5]
    assert packets
    for packet in map(Path.read_bytes, packets):
        schema = json.loads((schemas / f"{int.from_bytes(packet[1:5])}.avsc").read_bytes())
        alert = fastavro.schemaless_reader(io.BytesIO(packet[5:]), schema)
        sources = [alert["diaSource"], *(alert["prvDiaSources"] or [])]
        export = [{f"r:{name}": value for name, value in source.items()} for source in sources]
        curve, _ = read_one(tmp_path / "fink.json", json.dumps(export))
        streamed = Decoder(schema_dir=schemas).decode(packet)[0].curve
        # Only a packet has the forced fluxes to which a suspect and unreliable source gives way.
        suspect = [one["psfFlux"] for one in sources if one["isDipole"] and one["reliability"] < 0.2]
        streamed = streamed[streamed.detected]
        curve, streamed = (one[~np.isin(one.flux_njy, suspect)] for one in (curve, streamed))
        for name in ("kind", "band", "flux_njy", "flux_err_njy", "reference_flux_njy"):
            np.testing.assert_array_equal(getattr(curve, name), getattr(streamed, name))


@pytest.mark.parametrize(
    "header", ["magpsf,magpsf_error,flux_status", "unforced_mag,unforced_mag_error,unforced_mag_status"]
)
def test_lasairs_export_marks_limits_and_signs_in_words(tmp_path, header):
    content = f"MJD,filter,{header}\n59002,r,19,0.1,negative\n59001,g,18,0.05,positive\n59000,g,20.5,,limit\n"
    assert_alike(read_one(tmp_path / "lasair.csv", content)[0], alerts())


def test_lasairs_forced_fluxes_take_the_place_of_limits_but_not_of_detections(tmp_path):
    content = "MJD,filter,unforced_mag,unforced_mag_error,unforced_mag_status,forced_ujy,forced_ujy_error\n"
    content += "59000,g,21.4,,limit,,\n59001,g,21.4,,limit,3,4\n59002,g,18.9,0.1,positive,90,4\n"
    curve, _ = read_one(tmp_path / "lasair.csv", content)
    assert curve.kind.tolist() == [Kind.LIMIT, Kind.FORCED, Kind.DETECTION]
    np.testing.assert_allclose(curve.flux_njy, [1e4, 3e3, 1e5], rtol=1e-6)


def test_lasairs_api_nests_the_candidates_under_the_name(tmp_path):
    candidates = [
        {"jd": 2459000.5, "fid": 1, "magpsf": 20.5, "diffmaglim": 20.5},
        {"candid": 1, "jd": 2459001.5, "fid": 1, "magpsf": 18.0, "sigmapsf": 0.05, "isdiffpos": "t"},
        {"candid": 2, "jd": 2459002.5, "fid": 2, "magpsf": 19.0, "sigmapsf": 0.1, "isdiffpos": "f"},
    ]
    document = [{"objectId": name, "sherlock": {"z": 0.1}, "candidates": candidates} for name in ("A", "B")]
    curves, _ = read(tmp_path / "lasair.json", json.dumps(document))
    assert list(curves) == ["A", "B"]
    assert_alike(curves["B"], alerts())


def test_lasairs_reference_needs_no_distance(tmp_path):
    content = "mjd,fid,magpsf,sigmapsf,isdiffpos,magnr\n59001,1,18,0.05,t,17\n59002,2,19,0.1,f,17\n"
    assert_alike(read_one(tmp_path / "lasair.csv", content)[0], alerts(reference_mag=17)[1:])


@pytest.mark.parametrize(("years_later", "kind"), [(0, Kind.FORCED), (4, Kind.TOTAL)])
def test_atlas_has_its_band_in_f_and_total_fluxes_if_for_years_none_is_negative(tmp_path, years_later, kind):
    content = "###MJD m dm uJy duJy F err chi/N mag5sig\n" + rows(
        "{mjd} {mag} {err} {ujy} {ujy_err} o 0 1.2 19.3"
    )
    curve, _ = read_one(
        tmp_path / "job.txt", content + f"{59300 + 365 * years_later} 18 0.1 229 9 c 0 1 19\n"
    )
    assert_alike(curve[:-1], LightCurve(MJD, 1e3 * UJY, 1e3 * UJY_ERR, "o", kind=kind))
    assert curve.band[-1] == "c"


def test_asas_3_keeps_to_its_first_aperture_when_a_block_puts_another_first(tmp_path):
    first, second = (
        rows(form).splitlines(keepends=True)
        for form in ("{short:.5f} {mag} 9.1 {err} 0.5 A 1", "{short:.5f} 9.1 {mag} 0.5 {err} B 2")
    )
    content = "#ndata= 50\n#dataset= 1 ; 1 F18\n#  HJD  MAG_1  MAG_0  MER_1 MER_0 GRADE FRAME\n" + "".join(
        first[:50]
    )
    content += "#ndata= 30\n#  HJD  MAG_0  MAG_1  MER_0 MER_1 GRADE FRAME\n" + "".join(second[50:])
    assert read_one(tmp_path / "star.lc", content) == (clean("V"), "took 'MAG_1' of the apertures (--column)")


def test_the_open_supernova_catalog_has_limits_unknown_errors_and_models(tmp_path):
    point = {"band": "V", "e_magnitude": "0.0", "u_time": "MJD", "telescope": "A"}
    photometry = [
        {"time": str(mjd), "magnitude": str(mag), **point} for mjd, mag in zip(MJD, MAG, strict=True)
    ]
    photometry += [
        {"time": "59300", "magnitude": "17", "band": "V", "upperlimit": True},
        {"time": "59301", "magnitude": "12", "realization": "1", **point},
    ]
    curve, _ = read_one(tmp_path / "sn.json", json.dumps({"SN": {"name": "SN", "photometry": photometry}}))
    assert curve.kind.tolist() == [Kind.TOTAL] * len(MJD) + [Kind.LIMIT]
    np.testing.assert_allclose(curve.flux_err_njy[:-1], clean().flux_err_njy, rtol=0.3)


def test_an_unknown_spelling_of_the_sign_is_never_guessed(tmp_path):
    content = "mjd,magpsf,sigmapsf,isdiffpos\n59000,18,0.1,t\n59001,18,0.1,0\n59002,18,0.1,maybe\n"
    curve, notes = read_one(tmp_path / "star.csv", content)
    assert np.sign(curve.flux_njy).tolist() == [1, -1]
    assert "line 4: 'isdiffpos' is 'maybe'" in notes
