"""What has been announced about an object, and what a new verdict adds to that."""

from enum import StrEnum
from typing import NamedTuple

from broker_filter.core.verdict import Label

ANNOUNCED_LABELS = (Label.MICROLENSING, Label.SUPERNOVA)


class Status(StrEnum):
    """What a message does to an object's alert. Each member equals its name in lower case.

    Attributes
    ----------
    INITIAL, UPDATE, RETRACTION
        It starts the alert, renews it with new photometry, or withdraws it.

    Examples
    --------
    >>> Status.RETRACTION == "retraction"
    True
    """

    INITIAL = "initial"
    UPDATE = "update"
    RETRACTION = "retraction"


class AlertState(NamedTuple):
    """An object's active alert, if any, and the number of its last event."""

    label: Label | None = None
    sequence: int = 0


class Event(NamedTuple):
    """One thing to announce. An object's events count from 1 without gaps, over both topics."""

    label: Label
    status: Status
    sequence: int


def advance(state: AlertState, verdict: Label) -> tuple[AlertState, list[Event]]:
    """The state after `verdict`, and the events that say so. A change of kind retracts first."""
    label = verdict if verdict in ANNOUNCED_LABELS else None
    changes = []
    if state.label is not None and state.label != label:
        changes.append((state.label, Status.RETRACTION))
    if label is not None:
        changes.append((label, Status.UPDATE if label == state.label else Status.INITIAL))
    events = [Event(*change, number) for number, change in enumerate(changes, state.sequence + 1)]
    return AlertState(label, state.sequence + len(events)), events
