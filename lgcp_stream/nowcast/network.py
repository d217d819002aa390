"""A neural network with one hidden layer and a skip connection.

For named predictors x, the outputs are b + x W + tanh(c + x U) V.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy.optimize import minimize
from scipy.special import expit

from lgcp_stream.arrays import Floats, Mask
from lgcp_stream.nowcast.smoothing import Float32s

OUTPUTS = 2  # the log odds of a flash, and the log of the mean number that follow a first one
_MAX_LOG_FLASHES = 12
_MIN_VARIANCE = 0.02
_COUNTS_WEIGHT = 0.2  # beside whether there is a flash at all


@dataclass(frozen=True)
class TrainingSet:
    """Weighted training cases: a cell's predictors in one hour, and its flashes in the next."""

    predictors: Float32s  # shaped (predictors, cases)
    flashes: Floats
    weights: Floats  # how many places each stands for

    @classmethod
    def concatenate(cls, parts: Sequence["TrainingSet"]) -> "TrainingSet":
        columns = zip(
            *((part.predictors, part.flashes, part.weights) for part in parts), strict=True
        )
        return cls(*(np.concatenate(column, axis=-1) for column in columns))

    def __getitem__(self, kept: Mask) -> "TrainingSet":
        return TrainingSet(self.predictors[:, kept], self.flashes[kept], self.weights[kept])

    def subsample(self, share: float, rng: np.random.Generator) -> "TrainingSet":
        kept = self[rng.random(len(self.flashes)) < share]
        return replace(kept, weights=kept.weights / share)


@dataclass(frozen=True)
class Network:
    names: tuple[str, ...]
    # A row for the bias and for each predictor. A column for each output, then each hidden unit.
    input_weights: Floats
    output_weights: Floats  # a row for each hidden unit

    def __call__(self, predictors: Float32s) -> Float32s:
        input_weights = self.input_weights.astype(np.float32)
        output_weights = self.output_weights.astype(np.float32)
        preactivations = input_weights[1:].T @ predictors
        preactivations += input_weights[0, :, None]
        return preactivations[:OUTPUTS] + output_weights.T @ np.tanh(preactivations[OUTPUTS:])

    def to_json(self) -> dict[str, Any]:
        rows = dict(zip(("constant", *self.names), _rounded(self.input_weights), strict=True))
        # The file format's key for the hidden units' output weights is "bends".
        return {"weights": rows, "bends": _rounded(self.output_weights)}

    @classmethod
    def from_json(cls, document: Mapping[str, Any], names: tuple[str, ...]) -> "Network":
        input_weights = np.array(
            [document["weights"][name] for name in ("constant", *names)], float
        )
        if len(input_weights) != len(document["weights"]):
            raise ValueError("it has weights for unknown predictors")
        output_weights = np.array(document["bends"], float).reshape(-1, OUTPUTS)
        if input_weights.shape[1:] != (OUTPUTS + len(output_weights),):
            raise ValueError("its rows of weights do not match its hidden units")
        if not all((np.abs(numbers) < 1e15).all() for numbers in (input_weights, output_weights)):
            raise ValueError("a weight is not a usable number")
        return cls(names, input_weights, output_weights)

    @classmethod
    def initialise(cls, names: Sequence[str], cases: TrainingSet, hidden_units: int) -> "Network":
        """Return a network with random hidden units, scaled to the cases, and outputs of 0."""
        input_weights = np.random.default_rng(0).normal(
            0, 0.5 / len(names) ** 0.5, (len(names) + 1, OUTPUTS + hidden_units)
        )
        input_weights[:, :OUTPUTS] = 0
        return cls(
            tuple(names), _whitening(cases) @ input_weights, np.zeros((hidden_units, OUTPUTS))
        )


def probability_and_count(outputs: Float32s) -> tuple[Float32s, Float32s]:
    """Return the probability of a flash and the expected count, which is never smaller."""
    probability = 1 / (1 + np.exp(-np.clip(outputs[0], -30, 12)))
    return probability, probability * (1 + np.exp(np.clip(outputs[1], -30, _MAX_LOG_FLASHES)))


def train_network(
    start: Network, cases: TrainingSet, l2_penalty: float, iterations: int = 300
) -> Network:
    """Maximise the likelihood, less `l2_penalty` times half the squared change in the weights.

    It is a hurdle model: Bernoulli for a first flash, and geometric for the number that follow.
    """
    if not (cases.flashes > 0).any():
        return start
    whitening = _whitening(cases)
    design = np.vstack([np.ones(len(cases.flashes), np.float32), cases.predictors])
    whitened = whitening.T.astype(np.float32) @ design
    initial = start.input_weights.T.astype(np.float32) @ design
    positive = np.flatnonzero(cases.flashes > 0)
    weights = cases.weights.astype(np.float32)
    excess = cases.flashes[positive] - 1
    count_weights = _COUNTS_WEIGHT * weights[positive]
    scale = 10 / weights[positive].sum()

    def unflatten(flat: Floats) -> tuple[Floats, Floats]:
        input_weights, output_weights = np.split(flat, [start.input_weights.size])
        return input_weights.reshape(start.input_weights.shape), output_weights.reshape(
            start.output_weights.shape
        )

    def loss(flat: Floats) -> tuple[float, Floats]:
        input_weights, output_weights = unflatten(flat)
        output_weights = (output_weights + start.output_weights).astype(np.float32)
        preactivations = input_weights.T.astype(np.float32) @ whitened
        preactivations += initial
        hidden = np.tanh(preactivations[OUTPUTS:])
        log_odds, log_excess = preactivations[:OUTPUTS] + output_weights.T @ hidden
        log_odds = np.maximum(log_odds, -40)
        log_excess = log_excess[positive].astype(float)
        softplus = np.maximum(log_odds, 0) + np.log1p(np.exp(-np.abs(log_odds)))
        value = (weights * softplus).sum(dtype=float) - cases.weights[positive] @ log_odds[positive]
        value += count_weights @ ((excess + 1) * np.logaddexp(0, log_excess) - excess * log_excess)
        deltas = preactivations  # backpropagation reuses their memory
        deltas[0] = weights * np.exp(log_odds - softplus)
        deltas[1] = 0
        deltas[0, positive] -= weights[positive]
        deltas[1, positive] = count_weights * ((excess + 1) * expit(log_excess) - excess)
        output_gradient = hidden @ deltas[:OUTPUTS].T
        np.multiply(output_weights @ deltas[:OUTPUTS], 1 - hidden**2, out=deltas[OUTPUTS:])
        gradient = np.append(whitened @ deltas.T, output_gradient) + l2_penalty * flat
        return scale * (value + l2_penalty * (flat @ flat) / 2), scale * gradient

    no_change = np.zeros(start.input_weights.size + start.output_weights.size)
    options = {"maxiter": iterations, "maxcor": 30}
    input_weights, output_weights = unflatten(
        minimize(loss, no_change, jac=True, method="L-BFGS-B", options=options).x
    )
    return Network(
        start.names,
        start.input_weights + whitening @ input_weights,
        start.output_weights + output_weights,
    )


def _whitening(cases: TrainingSet) -> Floats:
    """Return the matrix that whitens (1, predictors), which makes the optimisation quick.

    Predictors are of the order of 1. One that hardly varies is not magnified, lest it gain a weight
    that is absurd when it does vary.
    """
    known = cases.predictors[:, np.isfinite(cases.predictors).all(axis=0)]
    if known.shape[1] < 2:
        return np.eye(len(known) + 1)
    mean = known.mean(axis=1, dtype=float)
    variances, axes = np.linalg.eigh(np.cov(known))
    root = axes / np.sqrt(variances + _MIN_VARIANCE) @ axes.T
    return np.block([[np.ones((1, 1)), -mean[None] @ root], [np.zeros((len(mean), 1)), root]])


def _rounded(rows: Floats) -> list[list[float]]:
    return [[float(f"{number:.5g}") for number in row] for row in rows]
