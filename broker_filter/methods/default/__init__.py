"""The `default` method: partial curves in any bands, judged at every look."""

from __future__ import annotations

import math
from collections.abc import Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from broker_filter.bundle import Bundle
from broker_filter.core.context import Context
from broker_filter.core.lightcurve import Kind, LightCurve
from broker_filter.core.verdict import Label, Verdict, Vote
from broker_filter.fitting.lens import fit_lens
from broker_filter.methods import Method, look_times, votes
from broker_filter.methods.default.attributions import explain
from broker_filter.methods.default.decision import (
    MAX_LOOKS_BACK,
    Evidence,
    Thresholds,
    look_back,
    standing_alert,
)
from broker_filter.methods.default.features import MIN_NIGHTS, measure
from broker_filter.methods.default.networks import Networks
from broker_filter.methods.default.odds import Shift, context_shift, shifted

MIN_PROBABILITY_TO_FIT = 0.5  # Lens parameters of what is probably no lens would mean nothing.
_TOTAL = int(Kind.TOTAL)


class _Look(NamedTuple):
    """One curve as the committees saw it."""

    curve: LightCurve
    defined: bool
    measured_nights: int
    bright_nights: int
    dip: float
    transient: Vote
    lens: Vote
    shift: Shift
    in_context: tuple[float, float]
    """The probabilities of a lens and of a supernova, after the shift."""
    evidence: Evidence


class DefaultMethod(Method):
    def __init__(self, bundle: Bundle, threshold: float | None) -> None:
        self._networks = Networks(bundle)
        self._thresholds = Thresholds.of(bundle.settings, threshold)
        self._to_stream_shares = _share_shift(bundle)

    def judge(self, curves: Sequence[LightCurve], contexts: Sequence[Context | None]) -> list[Verdict]:
        """`standing_alert` for all curves at once: each round takes those still in doubt one look back."""
        looks = self._look(curves, contexts)
        evidence = [look.evidence for look in looks]
        pasts = {k: _earlier_times(curves[k]) for k in range(len(looks)) if evidence[k].sustains}
        distance = 0
        while pasts := {k: past for k, past in pasts.items() if past and evidence[k].sustains}:
            distance += 1
            earlier = self._look(
                [curves[k].until(pasts[k].pop()) for k in pasts], [contexts[k] for k in pasts]
            )
            for k, look in zip(pasts, earlier, strict=True):
                evidence[k] = look_back(evidence[k], look.evidence, distance)
        return [self._verdict(look, settled.starts) for look, settled in zip(looks, evidence, strict=True)]

    def judge_every_epoch(self, curve: LightCurve, context: Context | None) -> list[Verdict]:
        curves = [curve.until(mjd) for mjd in look_times(curve)]
        looks = self._look(curves, [context] * len(curves))
        return [
            self._verdict(look, standing_alert(looks[earlier].evidence for earlier in range(index, -1, -1)))
            for index, look in enumerate(looks)
        ]

    def _look(self, curves: Sequence[LightCurve], contexts: Sequence[Context | None]) -> list[_Look]:
        inputs, points, *columns = measure(curves)
        defined, measured_nights, bright_nights, dips = (column.tolist() for column in columns)
        patterns = self._networks.patterns(inputs, points)
        transient = votes(self._networks.transient, patterns[self._networks.transient])
        lens = votes(self._networks.lens, patterns[self._networks.lens])
        looks = []
        for k, curve in enumerate(curves):
            shift = context_shift(contexts[k], curve)
            in_context = shifted(*_probabilities(transient[k], lens[k]), shift)
            evidence = Evidence()
            if defined[k]:
                total = _is_total(curve)
                evidence = self._thresholds.weigh(*in_context, bright_nights[k], is_total=total, dip=dips[k])
            counted = defined[k], measured_nights[k], bright_nights[k], dips[k]
            looks.append(_Look(curve, *counted, transient[k], lens[k], shift, in_context, evidence))
        return looks

    def _verdict(self, look: _Look, alert: Label | None) -> Verdict:
        curve = look.curve
        mjd = float(curve.mjd[-1]) if len(curve) else None
        n_detections = int(np.count_nonzero(curve.detected))
        if not look.defined:
            reason = f"flux was measured on {look.measured_nights} of the {MIN_NIGHTS} nights needed"
            if look.measured_nights >= MIN_NIGHTS:
                reason = "the times, fluxes or errors are too extreme to fit"
            return Verdict(label=Label.INSUFFICIENT, reason=reason, mjd=mjd, n_detections=n_detections)
        p_microlensing, p_supernova = _probabilities(look.transient, look.lens)
        corrected = shifted(*look.in_context, self._to_stream_shares)
        worth_fitting = alert is Label.MICROLENSING or p_microlensing >= MIN_PROBABILITY_TO_FIT
        return Verdict(
            label=alert or (Label.INDETERMINATE if sum(look.in_context) >= 0.5 else Label.OTHER),
            mjd=mjd,
            n_detections=n_detections,
            transient_vote=look.transient,
            lens_vote=look.lens,
            p_microlensing=p_microlensing,
            p_supernova=p_supernova,
            p_microlensing_corrected=corrected[0],
            p_supernova_corrected=corrected[1],
            context_shift_microlensing=look.shift.microlensing,
            context_shift_supernova=look.shift.supernova,
            fit=fit_lens(curve) if worth_fitting else None,
            _drivers=partial(self._explain, look, alert),
        )

    def _explain(self, look: _Look, alert: Label | None) -> str:
        drivers = explain(self._networks, look.curve, look.shift)
        total, nights = _is_total(look.curve), look.bright_nights
        obstacle = self._thresholds.obstacle(*look.in_context, nights, is_total=total, dip=look.dip)
        return f"{drivers}\nNo alert yet: {obstacle}." if obstacle and not alert else drivers


def _is_total(curve: LightCurve) -> bool:
    return bool(curve.kind[-1] == _TOTAL)


def _earlier_times(curve: LightCurve) -> list[float]:
    times = look_times(curve)
    return list(times[times < curve.mjd[-1]][-max(MAX_LOOKS_BACK.values()) :])


def _probabilities(transient: Vote, lens: Vote) -> tuple[float, float]:
    """Of a lens, y·y′, and of a supernova, y·(1−y′)."""
    return transient.output * lens.output, transient.output * (1 - lens.output)


def _share_shift(bundle: Bundle) -> Shift:
    """From the classes' shares in the training set to their shares in a stream."""
    odds = bundle.transient.training_share / (1 - bundle.transient.training_share)
    lens, supernova = bundle.settings["stream_lens_share"], bundle.settings["stream_supernova_share"]
    variable = 1 - lens - supernova
    return Shift(
        math.log(lens / variable / (odds * bundle.lens.training_share)),
        math.log(supernova / variable / (odds * (1 - bundle.lens.training_share))),
    )
