"""`run` as a user types it."""

import csv
import socket
import subprocess
import sys

import pytest

from broker_filter.demo import servers
from broker_filter.readers.alerts.files import read_messages
from tests.service import rig
from tests.service.rig import invoke
from tests.service.samples import lens_packets, supernova_packets


@pytest.fixture
def refusing_port():
    """A port of our own on which nothing listens."""
    with socket.socket() as holder:
        holder.bind((servers.LOOPBACK, 0))
        yield holder.getsockname()[1]


@pytest.mark.parametrize(
    ("flag", "complaint"),
    [
        ("--kafka=127.0.0.1:{port}", "cannot reach Kafka at 127.0.0.1:{port}"),
        ("--redis=redis://127.0.0.1:{port}", "cannot use Redis at 127.0.0.1:{port}"),
        ("--metrics-port={port}", "cannot serve metrics on 127.0.0.1:{port}"),
        ("--kafka-option=no.such=1", 'No such configuration property: "no.such"'),
        ("--model=absent", "absent"),
        ("--config=absent.toml", "absent.toml: No such file"),
    ],
)
def test_a_wrong_address_setting_or_file_gives_one_line(
    kafka, redis_url, refusing_port, flag, complaint, monkeypatch
):
    monkeypatch.setenv("BROKER_FILTER_CONNECT_TIMEOUT_S", "0.1" if "127.0.0.1" in flag else "30")
    flags = [f"--kafka={kafka}", "--topic=alerts", f"--redis={redis_url}", flag.format(port=refusing_port)]
    command = [sys.executable, "-m", "broker_filter", "run", *flags]
    result = subprocess.run(command, capture_output=True, text=True)
    [line] = (result.stdout + result.stderr).splitlines()
    assert result.returncode == 1
    assert complaint.format(port=refusing_port) in line


@pytest.mark.parametrize("origin", ["simulated", "real"])
def test_the_service_and_classify_give_the_same_probabilities(start, kafka, tmp_path, origin, request):
    packets = [*lens_packets(), *supernova_packets()]
    if origin == "real":
        run = request.getfixturevalue("real_data") / "alerts" / "runs" / "ZTF20aaelulu.tar.gz"
        packets = [packet for _, packet in read_messages([run])]
        packets.sort(key=lambda packet: rig.decoded([packet])[0].mjd)
    (folder := tmp_path / "packets").mkdir()
    for number, packet in enumerate(packets):
        (folder / f"{number:03}.avro").write_bytes(packet)
    rig.create_topic(kafka)
    rig.send(kafka, packets)
    start().wait_for_alerts(len(packets))

    assert invoke("classify", folder, "--every-epoch", "--output", tmp_path / "out.csv").exit_code == 0
    rows = list(csv.DictReader((tmp_path / "out.csv").read_text().splitlines()))
    alerts = [one for told in rig.published(kafka).values() for one in told]
    assert len(alerts) > 20
    for one in alerts:
        its_rows = [row for row in rows if row["object_id"] == one.object_id]
        [row] = [row for row in its_rows if abs(float(row["mjd"]) - one.mjd) < 1e-5]
        assert row["verdict"] == one.verdict
        assert float(row["p_microlensing"]) == pytest.approx(one.p_microlensing, abs=1e-6)
        assert float(row["p_supernova"]) == pytest.approx(one.p_supernova, abs=1e-6)
