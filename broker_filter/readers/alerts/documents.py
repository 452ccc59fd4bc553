"""Whole alerts in JSON and in Parquet. Each becomes a message of JSON."""

import io
import json
import re
from collections.abc import Iterator, Mapping
from typing import IO, Any

from broker_filter.readers.alerts.avro.selection import Rows, Wanted
from broker_filter.readers.alerts.layouts import adapter_for, from_record
from broker_filter.readers.alerts.limits import MAX_JSON_VALUES, MAX_MESSAGE_BYTES
from broker_filter.readers.alerts.outcomes import BadPacketError, Fault, over_limit

PARQUET_MAGIC = b"PAR1"

_ROWS_PER_BATCH = 64
_BETWEEN_ALERTS = re.compile(r"[\s\[\],]*")
_ALERT_KEY = re.compile(r'"(candidate|diaSource|diaSourcesList)"')


def is_json(start: bytes) -> bool:
    return start[:512].decode(json.detect_encoding(start), errors="replace").lstrip().startswith(("{", "["))


def parse_json(message: bytes) -> Any:
    """Bare NaNs are accepted, since Lasair writes them. Raises `BadPacketError`."""
    if sum(map(message.count, b",[{")) > MAX_JSON_VALUES:
        raise over_limit("the message", MAX_JSON_VALUES, "values")
    try:
        return json.loads(message)
    except (ValueError, RecursionError) as error:
        raise _damaged(error) from None


def split_json(stream: IO[bytes]) -> Iterator[bytes]:
    """The alerts of a file that holds one, a list of them, or one on each line."""
    text = io.TextIOWrapper(stream, json.detect_encoding(stream.read(4)), errors="replace")
    text.seek(0)
    buffer, at, decoder = "", 0, json.JSONDecoder()
    while True:
        if len(buffer) - at < MAX_MESSAGE_BYTES and (more := text.read(MAX_MESSAGE_BYTES)):
            buffer, at = buffer[at:] + more, 0
        gap = _BETWEEN_ALERTS.match(buffer, at)
        start = gap.end() if gap else at
        if start == len(buffer):
            return
        try:
            _, at = decoder.raw_decode(buffer, start)
        except (ValueError, RecursionError) as error:
            raise _damaged(error) from None
        yield buffer[start:at].encode()


def holds_alerts(stream: IO[bytes]) -> bool:
    """Whether a file of JSON or Parquet starts with a whole alert. If not, it may be a table."""
    start = stream.read(512)
    start += stream.read(MAX_MESSAGE_BYTES if is_json(start) else 0)
    stream.seek(0)
    try:
        if start.startswith(PARQUET_MAGIC):
            first = next(split_parquet(stream), b"{}")
        elif is_json(start) and _ALERT_KEY.search(start.decode(json.detect_encoding(start), "replace")):
            first = next(split_json(stream), b"{}")
        else:
            return False
        from_record(parse_json(first), check_layout=True)
    except BadPacketError as error:
        return error.code == Fault.BAD_FIELD  # It is an alert, and the decoder will say what is wrong.
    return True


def split_parquet(stream: IO[bytes]) -> Iterator[bytes]:
    """An alert for each row, as Fink's data transfer writes them, with only the fields that we read."""
    import pyarrow  # Slow to load.
    import pyarrow.parquet

    try:
        file = pyarrow.parquet.ParquetFile(stream)
        leaves = {column.path: _without_lists(column.path) for column in file.schema}
        paths = {".".join(names[:depth]) for names in leaves.values() for depth in (1, 2)}
        fields = adapter_for(paths).selection.fields
        columns = [path for path, names in leaves.items() if _is_wanted(names, fields)]
        for batch in file.iter_batches(_ROWS_PER_BATCH, columns=columns, use_threads=False):
            yield from (json.dumps(row, default=str).encode() for row in batch.to_pylist())
    except pyarrow.ArrowException as error:
        raise BadPacketError(Fault.CORRUPT, f"the Parquet file is damaged: {error}") from None


def _without_lists(path: str) -> list[str]:
    return [name for name in path.split(".") if name not in ("list", "element", "item", "array", "bag")]


def _is_wanted(names: list[str], wanted: Wanted | None) -> bool:
    for name in names:
        fields = wanted.fields if isinstance(wanted, Rows) else wanted
        wanted = fields.get(name) if isinstance(fields, Mapping) else None
    return wanted is not None


def _damaged(error: Exception) -> BadPacketError:
    return BadPacketError(Fault.CORRUPT, f"the JSON is damaged: {str(error)!a:.120}")
