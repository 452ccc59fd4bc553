"""Random draws that the recipes share."""

from collections.abc import Iterable
from typing import TypeVar

from numpy.random import Generator

Item = TypeVar("Item")


def log_uniform(rng: Generator, low: float, high: float) -> float:
    """A number between `low` and `high` whose logarithm is uniform. It takes one draw from `rng`."""
    return float(low * (high / low) ** rng.random())


def choose(rng: Generator, items: Iterable[Item], fractions: Iterable[float]) -> Item:
    """One of `items`, each as often as its fraction. The fractions sum to 1."""
    return list(items)[int(rng.multinomial(1, list(fractions)).argmax())]
