import pytest
import redis
from confluent_kafka import KafkaError
from confluent_kafka.admin import AclOperation

from broker_filter.demo import servers
from broker_filter.service.kafka.clusters import Admin, Cluster
from broker_filter.service.kafka.topics import DEAD_LETTER, MICROLENSING, SUPERNOVA
from tests.service import rig
from tests.service.faults import FIND_COORDINATOR, Registry, Valkeys
from tests.service.gate import limited_kafka
from tests.service.samples import lens_packets, rubin_schema

TOPICS = (rig.TOPIC, MICROLENSING, SUPERNOVA, DEAD_LETTER)


def check(kafka, redis_url, *flags):
    """The exit status, and for each part its level and text."""
    result = rig.invoke("check", "--kafka", kafka, "--topic", rig.TOPIC, "--redis", redis_url, *flags)
    lines = [line.split(maxsplit=1) for line in result.stdout.splitlines()]
    findings = {rest.split(": ")[0]: f"{level} {rest.split(': ', 1)[1]}" for level, rest in lines}
    return result.exit_code, findings


def at_level(level, findings):
    return {part: text for part, text in findings.items() if text.startswith(level)}


def test_a_sound_deployment_passes_and_is_left_as_it_was(kafka, valkeys):
    for topic in TOPICS:
        rig.create_topic(kafka, topic)
    rig.send(kafka, lens_packets())
    status, findings = check(kafka, valkeys.url, "--survey", "ztf")
    assert (status, len(findings), at_level("ok", findings)) == (0, 13, findings)
    assert (rig.committed(kafka), rig.read(kafka, *TOPICS[1:])) == (0, [])
    assert [node.dbsize() for node in valkeys.nodes()] == [0] * len(valkeys.ports)


def test_topics_that_do_not_exist_yet_and_a_redis_without_a_log_are_warnings(kafka, redis_url):
    status, findings = check(kafka, redis_url, "--topic", "ztf_{date}", "--survey", "ztf")
    outputs = {f"output topic {topic}" for topic in TOPICS[1:]}
    inputs = {"input topic alerts", "input topic ztf_{date}"}
    assert (status, at_level("warning", findings).keys()) == (0, {*inputs, *outputs, "Redis persistence"})
    assert "appendonly yes" in findings["Redis persistence"]
    assert not Admin(Cluster(kafka)).topics()


@pytest.mark.parametrize(
    ("setting", "part", "cure"),
    [
        (("maxmemory-policy", "volatile-lru"), "Redis eviction", "noeviction"),
        (("maxmemory", 1), "Redis", "memory left"),
    ],
)
def test_one_redis_node_that_may_evict_or_is_full_is_a_failure(mock, redis_url, setting, part, cure):
    redis.Redis.from_url(redis_url).config_set(*setting)
    status, findings = check(mock.address, redis_url)
    assert (status, list(at_level("failed", findings))) == (1, [part])
    assert cure in findings[part]


@pytest.mark.slow
def test_every_node_of_a_cluster_is_asked(mock, tmp_path):
    with Valkeys(tmp_path, 3) as valkeys:
        valkeys.nodes()[2].config_set("maxmemory-policy", "allkeys-lru")
        assert list(at_level("failed", check(mock.address, valkeys.url)[1])) == ["Redis eviction"]


def test_a_managed_redis_that_hides_its_settings_is_a_warning(mock):
    with servers.valkey("--rename-command", "CONFIG", "", "--rename-command", "INFO", "") as url:
        status, findings = check(mock.address, url, "--survey", "ztf")
    assert (status, list(at_level("warning", findings))) == (
        0,
        ["Redis version", "Redis eviction", "Redis persistence"],
    )
    assert (
        "hides maxmemory_policy; ask its provider for maxmemory-policy noeviction"
        in findings["Redis eviction"]
    )


def test_each_forbidden_topic_is_named_with_the_right_that_it_needs(mock, redis_url):
    mock.refuse_fetches(rig.TOPIC, 5)
    with mock.forbidding(SUPERNOVA):
        status, findings = check(mock.address, redis_url)
    failed = at_level("failed", findings)
    assert (status, list(failed)) == (1, ["input topic alerts", "output topic supernova-alert"])
    assert "grant it Read" in failed["input topic alerts"]
    assert "grant it Write" in failed["output topic supernova-alert"]


def test_a_forbidden_group_is_a_failure_that_gives_rubins_rule(mock, redis_url):
    with mock.failing(FIND_COORDINATOR, KafkaError.GROUP_AUTHORIZATION_FAILED):
        status, findings = check(mock.address, redis_url)
    assert (status, list(at_level("failed", findings))) == (1, ["group broker-filter"])
    assert "start with the account's name" in findings["group broker-filter"]


@pytest.mark.parametrize(
    ("right", "failed"),
    [
        (AclOperation.READ, [f"output topic {topic}" for topic in TOPICS[1:]]),
        (AclOperation.WRITE, ["group broker-filter"]),
    ],
)
def test_the_rights_that_a_cluster_lists_are_heeded(redis_url, right, failed):
    with limited_kafka(rights=[AclOperation.DESCRIBE, right]) as kafka:
        for topic in TOPICS:
            rig.create_topic(kafka, topic)
        assert list(at_level("failed", check(kafka, redis_url)[1])) == failed


def test_every_fault_is_reported_at_once_and_no_password(tmp_path, monkeypatch):
    monkeypatch.setenv("BROKER_FILTER_CONNECT_TIMEOUT_S", "0.1")
    monkeypatch.setenv("BROKER_FILTER_REDIS_PASWORD", "")
    (tmp_path / "1100.avsc").write_text("{")
    away = f"127.0.0.1:{servers.free_port()}"
    flags = ["--model", "absent", "--schemas", tmp_path, "--output-kafka-option", "no.such=1"]
    status, findings = check(away, f"redis://:hunter2@{away}", *flags)
    failed = ["input cluster", "output cluster", "Redis", "schemas", "model"]
    assert (status, list(at_level("failed", findings))) == (1, failed)
    assert "REDIS_PASWORD" in findings["variables"]
    assert "hunter2" not in str(findings)


def test_schemas_are_tried_in_the_folder_and_at_the_registry(mock, redis_url, tmp_path):
    (tmp_path / "1100.avsc").write_text(rubin_schema(1100))
    with Registry() as registry:
        flags = ["--schemas", tmp_path, "--schema-registry", registry.url]
        assert check(mock.address, redis_url, *flags)[1]["schemas"].startswith(
            "ok from 1100.avsc, the registry"
        )
    assert check(mock.address, redis_url, *flags)[1]["schemas"].startswith("failed the schema registry")
