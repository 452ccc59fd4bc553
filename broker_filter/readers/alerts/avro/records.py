"""Turns encoded records into tables: by the walker alone, or by fastavro where a plan is not complete."""

import io
from typing import Any

import fastavro

from broker_filter.readers.alerts.avro.plan import Plan
from broker_filter.readers.alerts.avro.selection import Table
from broker_filter.readers.alerts.avro.walker import walk
from broker_filter.readers.alerts.limits import MAX_VALUES
from broker_filter.readers.alerts.outcomes import BadPacketError, Fault

FASTAVRO_COST = 5  # Its values are Python objects, and take this many times as much of the budget.


def read_tables(
    plan: Plan, data: memoryview, n_records: int, budget: int = MAX_VALUES
) -> tuple[list[Table], int]:
    """The tables of the records that fill `data`, and what is left of the budget of values."""
    tables = []
    start = 0
    for _ in range(n_records):
        if plan.complete:
            table, end, budget = walk(plan, data, start, budget)
        else:
            # fastavro trusts the counts and lengths that it reads, so the walker goes first.
            _, end, left = walk(plan, data, start, budget // FASTAVRO_COST)
            table, budget = plan.selection.read(_decode(plan, data[start:end])), left * FASTAVRO_COST
        tables.append(table)
        start = end
    if start != len(data):
        raise BadPacketError(Fault.CORRUPT, f"{len(data) - start:,} bytes are left over after the alert")
    return tables, budget


def _decode(plan: Plan, record: memoryview) -> Any:
    try:
        return fastavro.schemaless_reader(io.BytesIO(record), plan.fastavro_schema, None)
    except Exception as error:  # noqa: BLE001 - On bad bytes, fastavro's errors share no narrower base.
        raise BadPacketError(Fault.CORRUPT, f"the alert cannot be decoded: {error!a:.120}") from None
