"""The JSON that the brokers' APIs and pages give."""

import json
import re
from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Any

import pyarrow as pa

from broker_filter.errors import InvalidInputError
from broker_filter.readers.tables.columns.names import holds_photometry, key
from broker_filter.readers.tables.formats.chunk import Chunk
from broker_filter.readers.tables.formats.frames import text_array

_MAX_DEPTH = 4
_NOT_BLANK = re.compile(r"\S")
_COMMENT = r"(?://|#)[^\r\n]*+|/\*(?s:.*?)(?:\*/|\Z)"
_GAP = rf"(?:\s|{_COMMENT})*+"
_START = re.compile(rf'{_GAP}(\[{_GAP}[{{\]]|\{{{_GAP}["}}])')
_STRING_OR_ASIDE = re.compile(rf'("(?:\\.|[^"\\\n])*+"?)|{_COMMENT}|,(?={_GAP}[\]}}])')


def is_json(start: str) -> bool:
    """Whether a text opens an object or a list of them, after any comments."""
    return bool(_START.match(start))


def read_json(text: str, chosen: Mapping[str, str]) -> Iterator[Chunk]:
    """A chunk for each table in a document, such as ALeRCE's detections and its limits."""
    chunks = list(_chunks(_parse(text), chosen, "", "", 0))
    if not chunks:
        raise InvalidInputError("the JSON holds no records with a time and a magnitude or flux; see --column")
    named = {chunk.object_id for chunk in chunks} - {""}
    for chunk in chunks:  # The limits may leave the object's name to the detections.
        yield replace(chunk, object_id=min(named)) if len(named) == 1 else chunk


def _parse(text: str) -> Any:
    """JSON or JSON Lines. A file that was edited by hand may have comments and trailing commas."""
    try:
        try:
            return _documents(text)
        except json.JSONDecodeError:
            return _documents(_STRING_OR_ASIDE.sub(_blank_unless_string, text))
    except (ValueError, RecursionError) as error:
        raise InvalidInputError(f"the JSON is damaged: {error}") from None


def _documents(text: str) -> Any:
    """The one document, or a list of several. An error gives its line in the whole text."""
    decoder, documents, position = json.JSONDecoder(), [], 0
    while start := _NOT_BLANK.search(text, position):
        document, position = decoder.raw_decode(text, start.start())
        documents.append(document)
    return documents[0] if len(documents) == 1 else documents


def _blank_unless_string(match: re.Match[str]) -> str:
    return match[1] or _NOT_BLANK.sub(" ", match[0])


def _chunks(node: Any, chosen: Mapping[str, str], object_id: str, label: str, depth: int) -> Iterator[Chunk]:
    """The tables at or under `node`, which is stored under the key `label` within the object `object_id`."""
    columns = _columns(node)
    if columns and holds_photometry(list(columns), chosen):
        table = pa.table({name: text_array(values) for name, values in columns.items()})
        own = _object_id({name: values[0] for name, values in columns.items()})
        yield Chunk(table=table, object_id=own or object_id, forced="forced" in label.lower())
    elif depth < _MAX_DEPTH and isinstance(node, dict):
        for name, child in node.items():
            yield from _chunks(child, chosen, _object_id(node) or object_id, name, depth + 1)
    elif depth < _MAX_DEPTH and isinstance(node, list):
        for child in node:
            yield from _chunks(child, chosen, object_id, label, depth + 1)


def _columns(node: Any) -> dict[str, list[Any]]:
    """A list of records, or a mapping of equally long columns, by column; otherwise nothing."""
    if isinstance(node, list) and all(isinstance(record, dict) for record in node):
        names = dict.fromkeys(name for record in node for name in record)
        return {name: [record.get(name) for record in node] for name in names}
    if isinstance(node, dict):
        columns = {
            name: list(values.values() if isinstance(values, dict) else values)
            for name, values in node.items()
            if isinstance(values, dict | list) and values
        }
        if len({len(values) for values in columns.values()}) == 1:
            return columns
    return {}


def _object_id(record: Mapping[str, Any]) -> str:
    names = (value for name, value in record.items() if key(name) in ("objectid", "diaobjectid", "oid"))
    return next((str(name) for name in names if isinstance(name, str | int)), "")
