"""`run`, `subscribe` and `show` as a user types them."""

import csv
import json
import socket
import subprocess
import sys
from dataclasses import replace
from functools import partial

import pytest
from click.testing import CliRunner

from broker_filter.cli import cli
from broker_filter.demo import servers
from broker_filter.readers.alerts.files import read_messages
from broker_filter.service import wire
from broker_filter.service.kafka.topics import MICROLENSING
from broker_filter.service.tracker import Tracker
from tests.service import rig
from tests.service.samples import alert, history, lens_packets, supernova_packets


def invoke(*words):
    return CliRunner().invoke(cli, list(map(str, words)), catch_exceptions=False)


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


def test_subscribe_prints_each_alert_once_as_text_or_json(kafka):
    sent = [alert(history("ZTF\x1b[2J")), replace(alert(history(), sequence=2), rising=True, t0=60_010.0)]
    rig.create_topic(kafka, MICROLENSING)
    rig.send(kafka, [wire.encode(one, "avro") for one in sent * 2], MICROLENSING)
    subscribe = partial(invoke, "subscribe", "--kafka", kafka, "--from-beginning", "--until-end")

    assert [wire.decode(line.encode()) for line in subscribe("--json").output.splitlines()] == sent
    first, second = subscribe().output.splitlines()
    assert first.split()[:6] == ["MJD", "60000.000", r"ZTF\x1b[2J", "microlensing", "initial", "#1"]
    assert second.endswith("r=21.40  t0=60010.0 t_e=? u0=?  rising")


@pytest.mark.parametrize("command", ["subscribe --until-end", "report --output page.html"])
def test_options_apply_to_the_output_cluster_of_a_workers_file(kafka, tmp_path, monkeypatch, command):
    monkeypatch.chdir(tmp_path)
    (config := tmp_path / "filter.toml").write_text(f'kafka = "127.0.0.1:1"\noutput_kafka = "{kafka}"')
    result = invoke(*command.split(), "--config", config, "--kafka-option", "no.such=1")
    assert f'options of Kafka at {kafka}: No such configuration property: "no.such"' in result.output


def test_show_prints_the_whole_history_with_no_epoch_twice(store, classifier, redis_url, tmp_path):
    Tracker(store, classifier, partial(wire.encode, form="avro")).update(rig.decoded(lens_packets()))
    show = partial(invoke, "show", "SIMlens", "--redis", redis_url)

    shown = json.loads(show("--json", "--plot", tmp_path / "lens.png").output)
    assert shown["verdict"] == shown["standing"] == "microlensing"
    assert shown["n_detections"] == len(lens_packets())
    exposures = {(point["mjd"], point["band"]) for point in shown["curve"]}
    assert len(exposures) == len(shown["curve"]) == shown["n_points"]
    assert (tmp_path / "lens.png").read_bytes().startswith(b"\x89PNG")
    summary, table = show().output.split("\n\n")
    assert "verdict: microlensing" in summary
    assert len(table.splitlines()) == 1 + shown["n_points"]


def test_show_says_so_when_there_is_no_such_object(redis_url):
    result = invoke("show", "ZTFnone", "--redis", redis_url)
    assert result.exit_code == 1
    assert result.output == f"Error: Redis at {redis_url[8:]} holds no object 'ZTFnone'\n"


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
