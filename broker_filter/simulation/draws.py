"""Random draws that the recipes share."""

from numpy.random import Generator


def log_uniform(rng: Generator, low: float, high: float) -> float:
    """A number between `low` and `high` whose logarithm is uniform. It takes one draw from `rng`."""
    return float(low * (high / low) ** rng.random())
