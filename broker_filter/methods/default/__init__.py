"""The `default` method: partial curves in any bands, judged at every epoch."""

from __future__ import annotations

import math
from collections.abc import Sequence
from functools import cache, partial
from typing import NamedTuple

import numpy as np

from broker_filter.bundle import Bundle
from broker_filter.core.arrays import Floats
from broker_filter.core.context import Context
from broker_filter.core.lightcurve import Kind, LightCurve
from broker_filter.core.verdict import Label, Verdict, Vote
from broker_filter.methods import Method, as_votes, epoch_times
from broker_filter.methods.default.attributions import explain
from broker_filter.methods.default.decision import MAX_AGE_EPOCHS, Rule, Score, Undecided
from broker_filter.methods.default.features import FEATURES, MIN_NIGHTS
from broker_filter.methods.default.networks import Networks
from broker_filter.methods.default.odds import Shift, context_shift, shifted

MAX_EPOCHS_BACK = MAX_AGE_EPOCHS + 1
MIN_RISING_POINTS = 8
_RISE_COLUMNS = [list(FEATURES).index(name) for name in ("burst_rise", "rising_points")]
_TOTAL = int(Kind.TOTAL)


class _Epoch(NamedTuple):
    """A curve up to one epoch, as the committees saw it."""

    curve: LightCurve
    defined: bool
    measured_nights: int
    transient: Vote
    lens: Vote
    shift: Shift
    score: Score


class DefaultMethod(Method):
    def __init__(self, bundle: Bundle, threshold: float | None) -> None:
        self._networks = Networks(bundle)
        self._rule = Rule.of(bundle.settings, threshold)
        self._to_stream_fractions = _fraction_shift(bundle)

    def judge(self, curves: Sequence[LightCurve], contexts: Sequence[Context | None]) -> list[Verdict]:
        newest = self._score(curves, contexts)
        alerts = self._active_alerts(newest, contexts)
        return [self._verdict(epoch, alerts[k]) for k, epoch in enumerate(newest)]

    def judge_every_epoch(self, curve: LightCurve, context: Context | None) -> list[Verdict]:
        curves = [curve.until(mjd) for mjd in epoch_times(curve)]
        scores: list[Score] = []
        verdicts = []
        for epoch in self._score(curves, [context] * len(curves)):
            scores = [epoch.score, *scores[:MAX_EPOCHS_BACK]]
            alert = self._rule.active_alert(scores)
            assert not isinstance(alert, Undecided)
            verdicts.append(self._verdict(epoch, alert))
        return verdicts

    def _active_alerts(
        self, newest: list[_Epoch], contexts: Sequence[Context | None]
    ) -> dict[int, Label | None]:
        """By index. Each round scores, in one batch, more of the past of the curves still undecided."""
        alerts: dict[int, Label | None] = {}
        scores = {k: [epoch.score] for k, epoch in enumerate(newest)}
        earlier_times = cache(lambda k: _earlier_times(newest[k].curve))
        while True:
            wanted = []
            for k, known in scores.items():
                alert = self._rule.active_alert(known, complete=False)
                if isinstance(alert, Undecided):
                    if times := earlier_times(k)[len(known) - 1 :][: 1 + len(known) // 4]:
                        wanted += [(k, mjd) for mjd in times]
                        continue
                    alert = self._rule.active_alert(known)
                assert not isinstance(alert, Undecided)
                alerts[k] = alert
            if not wanted:
                return alerts
            scores = {k: scores[k] for k, _ in wanted}
            curves = [newest[k].curve.until(mjd) for k, mjd in wanted]
            epochs = self._score(curves, [contexts[k] for k, _ in wanted])
            for (k, _), epoch in zip(wanted, epochs, strict=True):
                scores[k].append(epoch.score)

    def _score(self, curves: Sequence[LightCurve], contexts: Sequence[Context | None]) -> list[_Epoch]:
        features, points, *columns = self._networks.measure(curves)
        defined, measured_nights, bright_nights, dips = (column.tolist() for column in columns)
        transient, lens = map(as_votes, self._networks.votes(features, points))
        rises, epochs = _rise_days(features).tolist(), []
        for k, curve in enumerate(curves):
            shift, score = context_shift(contexts[k], curve), Score()
            if defined[k]:
                in_context = shifted(*_probabilities(transient[k], lens[k]), shift)
                score = Score(
                    *in_context, bright_nights[k], bool(curve.kind[-1] == _TOTAL), dips[k], rises[k]
                )
            epochs.append(_Epoch(curve, defined[k], measured_nights[k], transient[k], lens[k], shift, score))
        return epochs

    def _verdict(self, epoch: _Epoch, alert: Label | None) -> Verdict:
        curve, score = epoch.curve, epoch.score
        mjd = float(curve.mjd[-1]) if len(curve) else None
        n_detections = int(np.count_nonzero(curve.detected))
        if not epoch.defined:
            reason = f"flux was measured on {epoch.measured_nights} of the {MIN_NIGHTS} nights needed"
            if epoch.measured_nights >= MIN_NIGHTS:
                reason = "the times, fluxes or errors are too extreme to fit"
            return Verdict(label=Label.INSUFFICIENT, reason=reason, mjd=mjd, n_detections=n_detections)
        p_microlensing, p_supernova = _probabilities(epoch.transient, epoch.lens)
        corrected = shifted(score.p_microlensing, score.p_supernova, self._to_stream_fractions)
        is_transient = score.p_microlensing + score.p_supernova >= 0.5
        return Verdict(
            label=alert or (Label.INDETERMINATE if is_transient else Label.OTHER),
            mjd=mjd,
            n_detections=n_detections,
            transient_vote=epoch.transient,
            lens_vote=epoch.lens,
            p_microlensing=p_microlensing,
            p_supernova=p_supernova,
            p_microlensing_corrected=corrected[0],
            p_supernova_corrected=corrected[1],
            context_shift_microlensing=epoch.shift.microlensing,
            context_shift_supernova=epoch.shift.supernova,
            threshold=self._rule.threshold(score),
            _attributions=partial(self._explain, epoch, alert),
        )

    def _explain(self, epoch: _Epoch, alert: Label | None) -> str:
        attributions = explain(self._networks, epoch.curve, epoch.shift)
        obstacle = None if alert else self._rule.obstacle(epoch.score)
        return f"{attributions}\nNo alert yet: {obstacle}." if obstacle else attributions


def _rise_days(features: Floats) -> Floats:
    """The Bazin fit's, or 0 with too few points on the rise."""
    log_days, log_points = features[:, _RISE_COLUMNS].T
    return np.where(log_points > math.log1p(MIN_RISING_POINTS), np.exp(log_days.clip(max=30)), 0)


def _earlier_times(curve: LightCurve) -> list[float]:
    """Newest first."""
    times = epoch_times(curve)
    return list(times[times < curve.mjd[-1]][::-1][:MAX_EPOCHS_BACK].tolist())


def _probabilities(transient: Vote, lens: Vote) -> tuple[float, float]:
    """Of a lens, y·y′, and of a supernova, y·(1−y′)."""
    return transient.output * lens.output, transient.output * (1 - lens.output)


def _fraction_shift(bundle: Bundle) -> Shift:
    """From the classes' fractions of the training set to their fractions of a stream."""
    odds = bundle.transient.training_fraction / (1 - bundle.transient.training_fraction)
    lens, supernova = bundle.settings["stream_lens_share"], bundle.settings["stream_supernova_share"]
    variable = 1 - lens - supernova
    return Shift(
        math.log(lens / variable / (odds * bundle.lens.training_fraction)),
        math.log(supernova / variable / (odds * (1 - bundle.lens.training_fraction))),
    )
