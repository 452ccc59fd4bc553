"""Messages made to exhaust the decoder, and random damage to sound ones."""

import json
import os
import random
import resource
import subprocess
import sys
from collections import Counter
from pathlib import Path

import psutil
import pytest

from broker_filter.demo.season import clear_lens
from broker_filter.readers.alerts import BadPacketError, Decoder, Fault, UnknownSchemaError, decoder, limits
from broker_filter.readers.alerts.files import read_messages
from broker_filter.simulation.packets import encode
from tests.readers.alerts import builders
from tests.readers.alerts.builders import (
    container,
    integer,
    raw_container,
    record_schema,
    rubin_alert,
    rubin_schema,
)

MEMORY_CAP_BYTES = 512 * limits.MIB  # On top of what the process holds once everything is loaded.
CPU_CAP_SECONDS = 60


def alert_with(kind, encoded=b"", source="null"):
    """The fields of a real alert follow, but the bytes end before them."""
    fields = [{"name": "first", "type": source}, {"name": "extra", "type": kind}, *rubin_schema()["fields"]]
    return raw_container({"type": "record", "name": "alert", "fields": fields}, encoded)


def nested(depth):
    return {"type": "array", "items": nested(depth - 1)} if depth else "int"


def doubling(depth):
    """A short schema whose names, written out, make 2**depth fields."""
    if not depth:
        return record_schema("level0", leaf="int")
    return record_schema(f"level{depth}", left=doubling(depth - 1), right=f"level{depth - 1}")


def wide_and_empty():
    fields = [{"name": f"f{number}", "type": "null"} for number in range(10_000)]
    return {"type": "array", "items": {"type": "record", "name": "wide", "fields": fields}}


def oversized():
    """Pairs of a message that passes a limit, and words from the refusal that it must get."""
    nulls = {"type": "array", "items": "null"}
    yield builders.confluent(1, "bytes", bytes(limits.MAX_MESSAGE_BYTES)), "message is over"
    for codec, compress in builders.COMPRESSORS.items():
        bomb = compress(bytes(limits.MAX_DECOMPRESSED_BYTES + 1))
        yield raw_container(rubin_schema(), bomb, codec=codec), "decompressed size"
    for count in (limits.MAX_ARRAY_ITEMS + 1, 2**63 - 1, -(2**63)):
        yield alert_with(nulls, integer(count) + integer(0)), "arrays"
    yield alert_with(nulls, integer(2**62), source={"type": "fixed", "name": "odd", "size": 0}), "arrays"
    yield alert_with(nulls, integer(1) * (limits.MAX_ARRAY_ITEMS + 1)), "arrays"
    yield alert_with(wide_and_empty(), integer(limits.MAX_ARRAY_ITEMS) + integer(0)), "values"
    yield alert_with(nested(limits.MAX_SCHEMA_NESTING)), "nesting"
    yield alert_with(record_schema("chain", next="chain"), integer(1) * 100_000), "nesting"
    yield raw_container(b"[" * 500_000, b""), "nesting"
    yield alert_with(record_schema("x" * limits.MAX_TYPE_NAME_CHARS + ".name")), "name of a type"
    yield alert_with(doubling(14)), "fields"
    yield alert_with({"type": "int", "doc": "x" * limits.MAX_SCHEMA_BYTES}), "schema is over"
    yield b"Obj\x01" + integer(2**40), "header"
    yield raw_container(rubin_schema(), b"", n_records=2**62), "alerts"
    yield encode(builders.ztf_alert(object_id="x" * (limits.MAX_ID_BYTES + 1))), "an id"


def damaged(message, rng):
    """Most of a container is its schema, so half of all damage is aimed past it, where the record starts."""
    data = bytearray(message)
    record_start = max(message.find(message[-16:]), 0) if message[0] else 0
    for _ in range(rng.choice([1, 1, 2, 8])):
        start = rng.choice([0, record_start]) % len(data)
        at = rng.randrange(start, min(len(data), start + rng.choice([300, 5_000, len(data)])))
        patch = rng.choice([rng.randbytes(1), rng.randbytes(8), b"\xff" * 9 + b"\x01", b"\x00\x00\xc0\x7f"])
        data[at : at + rng.choice([0, *[len(patch)] * 8, 40])] = patch
    return bytes(data[: rng.choice([rng.randrange(len(data)), *[len(data)] * 9])])


def attack(schema_dir, *paths):
    """Runs in a child, so that the caps and any crash are its own. Prints a count of the outcomes."""
    rng = random.Random(0)
    history = [builders.dia_source(-day) for day in range(1, 9)]
    unusual = rubin_schema(band={"type": "enum", "name": "band", "symbols": ["r"]})
    sound = [
        clear_lens().packets()[30],
        encode(builders.ztf_alert([builders.limit(-1)], [builders.forced(-2)])),
        builders.confluent(900, rubin_schema(), rubin_alert(history, history)),
        container(rubin_schema(), rubin_alert(history), rubin_alert(), codec="deflate"),
        container(unusual, rubin_alert(history)),
    ]
    sound = [message for _, message in read_messages(paths)] or sound
    hostile = [] if paths else list(oversized())
    tested = Decoder(schema_dir=schema_dir)
    tested.warm()
    cap = psutil.Process().memory_info().vms + MEMORY_CAP_BYTES
    resource.setrlimit(resource.RLIMIT_AS, (cap, cap))
    seconds = CPU_CAP_SECONDS + int(sum(os.times()[:2]))
    resource.setrlimit(resource.RLIMIT_CPU, (seconds, seconds))

    outcomes = Counter()
    for message, words in hostile:
        with pytest.raises(BadPacketError, match=words) as caught:
            tested.decode(message)
        assert caught.value.code == Fault.OVER_LIMIT
        outcomes["refused"] += 1
    for _ in range(int(os.environ.get("FUZZ_ROUNDS", 4_000))):
        try:
            outcomes.update(type(alert).__name__ for alert in tested.decode(damaged(rng.choice(sound), rng)))
        except BadPacketError as error:
            outcomes[error.code] += 1
        except UnknownSchemaError:
            outcomes["unknown schema"] += 1
    print(json.dumps(outcomes))


@pytest.fixture(scope="module")
def outcomes_of_attack(tmp_path_factory):
    """The child's kernels are compiled with bounds checks, so that a stray read raises and is seen."""
    checked = {"NUMBA_BOUNDSCHECK": "1", "NUMBA_CACHE_DIR": str(tmp_path_factory.mktemp("kernels"))}
    options = {"cwd": Path(__file__).parents[3], "env": os.environ | checked, "capture_output": True}

    def run(*arguments):
        code = f"import sys, {__name__} as test; test.attack(*sys.argv[1:])"
        child = subprocess.run([sys.executable, "-c", code, *arguments], text=True, **options)
        assert child.returncode == 0, child.stderr
        return Counter(json.loads(child.stdout))

    return run


def test_under_a_cap_on_memory_and_time_each_limit_refuses_and_no_damage_crashes(
    outcomes_of_attack, tmp_path
):
    (tmp_path / "900.avsc").write_text(json.dumps(rubin_schema()))
    outcomes = outcomes_of_attack(tmp_path)
    assert outcomes["refused"] == 21
    assert outcomes.keys() >= {"History", "Skipped", "truncated", "corrupt", "foreign", "bad_field"}


def test_no_damage_to_a_real_packet_crashes(outcomes_of_attack, real_data):
    alerts = real_data / "alerts"
    outcomes = outcomes_of_attack(alerts / "schemas/rubin", alerts / "ztf/4.02", alerts / "rubin/10.0")
    assert outcomes.keys() >= {"History", "truncated", "corrupt"}


def test_an_alert_at_the_limit_of_items_is_read_whole():
    history = [builders.dia_source(-count / 1000) for count in range(1, limits.MAX_ARRAY_ITEMS + 1)]
    [alert] = Decoder().decode(container(rubin_schema(), rubin_alert(history)))
    assert len(alert.curve) == limits.MAX_ARRAY_ITEMS + 1


def test_a_huge_decimal_in_a_record_left_to_fastavro_is_not_converted():
    decimal = {"type": "bytes", "logicalType": "decimal", "precision": 10**9}
    band = {"type": "enum", "name": "band", "symbols": ["r"]}
    huge = rubin_alert(extra=b"\x7f" * 8 * limits.MIB)
    record = builders.body(rubin_schema(band=band, extra="bytes"), huge)
    [alert] = Decoder().decode(raw_container(rubin_schema(band=band, extra=decimal), record))
    assert len(alert.curve) == 1


def test_only_the_most_recently_used_schemas_stay_compiled(monkeypatch):
    compiled = []
    compile_schema = decoder._compile
    monkeypatch.setattr(decoder, "_compile", lambda text: compiled.append(text) or compile_schema(text))
    first, second, *others = (
        container(rubin_schema(**{f"new{number}": "int"}), rubin_alert())
        for number in range(limits.MAX_CACHED_SCHEMAS + 1)
    )
    tested = Decoder()
    for message in [first, second, first, *others, first]:
        tested.decode(message)
    assert len(compiled) == limits.MAX_CACHED_SCHEMAS + 1
    tested.decode(second)
    assert len(compiled) == limits.MAX_CACHED_SCHEMAS + 2
