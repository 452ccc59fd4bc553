import pickle
import sys

import pytest

from broker_filter.errors import InvalidInputError
from broker_filter.readers.alerts import BadPacketError, Decoder, Fault, from_record, survey_of
from broker_filter.simulation.packets import encode
from tests.readers.alerts import builders
from tests.readers.alerts.builders import (
    COMPRESSORS,
    body,
    container,
    raw_container,
    record_schema,
    rubin_alert,
    rubin_schema,
)

ZTF = encode(builders.ztf_alert())
RUBIN = container(rubin_schema(), rubin_alert())


def fault_of(message, **options):
    with pytest.raises(BadPacketError) as caught:
        Decoder(**options).decode(message)
    assert str(caught.value).isprintable()
    return caught.value.code


@pytest.mark.parametrize(
    ("message", "fault"),
    [
        (None, Fault.EMPTY),
        (b"", Fault.EMPTY),
        (container(rubin_schema()), Fault.EMPTY),
        (b"Obj", Fault.TRUNCATED),
        (b"\x00\x00\x03", Fault.TRUNCATED),
        (ZTF[:-1], Fault.TRUNCATED),
        (ZTF[:100], Fault.TRUNCATED),
        (b'{"objectId": "ZTF25aaaaaaa"}', Fault.FOREIGN),
        (bytes(100), Fault.FOREIGN),
        (b"\x00\xff\xff\xff\xff\x00", Fault.FOREIGN),
        (container(record_schema("weather", wind="float"), {"wind": 3.0}), Fault.FOREIGN),
        (container("string", "hello"), Fault.FOREIGN),
        (raw_container(rubin_schema(), b"", codec="\x1b[31m"), Fault.FOREIGN),
        (ZTF[:-1] + b"?", Fault.CORRUPT),
        (raw_container(b"{not json", b""), Fault.CORRUPT),
        (raw_container(record_schema("alert", diaSource="undefined\n"), b""), Fault.CORRUPT),
        (raw_container(rubin_schema(), body(rubin_schema(), rubin_alert()) + b"extra"), Fault.CORRUPT),
        (container(rubin_schema(psfFlux="string"), rubin_alert(psfFlux="bright")), Fault.BAD_FIELD),
        (encode(builders.ztf_alert(object_id="ZTF\x1b[2J")), Fault.BAD_FIELD),
        (encode(builders.ztf_alert(object_id="two\nlines")), Fault.BAD_FIELD),
    ],
    ids=lambda value: str(value) if isinstance(value, Fault) else "",
)
def test_a_bad_message_is_refused_with_its_fault(message, fault):
    assert fault_of(message) == fault


@pytest.mark.parametrize("object_id", ["<b>{x}</b>", "=1+1", "étoile 7", "x" * 64])
def test_any_printable_id_is_kept_as_it_is(object_id):
    assert Decoder().decode(encode(builders.ztf_alert(object_id=object_id)))[0].object_id == object_id


def test_surveys_and_schema_versions_may_alternate():
    newer = container(rubin_schema(psfFlux="double", novelty="string"), rubin_alert(novelty="new"))
    decoder = Decoder()
    alerts = [decoder.decode(message)[0] for message in [ZTF, RUBIN, newer] * 2]
    assert [alert.survey for alert in alerts] == ["ztf", "rubin", "rubin"] * 2
    assert alerts[1] == alerts[2] == alerts[4] == alerts[5]


def test_every_record_of_every_block_is_read():
    alerts = [rubin_alert(diaSourceId=number) for number in (1, 2, 3)]
    decoded = Decoder().decode(container(rubin_schema(), *alerts, sync_interval=100))
    assert [alert.alert_id for alert in decoded] == ["1", "2", "3"]


@pytest.mark.parametrize("codec", COMPRESSORS)
def test_a_compressed_container_gives_the_same_alert_and_a_damaged_one_is_refused(codec):
    block = COMPRESSORS[codec](body(rubin_schema(), rubin_alert()))
    assert Decoder().decode(raw_container(rubin_schema(), block, codec=codec)) == Decoder().decode(RUBIN)
    assert fault_of(raw_container(rubin_schema(), b"\x7f" * 40, codec=codec)) == Fault.CORRUPT


@pytest.mark.parametrize("codec", ["snappy", "zstandard"])
def test_a_codec_that_the_install_lacks_is_refused_with_its_cure(codec, monkeypatch):
    block = COMPRESSORS[codec](body(rubin_schema(), rubin_alert()))
    monkeypatch.setitem(sys.modules, "pyarrow", None)
    with pytest.raises(BadPacketError, match=f"{codec} needs pyarrow"):
        Decoder().decode(raw_container(rubin_schema(), block, codec=codec))


def test_a_decoder_for_one_survey_refuses_the_other():
    assert Decoder(survey="rubin").decode(RUBIN) == Decoder().decode(RUBIN)
    assert fault_of(ZTF, survey="rubin") == Fault.FOREIGN
    with pytest.raises(InvalidInputError, match="ztf or rubin"):
        Decoder(survey="gaia")


@pytest.mark.parametrize("record", [{}, {"name": "x"}, None, [1]])
def test_a_record_of_neither_survey_is_foreign(record):
    with pytest.raises(BadPacketError, match="neither"):
        from_record(record)


def test_the_survey_of_a_message_is_told_without_decoding_it():
    messages = [ZTF[:-30], RUBIN[:-30], b"\x00\x00\x00\x03\x84", b"Obj\x01", b"text", b"", None]
    assert [survey_of(message) for message in messages] == ["ztf", "rubin", "rubin"] + ["unknown"] * 4


def test_a_fault_survives_the_trip_from_another_process():
    error = pickle.loads(pickle.dumps(BadPacketError(Fault.EMPTY, "nothing there")))
    assert (error.code, str(error)) == (Fault.EMPTY, "nothing there")
