"""The `default` method: partial curves in any bands, judged at every epoch."""

from __future__ import annotations

from collections.abc import Sequence
from functools import partial
from itertools import chain
from typing import NamedTuple

import numpy as np

from broker_filter.bundle import Bundle
from broker_filter.core.context import Context
from broker_filter.core.lightcurve import Kind
from broker_filter.core.verdict import Explanation, Label, Verdict, Vote
from broker_filter.fitting.origins import Parts
from broker_filter.methods import Method, Scored, as_votes
from broker_filter.methods.default.attributions import explain
from broker_filter.methods.default.decision import EpochScore, Rule, Undecided
from broker_filter.methods.default.earlier import MAX_EPOCHS, EarlierEpochs
from broker_filter.methods.default.features import MIN_NIGHTS, has_archive
from broker_filter.methods.default.memo import Memos
from broker_filter.methods.default.networks import Networks
from broker_filter.methods.default.odds import (
    Shift,
    in_a_stream,
    in_context,
    position_shift,
    shift_to_stream,
    shifted,
    with_past,
)
from broker_filter.methods.default.released import ReleasedRule, in_a_stream_as_released, rise_days

_TOTAL = int(Kind.TOTAL)


class _Epoch(NamedTuple):
    """A curve up to one epoch, as the committees saw it."""

    parts: Parts
    defined: bool
    measured_nights: int
    transient: Vote
    lens: Vote
    score: EpochScore
    """Without the context, as is the next."""
    in_a_stream: tuple[float, float]


class DefaultMethod(Method):
    def __init__(self, bundle: Bundle, threshold: float | None) -> None:
        self._networks = Networks(bundle)
        is_released = "min_bright_nights" in bundle.settings
        self._in_a_stream = in_a_stream_as_released if is_released else in_a_stream
        self._rule = (ReleasedRule if is_released else Rule).of(bundle.settings, threshold)
        self._memos = Memos(bundle.checksum)
        self._to_stream_fractions = shift_to_stream(bundle)

    def judge(
        self, parts: Sequence[Parts], contexts: Sequence[Context | None], memos: Sequence[bytes]
    ) -> list[Scored]:
        newest, shifts, earlier = self._score(parts), [], {}
        for k, (epoch, own, context) in enumerate(zip(newest, parts, contexts, strict=True)):
            shifts.append(with_past(position_shift(context), context, own.judged))
            if not self._rule.ends_any_alert(in_context(epoch.score, shifts[k])):
                known = {**self._memos.unpack(own, memos[k]), len(own.judged): epoch.score}
                earlier[k] = EarlierEpochs(own, context, known)
        self._decide(list(earlier.values()))
        return [
            Scored(self._verdict(epoch, shift, back.alert), self._memos.pack(epoch.parts, back.consulted))
            if (back := earlier.get(k))
            else Scored(self._verdict(epoch, shift, None))
            for k, (epoch, shift) in enumerate(zip(newest, shifts, strict=True))
        ]

    def judge_in_turn(self, parts: Sequence[Parts], context: Context | None) -> list[Verdict]:
        scores: list[EpochScore] = []
        verdicts, by_position = [], position_shift(context)
        for epoch in self._score(parts):
            shift = with_past(by_position, context, epoch.parts.judged)
            scores = [in_context(epoch.score, shift), *scores[: MAX_EPOCHS - 1]]
            alert = self._rule.active_alert(scores)
            assert not isinstance(alert, Undecided)
            verdicts.append(self._verdict(epoch, shift, alert))
        return verdicts

    def _decide(self, undecided: list[EarlierEpochs]) -> None:
        """Each round scores, in one batch, more epochs of every curve that is still undecided."""
        while undecided := [one for one in undecided if not one.decide(self._rule)]:
            wanted = [one.unscored() for one in undecided]
            scores = (epoch.score for epoch in self._score(list(chain.from_iterable(wanted))))
            for one, own in zip(undecided, wanted, strict=True):
                one.take({len(parts.judged): next(scores) for parts in own})

    def _score(self, parts: Sequence[Parts]) -> list[_Epoch]:
        if not parts:
            return []
        features, points, *columns = self._networks.measure(parts)
        defined, measured_nights, bright_nights, dips = (column.tolist() for column in columns)
        first, second = self._networks.votes(features, points)
        transient, lens = as_votes(first), as_votes(second)
        corrected = self._in_a_stream(first, second, self._to_stream_fractions)
        archived, rises, epochs = has_archive(features).tolist(), rise_days(features).tolist(), []
        for k, own in enumerate(parts):
            score = EpochScore()
            if defined[k]:
                score = EpochScore(
                    *_probabilities(transient[k], lens[k]),
                    bright_nights=bright_nights[k],
                    is_total=bool(own.judged.kind[-1] == _TOTAL),
                    has_archive=archived[k],
                    dip=dips[k],
                    rise_days=rises[k],
                )
            epochs.append(
                _Epoch(own, defined[k], measured_nights[k], transient[k], lens[k], score, corrected[k])
            )
        return epochs

    def _verdict(self, epoch: _Epoch, shift: Shift, alert: Label | None) -> Verdict:
        curve, score = epoch.parts.judged, in_context(epoch.score, shift)
        mjd = float(curve.mjd[-1]) if len(curve) else None
        n_detections = int(np.count_nonzero(curve.detected))
        if not epoch.defined:
            reason = f"flux was measured on {epoch.measured_nights} of the {MIN_NIGHTS} nights needed"
            if epoch.measured_nights >= MIN_NIGHTS:
                reason = "the times, fluxes or errors are too extreme to fit"
            return Verdict(label=Label.INSUFFICIENT, reason=reason, mjd=mjd, n_detections=n_detections)
        corrected = shifted(*epoch.in_a_stream, shift)
        is_transient = score.p_microlensing + score.p_supernova >= 0.5
        return Verdict(
            label=alert or (Label.INDETERMINATE if is_transient else Label.OTHER),
            mjd=mjd,
            n_detections=n_detections,
            transient_vote=epoch.transient,
            lens_vote=epoch.lens,
            p_microlensing=epoch.score.p_microlensing,
            p_supernova=epoch.score.p_supernova,
            p_microlensing_corrected=corrected[0],
            p_supernova_corrected=corrected[1],
            context_shift_microlensing=shift.microlensing,
            context_shift_supernova=shift.supernova,
            threshold=self._rule.threshold(score),
            _explanation=Explanation(partial(self._explain, epoch, score, shift, alert)),
        )

    def _explain(self, epoch: _Epoch, score: EpochScore, shift: Shift, alert: Label | None) -> str:
        attributions = explain(
            self._networks, epoch.parts, (epoch.transient.output, epoch.lens.output), shift
        )
        obstacle = None if alert else self._rule.obstacle(score)
        return f"{attributions}\nNo alert yet: {obstacle}." if obstacle else attributions


def _probabilities(transient: Vote, lens: Vote) -> tuple[float, float]:
    """Of a lens, y·y′, and of a supernova, y·(1−y′)."""
    return transient.output * lens.output, transient.output * (1 - lens.output)
