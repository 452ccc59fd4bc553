from functools import partial

import redis
from confluent_kafka import Producer

from broker_filter.service.kafka.topics import DEAD_LETTER
from tests.service import rig
from tests.service.samples import lens_packets, rubin_packet, rubin_schema


def test_letters_are_listed_by_reason_and_replayed_after_their_cure(start, kafka, redis_url, store, tmp_path):
    (client := redis.Redis.from_url(redis_url)).set("broker-filter:SIMlens", b"rubbish")
    packets = [b"", rubin_packet(4200, 7, 0), *lens_packets()]
    rig.create_topic(kafka)
    rig.send(kafka, packets)
    (worker := start(stray_schema_wait_s=0.1)).wait_for_alerts(len(packets))
    worker.stop()
    assert client.get("broker-filter:SIMlens") == b"rubbish"
    command = partial(rig.invoke, "dead-letters", "--kafka", kafka)

    lines = command().stdout.splitlines()
    assert lines[:2] == [
        f"Dead letters in {DEAD_LETTER}: {len(packets)}",
        f"corrupt_record: {len(packets) - 2}",
    ]
    assert lines[lines.index("empty: 1") + 1] == "  alerts[0]@0  the message is empty"
    assert f"  and {len(packets) - 12} more, which --all shows" in lines
    assert command("--all").stdout.count("alerts[0]@") == len(packets)

    client.delete("broker-filter:SIMlens")
    summary, *still_dead = command("--replay", "--redis", redis_url).stdout.splitlines()
    assert summary.startswith(f"Replayed: {len(packets)}, ")
    assert "dead_letter: 2" in summary
    assert {"empty: 1", "unknown_schema: 1"} < set(still_dead)
    events = rig.published(kafka)
    assert events["SIMlens"][-1].n_detections == len(lens_packets())

    (tmp_path / "4200.avsc").write_text(rubin_schema(4200))
    assert "scored: 1" in command("--replay", "--redis", redis_url, "--schemas", tmp_path).stdout
    assert store.read(["7"])
    assert (rig.published(kafka), len(rig.dead_letters(kafka))) == (events, len(packets))


def put(kafka, value, key=None, **headers):
    producer = Producer({"bootstrap.servers": kafka})
    producer.produce(DEAD_LETTER, value, key, headers=headers)
    assert producer.flush(rig.PATIENCE_S) == 0


def test_a_letter_of_finks_is_replayed_with_its_key_from_the_output_cluster(kafka, redis_url, store, cases):
    value = min(cases.glob("streams/**/*ztf*.value"))
    put(kafka, value.read_bytes(), value.with_suffix(".key").read_bytes(), reason="foreign")
    flags = ["--kafka=127.0.0.1:1", "--output-kafka", kafka, "--topic=fink", "--redis", redis_url]
    assert rig.invoke("dead-letters", "--replay", *flags).stdout == "Replayed: 1, scored: 1\n"
    assert next(store.object_ids())


def test_a_cut_letter_is_said_to_be_cut_and_headers_cannot_steer_the_terminal(kafka, redis_url):
    put(kafka, lens_packets()[0][:1_000], reason="\x1b[2J", detail=b"\xff\n", cut_from_bytes="60000")
    listed = rig.invoke("dead-letters", "--kafka", kafka).stdout.splitlines()
    assert listed[1:] == [r"\x1b[2J: 1", "  ?[?]@?  \ufffd" + r"\n"]
    assert "cut: 1" in rig.invoke("dead-letters", "--replay", "--kafka", kafka, "--redis", redis_url).stdout
