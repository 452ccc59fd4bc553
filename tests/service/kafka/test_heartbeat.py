import json
import time
from datetime import UTC, datetime

from broker_filter.service.kafka.clusters import Cluster
from broker_filter.service.kafka.heartbeat import Heartbeat
from broker_filter.service.monitoring.incidents import Incidents
from tests.service import rig
from tests.service.samples import lens_packets


def test_a_quiet_worker_beats_and_says_when_it_is_not_ready(start, kafka, valkeys, classifier):
    def beats():
        return [json.loads(message.value()) for message in rig.read(kafka, "heartbeat")]

    rig.create_topic(kafka)
    rig.send(kafka, lens_packets()[:2])
    start(redis=valkeys.url, heartbeat_topic="heartbeat", heartbeat_interval_s=0.1).wait_for_alerts(2)
    rig.wait_for(lambda: [beat["n_messages"] for beat in beats()[-2:]] == [2, 2])
    last = beats()[-1]
    assert (datetime.now(UTC) - datetime.fromisoformat(last.pop("time"))).total_seconds() < 60
    assert last.pop("worker")
    assert last == {
        "schema_version": 1,
        "interval_s": 0.1,
        "group": "broker-filter",
        "model_name": "default",
        "model_checksum": classifier.checksum,
        "ready": True,
        "lag": 0,
        "n_messages": 2,
    }
    valkeys.kill()
    rig.wait_for(lambda: beats()[-1]["ready"] is False)


def test_one_beat_goes_out_in_each_interval_and_a_refused_one_is_counted(mock):
    incidents = Incidents()
    heartbeat = Heartbeat(Cluster(mock.address), "heartbeat", 60, {}, incidents)
    with mock.forbidding("heartbeat"):
        rig.wait_for(lambda: heartbeat.beat() or incidents.counts["output_error"])
        time.sleep(0.1)
        heartbeat.beat()
    assert incidents.counts["output_error"] == 1
