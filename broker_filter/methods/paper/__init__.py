"""The cascade of Belokurov, Evans & Le Du (2004), for complete curves in a red and a blue band."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from broker_filter.bundle import Bundle
from broker_filter.core.arrays import Floats
from broker_filter.core.context import Context
from broker_filter.core.lightcurve import LightCurve
from broker_filter.core.verdict import Label, Verdict, Vote
from broker_filter.errors import InvalidInputError
from broker_filter.fitting.lens import fit_lens
from broker_filter.methods import Method, votes
from broker_filter.methods.paper.features.bands import UndefinedError, red_and_blue, usable_bands
from broker_filter.methods.paper.features.event import EVENT_INPUTS, event_inputs
from broker_filter.methods.paper.features.shape import SHAPE_INPUTS, has_baseline, raw_and_cleaned_inputs
from broker_filter.networks import Committee
from broker_filter.networks.priors import at_share

NO_BASELINE = "no baseline: a single rise or fall fills the whole curve"


class _Inputs(NamedTuple):
    shapes: Floats
    """Committee 1's, of shape (bands, 2, 5): for the raw and for the cleaned curve. No bands if undefined."""
    event: Floats | None = None
    """Committee 2's."""
    reason: str | None = None
    """Why some are missing."""


class PaperMethod(Method):
    """A candidate passes committee 1 in both bands, and committee 2 then says of which kind it is.

    The paper knows nothing but photometry, so contexts are ignored.
    """

    def __init__(self, bundle: Bundle, threshold: float | None = None) -> None:
        if (bundle.transient.input_names, bundle.lens.input_names) != (SHAPE_INPUTS, EVENT_INPUTS):
            raise InvalidInputError(f"the model {bundle.name!r} was trained on other inputs; train it again")
        self._bundle = bundle
        self._threshold = bundle.settings["threshold"] if threshold is None else threshold

    def judge(self, curves: Sequence[LightCurve], contexts: Sequence[Context | None]) -> list[Verdict]:
        inputs = [_measure(curve) for curve in curves]
        shapes = [row for one in inputs for band in one.shapes for row in band]
        events = [one.event for one in inputs if one.event is not None]
        shape_votes = iter(votes(self._bundle.transient, shapes))
        event_votes = iter(votes(self._bundle.lens, events))
        return [
            self._verdict(
                curve,
                one,
                [[next(shape_votes) for _ in band] for band in one.shapes],
                None if one.event is None else next(event_votes),
            )
            for curve, one in zip(curves, inputs, strict=True)
        ]

    def _verdict(
        self, curve: LightCurve, inputs: _Inputs, by_band: list[list[Vote]], lens: Vote | None
    ) -> Verdict:
        verdict = Verdict(
            label=Label.INSUFFICIENT,
            reason=inputs.reason,
            mjd=float(curve.mjd[-1]) if len(curve) else None,
            n_detections=int(np.count_nonzero(curve.detected)),
        )
        if not by_band:
            return verdict
        # Each band gets the better of its raw and cleaned curves, and the curve gets the worse of its bands.
        weakest = min(by_band, key=max)
        transient = max(weakest)
        decisive = inputs.shapes[by_band.index(weakest), weakest.index(transient)]
        label = Label.INDETERMINATE if inputs.reason == NO_BASELINE else self._label(transient, lens)
        verdict = replace(
            verdict,
            label=label,
            transient_vote=transient,
            _attributions=partial(_explain, self._bundle, decisive, inputs.event),
        )
        if lens is None:
            return verdict
        shares = self._bundle.transient.training_share, self._bundle.settings["real_share"]
        corrected = float(at_share(np.array(transient.output), *shares))
        return replace(
            verdict,
            lens_vote=lens,
            p_microlensing=transient.output * lens.output,
            p_supernova=transient.output * (1 - lens.output),
            p_microlensing_corrected=corrected * lens.output,
            p_supernova_corrected=corrected * (1 - lens.output),
            fit=fit_lens(curve) if label == Label.MICROLENSING else None,
        )

    def _label(self, transient: Vote, lens: Vote | None) -> Label:
        """The paper sets its threshold for lenses alone; all else turns on the formal boundary of 0.5."""
        margin = self._bundle.settings["margin"]
        if lens and lens.output > 0.5 + margin and transient.output > self._threshold:
            return Label.MICROLENSING
        if transient.output <= 0.5:
            return Label.OTHER
        return Label.SUPERNOVA if lens and lens.output < 0.5 - margin else Label.INDETERMINATE


def _measure(curve: LightCurve) -> _Inputs:
    shapes = np.empty((0, 2, len(SHAPE_INPUTS)))
    try:
        bands = usable_bands(curve)
        shapes = np.array([raw_and_cleaned_inputs(band) for band in bands])
        if not all(has_baseline(band) for band in bands):
            raise UndefinedError(NO_BASELINE)
        return _Inputs(shapes, event_inputs(*red_and_blue(bands)))
    except UndefinedError as error:
        return _Inputs(shapes, reason=str(error))


def _explain(bundle: Bundle, shape: Floats, event: Floats | None) -> str:
    lines = [
        f"Committee 1, in the weaker band: {_strongest(bundle.transient, shape, 'a lens', 'a variable')}."
    ]
    if event is not None:
        lines.append(f"Committee 2: {_strongest(bundle.lens, event, 'a lens', 'a supernova')}.")
    return "\n".join(lines)


def _strongest(committee: Committee, inputs: Floats, positive: str, negative: str) -> str:
    pulls = committee.contributions(inputs)
    return "; ".join(
        f"{committee.input_names[i].replace('_', ' ')} of {inputs[i]:.3g} "
        f"speaks for {positive if pulls[i] > 0 else negative}"
        for i in np.argsort(-np.abs(pulls))[:3]
    )
