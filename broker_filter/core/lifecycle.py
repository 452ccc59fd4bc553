"""What has been announced about an object, and what a new verdict adds to that."""

from enum import StrEnum
from typing import NamedTuple

from broker_filter.core.verdict import Label

ANNOUNCED_LABELS = (Label.MICROLENSING, Label.SUPERNOVA)


class Status(StrEnum):
    INITIAL = "initial"
    UPDATE = "update"
    RETRACTION = "retraction"


class Standing(NamedTuple):
    """The alert that stands for an object, if any, and the number of its last event."""

    label: Label | None = None
    sequence: int = 0


class Event(NamedTuple):
    """One thing to announce. An object's events count from 1 without gaps, over both topics."""

    label: Label
    status: Status
    sequence: int


def advance(standing: Standing, verdict: Label) -> tuple[Standing, list[Event]]:
    """What stands after `verdict`, and the events that say so. A change of kind retracts first."""
    label = verdict if verdict in ANNOUNCED_LABELS else None
    changes = []
    if standing.label is not None and standing.label != label:
        changes.append((standing.label, Status.RETRACTION))
    if label is not None:
        changes.append((label, Status.UPDATE if label == standing.label else Status.INITIAL))
    events = [Event(*change, number) for number, change in enumerate(changes, standing.sequence + 1)]
    return Standing(label, standing.sequence + len(events)), events
