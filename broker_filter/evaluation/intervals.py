"""A count out of a total, with its binomial interval."""

from __future__ import annotations

from collections.abc import Iterable
from typing import NamedTuple

from scipy.special import betaincinv

CONFIDENCE = 0.95


class Proportion(NamedTuple):
    """A binomial proportion, such as a completeness or a false-positive rate."""

    hits: int
    total: int

    @classmethod
    def of(cls, flags: Iterable[object]) -> Proportion:
        """The fraction of `flags` that are true."""
        values = [bool(flag) for flag in flags]
        return cls(sum(values), len(values))

    @property
    def value(self) -> float | None:
        """None if there was nothing to count."""
        return self.hits / self.total if self.total else None

    def interval(self, confidence: float = CONFIDENCE) -> tuple[float, float]:
        """The exact interval (Clopper & Pearson 1934), which stays honest at zero hits."""
        tail, misses = (1 - confidence) / 2, self.total - self.hits
        low = float(betaincinv(self.hits, misses + 1, tail)) if self.hits else 0.0
        high = float(betaincinv(self.hits + 1, misses, 1 - tail)) if misses else 1.0
        return low, high

    def as_json(self) -> dict[str, float | None]:
        low, high = self.interval()
        return {"count": self.hits, "total": self.total, "share": self.value, "low": low, "high": high}

    def __str__(self) -> str:
        """For example `75.0% (68.4–80.8), 150/200`."""
        if self.value is None:
            return "none to count"
        low, high = self.interval()
        digits = 2 if high < 0.02 else 1
        bounds = f"{100 * low:.{digits}f}–{100 * high:.{digits}f}"
        return f"{self.value:.{digits}%} ({bounds}), {self.hits:,}/{self.total:,}"
