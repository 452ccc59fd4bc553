"""Light curve in, verdict out. The service, the plugins, the commands and training all come through here."""

from __future__ import annotations

from collections.abc import Sequence
from pathlib import Path

from broker_filter.bundle import Bundle
from broker_filter.core.context import Context
from broker_filter.core.lightcurve import LightCurve
from broker_filter.core.verdict import Verdict
from broker_filter.errors import InvalidInputError
from broker_filter.methods import Method


class Classifier:
    """A trained model. It keeps no state: a verdict depends on the curve and its context alone."""

    def __init__(self, bundle: Bundle, threshold: float | None = None) -> None:
        """Internal; use `Classifier.load`."""
        if threshold is not None and not 0 < threshold < 1:
            raise InvalidInputError(f"the threshold is {threshold}; give a probability between 0 and 1")
        self._bundle = bundle
        self._method = _method_of(bundle, threshold)

    @classmethod
    def load(cls, model: str | Path = "default", *, threshold: float | None = None) -> Classifier:
        """Open `default`, `paper` or a bundle's folder.

        `threshold` is the probability that a lens alert needs. Raising it trades completeness for purity.
        """
        return cls(Bundle.load(model), threshold)

    @property
    def name(self) -> str:
        return self._bundle.name

    @property
    def checksum(self) -> str:
        return self._bundle.checksum

    def classify(self, curve: LightCurve, context: Context | None = None) -> Verdict:
        """The verdict that stands after the curve's last point."""
        return self._method.judge([curve], [context])[0]

    def classify_many(
        self, curves: Sequence[LightCurve], contexts: Sequence[Context | None] | None = None
    ) -> list[Verdict]:
        """`classify` for each curve, several times faster."""
        if contexts is not None and len(contexts) != len(curves):
            raise InvalidInputError(
                f"{len(curves)} curves came with {len(contexts)} contexts; give one for each"
            )
        return self._method.judge(curves, [None] * len(curves) if contexts is None else contexts)

    def classify_every_epoch(self, curve: LightCurve, context: Context | None = None) -> list[Verdict]:
        """The verdict at the time of each detection, from the points known by then."""
        return self._method.judge_every_epoch(curve, context)

    def __repr__(self) -> str:
        return f"<Classifier {self.name!r}, checksum {self.checksum[:12]}>"


def _method_of(bundle: Bundle, threshold: float | None) -> Method:
    if bundle.method == "default":
        from broker_filter.methods.default import DefaultMethod

        return DefaultMethod(bundle, threshold)
    if bundle.method == "paper":
        from broker_filter.methods.paper import PaperMethod

        return PaperMethod(bundle, threshold)
    raise InvalidInputError(
        f"the model {bundle.name!r} needs the method {bundle.method!r}; upgrade this release"
    )
