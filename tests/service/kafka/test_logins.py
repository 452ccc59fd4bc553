"""Passwords, TLS and SASL, and that no secret is ever shown."""

import json
import shutil
from contextlib import contextmanager

import pytest

from broker_filter.demo import servers
from broker_filter.errors import InvalidInputError, UnavailableError
from broker_filter.service.kafka.clusters import Admin, Cluster
from broker_filter.service.store.client import Store
from tests.service import rig
from tests.service.faults import Valkeys
from tests.service.gate import gate, hidden_kafka, self_signed
from tests.service.samples import lens_packets

SECRET = "hunter2-s3cret"


@pytest.fixture(scope="module")
def tls(tmp_path_factory):
    if not shutil.which("openssl"):
        pytest.skip("openssl is needed to make a certificate")
    return self_signed(tmp_path_factory.mktemp("tls"))


@contextmanager
def guarded_kafka(tls, user, password):
    """Yields the address of a broker behind SASL_SSL, and the options for it apart from the password."""
    options = {
        "security.protocol": "SASL_SSL",
        "sasl.mechanism": "PLAIN",
        "sasl.username": user,
        "ssl.ca.location": str(tls[0]),
    }
    with hidden_kafka() as (inner, outer), gate(outer, inner, *tls, (user, password)):
        yield f"127.0.0.1:{outer}", options


def test_a_worker_uses_three_sets_of_credentials_and_shows_none(tls, tmp_path):
    (secrets := tmp_path / "secrets").mkdir()
    (secrets / "output_kafka_password").write_text(f"{SECRET}-out\n")
    (secrets / "redis_password").write_text(f"{SECRET}-redis\n")
    redis_port, redis_gate = servers.free_port(), servers.free_port()
    with (
        guarded_kafka(tls, "reader", f"{SECRET}-in") as (source, source_options),
        guarded_kafka(tls, "writer", f"{SECRET}-out") as (sink, sink_options),
        servers.valkey("--requirepass", f"{SECRET}-redis", port=redis_port),
        gate(redis_gate, redis_port, *tls),
        rig.stopping() as adopt,
    ):
        rig.send(source, lens_packets(), options=source_options | {"sasl.password": f"{SECRET}-in"})
        settings = {
            "kafka": source,
            "kafka_options": json.dumps(source_options | {"debug": "conf,security"}),
            "kafka_password": f"{SECRET}-in",
            "output_kafka": sink,
            "output_kafka_options": json.dumps(sink_options),
            "redis": f"rediss://127.0.0.1:{redis_gate}?ssl_ca_certs={tls[0]}",
        }
        worker = adopt(rig.ProcessWorker(tmp_path, secrets_dir=secrets, log_level="debug", **settings))
        worker.wait_for_alerts(len(lens_packets()))
        assert worker.metric("published_total", status="initial") >= 1
        assert "sasl.username" in worker.log
        assert SECRET not in worker.log + worker.get("/metrics")[1]
        worker.process.terminate()
        assert worker.process.wait(10) == 0


@pytest.mark.parametrize(
    ("change", "complaint"),
    [({"sasl.password": SECRET}, "SASL authentication"), ({"ssl.ca.location": "probe"}, "certificate")],
)
def test_kafka_names_a_wrong_password_or_an_untrusted_certificate(tls, change, complaint):
    with guarded_kafka(tls, "reader", "right") as (address, options):
        admin = Admin(Cluster(address, options | {"sasl.password": "right"} | change))
        with pytest.raises(UnavailableError, match=complaint) as refusal:
            admin.partitions("any", 1.5)
    assert SECRET not in str(refusal.value)


def test_a_broker_that_refuses_a_scram_login_is_quoted():
    options = {
        "security.protocol": "SASL_PLAINTEXT",
        "sasl.mechanism": "SCRAM-SHA-512",
        "sasl.username": "me",
    }
    with (
        servers.kafka("--authentication") as address,
        pytest.raises(UnavailableError, match="SCRAM authentication failed"),
    ):
        Admin(Cluster(address, options | {"sasl.password": SECRET})).partitions("any", 1.5)


@pytest.mark.parametrize("n_nodes", [1, 3])
def test_redis_takes_a_password_in_the_url_or_beside_it(tmp_path, n_nodes):
    with Valkeys(tmp_path, n_nodes, password="p@ss/word") as valkeys:
        names = [f"ZTF{n}" for n in range(20)]
        with Store(valkeys.url, prefix="", password="p@ss/word") as store:
            assert store.read(names) == {}
        with Store(valkeys.url.replace("//", "//:p%40ss%2Fword@"), prefix="") as store:
            assert store.read(names) == {}
        for url in (valkeys.url, valkeys.url.replace("//", f"//:{SECRET}@")):
            with pytest.raises(UnavailableError, match="cannot log in to Redis") as refusal:
                Store(url, prefix="").ping()
            assert SECRET not in str(refusal.value)


@pytest.mark.skipif(not shutil.which("redis-server"), reason="needs a Redis that was built with TLS")
def test_redis_with_its_own_tls_is_verified_and_shown_a_client_certificate(tls):
    port, (certificate, key) = servers.free_port(), tls
    options = f"--bind 127.0.0.1 --port 0 --tls-port {port}".split()
    files = ["--tls-cert-file", certificate, "--tls-key-file", key, "--tls-ca-cert-file", certificate]
    url = f"rediss://127.0.0.1:{port}?ssl_certfile={certificate}&ssl_keyfile={key}"
    with servers.serving([shutil.which("redis-server"), *options, *files], port):
        with Store(f"{url}&ssl_ca_certs={certificate}", prefix="") as store:
            assert store.read(["ZTF1"]) == {}
        with pytest.raises(UnavailableError, match="certificate verify failed"):
            Store(url, prefix="").ping()


@pytest.mark.parametrize(
    "url",
    [
        f":{SECRET}@127.0.0.1",
        f"http://:{SECRET}@127.0.0.1",
        *(f"redis://me:{start}{SECRET}@127.0.0.1" for start in ("/", "12/", "12#", "12?", "[")),
    ],
)
def test_a_malformed_redis_url_is_not_repeated(url):
    with pytest.raises(InvalidInputError) as refusal:
        Store(url, prefix="")
    assert SECRET not in str(refusal.value)
