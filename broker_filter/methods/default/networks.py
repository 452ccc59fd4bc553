"""Feeds a bundle's encoder and committees the measurements that they name."""

from collections.abc import Sequence

import numpy as np

from broker_filter.bundle import Bundle
from broker_filter.core.arrays import Floats, Ints
from broker_filter.errors import InvalidInputError
from broker_filter.methods.default.features import FIELDS, INPUTS
from broker_filter.networks import Committee


class Networks:
    def __init__(self, bundle: Bundle) -> None:
        self.transient, self.lens, self._encoder = bundle.transient, bundle.lens, bundle.encoder
        names = list(INPUTS)
        if self._encoder:
            self._encoder_inputs = _columns(self._encoder.input_names, names)
            self._encoder_fields = _columns(self._encoder.field_names, FIELDS)
            names += self._encoder.summary_names
        self._columns = {one: _columns(one.input_names, names) for one in (self.transient, self.lens)}

    def patterns(self, inputs: Floats, points: Floats) -> dict[Committee, Floats]:
        """What each committee reads, from the `inputs` and `points` of some `Measurements`."""
        if self._encoder:
            chosen = inputs.take(self._encoder_inputs, axis=-1), points.take(self._encoder_fields, axis=-1)
            inputs = np.hstack([inputs, self._encoder.summarise(*chosen)])
        return {committee: inputs.take(columns, axis=-1) for committee, columns in self._columns.items()}

    def typical_inputs(self) -> dict[str, float]:
        """The training set's mean of each named input that is read."""
        means: dict[str, float] = {}
        for reader in (self.lens, self.transient, self._encoder):
            if reader:
                means |= zip(reader.input_names, reader.mean.tolist(), strict=True)
        return {name: mean for name, mean in means.items() if name in INPUTS}


def _columns(wanted: Sequence[str], known: Sequence[str]) -> Ints:
    if unknown := [name for name in wanted if name not in known]:
        raise InvalidInputError(
            f"the model needs the input {unknown[0]!r}, which this release lacks; upgrade it"
        )
    return np.array([known.index(name) for name in wanted])
