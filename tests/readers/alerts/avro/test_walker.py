"""The walker against its plain reference, fastavro followed by `Selection.read`."""

import io
import itertools
import json

import fastavro
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from broker_filter.readers.alerts import BadPacketError, Fault
from broker_filter.readers.alerts.avro.plan import compile_plan
from broker_filter.readers.alerts.avro.records import read_tables
from broker_filter.readers.alerts.avro.selection import Columns, Id, Rows, Selection
from broker_filter.readers.alerts.avro.walker import walk
from tests.readers.alerts.builders import body, integer, record_schema

COLUMNS = Columns(numbers=("x", "y"), words=("word",))
SELECTION = Selection(
    {"id": Id(0), "head": COLUMNS("x", "y", "word"), "items": Rows(1, COLUMNS("x", "word"))}, COLUMNS.dtype, 1
)

VALUES = {
    "null": st.none(),
    "boolean": st.booleans(),
    "int": st.integers(-(2**31), 2**31 - 1),
    "long": st.integers(-(2**63), 2**63 - 1),
    "float": st.floats(width=32),
    "double": st.floats(),
    "string": st.text(st.characters(categories=["L", "N"]), max_size=8),
    "bytes": st.binary(max_size=200),
}


class Types:
    """Draws Avro types, each with a strategy for its values."""

    def __init__(self, draw):
        self.draw, self.names, self.defined = draw, (f"n{count}" for count in itertools.count()), []

    def primitive(self, *kinds):
        kind = self.draw(st.sampled_from(kinds or sorted(VALUES)))
        return self.draw(st.sampled_from([kind, {"type": kind}])), VALUES[kind]

    def perhaps_null(self, schema, values):
        branches = self.draw(st.sampled_from([None, [schema], ["null", schema], [schema, "null"]]))
        if branches is None or isinstance(schema, list) or schema in ("null", {"type": "null"}):
            return schema, values
        return branches, (values | st.none() if "null" in branches else values)

    def record(self, depth, **wanted):
        """A record of the wanted fields, or most of them, among others of any type."""
        makers = [pair for pair in wanted.items() if self.draw(st.integers(0, 5))]
        makers += [(next(self.names), lambda: self.any(depth)) for _ in range(self.draw(st.integers(0, 3)))]
        made = {name: self.perhaps_null(*make()) for name, make in self.draw(st.permutations(makers))}
        fields = [{"name": name, "type": schema} for name, (schema, _) in made.items()]
        schema = {"type": "record", "name": next(self.names), "fields": fields}
        records = st.fixed_dictionaries({name: values for name, (_, values) in made.items()})
        return self.define(schema, records)

    def define(self, schema, values):
        self.defined.append((schema["name"], values))
        return schema, values

    def array(self, schema, values):
        return {"type": "array", "items": schema}, st.lists(values, max_size=3)

    def any(self, depth):
        kinds = ["primitive", "enum", "fixed", "union", "reuse"] + ["record", "array", "map"] * (depth < 3)
        match self.draw(st.sampled_from(kinds)):
            case "enum":
                schema = {"type": "enum", "name": next(self.names), "symbols": ["a", "b"]}
                return self.define(schema, st.sampled_from("ab"))
            case "fixed":
                size = self.draw(st.integers(1, 5))  # The reference refuses a size of 0.
                schema = {"type": "fixed", "name": next(self.names), "size": size}
                return self.define(schema, st.binary(min_size=size, max_size=size))
            case "union":
                branches = self.draw(st.lists(st.sampled_from(sorted(VALUES)), min_size=1, unique=True))
                return branches, st.one_of([VALUES[kind] for kind in branches])
            case "reuse" if self.defined:
                return self.draw(st.sampled_from(self.defined))
            case "record":
                return self.record(depth + 1)
            case "array":
                return self.array(*self.perhaps_null(*self.any(depth + 1)))
            case "map":
                schema, values = self.any(depth + 1)
                maps = st.dictionaries(VALUES["string"], values, max_size=2)
                return {"type": "map", "values": schema}, maps
        return self.primitive()


@st.composite
def encoded_records(draw):
    types = Types(draw)
    row = {
        "x": lambda: types.primitive("float", "double", "int", "long"),
        "y": lambda: (["long", "null", "double"], VALUES["long"] | VALUES["null"] | VALUES["double"]),
        "word": lambda: types.primitive("string"),
    }
    schema, values = types.record(
        0,
        id=lambda: types.primitive("string", "long", "int"),
        head=lambda: types.record(1, **row),
        items=lambda: types.array(*types.perhaps_null(*types.record(1, **row))),
    )
    schema["namespace"] = draw(st.sampled_from(["", "a.b"]))
    return schema, body(schema, draw(values))


def plan_of(schema):
    return compile_plan(json.dumps(schema).encode(), SELECTION)


def assert_equal(table, expected):
    assert table.ids == expected.ids
    np.testing.assert_array_equal(table.rows.view(float), expected.rows.view(float))


@settings(max_examples=300)
@given(encoded_records())
def test_the_walker_equals_fastavro_on_generated_schemas(case):
    schema, encoded = case
    plan = plan_of(schema)
    table, end, _ = walk(plan, encoded, 0)
    assert plan.complete
    assert end == len(encoded)
    assert_equal(table, SELECTION.read(fastavro.schemaless_reader(io.BytesIO(encoded), schema)))


def test_a_fixed_field_of_no_bytes_is_passed_over():
    nothing = {"name": "nothing", "type": {"type": "fixed", "name": "n", "size": 0}}
    schema = {"type": "record", "name": "r", "fields": [nothing, {"name": "id", "type": "long"}]}
    table, end, _ = walk(plan_of(schema), integer(7), 0)
    assert (list(table.ids), end) == (["7"], 1)


@given(encoded_records())
def test_a_record_cut_anywhere_is_truncated(case):
    schema, encoded = case
    plan = plan_of(schema)
    for size in range(len(encoded)):
        with pytest.raises(BadPacketError) as caught:
            walk(plan, encoded[:size], 0)
        assert caught.value.code == Fault.TRUNCATED


def test_an_array_may_come_in_several_blocks_with_or_without_their_sizes():
    item = record_schema("item", x="int")
    one, two, three = (body(item, {"x": x}) for x in (1, 2, 3))
    blocks = integer(-2) + integer(len(one + two)) + one + two + integer(1) + three + integer(0)
    plan = plan_of(record_schema("top", items={"type": "array", "items": item}))
    assert walk(plan, integer(1) + blocks, 0)[0].rows["x"][1:].tolist() == [1, 2, 3]


@pytest.mark.parametrize(
    ("kind", "word", "is_usual"),
    [({"type": "enum", "name": "e", "symbols": ["g", "r"]}, "r", True), ("long", 7, False)],
)
def test_only_a_wanted_field_of_an_unusual_type_is_left_to_fastavro(kind, word, is_usual):
    schema = record_schema("top", head=record_schema("head", word=kind))
    record = {"head": {"word": word}}
    plan = plan_of(schema)
    [table], _ = read_tables(plan, memoryview(body(schema, record)), 1)
    assert plan.complete == is_usual
    assert_equal(table, SELECTION.read(record))


@pytest.mark.parametrize(
    ("kind", "encoded"),
    [
        (["null", "int"], integer(2)),
        (["null", "int", "string"], integer(3)),
        (["null", "int", "string"], integer(-1)),
        ("string", integer(-1)),
        ("long", b"\xff" * 11),
    ],
)
def test_a_branch_length_or_integer_that_cannot_be_is_corrupt(kind, encoded):
    with pytest.raises(BadPacketError) as caught:
        walk(plan_of({"type": "record", "name": "top", "fields": [{"name": "a", "type": kind}]}), encoded, 0)
    assert caught.value.code == Fault.CORRUPT
