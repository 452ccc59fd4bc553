"""Partitions as plain values, to and from the Kafka client's own types."""

from collections.abc import Iterable

from confluent_kafka import OFFSET_INVALID, Message, TopicPartition

Partition = tuple[str, int]
"""A topic's name, and the partition's number in it."""


def place_of(message: Message) -> tuple[Partition, int]:
    """The partition and offset of a consumed message. The client's types allow None; it never gives one."""
    return (message.topic() or "", message.partition() or 0), message.offset() or 0


def listed(partitions: Iterable[Partition], offset: int = OFFSET_INVALID) -> list[TopicPartition]:
    return [TopicPartition(*partition, offset) for partition in partitions]
