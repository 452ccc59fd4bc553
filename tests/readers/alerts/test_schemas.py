"""Schema look-up, against a registry mock on loopback."""

import base64
import json
import socket
import threading
import time
import traceback
from contextlib import suppress
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import pytest

from broker_filter.errors import InvalidInputError, UnavailableError
from broker_filter.readers.alerts import Decoder, UnknownSchemaError
from broker_filter.readers.alerts.registry import MAX_REFERENCES, MAX_REPLY_BYTES, UNKNOWN_FOR_S, Registry
from tests.readers.alerts.builders import confluent, record_schema, rubin_alert, rubin_schema

ID = 9903  # No real schema has it, so an installed lsst-alert-packet cannot answer.
MESSAGE = confluent(ID, rubin_schema(), rubin_alert())
SCHEMA = json.dumps(rubin_schema())
FOUND = (200, json.dumps({"schema": SCHEMA}).encode())
NOT_FOUND = (404, b'{"error_code": 40403, "message": "Schema not found"}')


class Handler(BaseHTTPRequestHandler):
    def do_GET(self):
        self.server.requests.append((self.path, self.headers["Authorization"]))
        status, body = FOUND if self.path == "/moved" else self.server.reply
        status, body = self.server.subjects.get(self.path.partition("/subjects/")[2], (status, body))
        self.send_response(status)
        self.send_header("Location", "/moved")
        self.end_headers()
        with suppress(ConnectionError):
            for chunk in [body] if isinstance(body, bytes) else body:
                self.wfile.write(chunk)

    def log_message(self, *_):
        pass


@pytest.fixture
def registry():
    with ThreadingHTTPServer(("127.0.0.1", 0), Handler) as server:
        server.reply, server.requests, server.subjects = FOUND, [], {}
        server.url = f"http://reader:s3cret%2F@127.0.0.1:{server.server_port}/schema-registry/"
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        yield server
        server.shutdown()


@pytest.fixture
def rubin_package(tmp_path, monkeypatch):
    """Laid out as lsst-alert-packet is, with a file for each named type."""
    package = tmp_path / "site/lsst/alert/packet"
    folder = package / "schema/99/3"
    folder.mkdir(parents=True)
    (package / "__init__.py").write_text("raise RuntimeError('its code must not be run')")
    alert = rubin_schema() | {"namespace": "lsst.v99_3"}
    source, alert["fields"][0]["type"][1] = alert["fields"][0]["type"][1], "lsst.v99_3.source"
    (folder / "lsst.v99_3.alert.avsc").write_text(json.dumps(alert))
    (folder / "lsst.v99_3.source.avsc").write_text(json.dumps(source | {"namespace": "lsst.v99_3"}))
    monkeypatch.syspath_prepend(tmp_path / "site")
    return folder


def test_a_schema_is_fetched_once_with_the_urls_path_and_credentials(registry):
    decoder = Decoder(registry_url=registry.url)
    assert [decoder.decode(MESSAGE)[0].object_id for _ in range(2)] == ["170587115523932323"] * 2
    credentials = f"Basic {base64.b64encode(b'reader:s3cret/').decode()}"
    assert registry.requests == [(f"/schema-registry/schemas/ids/{ID}", credentials)]


def test_the_package_comes_before_the_registry(registry, rubin_package):
    assert Decoder(registry_url=registry.url).decode(MESSAGE)[0].survey == "rubin"
    assert not registry.requests


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_the_folder_comes_before_the_package(tmp_path, rubin_package, encoding):
    (rubin_package / "lsst.v99_3.alert.avsc").write_text(json.dumps(record_schema("other")))
    (tmp_path / f"{ID}.avsc").write_text(SCHEMA, encoding=encoding)
    assert Decoder(schema_dir=tmp_path).decode(MESSAGE)[0].survey == "rubin"


def test_a_schema_added_to_the_folder_is_found_without_a_restart(tmp_path):
    decoder = Decoder(schema_dir=tmp_path)
    with pytest.raises(UnknownSchemaError, match=f"--schemas a folder with {ID}.avsc") as caught:
        decoder.decode(MESSAGE)
    assert caught.value.schema_id == ID
    (tmp_path / f"{ID}.avsc").write_text(SCHEMA)
    assert decoder.decode(MESSAGE)[0].survey == "rubin"


@pytest.mark.parametrize(
    "text", [SCHEMA[:50], "[1]", '{"type": "record"}', json.dumps(record_schema("a", b="c"))]
)
def test_a_broken_schema_file_is_not_blamed_on_the_message(tmp_path, text):
    (tmp_path / f"{ID}.avsc").write_text(text)
    with pytest.raises(UnavailableError, match=f"{ID}.avsc cannot be read"):
        Decoder(schema_dir=tmp_path).decode(MESSAGE)


def test_a_missing_folder_is_refused_at_once(tmp_path):
    with pytest.raises(InvalidInputError, match="is not a folder"):
        Decoder(schema_dir=tmp_path / "absent")


def test_an_id_that_the_registry_lacks_is_asked_for_again_only_after_a_while(registry):
    now = [0.0]
    client = Registry(registry.url, clock=lambda: now[0])
    registry.reply = NOT_FOUND
    assert client.fetch(ID) is None
    registry.reply = FOUND
    assert client.fetch(ID) is None
    assert len(registry.requests) == 1
    now[0] += UNKNOWN_FOR_S
    assert client.fetch(ID) == SCHEMA.encode()


@pytest.mark.parametrize(
    "reply",
    [
        (500, b""),
        (401, b""),
        (200, b"<html>"),
        (200, b"{}"),
        (200, b"[" * 100_000),
        (200, bytes(MAX_REPLY_BYTES + 1)),
    ],
    ids=["error", "unauthorised", "page", "no schema", "deep", "huge"],
)
def test_a_registry_in_trouble_is_an_outage_that_shows_no_secret_and_passes(registry, reply):
    decoder = Decoder(registry_url=registry.url)
    registry.reply = reply
    with pytest.raises(UnavailableError, match=r"registry at http://127\.0\.0\.1") as caught:
        decoder.decode(MESSAGE)
    assert "s3cret" not in "".join(traceback.format_exception(caught.value))
    registry.reply = FOUND
    assert decoder.decode(MESSAGE)[0].survey == "rubin"


def test_credentials_do_not_follow_a_redirect(registry):
    registry.reply = (302, b"")
    assert Registry(registry.url).fetch(ID) == SCHEMA.encode()
    assert registry.requests[1] == ("/moved", None)


def test_a_registry_that_trickles_is_given_up_on(registry):
    registry.reply = (200, (time.sleep(0.02) or b" " for _ in range(100_000)))
    with pytest.raises(UnavailableError, match="timed out"):
        Registry(registry.url, timeout_s=0.3).fetch(ID)


@pytest.mark.parametrize(("listens", "cause"), [(True, "timed out"), (False, "refused")])
def test_a_silent_or_absent_registry_is_an_outage(listens, cause):
    with socket.socket() as server:
        server.bind(("127.0.0.1", 0))
        if listens:
            server.listen()
        with pytest.raises(UnavailableError, match=cause):
            Registry(f"http://127.0.0.1:{server.getsockname()[1]}", timeout_s=0.3).fetch(ID)


@pytest.mark.parametrize(
    "url",
    [
        "reader:s3cret@127.0.0.1",
        "ftp://reader:s3cret@127.0.0.1",
        "http://reader:s3cret@127.0.0.1:port",
        "http://reader:12/s3cret@127.0.0.1",
        "http://reader:12#s3cret@127.0.0.1",
        "http://127.0.0.1?token=s3cret",
    ],
)
def test_a_malformed_url_is_refused_without_being_shown(url):
    with pytest.raises(InvalidInputError, match="URL must be") as caught:
        Registry(url)
    assert "s3cret" not in "".join(traceback.format_exception(caught.value))


def reply(schema, *subjects):
    references = [{"name": f"{one}.avsc", "subject": f"lsst/{one}", "version": 3} for one in subjects]
    return 200, json.dumps({"schema": json.dumps(schema), "references": references}).encode()


def test_references_are_followed_and_waited_for(registry):
    alert = rubin_schema() | {"namespace": "lsst"}
    source, alert["fields"][0]["type"][1] = alert["fields"][0]["type"][1], "lsst.source"
    source["fields"] += [{"name": "extra", "type": ["null", "extra"], "default": None}]
    message = confluent(ID, rubin_schema(extra="int"), rubin_alert())
    registry.reply = reply(alert, "source")
    registry.subjects["lsst%2Fsource/versions/3"] = reply(source | {"namespace": "lsst"}, "extra", "source")
    registry.subjects["lsst%2Fextra/versions/3"] = NOT_FOUND
    with pytest.raises(UnknownSchemaError):
        Decoder(registry_url=registry.url).decode(message)
    registry.subjects["lsst%2Fextra/versions/3"] = reply(record_schema("lsst.extra", x="int"))
    assert Decoder(registry_url=registry.url).decode(message)[0].curve.flux_njy.tolist() == [5000]


def test_too_many_references_are_an_outage(registry):
    registry.reply = reply(rubin_schema(), *range(MAX_REFERENCES + 1))
    with pytest.raises(UnavailableError, match="references"):
        Registry(registry.url).fetch(ID)
