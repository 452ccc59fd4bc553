"""Finds the schema that a message names by id."""

from collections.abc import Iterator
from importlib.util import find_spec
from pathlib import Path

from fastavro.schema import UnknownType, load_schema, to_parsing_canonical_form

from broker_filter.errors import InvalidInputError, UnavailableError
from broker_filter.readers.alerts.avro.plan import parse_schema
from broker_filter.readers.alerts.outcomes import UnknownSchemaError
from broker_filter.readers.alerts.registry import Registry


class SchemaSources:
    """A folder of `<id>.avsc` files, then Rubin's `lsst-alert-packet` if it is installed, then a registry."""

    def __init__(self, folder: str | Path | None, registry_url: str | None) -> None:
        if folder is not None and not Path(folder).is_dir():
            raise InvalidInputError(f"{folder} is not a folder; --schemas takes a folder of <id>.avsc files")
        self._folder = folder
        self._registry = Registry(registry_url) if registry_url else None

    def find(self, schema_id: int) -> bytes:
        """A schema's JSON. Raises `UnknownSchemaError`, or `UnavailableError` if a source cannot be read."""
        for path in self._paths(schema_id):
            if path.exists():
                return _load(path)
        if self._registry and (schema := self._registry.fetch(schema_id)):
            return schema
        raise UnknownSchemaError(schema_id)

    def _paths(self, schema_id: int) -> Iterator[Path]:
        if self._folder is not None:
            yield Path(self._folder, f"{schema_id}.avsc")
        major, minor = divmod(schema_id, 100)
        namespace = find_spec("lsst")  # Only the package's data is read: its code is never imported.
        for root in (namespace.submodule_search_locations if namespace else None) or ():
            yield Path(root, f"alert/packet/schema/{major}/{minor}/lsst.v{major}_{minor}.alert.avsc")


def _load(path: Path) -> bytes:
    """A file's schema, with any types that it takes from the files beside it."""
    try:
        schema = parse_schema(path.read_bytes())
        try:
            return to_parsing_canonical_form(schema).encode()
        except UnknownType:
            return to_parsing_canonical_form(load_schema(str(path))).encode()
    except Exception as error:  # noqa: BLE001 - On a bad schema, fastavro's errors share no narrower base.
        # The fault is the file's, so the messages that need it must wait, and not be turned away.
        raise UnavailableError(f"{path} cannot be read as an Avro schema: {error}") from None
