"""Gathers settings from their sources.

A flag wins over a variable, a variable over a file in `secrets_dir`, and that over the TOML file.
"""

import difflib
import tomllib
from collections.abc import Collection, Mapping
from pathlib import Path
from typing import Any, TypeVar

from pydantic import ValidationError
from pydantic_settings import BaseSettings, EnvSettingsSource, SecretsSettingsSource, SettingsError

from broker_filter.errors import InvalidInputError

Loaded = TypeVar("Loaded", bound=BaseSettings)


def load(
    kind: type[Loaded], config: Path | None, flags: Mapping[str, object], known: Collection[str]
) -> Loaded:
    """`config` may hold any of the `known` settings, also those that `kind` has no use for."""
    given = {name: value for name, value in flags.items() if value not in (None, (), {})}
    try:
        layers = [_read_toml(config, known) if config else {}, EnvSettingsSource(kind)(), given]
        folder = _stack(layers).get("secrets_dir")
        if isinstance(folder, str | Path) and Path(folder).is_dir():
            layers.insert(1, SecretsSettingsSource(kind, Path(folder), env_prefix="")())
        return kind(**_stack(layers))
    except SettingsError as error:
        raise InvalidInputError(f"{error}; a secret is UTF-8 text, and options are a JSON object") from None
    except ValidationError as error:
        raise InvalidInputError("; ".join(map(_describe, error.errors()))) from None


def _stack(layers: list[dict[str, Any]]) -> dict[str, Any]:
    """Later layers win. Tables of options merge key by key."""
    values: dict[str, Any] = {}
    for layer in layers:
        for name, value in layer.items():
            below = values.get(name)
            values[name] = below | value if isinstance(below, dict) and isinstance(value, dict) else value
    return values


def _read_toml(path: Path, known: Collection[str]) -> dict[str, Any]:
    try:
        table = tomllib.loads(path.read_text(encoding="utf-8-sig"))
    except OSError as error:
        raise InvalidInputError(f"{path}: {error.strerror}") from None
    except UnicodeDecodeError:
        raise InvalidInputError(f"{path} is not UTF-8 text") from None
    except tomllib.TOMLDecodeError as error:
        raise InvalidInputError(f"{path} is not TOML: {error}") from None
    values = {name.replace("-", "_"): _dotted(value) for name, value in table.items()}
    if unknown := values.keys() - known:
        name = min(unknown)
        hint = "".join(f"; try {near}" for near in difflib.get_close_matches(name, known, 1))
        raise InvalidInputError(f"{path}: {name!r} is not a setting{hint}")
    return values


def _describe(error: Any) -> str:
    name = str(error["loc"][0]) if error["loc"] else ""
    if error["type"] == "missing":
        return f"give --{name} or BROKER_FILTER_{name.upper()}"
    cause = error["msg"].removeprefix("Value error, ")
    return f"setting {name}: {cause}" if name else str(cause)


def _dotted(table: object) -> object:
    """TOML reads an unquoted `sasl.username` as a table in a table; librdkafka wants the name back."""
    if not isinstance(table, Mapping):
        return table
    flat: dict[str, object] = {}
    for name, value in table.items():
        if isinstance(inner := _dotted(value), dict):
            flat |= {f"{name}.{rest}": leaf for rest, leaf in inner.items()}
        else:
            flat[name] = value
    return flat
