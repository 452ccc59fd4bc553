"""From a message's framing to the survey whose rules apply."""

from functools import lru_cache
from pathlib import Path
from typing import NamedTuple

from broker_filter.core.history import History
from broker_filter.errors import InvalidInputError
from broker_filter.readers.alerts import rubin, ztf
from broker_filter.readers.alerts.adapter import Adapter
from broker_filter.readers.alerts.avro import container
from broker_filter.readers.alerts.avro.codecs import decompress
from broker_filter.readers.alerts.avro.plan import Plan, compile_plan, parse_schema
from broker_filter.readers.alerts.avro.records import read_tables
from broker_filter.readers.alerts.avro.selection import Table
from broker_filter.readers.alerts.documents import is_json, parse_json
from broker_filter.readers.alerts.layouts import adapter_for, checked_adapter_for, from_record
from broker_filter.readers.alerts.limits import (
    MAX_ALERTS_PER_MESSAGE,
    MAX_CACHED_SCHEMAS,
    MAX_DECOMPRESSED_BYTES,
    MAX_MESSAGE_BYTES,
    MAX_SCHEMA_BYTES,
    MAX_VALUES,
)
from broker_filter.readers.alerts.outcomes import BadPacketError, Fault, Skipped, over_limit
from broker_filter.readers.alerts.schemas import SchemaSources

ADAPTERS = {adapter.name: adapter for adapter in (ztf.ADAPTER, rubin.ADAPTER)}
UNKNOWN_SURVEY = "unknown"
CONFLUENT_PREFIX_BYTES = 5  # A zero, then the schema's id.
_TELLTALES = {rubin.NAME: (b'"diaSource"', b'"diaObjectId"'), ztf.NAME: (b'"candidate"',)}


class _Format(NamedTuple):
    adapter: Adapter
    plan: Plan


class _KnownHeader(NamedTuple):
    encoded: bytes
    header: container.Header
    format: _Format


class Decoder:
    """Decodes the surveys' messages and the brokers'.

    They are Avro containers (ZTF, Babamul), Avro in Confluent's framing (Rubin) or with its schema in the key
    (Fink), and JSON (Lasair).

    Alerts of another `survey` are refused, and those that score under `min_real_bogus` are skipped.
    """

    def __init__(
        self,
        *,
        schema_dir: str | Path | None = None,
        registry_url: str | None = None,
        survey: str | None = None,
        min_real_bogus: float = 0.0,
    ) -> None:
        self._survey = None if survey is None else check_survey(survey)
        self._min_real_bogus = min_real_bogus
        self._sources = SchemaSources(schema_dir, registry_url)
        self._format_of_id = lru_cache(MAX_CACHED_SCHEMAS)(self._look_up)
        self._format_of_key = lru_cache(MAX_CACHED_SCHEMAS)(_compile)
        self._headers: list[_KnownHeader] = []  # The most recently used comes first.

    def decode(self, message: bytes | None, key: bytes | None = None) -> list[History | Skipped]:
        """The alerts in a message: at least one. The surveys' own messages hold exactly one.

        Raises `BadPacketError` if the message is at fault. `UnknownSchemaError` and `UnavailableError` are
        worth trying again. Only a schema registry can make this block, for at most its time-out.
        """
        if not message:
            raise BadPacketError(Fault.EMPTY, "the message is empty")
        if len(message) > MAX_MESSAGE_BYTES:
            raise over_limit("the message", MAX_MESSAGE_BYTES, "bytes")
        if message.startswith(container.MAGIC):
            adapter, tables = self._read_container(message)
        elif key is not None and is_schema(key):
            adapter, plan = self._format_of_key(key)
            tables, _ = read_tables(plan, memoryview(message), 1)
        elif message[0] != 0 and is_json(message):
            alert = from_record(parse_json(message), min_real_bogus=self._min_real_bogus, check_layout=True)
            self._check_survey(alert.survey)
            return [alert]
        else:
            adapter, tables = self._read_confluent(message)
        self._check_survey(adapter.name)
        return [adapter.interpret(table, self._min_real_bogus) for table in tables]

    def warm(self) -> None:
        """Load the compiled code, or compile it, so that the first alert does not wait for that."""
        for adapter in ADAPTERS.values():
            read_tables(compile_plan(b'"null"', adapter.selection), memoryview(b""), 1)
            from_record(adapter.least_alert)

    def _check_survey(self, survey: str) -> None:
        if self._survey not in (None, survey):
            raise BadPacketError(Fault.FOREIGN, f"the alert is from {survey}, not {self._survey}")

    def _look_up(self, schema_id: int) -> _Format:
        return _compile(self._sources.find(schema_id))

    def _read_confluent(self, message: bytes) -> tuple[Adapter, list[Table]]:
        starts_well = message[0] == 0 or container.MAGIC.startswith(message)
        if starts_well and len(message) <= CONFLUENT_PREFIX_BYTES:
            raise BadPacketError(Fault.TRUNCATED, f"the message is truncated: it has {len(message)} bytes")
        schema_id = confluent_schema_id(message)
        if schema_id is None:
            detail = "the message is neither an Avro container, Confluent-framed, JSON nor keyed by a schema"
            raise BadPacketError(Fault.FOREIGN, detail)
        adapter, plan = self._format_of_id(schema_id)
        tables, _ = read_tables(plan, memoryview(message)[CONFLUENT_PREFIX_BYTES:], 1)
        return adapter, tables

    def _read_container(self, message: bytes) -> tuple[Adapter, list[Table]]:
        header, (adapter, plan) = self._read_header(message)
        tables: list[Table] = []
        room, budget = MAX_DECOMPRESSED_BYTES, MAX_VALUES
        for number, block in enumerate(container.read_blocks(message, header)):
            if max(number, len(tables) + block.n_records) > MAX_ALERTS_PER_MESSAGE:
                raise over_limit("the message", MAX_ALERTS_PER_MESSAGE, "alerts")
            data = decompress(header.codec, block.data, max(room, 0))
            room -= len(data)
            more, budget = read_tables(plan, data, block.n_records, budget)
            tables += more
        if not tables:
            raise BadPacketError(Fault.EMPTY, "the Avro container holds no alert")
        return adapter, tables

    def _read_header(self, message: bytes) -> tuple[container.Header, _Format]:
        # A third of a ZTF message is its schema. Comparing it with recent ones is faster than hashing it.
        known = next((entry for entry in self._headers if message.startswith(entry.encoded)), None)
        if known is None:
            header = container.read_header(message)
            known = _KnownHeader(message[: header.size], header, _compile(header.schema))
        if not self._headers or self._headers[0] is not known:
            others = [entry for entry in self._headers if entry is not known]
            self._headers = [known, *others[: MAX_CACHED_SCHEMAS - 1]]
        return known.header, known.format


def check_survey(name: str) -> str:
    if name not in ADAPTERS:
        raise InvalidInputError(f"the survey {name!r} is unknown; give {' or '.join(ADAPTERS)}")
    return name


def survey_of(message: bytes | None, key: bytes | None = None) -> str:
    """The survey that a message's framing suggests, if any. For labelling one that did not decode."""
    text = key if is_schema(key) else message
    if text and (text.startswith(container.MAGIC) or is_json(text)):
        for name, fields in _TELLTALES.items():
            if any(text.find(field, 0, MAX_SCHEMA_BYTES) > 0 for field in fields):
                return name
    return rubin.NAME if text and confluent_schema_id(text) else UNKNOWN_SURVEY


def confluent_schema_id(message: bytes) -> int | None:
    """The id that a message in Confluent's framing starts with. Ids are positive 32-bit integers."""
    if len(message) < CONFLUENT_PREFIX_BYTES or message[0] != 0:
        return None
    schema_id = int.from_bytes(message[1:CONFLUENT_PREFIX_BYTES], signed=True)
    return schema_id if schema_id > 0 else None


def is_schema(key: bytes | None) -> bool:
    """Whether a message's key is the schema of its value, as Fink's is."""
    return key is not None and key.lstrip().startswith(b"{") and b'"fields"' in key


def _compile(schema: bytes) -> _Format:
    match parse_schema(schema):
        case {"type": "record", "fields": [*fields]}:
            adapter_for([field.get("name") for field in fields if isinstance(field, dict)])
        case _:
            adapter_for(())  # What is no alert is foreign, whatever else is wrong with its schema.
    adapter = checked_adapter_for(compile_plan(schema).paths)
    return _Format(adapter, compile_plan(schema, adapter.selection))
