"""Tells from an alert's fields whose layout it is in."""

from collections.abc import Collection, Mapping
from typing import Any

from broker_filter.core.history import History
from broker_filter.readers.alerts import rubin, ztf
from broker_filter.readers.alerts.adapter import Adapter
from broker_filter.readers.alerts.brokers import babamul, lasair
from broker_filter.readers.alerts.outcomes import BadPacketError, Fault, Skipped

# Babamul's come first, since their fields include those by which ZTF's own alert is known.
_ADAPTERS = (babamul.RUBIN_ADAPTER, babamul.ZTF_ADAPTER, ztf.ADAPTER, rubin.ADAPTER)


def adapter_for(paths: Collection[object]) -> Adapter:
    """`paths` are fields, to the second level: `candidate` and `candidate.jd`. Raises `BadPacketError`."""
    for adapter in _ADAPTERS:
        if all(path in paths for path in adapter.signature):
            return adapter
    raise BadPacketError(Fault.FOREIGN, "the layout is unknown: it is neither a ZTF nor a Rubin alert")


def checked_adapter_for(paths: Collection[str]) -> Adapter:
    """As `adapter_for`, but refuses a layout in which the photometry would go unread."""
    adapter = adapter_for(paths)
    parents = {path.partition(".")[0] for path in paths if "." in path} | adapter.signature
    for parent, choices in adapter.essentials.items():
        missing = min(([name for name in one if f"{parent}.{name}" not in paths] for one in choices), key=len)
        if missing and parent in parents:
            raise BadPacketError(
                Fault.FOREIGN, f"the layout is unknown: {parent} has no {', '.join(missing)}"
            )
    return adapter


def from_record(
    record: Mapping[str, Any], *, min_real_bogus: float = 0.0, check_layout: bool = False
) -> History | Skipped:
    """As `Decoder.decode`, for an alert that is already decoded. An absent field is null, unless checked."""
    record = record if isinstance(record, Mapping) else {}
    alert = lasair.as_rubin(record) if lasair.recognises(record) else record
    adapter = (checked_adapter_for if check_layout else adapter_for)(_paths(alert))
    outcome = adapter.interpret(adapter.selection.read(alert), min_real_bogus)
    return outcome if alert is record else lasair.with_sherlock(outcome, record)


def _paths(record: Mapping[str, Any]) -> set[str]:
    paths = set(record)
    for parent, value in record.items():
        child = value[0] if isinstance(value, list) and value else value
        if isinstance(child, Mapping):
            paths.update(f"{parent}.{name}" for name in child)
    return paths
