"""Light curve in, verdict out. The service, the plugins, the commands and training all come through here."""

from __future__ import annotations

import math
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from broker_filter.bundle import Bundle
from broker_filter.core.context import Context
from broker_filter.core.epochs import find_detections
from broker_filter.core.lensfit import END_SEPARATION, LensFit
from broker_filter.core.lifecycle import ANNOUNCED_LABELS
from broker_filter.core.lightcurve import LightCurve
from broker_filter.core.match.catalogue import Catalogue
from broker_filter.core.runtime.frozen import amended
from broker_filter.core.units import in_unit
from broker_filter.core.verdict import EpochScores, Label, Verdict
from broker_filter.errors import InvalidInputError
from broker_filter.fitting.data_sets import aligned, has_data_sets
from broker_filter.fitting.lens import fit_lenses
from broker_filter.methods import Method, epoch_times

MIN_PROBABILITY_TO_FIT = 0.5  # Lens parameters of what is probably no lens would mean nothing.
BLOCK_CURVES = 256  # As many are scored together. More would outgrow the processor's cache.
QUIET_DAYS = 60.0  # Where no fit says otherwise, an event ends this long after its last detection.


class Classifier:
    """A trained model, which `Classifier.load` opens.

    It keeps no state: a verdict depends on the light curve and its context alone.

    Examples
    --------
    >>> print(Classifier.load().classify(curve).label)
    microlensing
    """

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
        """Open a model.

        Parameters
        ----------
        model : str or Path
            `default`, `paper`, or a bundle's folder.
        threshold : float, optional
            The probability that a lens alert needs, in place of the bundle's own. Raising it trades
            completeness for purity.
        known_variables : str or Path, optional
            A table of positions and types, in which each context's position is looked up.

        Returns
        -------
        Classifier

        Raises
        ------
        InvalidInputError
            If the model or the table cannot be read, or the threshold is not between 0 and 1.

        Examples
        --------
        >>> Classifier.load("default", threshold=0.9).name
        'default'
        """
        bundle, threshold = Bundle.load(model), in_unit("threshold", threshold, "")
        if known_variables is None:
            return cls(bundle, threshold)
        from broker_filter.readers.catalogue import read_catalogue  # Arrow is slow to load.

        return cls(bundle, threshold, read_catalogue(known_variables))

    @property
    def name(self) -> str:
        """The model's name, as alerts give it."""
        return self._bundle.name

    @property
    def checksum(self) -> str:
        """A digest of the model's files, which tells one training from another."""
        return self._bundle.checksum

    def classify(self, curve: LightCurve, context: Context | None = None) -> Verdict:
        """Give the verdict after a light curve's last point.

        A curve that is too sparse to score gets the label `insufficient`, and raises nothing.

        Parameters
        ----------
        curve : LightCurve
            One object's photometry, in any bands. Total fluxes may come from several telescopes, each
            with a `field` of its own.
        context : Context, optional
            What else is known. It shifts the prior odds, and its position allows a fit of parallax.

        Returns
        -------
        Verdict

        Examples
        --------
        >>> verdict = classifier.classify(curve, Context(ra_deg=270.0, dec_deg=-29.0))
        >>> print(verdict.label, round(verdict.fit.t0), verdict.anomaly)
        microlensing 60200 False
        """
        return self.classify_many([curve], [context])[0]

    def classify_many(
        self, curves: Sequence[LightCurve], contexts: Sequence[Context | None] | None = None
    ) -> list[Verdict]:
        """Do `classify` for each of many light curves, several times faster.

        Parameters
        ----------
        curves : sequence of LightCurve
        contexts : sequence of Context or None, optional
            One for each curve.

        Returns
        -------
        list of Verdict
            In the order of `curves`.

        Examples
        --------
        >>> [str(verdict.label) for verdict in classifier.classify_many([curve[:1], curve])]
        ['insufficient', 'microlensing']
        """
        if contexts is not None and len(contexts) != len(curves):
            raise InvalidInputError(
                f"{len(curves)} curves came with {len(contexts)} contexts; give one for each"
            )
        curves, contexts = list(curves), [None] * len(curves) if contexts is None else list(contexts)
        verdicts = []
        for start in range(0, len(curves), BLOCK_CURVES):
            block = slice(start, start + BLOCK_CURVES)
            verdicts += self._classify_knowing(curves[block], contexts[block], [{}] * len(curves[block]))
        return verdicts

    def classify_every_epoch(self, curve: LightCurve, context: Context | None = None) -> list[Verdict]:
        """Give the verdict at each detection from the points known by then, as a stream would have.

        Parameters
        ----------
        curve : LightCurve
        context : Context, optional
            The same at every epoch.

        Returns
        -------
        list of Verdict
            In time order. Each has its time as `mjd` (MJD, UTC).

        Examples
        --------
        >>> verdicts = classifier.classify_every_epoch(curve)
        >>> first = next(verdict for verdict in verdicts if verdict.label == "microlensing")
        >>> first.mjd < 60200
        True
        """
        if has_data_sets(curve):  # How they relate must be learnt anew at each epoch.
            curves = [curve.until(mjd) for mjd in epoch_times(curve)]
            return self.classify_many(curves, [context] * len(curves))
        [context] = self._with_matches([context])
        verdicts = self._method.judge_every_epoch(curve, context)
        return _for_follow_up(
            verdicts, [curve.until(one.mjd or 0) for one in verdicts], [context] * len(verdicts)
        )

    def _classify_knowing(
        self, curves: Sequence[LightCurve], contexts: Sequence[Context | None], known: Sequence[EpochScores]
    ) -> list[Verdict]:
        """`classify_many`, spared the earlier epochs of each curve that this model has scored before."""
        contexts = self._with_matches(contexts)
        verdicts = self._method.judge([aligned(curve) for curve in curves], contexts, known)
        return _for_follow_up(verdicts, curves, contexts)

    def _with_matches(self, contexts: Sequence[Context | None]) -> Sequence[Context | None]:
        return contexts if self._catalogue is None else self._catalogue.annotate(contexts)

    def __repr__(self) -> str:
        return f"<Classifier {self.name!r}, checksum {self.checksum[:12]}>"


def _for_follow_up(
    verdicts: Sequence[Verdict], curves: Sequence[LightCurve], contexts: Sequence[Context | None]
) -> list[Verdict]:
    """Add what an observer needs besides the label."""
    likely = [
        k
        for k, one in enumerate(verdicts)
        if one.label is Label.MICROLENSING or (one.p_microlensing or 0) >= MIN_PROBABILITY_TO_FIT
    ]
    fits = dict(zip(likely, fit_lenses([(curves[k], _position(contexts[k])) for k in likely]), strict=True))
    return [_completed(one, curves[k], contexts[k], fits.get(k)) for k, one in enumerate(verdicts)]


def _completed(verdict: Verdict, curve: LightCurve, context: Context | None, fit: LensFit | None) -> Verdict:
    added: dict[str, Any] = {"match": context.match} if context and context.match else {}
    if fit:
        start_mjd, sigma = fit._anomaly or (None, None)
        added.update(fit=fit, anomaly=sigma is not None, anomaly_start_mjd=start_mjd, anomaly_sigma=sigma)
    if verdict.label in ANNOUNCED_LABELS:
        added["end_mjd"] = _end_mjd(curve, fit if verdict.label is Label.MICROLENSING else None)
    return amended(verdict, **added) if added else verdict


def _position(context: Context | None) -> tuple[float, float] | None:
    if context is None or context.ra_deg is None or context.dec_deg is None:
        return None
    return (
        (context.ra_deg, context.dec_deg)
        if math.isfinite(context.ra_deg) and abs(context.dec_deg) <= 90
        else None
    )


def _end_mjd(curve: LightCurve, fit: LensFit | None) -> float:
    detections = find_detections(curve._epochs)
    by_default = float(curve.mjd[detections[-1] if len(detections) else -1]) + QUIET_DAYS
    if fit is None or fit.t0_err is None or fit.t_e_err is None:
        return by_default
    end_mjd = fit.t0 + fit.t_e * math.sqrt(max(END_SEPARATION**2 - fit.u0**2, 1))
    return max(end_mjd, by_default) if fit._anomaly else end_mjd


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
