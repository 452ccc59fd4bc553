"""Light curve in, verdict out. The service, the plugins, the commands and training all come through here."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from broker_filter.bundle import Bundle
from broker_filter.core.context import Context
from broker_filter.core.lensfit import END_SEPARATION
from broker_filter.core.lightcurve import LightCurve
from broker_filter.core.match.catalogue import Catalogue
from broker_filter.core.verdict import Label, Verdict
from broker_filter.errors import InvalidInputError
from broker_filter.methods import Method

QUIET_DAYS = 60.0  # Where no fit says otherwise, an event ends this long after its last detection.


class Classifier:
    """A trained model. It keeps no state: a verdict depends on the curve and its context alone."""

    def __init__(
        self, bundle: Bundle, threshold: float | None = None, catalogue: Catalogue | None = None
    ) -> None:
        """Internal; use `Classifier.load`."""
        if threshold is not None and not 0 < threshold < 1:
            raise InvalidInputError(f"the threshold is {threshold}; give a probability between 0 and 1")
        self._bundle, self._catalogue = bundle, catalogue
        self._method = _method_of(bundle, threshold)

    @classmethod
    def load(
        cls,
        model: str | Path = "default",
        *,
        threshold: float | None = None,
        known_variables: str | Path | None = None,
    ) -> Classifier:
        """Open `default`, `paper` or a bundle's folder.

        `threshold` is the probability that a lens alert needs. Raising it trades completeness for purity.
        `known_variables` is a table of positions and types, in which each context's position is looked up.
        """
        bundle = Bundle.load(model)
        if known_variables is None:
            return cls(bundle, threshold)
        from broker_filter.readers.catalogue import read_catalogue  # Arrow is slow to load.

        return cls(bundle, threshold, read_catalogue(known_variables))

    @property
    def name(self) -> str:
        return self._bundle.name

    @property
    def checksum(self) -> str:
        return self._bundle.checksum

    def classify(self, curve: LightCurve, context: Context | None = None) -> Verdict:
        """The verdict that stands after the curve's last point."""
        return self.classify_many([curve], [context])[0]

    def classify_many(
        self, curves: Sequence[LightCurve], contexts: Sequence[Context | None] | None = None
    ) -> list[Verdict]:
        """`classify` for each curve, several times faster."""
        if contexts is not None and len(contexts) != len(curves):
            raise InvalidInputError(
                f"{len(curves)} curves came with {len(contexts)} contexts; give one for each"
            )
        contexts = [None] * len(curves) if contexts is None else self._with_matches(contexts)
        return list(map(_for_follow_up, self._method.judge(curves, contexts), curves, contexts))

    def classify_every_epoch(self, curve: LightCurve, context: Context | None = None) -> list[Verdict]:
        """The verdict at the time of each detection, from the points known by then."""
        [context] = self._with_matches([context])
        verdicts = self._method.judge_every_epoch(curve, context)
        return [_for_follow_up(one, curve.until(one.mjd or 0), context) for one in verdicts]

    def _with_matches(self, contexts: Sequence[Context | None]) -> Sequence[Context | None]:
        return contexts if self._catalogue is None else self._catalogue.annotate(contexts)

    def __repr__(self) -> str:
        return f"<Classifier {self.name!r}, checksum {self.checksum[:12]}>"


def _for_follow_up(verdict: Verdict, curve: LightCurve, context: Context | None) -> Verdict:
    """Add what an observer needs besides the label."""
    if context is not None and context.match is not None:
        verdict = replace(verdict, match=context.match)
    if verdict.label not in (Label.MICROLENSING, Label.SUPERNOVA):
        return verdict
    return replace(verdict, end_mjd=_end_mjd(verdict, curve))


def _end_mjd(verdict: Verdict, curve: LightCurve) -> float:
    detected = curve.mjd[curve.detected]
    by_default = float(detected[-1] if len(detected) else curve.mjd[-1]) + QUIET_DAYS
    fit = verdict.fit
    if verdict.label is Label.SUPERNOVA or fit is None or fit.t0_err is None or fit.t_e_err is None:
        return by_default
    end_mjd = fit.t0 + fit.t_e * math.sqrt(max(END_SEPARATION**2 - fit.u0**2, 1))
    return max(end_mjd, by_default) if verdict.anomaly else end_mjd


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
