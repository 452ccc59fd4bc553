"""Trains an encoder by stochastic gradient descent, to tell the classes apart from its summaries alone."""

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from typing import Any, NamedTuple

import jax
import numpy as np
import optax
from numpy.random import Generator

from broker_filter.core.arrays import Floats, Ints
from broker_filter.networks.encoder import Layers

BATCH = 512
LEARNING_RATE, WARM_UP_SHARE, WEIGHT_DECAY = 5e-3, 0.05, 0.08
PATTERN_NOISE = 0.05  # In standard deviations. It keeps a network from learning single objects by heart.
MIN_CHANCE = 0.05


class Examples(NamedTuple):
    patterns: Floats
    """Standardised inputs with the bias, shape (patterns, inputs + 1)."""
    points: Floats
    """Shape (patterns, points, fields)."""
    classes: Ints
    counts: Floats
    """How many independent examples each pattern stands for."""

    def select(self, rows: Ints | slice) -> "Examples":
        return Examples(self.patterns[rows], self.points[rows], self.classes[rows], self.counts[rows])


class Size(NamedTuple):
    point_units: int
    hidden_units: int
    summaries: int
    steps: int


class Trained(NamedTuple):
    layers: Layers
    to_classes: Floats
    """From the summaries to each class's activation. It serves training alone."""


def train_members(
    examples: Examples, size: Size, chance: Floats, streams: list[Generator], on_step: Callable[[], object]
) -> Layers:
    """One network for each random stream, side by side on the processor's cores, stacked."""
    with ThreadPoolExecutor() as pool:
        members = pool.map(lambda rng: train_layers(examples, size, chance, rng, on_step).layers, streams)
        return Layers(*(np.stack(weights, dtype=float) for weights in zip(*members, strict=True)))


def train_layers(
    examples: Examples, size: Size, chance: Floats, rng: Generator, on_step: Callable[[], object]
) -> Trained:
    """Lowers the cross-entropy. Examples are drawn in proportion to `chance`, and weighed to undo that."""
    optimiser = _optimiser(size)

    @jax.jit
    def step(network: Any, state: Any, batch: Examples, seed: int) -> tuple[Any, Any]:
        noise: Any = PATTERN_NOISE * jax.random.normal(jax.random.key(seed), batch.patterns.shape)
        batch = batch._replace(patterns=batch.patterns + noise.at[:, -1].set(0))  # The bias stays exact.
        updates, state = optimiser.update(jax.grad(_loss)(network, batch), state, network)
        return optax.apply_updates(network, updates), state

    network: Any = _random_network(examples, size, rng)
    state = optimiser.init(network)
    frequency = examples.counts * chance
    for rows in rng.choice(len(chance), (size.steps, BATCH), p=frequency / frequency.sum()):
        batch = examples.select(rows)._replace(counts=1 / chance[rows])
        network, state = step(network, state, batch, rng.integers(2**31))
        on_step()
    return Trained(Layers(*map(np.asarray, network.layers)), np.asarray(network.to_classes))


def chance_by_difficulty(examples: Examples, scout: Trained) -> Floats:
    """How often to draw each example. Most are obvious even to a small scout, so a sample will do."""
    blocks = (examples.select(slice(k, k + BATCH)) for k in range(0, len(examples.classes), BATCH))
    cross_entropy = jax.jit(_cross_entropy)
    error = 1 - np.exp(-np.concatenate([cross_entropy(scout, block) for block in blocks], dtype=float))
    return np.asarray(np.clip((20 * error.clip(min=0)) ** 0.65, MIN_CHANCE, 1))


def _optimiser(size: Size) -> Any:
    """Muon for the wide matrices, and AdamW for the biases and the narrow last layers."""
    warm_up = round(WARM_UP_SHARE * size.steps)
    matrix = optax.contrib.MuonDimensionNumbers()
    muon = optax.contrib.muon(
        optax.warmup_cosine_decay_schedule(0, LEARNING_RATE, warm_up, size.steps),
        weight_decay=WEIGHT_DECAY,
        adam_weight_decay=WEIGHT_DECAY,
        consistent_rms=0.2,  # Steps of the size of AdamW's, so that one rate serves both.
        muon_weight_dimension_numbers=partial(
            jax.tree.map, lambda weights: matrix if min(weights.shape) > size.summaries else None
        ),
    )
    return optax.chain(optax.clip_by_global_norm(1), muon)


def _cross_entropy(network: Trained, batch: Examples) -> Any:
    activations = network.layers.forward(batch.patterns, batch.points.astype(np.float32)) @ network.to_classes
    return optax.softmax_cross_entropy_with_integer_labels(activations, batch.classes)


def _loss(network: Trained, batch: Examples) -> Any:
    return (batch.counts * _cross_entropy(network, batch)).mean()


def _random_network(examples: Examples, size: Size, rng: Generator) -> Trained:
    def weights(units_in: int, units_out: int) -> Floats:
        return rng.normal(0, (2 * units_in) ** -0.5, (units_in, units_out)).astype(np.float32)

    over_points, hidden = size.point_units, size.hidden_units
    layers = Layers(
        first_over_points=weights(examples.points.shape[-1], over_points),
        second_over_points=weights(over_points, over_points),
        from_sum=weights(over_points, hidden),
        from_maximum=weights(over_points, hidden),
        from_pattern=weights(examples.patterns.shape[-1], hidden),
        hidden=weights(hidden, hidden),
        hidden_bias=np.zeros((1, hidden), np.float32),
        summary=weights(hidden, size.summaries),
        summary_bias=np.zeros((1, size.summaries), np.float32),
    )
    return Trained(layers, weights(size.summaries, int(examples.classes.max()) + 1))
