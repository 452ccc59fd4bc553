"""Real packets through the real commands: `replay`, `run`, `subscribe`, `show` and `classify`."""

import csv
import io
import json
from collections import Counter

import pytest
from click.testing import CliRunner

from broker_filter.cli import cli
from broker_filter.demo.pipeline import TOPIC, pipeline
from broker_filter.readers.alerts.files import read_messages

SUPERNOVA, VARIABLE = "ZTF20aaelulu", "ZTF18aazxcwf"


def run(*arguments):
    result = CliRunner().invoke(cli, list(map(str, arguments)), catch_exceptions=False)
    assert result.exit_code == 0, result.output
    return result.stdout


@pytest.fixture(scope="module")
def alerts(real_data):
    return real_data / "alerts"


@pytest.fixture(scope="module")
def service(alerts):
    """A worker that has consumed the two objects' runs, and then everything, those two again included."""
    paths = [alerts / f"runs/{SUPERNOVA}.tar.gz", alerts / f"runs/{VARIABLE}.tar.gz", alerts]
    with pipeline({"schemas": alerts / "schemas/rubin"}) as running:
        run("replay", *paths, "--kafka", running.kafka, "--topic", TOPIC)
        n_sent = sum(1 for _ in read_messages(paths))
        running.await_consumed(n_sent)
        yield running, n_sent


@pytest.fixture(scope="module")
def published(service):
    lines = run("subscribe", "--kafka", service[0].kafka, "--from-beginning", "--until-end", "--json")
    return [json.loads(line) for line in lines.splitlines()]


def test_every_real_packet_is_scored_skipped_for_a_reason_or_a_duplicate(service):
    running, n_sent = service
    outcomes = running.totals("alerts_total", "outcome")
    assert outcomes.keys() == {"scored", "skipped", "duplicate"}
    assert sum(outcomes.values()) == n_sent
    assert outcomes["scored"] > 0.7 * n_sent
    assert running.total("skipped_total") == outcomes["skipped"]
    assert running.totals("alerts_total", "survey").keys() == {"ztf", "rubin"}


def test_sn_2020oi_gives_one_initial_alert_and_then_updates(published):
    first, *later = (alert for alert in published if alert["object_id"] == SUPERNOVA)
    assert (first["event_type"], first["status"]) == ("supernova", "initial")
    assert {(alert["event_type"], alert["status"]) for alert in later} == {("supernova", "update")}


def test_the_variable_star_gives_no_alert(published):
    assert VARIABLE not in {alert["object_id"] for alert in published}


@pytest.mark.parametrize(("object_id", "n_packets"), [(SUPERNOVA, 47), (VARIABLE, 103)])
def test_show_prints_the_whole_history_with_no_epoch_twice(service, object_id, n_packets):
    shown = json.loads(run("show", object_id, "--redis", service[0].redis_url, "--json"))
    assert shown["n_detections"] >= n_packets
    assert set(Counter((round(point["mjd"], 4), point["band"]) for point in shown["curve"]).values()) == {1}


def test_classify_gives_the_probabilities_that_the_service_published(alerts, published):
    table = run("classify", alerts / f"runs/{SUPERNOVA}.tar.gz", "--every-epoch")
    offline = {row["alert_id"]: row for row in csv.DictReader(io.StringIO(table))}
    online = {alert["source_alert_id"]: alert for alert in published if alert["object_id"] == SUPERNOVA}
    assert online.keys() >= {name for name, row in offline.items() if row["verdict"] == "supernova"} > set()
    for alert_id, alert in online.items():
        assert offline[alert_id]["verdict"] == alert["verdict"]
        for name in ("p_microlensing", "p_supernova"):
            assert float(offline[alert_id][name]) == pytest.approx(alert[name], abs=1e-5)
