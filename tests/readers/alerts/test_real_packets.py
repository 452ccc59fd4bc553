import io
import json
from collections import Counter, defaultdict

import fastavro
import numpy as np
import pandas as pd
import pytest

from broker_filter import Kind
from broker_filter.core.epochs import FLAG, LAST_RESORT, REJECTED
from broker_filter.core.history import History
from broker_filter.readers.alerts import Decoder, from_record, survey_of
from broker_filter.readers.alerts.files import read_messages

HALF_EXPOSURE_DAYS = {"ztf": 15 / 86_400, "rubin": 0}


@pytest.fixture(scope="module")
def alerts(real_data):
    """Each message under alerts/, with its origin and what it decodes to."""
    decoder = Decoder(schema_dir=real_data / "alerts/schemas/rubin")
    return [(*pair, *decoder.decode(pair[1])) for pair in read_messages([real_data / "alerts"])]


def test_every_listed_alert_is_found_under_its_survey_and_id(real_data, alerts):
    index = pd.read_csv(real_data / "alerts/index.csv", dtype=str)
    index = index[index.nature != "made-up sample"]
    found = Counter((alert.survey, alert.alert_id) for _, _, alert in alerts)
    assert Counter(zip(index.survey, index.alert_id, strict=True)) <= found
    assert all(survey_of(message) == alert.survey for _, message, alert in alerts)


def test_the_walker_equals_fastavro_on_every_packet(real_data, alerts):
    files = (real_data / "alerts/schemas/rubin").iterdir()
    schemas = {int(file.stem): fastavro.parse_schema(json.loads(file.read_text())) for file in files}
    for origin, message, alert in alerts:
        if message[0] == 0:
            schema = schemas[int.from_bytes(message[1:5])]
            record = fastavro.schemaless_reader(io.BytesIO(message[5:]), schema)
        else:
            [record] = fastavro.reader(io.BytesIO(message))
        assert from_record(record) == alert, origin


def test_no_exposure_has_two_times(alerts):
    times = defaultdict(set)
    for _, _, alert in alerts:
        if isinstance(alert, History):
            times[alert.object_id].update(alert.curve.mjd)
    gaps_seconds = np.concatenate([np.diff(sorted(values)) for values in times.values()]) * 86_400
    assert gaps_seconds.min() > 10


def test_photometry_agrees_with_the_independent_tables(real_data, alerts):
    by_id = {alert.alert_id: alert for origin, _, alert in alerts if "no_cutouts" not in origin}
    tables = sorted((real_data / "alerts/expected").glob("*.csv"))
    assert tables
    for path in tables:
        alert = by_id[path.stem]
        table, flags = pd.read_csv(path), np.frombuffer(alert.flags, FLAG)
        for flag in flags[flags["severity"] >= LAST_RESORT]:  # The tables know no flags.
            is_flagged = np.isclose(table.diff_flux, flag["flux"], rtol=0, atol=1e-3)
            if flag["severity"] == REJECTED or (table.rows_at_epoch[is_flagged] > 1).all():
                table = table[~is_flagged].copy()
        curve, exposures = alert.curve, best_rows(table)
        assert len(curve) == len(exposures), path
        for at, row in enumerate(exposures.itertuples()):
            assert curve.mjd[at] == pytest.approx(row.mjd_utc + HALF_EXPOSURE_DAYS[alert.survey], abs=2e-7)
            assert (curve.band[at], curve.kind[at]) == (row.band, row.rank), (path, row)
            assert curve.field[at] == np.nan_to_num(row.field)
            got = curve.flux_njy[at], curve.flux_err_njy[at], curve.reference_flux_njy[at]
            reference = row.science_flux - row.flux if np.isnan(row.ref_flux) else row.ref_flux
            reference = reference if reference > 0 else np.nan
            expected = pytest.approx((row.flux, row.error, reference), rel=1e-5, abs=1e-3, nan_ok=True)
            assert got == expected, (path, row)


def test_the_quality_cuts_leave_most_of_every_long_rubin_history(alerts):
    curves = [one.curve for _, _, one in alerts if isinstance(one, History) and one.survey == "rubin"]
    lost = [
        curve.n_dropped / (curve.n_dropped + curve.detected.sum()) for curve in curves if len(curve) > 300
    ]
    assert 0 < max(lost) < 0.1


def best_rows(table):
    """Of a table's usable rows, the one that should stand for each exposure, in time order."""
    ranks = {"limit": Kind.LIMIT, "forced": Kind.FORCED}
    table["rank"] = [ranks.get(kind, Kind.DETECTION) for kind in table.kind]
    is_limit = table.kind == "limit"
    table["flux"] = table.diff_flux.where(~is_limit, table.limit_5sigma)
    table["error"] = table.diff_flux_err.where(~is_limit, table.limit_5sigma / 5)
    usable = table[table.flux.notna() & (table.procstatus.fillna(0) == 0)]
    ordered = usable.sort_values(["mjd", "rank", "error"], ascending=[True, False, True])
    return ordered.drop_duplicates(["mjd", "band"])
