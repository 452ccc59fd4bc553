"""Compiles a writer's schema into the flat list of steps that the walker follows."""

import json
from collections.abc import Mapping
from dataclasses import dataclass
from enum import IntEnum
from functools import cached_property
from typing import Any

import fastavro
import numpy as np

from broker_filter.core.arrays import Records
from broker_filter.readers.alerts.avro.selection import (
    Boolean,
    Id,
    Number,
    Rows,
    Selection,
    Text,
    Wanted,
    Word,
    word_code,
)
from broker_filter.readers.alerts.limits import (
    MAX_SCHEMA_BYTES,
    MAX_SCHEMA_NESTING,
    MAX_SCHEMA_STEPS,
    MAX_TYPE_NAME_CHARS,
)
from broker_filter.readers.alerts.outcomes import BadPacketError, Fault, over_limit


class Op(IntEnum):
    """What a step does, and what it means by `arg`."""

    PASS = 0  # Pass over `arg` bytes.
    FLOAT = 1  # Keep a number in column `arg`.
    DOUBLE = 2
    INTEGER = 3  # Likewise, or pass over it if `arg` is DISCARD.
    WORD = 4  # The same for a string.
    INTEGER_ID = 5  # Keep an id in slot `arg`.
    STRING_ID = 6
    BRANCH = 7  # Read which of a union's `arg` branches follows. The next `arg` steps jump to them.
    JUMP = 8  # Go to step `end`.
    ITEM = 9  # Start the next item of the array or map at depth `arg`, or go to `end` if there is none.
    ROW = 10  # Start a row tagged `arg`.
    FIRST_ROW = 11  # Return to row 0.
    BOOLEAN = 12  # Keep a boolean in column `arg`, unless that is already true.
    CONSTANT = 13  # Put the step's `value` in column `arg`, and go to step `end`.


DISCARD = -1
NEVER_NULL = -1

STEP = np.dtype(
    [("op", np.int32), ("arg", np.int32), ("null_byte", np.int32), ("end", np.int32), ("value", np.float64)]
)
"""The step of a field that may be null first reads a byte, and goes to `end` if that is its `null_byte`."""

NOTHING = Selection({}, np.dtype([("tag", np.float64)]), n_ids=0)

_SIZES = {"null": 0, "boolean": 1, "float": 4, "double": 8}
_PRIMITIVES = {*_SIZES, "int", "long", "string", "bytes"}
_KEEPERS = {
    (Number, "float"): Op.FLOAT,
    (Number, "double"): Op.DOUBLE,
    (Number, "int"): Op.INTEGER,
    (Number, "long"): Op.INTEGER,
    (Boolean, "boolean"): Op.BOOLEAN,
    (Word, "string"): Op.WORD,
    (Id, "int"): Op.INTEGER_ID,
    (Id, "long"): Op.INTEGER_ID,
    (Id, "string"): Op.STRING_ID,
    (Text, "int"): Op.INTEGER_ID,
    (Text, "long"): Op.INTEGER_ID,
    (Text, "string"): Op.STRING_ID,
}


@dataclass(frozen=True)
class Plan:
    text: bytes
    selection: Selection
    steps: Records
    complete: bool
    """False if a wanted field has an unusual type. The steps then only check bounds, and fastavro decodes."""
    paths: frozenset[str]
    """The schema's fields, wanted or not, to the second level: `candidate` and `candidate.jd`."""

    @cached_property
    def fastavro_schema(self) -> Any:
        return fastavro.parse_schema(parse_schema(self.text))


def parse_schema(text: bytes) -> Any:
    """The parts of a schema that say how its values are laid out."""
    if len(text) > MAX_SCHEMA_BYTES:
        raise over_limit("the schema", MAX_SCHEMA_BYTES, "bytes")
    try:
        return json.loads(text, object_hook=_layout)
    except RecursionError:
        raise over_limit("the schema's nesting", MAX_SCHEMA_NESTING, "levels") from None
    except ValueError:
        raise BadPacketError(Fault.CORRUPT, "the schema is not JSON") from None


def _layout(part: dict[str, Any]) -> dict[str, Any]:
    # ZTF's older defaults are invalid, and a logical type such as a huge decimal can take minutes to convert.
    return {key: value for key, value in part.items() if key not in ("default", "logicalType")}


def compile_plan(text: bytes, selection: Selection = NOTHING) -> Plan:
    """Raises `BadPacketError` for a schema that is invalid, recursive or over a limit."""
    compiler, schema = _Compiler(selection.n_ids), parse_schema(text)
    try:
        compiler.value(schema, selection.fields, namespace="", depth=0)
    except (KeyError, TypeError, AttributeError) as error:
        raise BadPacketError(Fault.CORRUPT, f"the schema is not valid Avro: {error!a:.80}") from None
    steps = np.array(
        [(step.op, step.arg, step.null_byte, step.end, step.value) for step in compiler.steps], STEP
    )
    return Plan(text, selection, steps, compiler.complete, frozenset(compiler.paths))


@dataclass(slots=True)
class _Step:
    """A `STEP` whose `end` may not be known yet."""

    op: Op
    arg: int
    end: int
    null_byte: int = NEVER_NULL
    value: float = 0.0


class _Compiler:
    def __init__(self, n_ids: int) -> None:
        self.n_ids = n_ids
        self.steps: list[_Step] = []
        self.path: list[str] = []
        self.paths: set[str] = set()
        self.named: dict[str, tuple[Any, str]] = {}
        self.complete = True

    def emit(self, op: Op, arg: int = 0, end: int = 0) -> _Step:
        if len(self.steps) >= MAX_SCHEMA_STEPS:
            raise over_limit("the schema", MAX_SCHEMA_STEPS, "fields")
        self.steps.append(_Step(op, arg, end))
        return self.steps[-1]

    def land(self, step: _Step) -> None:
        """Make the next step to be emitted the `end` of this one."""
        step.end = len(self.steps)

    def value(self, schema: Any, wanted: Wanted | None, namespace: str, depth: int) -> None:
        """Emit the steps, at least one, that read a value of this type."""
        if depth >= MAX_SCHEMA_NESTING:
            raise over_limit("the schema's nesting", MAX_SCHEMA_NESTING, "levels")
        if isinstance(schema, list):
            self.union(schema, wanted, namespace, depth + 1)
            return
        schema, namespace = self.resolve(schema, namespace)
        kind = schema["type"]
        if kind == "record" and isinstance(wanted, Mapping):
            self.record(schema, wanted, namespace, depth + 1)
        elif kind == "array" and isinstance(wanted, Rows):
            self.repeat(schema, wanted, namespace, depth)
        elif kind == "enum" and isinstance(wanted, Word):
            self.enum(schema["symbols"], wanted.column)
        elif isinstance(wanted, Number | Boolean | Word | Id | Text) and (type(wanted), kind) in _KEEPERS:
            self.emit(_KEEPERS[type(wanted), kind], self.place(wanted))
        else:
            self.complete &= wanted is None or isinstance(wanted, Text) or kind == "null"
            self.discard(schema, namespace, depth)

    def place(self, wanted: Number | Boolean | Word | Id | Text) -> int:
        if isinstance(wanted, Text):
            return self.n_ids + wanted.slot  # The walker keeps texts as further ids.
        return wanted.slot if isinstance(wanted, Id) else wanted.column

    def enum(self, symbols: list[str], column: int) -> None:
        self.emit(Op.BRANCH, len(symbols))
        end = len(self.steps) + len(symbols)
        for symbol in symbols:
            self.emit(Op.CONSTANT, column, end).value = word_code(symbol)

    def discard(self, schema: Any, namespace: str, depth: int) -> None:
        match schema["type"]:
            case "record":
                self.record(schema, {}, namespace, depth + 1)
            case "array" | "map":
                self.repeat(schema, None, namespace, depth)
            case "int" | "long" | "enum":
                self.emit(Op.INTEGER, DISCARD)
            case "string" | "bytes":
                self.emit(Op.WORD, DISCARD)
            case "fixed":
                if not isinstance(schema["size"], int) or not 0 <= schema["size"] < 2**31:
                    raise TypeError("the size of a fixed type")
                self.emit(Op.PASS, schema["size"])
            case kind:
                self.emit(Op.PASS, _SIZES[kind])

    def resolve(self, schema: Any, namespace: str) -> tuple[Any, str]:
        """A type's definition, and the namespace of the names inside it."""
        if isinstance(schema, str):
            if schema in _PRIMITIVES:
                return {"type": schema}, namespace
            return self.named[schema if "." in schema else f"{namespace}.{schema}"]
        if schema["type"] in ("record", "enum", "fixed"):
            prefix, dot, name = schema["name"].rpartition(".")
            namespace = prefix if dot else schema.get("namespace", namespace) or ""
            if len(namespace) + len(name) > MAX_TYPE_NAME_CHARS:
                raise over_limit("the name of a type", MAX_TYPE_NAME_CHARS, "characters")
            self.named[f"{namespace}.{name}"] = schema, namespace
        return schema, namespace

    def record(self, schema: Any, wanted: Mapping[str, Wanted], namespace: str, depth: int) -> None:
        fields = schema["fields"]
        if len({field["name"] for field in fields}) < len(fields):
            raise TypeError("two fields of one name")
        if not fields:
            self.emit(Op.PASS, 0)
        for field in fields:
            self.path.append(field["name"][:MAX_TYPE_NAME_CHARS])
            if len(self.path) <= 2:
                self.paths.add(".".join(self.path))
            self.value(field["type"], wanted.get(field["name"]), namespace, depth)
            self.path.pop()

    def repeat(self, schema: Any, rows: Rows | None, namespace: str, depth: int) -> None:
        start = len(self.steps)
        item = self.emit(Op.ITEM, depth)
        if rows:
            self.emit(Op.ROW, rows.tag)
        if schema["type"] == "map":
            self.emit(Op.WORD, DISCARD)
        inner = schema["values" if schema["type"] == "map" else "items"]
        self.value(inner, rows.fields if rows else None, namespace, depth + 1)
        self.emit(Op.JUMP, end=start)
        self.land(item)
        if rows:
            self.emit(Op.FIRST_ROW)

    def union(self, branches: list[Any], wanted: Wanted | None, namespace: str, depth: int) -> None:
        if len(branches) == 2 and "null" in branches:
            self.nullable(branches, wanted, namespace, depth)
            return
        self.emit(Op.BRANCH, len(branches))
        entries = [self.emit(Op.JUMP) for _ in branches]
        exits = []
        for entry, branch in zip(entries, branches, strict=True):
            self.land(entry)
            self.value(branch, wanted, namespace, depth)
            exits.append(self.emit(Op.JUMP))
        for step in exits:
            self.land(step)

    def nullable(self, branches: list[Any], wanted: Wanted | None, namespace: str, depth: int) -> None:
        """The usual union, of null and one other type, whose first step tests for null itself."""
        start, null = len(self.steps), branches.index("null")
        other = branches[1 - null]
        if not (isinstance(other, str) and other in _PRIMITIVES):
            self.emit(Op.PASS, 0)  # A loop returns to its first step, so that step cannot carry the test.
        self.value(other, wanted, namespace, depth)
        self.steps[start].null_byte = 2 * null  # Avro writes a small n as the byte 2n.
        self.land(self.steps[start])
