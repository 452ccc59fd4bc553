"""Small alerts of both surveys, for a test to alter, and the ways to wrap them."""

import bz2
import io
import json
import lzma
import tarfile
import zlib

import fastavro
import pyarrow as pa

from broker_filter.readers.alerts import Decoder, from_record

JD = 2_460_000.75
COMPRESSORS = {
    "deflate": lambda data: zlib.compress(data, wbits=-15),
    "bzip2": bz2.compress,
    "xz": lzma.compress,
    "snappy": lambda data: pa.compress(data, "snappy", asbytes=True) + zlib.crc32(data).to_bytes(4),
    "zstandard": lambda data: pa.compress(data, "zstd", asbytes=True),
}


def detection(day=0.0, **changes):
    fields = {"jd": JD + day, "fid": 2, "field": 600, "candid": 1, "isdiffpos": "t", "magpsf": 18.0}
    return fields | {"sigmapsf": 0.125, "diffmaglim": 20.5, "magnr": 17.0, "distnr": 0.25} | changes


def limit(day, **changes):
    return {"jd": JD + day, "fid": 2, "field": 600, "diffmaglim": 20.5} | changes


def forced(day, **changes):
    fields = {"jd": JD + day, "fid": 2, "field": 600, "magnr": 17.0, "distnr": 0.25, "procstatus": "0"}
    return fields | {"forcediffimflux": -50.0, "forcediffimfluxunc": 10.0, "magzpsci": 26.5} | changes


def ztf_alert(previous=None, fp_hists=None, object_id="ZTF25aaaaaaa", **changes):
    candidate = detection(ra=280.0, dec=10.0, ndethist=3, jdstarthist=JD - 100) | changes
    history = {"prv_candidates": previous, "fp_hists": fp_hists}
    return {"objectId": object_id, "candid": 2**60 + 1, "candidate": candidate} | history


def dia_source(day=0.0, **changes):
    fields = {"diaSourceId": 2**60 + 1, "diaObjectId": 170587115523932323, "ssObjectId": 0, "band": "r"}
    place = {"midpointMjdTai": 61000.25 + day, "ra": 270.0, "dec": -30.0}
    return fields | place | {"psfFlux": 5000.0, "psfFluxErr": 200.0, "templateFlux": 9000.0} | changes


def rubin_alert(previous=None, forced=None, limits=None, **changes):
    source = dia_source(**changes)
    known = {"diaObjectId": source["diaObjectId"], "nDiaSources": 1 + len(previous or ())}
    return {
        "diaSource": source,
        "diaObject": known if source["diaObjectId"] else None,
        "prvDiaSources": previous,
        "prvDiaForcedSources": forced,
        "prvDiaNondetectionLimits": limits,
    }


def record_schema(name, **types):
    """A record whose fields may all be null."""
    fields = [{"name": field, "type": ["null", kind], "default": None} for field, kind in types.items()]
    return {"type": "record", "name": name, "fields": fields}


def rubin_schema(**source_types):
    ids = dict.fromkeys(["diaSourceId", "diaObjectId", "ssObjectId"], "long")
    doubles = dict.fromkeys(["midpointMjdTai", "timeWithdrawnMjdTai", "ra", "dec"], "double")
    floats = dict.fromkeys(["psfFlux", "psfFluxErr", "templateFlux", "reliability", "diaNoise"], "float")
    floats |= {"scienceFlux": "float"} | dict.fromkeys(
        ["isDipole", "pixelFlags_cr", "psfFlux_flag"], "boolean"
    )
    lists = ["prvDiaSources", "prvDiaForcedSources", "prvDiaNondetectionLimits"]
    return record_schema(
        "alert",
        diaSource=record_schema("source", **ids | doubles | floats | {"band": "string"} | source_types),
        diaObject=record_schema("object", diaObjectId="long", nDiaSources="int"),
        **{name: {"type": "array", "items": "source"} for name in lists},
    )


def container(schema, *records, **options):
    message = io.BytesIO()
    fastavro.writer(message, schema, records, sync_marker=b"0123456789abcdef", **options)
    return message.getvalue()


def body(schema, record):
    encoded = io.BytesIO()
    fastavro.schemaless_writer(encoded, schema, record)
    return encoded.getvalue()


def confluent(schema_id, schema, record):
    return b"\x00" + schema_id.to_bytes(4) + body(schema, record)


def integer(number):
    return body("long", number)


def raw_container(schema, block, *, n_records=1, codec="null"):
    """A container whose schema and block may be anything at all."""
    text = schema if isinstance(schema, bytes) else json.dumps(schema).encode()
    header = body({"type": "map", "values": "bytes"}, {"avro.schema": text, "avro.codec": codec.encode()})
    return b"Obj\x01" + header + bytes(16) + integer(n_records) + body("bytes", block) + bytes(16)


def tarball(members, mode="w:gz", **header):
    """A member whose contents are None is a symbolic link."""
    data = io.BytesIO()
    with tarfile.open(fileobj=data, mode=mode) as archive:
        for name, contents in members.items():
            member = tarfile.TarInfo(name)
            member.size, member.pax_headers = len(contents or b""), header
            if contents is None:
                member.type, member.linkname = tarfile.SYMTYPE, "elsewhere.avro"
            archive.addfile(member, io.BytesIO(contents or b""))
    return data.getvalue()


def decode_both_ways(message, **options):
    """A container's one alert, having checked that its bytes and its decoded record give the same."""
    [alert] = Decoder(**options).decode(message)
    [record] = fastavro.reader(io.BytesIO(message))
    assert from_record(record, **options) == alert
    return alert
