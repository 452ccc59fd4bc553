"""Feeds a bundle's encoder and committees the features that they name."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from broker_filter.bundle import Bundle
from broker_filter.core.arrays import Floats, Ints
from broker_filter.errors import InvalidInputError
from broker_filter.fitting.origins import Parts
from broker_filter.methods.default.features import FEATURES, FEATURES_VERSION, FIELDS, Measurements, measure
from broker_filter.methods.default.features.follow_up import without_follow_up
from broker_filter.methods.default.released import measure_as_released
from broker_filter.networks import Prediction


class Networks:
    """Methods take the `features` and `points` of some `Measurements`, and answer for committees 1 and 2."""

    def __init__(self, bundle: Bundle) -> None:
        self._version = int(bundle.settings.get("features_version", 1))
        if self._version > FEATURES_VERSION:
            raise InvalidInputError(
                f"the model needs version {self._version} of the features; upgrade this release"
            )
        self._committees, self._encoder = (bundle.transient, bundle.lens), bundle.encoder
        names = list(FEATURES)
        if self._encoder:
            self._encoder_features = _columns(self._encoder.input_names, names)
            self._encoder_fields = _columns(self._encoder.field_names, FIELDS)
            names += self._encoder.summary_names
        self._columns = [_columns(one.input_names, names) for one in self._committees if not one.is_joined]

    def measure(self, parts: Sequence[Parts]) -> Measurements:
        """In the bundle's own version of the features."""
        if self._version < FEATURES_VERSION:
            return measure_as_released(parts, self._version)
        return measure([without_follow_up(one.judged) for one in parts], [one.past for one in parts])

    def votes(self, features: Floats, points: Floats) -> list[Prediction]:
        patterns = self.patterns(features, points)
        return [committee.predict(own) for committee, own in zip(self._committees, patterns, strict=True)]

    def activations(self, features: Floats, points: Floats) -> list[Floats]:
        """The members' mean log odds, before moderation."""
        patterns = self.patterns(features, points)
        return [
            one.plain_activation(own).mean(axis=0)
            for one, own in zip(self._committees, patterns, strict=True)
        ]

    def patterns(self, features: Floats, points: Floats) -> list[Floats]:
        """What each committee reads."""
        if self._encoder:
            chosen = (
                features.take(self._encoder_features, axis=-1),
                points.take(self._encoder_fields, axis=-1),
            )
            summaries = self._encoder.summarise(*chosen)
            if not self._columns:  # Each member reads the summaries of its own encoder, and nothing else.
                return [summaries, summaries]
            features = np.hstack([features, *summaries])
        return [features.take(columns, axis=-1) for columns in self._columns]

    @cached_property
    def typical_features(self) -> dict[str, float]:
        """The training set's mean of each named feature that is read."""
        means: dict[str, float] = {}
        for reader in (*reversed(self._committees), self._encoder):
            if reader and reader.mean.ndim == 1:
                means |= zip(reader.input_names, reader.mean.tolist(), strict=True)
        return {name: mean for name, mean in means.items() if name in FEATURES}


def _columns(wanted: Sequence[str], known: Sequence[str]) -> Ints:
    if unknown := [name for name in wanted if name not in known]:
        raise InvalidInputError(
            f"the model needs the feature {unknown[0]!r}, which this release lacks; upgrade it"
        )
    return np.array([known.index(name) for name in wanted])
