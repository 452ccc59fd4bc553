"""Copies of frozen dataclasses, where `dataclasses.replace` would cost several times as much."""

from collections.abc import Callable
from functools import cache
from operator import attrgetter
from typing import Any, TypeVar

_Value = TypeVar("_Value")


def amended(value: _Value, **changes: Any) -> _Value:
    """For a class with slots. Unlike `replace`, it runs no `__post_init__`."""
    kind: type = type(value)
    copy: _Value = object.__new__(kind)
    read, writers = _accessors(kind)
    for write, field in zip(writers.values(), read(value), strict=True):
        write(copy, field)
    for name, field in changes.items():
        writers[name](copy, field)
    return copy


@cache
def _accessors(kind: Any) -> tuple[Callable[[Any], tuple[Any, ...]], dict[str, Callable[[Any, Any], None]]]:
    return attrgetter(*kind.__slots__), {name: getattr(kind, name).__set__ for name in kind.__slots__}
