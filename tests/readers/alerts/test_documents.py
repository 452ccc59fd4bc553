"""Whole alerts in JSON and Parquet, and Fink's messages on disk."""

import gzip
import json

import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from broker_filter import Kind
from broker_filter.errors import InvalidInputError
from broker_filter.readers.alerts import Decoder, from_record
from broker_filter.readers.alerts.files import is_packet_file, read_messages, read_saved
from tests.readers.alerts.brokers.builders import fink
from tests.readers.alerts.builders import detection, dia_source, rubin_alert, tarball, ztf_alert

ALERTS = [ztf_alert([detection(-day)], object_id=f"ZTF{day}") | {"vsx": "M"} for day in (1, 2)]
EXPECTED = list(map(from_record, ALERTS))


def decoded(*paths):
    return [alert for _, message in read_messages(paths) for alert in Decoder().decode(message)]


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le"])
@pytest.mark.parametrize(
    "text", [json.dumps(ALERTS, indent=2), "\r\n".join(map(json.dumps, ALERTS))], ids=["list", "lines"]
)
def test_json_gives_the_same_alerts_however_it_was_saved(tmp_path, text, encoding):
    (tmp_path / "a.json").write_bytes(text.encode(encoding))
    (tmp_path / "b.json.gz").write_bytes(gzip.compress(text.encode(encoding)))
    (tmp_path / "c.tar.gz").write_bytes(tarball({"a.json": text.encode(encoding), "notes.json": b"{}"}))
    assert decoded(tmp_path) == EXPECTED * 3


@pytest.mark.parametrize("alerts", [ALERTS, [rubin_alert([dia_source(-1, isDipole=True)])]])
def test_parquet_gives_an_alert_for_each_row(tmp_path, alerts):
    table = pa.Table.from_pylist([alert | {"cutoutScience": b"\xff"} for alert in alerts])
    pq.write_table(table, tmp_path / "part-0.parquet")
    assert decoded(tmp_path) == list(map(from_record, alerts))


def test_tables_in_the_same_formats_are_left_to_the_table_reader(tmp_path):
    rows = [{"objectId": "ZTF1", "jd": 2_460_000.5, "magpsf": 18.0, "candidate": "yes"}]
    (tmp_path / "table.json").write_text(json.dumps(rows))
    pq.write_table(pa.Table.from_pylist(rows), tmp_path / "table.parquet")
    assert [is_packet_file(file) for file in tmp_path.iterdir()] == [False, False]


def test_damage_after_the_first_alert_is_reported_with_the_file(tmp_path):
    (tmp_path / "cut.json").write_text(json.dumps(ALERTS)[:-30])
    with pytest.raises(InvalidInputError, match=r"cut\.json: the JSON is damaged"):
        decoded(tmp_path)


def test_finks_value_is_read_once_with_the_key_beside_it(tmp_path):
    value, key = tmp_path / "a.value", tmp_path / "a.key"
    for file, contents in zip((value, key), fink(ALERTS[0]), strict=True):
        file.write_bytes(contents)
    assert decoded(tmp_path) == decoded(key) == decoded(key, value) == EXPECTED[:1]
    assert list(read_saved([value])) == [(str(value), *fink(ALERTS[0]))]
    key.unlink()
    with pytest.raises(InvalidInputError, match=r"needs its schema.*a\.key"):
        decoded(value)


@pytest.mark.parametrize(
    ("name", "n_detections"), [("fink_ztf.parquet", 21), ("ztf_alert.json", 35), ("fink_rubin.parquet", 31)]
)
def test_real_files_keep_their_detections(cases, name, n_detections):
    [alert] = decoded(cases / "files" / name)
    assert (alert.curve.kind == Kind.DETECTION).sum() == n_detections
