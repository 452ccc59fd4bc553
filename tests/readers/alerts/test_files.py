import gzip
import io

import fastavro
import pytest

from broker_filter.errors import InvalidInputError
from broker_filter.readers.alerts import Decoder
from broker_filter.readers.alerts.files import is_packet_file, read_messages
from broker_filter.readers.alerts.limits import MAX_MESSAGE_BYTES, MIB
from tests.readers.alerts.builders import confluent, container, rubin_alert, rubin_schema, tarball

ONE, TWO = (container(rubin_schema(), rubin_alert(diaSourceId=number)) for number in (1, 2))


@pytest.fixture
def read(tmp_path):
    def read(name, contents):
        (tmp_path / name).write_bytes(contents)
        return list(read_messages([tmp_path / name]))

    return read


@pytest.mark.parametrize(
    "contents", [ONE, ONE[:-5], b"", confluent(900, rubin_schema(), rubin_alert())], ids=len
)
def test_a_file_of_one_message_is_passed_on_byte_for_byte_sound_or_not(read, tmp_path, contents):
    assert read("a.avro", contents) == [(str(tmp_path / "a.avro"), contents)]


@pytest.mark.parametrize("codec", ["null", "deflate"])
def test_a_container_of_many_alerts_becomes_a_message_for_each(read, codec):
    alerts = [rubin_alert(diaSourceId=number) for number in range(1, 6)]
    whole = container(rubin_schema(), *alerts, codec=codec, sync_interval=150)
    origins, messages = zip(*read("many.avro", whole), strict=True)
    assert origins[-1].endswith("many.avro, alert 5")
    records = [list(fastavro.reader(io.BytesIO(message))) for message in messages]
    assert records == [[record] for record in fastavro.reader(io.BytesIO(whole))]


def test_a_container_may_be_larger_than_any_message(read):
    alerts = [rubin_alert(diaSourceId=number, stamp=bytes(MIB)) for number in range(1, 26)]
    whole = container(rubin_schema(stamp="bytes"), *alerts)
    found = [Decoder().decode(message)[0].alert_id for _, message in read("big.avro", whole)]
    assert found == [str(number) for number in range(1, 26)]
    with pytest.raises(InvalidInputError, match=r"big\.avro: .*truncated"):
        read("big.avro", whole[:-1])


def test_a_folder_gives_its_packets_in_order_and_ignores_other_files(tmp_path):
    (tmp_path / "night").mkdir()
    files = {"night/b.AVRO": TWO, "a.avro": ONE, "._a.avro": b"twin", "index.csv": b"a,b"}
    for name, contents in files.items():
        (tmp_path / name).write_bytes(contents)
    assert [message for _, message in read_messages([tmp_path])] == [ONE, TWO]


@pytest.mark.parametrize("mode", ["w", "w:gz", "w:bz2", "w:xz"])
def test_a_tarball_is_read_whatever_its_name_and_nothing_is_written(read, tmp_path, monkeypatch, mode):
    (tmp_path / "inner").mkdir()
    monkeypatch.chdir(tmp_path / "inner")
    members = {"../out.avro": ONE, "link.avro": None, "README": b"text", "\x1b[2J.avro": TWO}
    origins, messages = zip(*read("night", tarball(members, mode)), strict=True)
    assert messages == (ONE, TWO)
    assert all(origin.isprintable() for origin in origins)
    assert sorted(path.name for path in tmp_path.rglob("*")) == ["inner", "night"]


def test_a_gzipped_packet_is_read(read):
    assert read("a.avro.gz", gzip.compress(ONE))[0][1] == ONE


@pytest.mark.parametrize(
    ("name", "make", "cause"),
    [
        ("cut.tar.gz", lambda: tarball({"a.avro": ONE, "b.avro": TWO})[:-12], "cannot be read"),
        ("cut.tar", lambda: tarball({"a.avro": b"1", "b.avro": TWO}, "w")[:1100], "truncated"),
        ("text.tar.gz", lambda: b"not a tarball", "is not a tarball"),
        ("other.tar.gz", lambda: tarball({"a.txt": b"text"}), "holds no .avro"),
        (
            "bomb.tar.gz",
            lambda: tarball({"a.avro": bytes(MAX_MESSAGE_BYTES + 1)}),
            "member is over the limit",
        ),
        ("pax.tar.gz", lambda: tarball({"a.avro": ONE}, comment="x" * MAX_MESSAGE_BYTES), "header is over"),
        ("huge.wire", lambda: bytes(MAX_MESSAGE_BYTES + 1), "over the limit"),
        ("curve.csv", lambda: b"time,mag\n", "holds no alert packets"),
    ],
)
def test_a_file_that_cannot_be_read_is_named_with_the_cause(read, name, make, cause):
    with pytest.raises(InvalidInputError, match=f"{name}.*{cause}"):
        read(name, make())


def test_a_missing_path_is_named_before_any_message_is_given(tmp_path):
    (tmp_path / "a.avro").write_bytes(ONE)
    with pytest.raises(InvalidInputError, match="absent does not exist"):
        read_messages([tmp_path, tmp_path / "absent"])


@pytest.mark.parametrize(
    ("contents", "expected"),
    [
        (ONE, True),
        (confluent(1101, rubin_schema(), rubin_alert()), True),
        (gzip.compress(b"time,mag\n"), False),
        ("time,mag\n".encode("utf-16-be"), False),
        (b"PAR1", False),
        (b"", False),
    ],
    ids=["container", "wire", "gzipped table", "UTF-16 table", "parquet", "empty"],
)
def test_a_file_with_no_telling_name_is_known_by_its_contents(tmp_path, contents, expected):
    (tmp_path / "data").write_bytes(contents)
    assert is_packet_file(tmp_path / "data") is expected
