"""What the measurements share."""

from dataclasses import replace
from functools import cached_property
from pathlib import Path

import numpy as np

from broker_filter.bundle import Bundle
from broker_filter.classifier import Classifier
from broker_filter.methods.paper.training import SETTINGS
from broker_filter.methods.paper.training.sets import ShapeSet, shape_set
from broker_filter.methods.paper.training.sources import Sources
from broker_filter.readers.labelled import Labelled, read_labelled

TEST_SIZE = 10_000
THRESHOLD = SETTINGS["threshold"]
WELL_SEEN_POINTS = 5  # The paper quotes its figures with cleaning for lenses with this many at S/N > 5.


class Study:
    """The bundle, and data that are read or simulated on first use."""

    def __init__(self, data: Path, seed: int) -> None:
        self.data, self._seed = data, seed
        self.bundle = Bundle.load("paper")
        self.classifier = Classifier(self.bundle)

    @cached_property
    def test_objects(self) -> list[Labelled]:
        return read_labelled(self.data, "photometry", "test")

    @cached_property
    def test_sources(self) -> Sources:
        """The simulated events have Gaussian noise alone, as those of the paper's test set had."""
        return replace(Sources.of(self.test_objects), ordinary_hosts={})

    @cached_property
    def train_sources(self) -> Sources:
        return Sources.read(self.data, "train")

    @cached_property
    def test_set(self) -> ShapeSet:
        return shape_set(self.test_sources, TEST_SIZE, TEST_SIZE, np.random.default_rng(self._seed))
