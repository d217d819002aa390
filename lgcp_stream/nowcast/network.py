"""A regression with a few bends: outputs = b + x W + tanh(c + x U) V, for named predictors x."""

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
    """Places and hours, with what was known and what then happened."""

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
    first: (
        Floats  # a row for the constant and each predictor; the outputs' columns, then the bends'
    )
    second: Floats  # a row for each bend

    def __call__(self, predictors: Float32s) -> Float32s:
        first = self.first.astype(np.float32)
        second = self.second.astype(np.float32)
        sums = first[1:].T @ predictors
        sums += first[0, :, None]
        return sums[:OUTPUTS] + second.T @ np.tanh(sums[OUTPUTS:])

    def to_json(self) -> dict[str, Any]:
        rows = dict(zip(("constant", *self.names), _rounded(self.first), strict=True))
        return {"weights": rows, "bends": _rounded(self.second)}

    @classmethod
    def from_json(cls, found: Mapping[str, Any], names: tuple[str, ...]) -> "Network":
        first = np.array([found["weights"][name] for name in ("constant", *names)], float)
        if len(first) != len(found["weights"]):
            raise ValueError("it has weights for unknown predictors")
        second = np.array(found["bends"], float).reshape(-1, OUTPUTS)
        if first.shape[1:] != (OUTPUTS + len(second),):
            raise ValueError("its rows of weights do not match its bends")
        if not all((np.abs(numbers) < 1e15).all() for numbers in (first, second)):
            raise ValueError("a weight is not a usable number")
        return cls(names, first, second)

    @classmethod
    def initialise(cls, names: Sequence[str], cases: TrainingSet, hidden_units: int) -> "Network":
        """Its bends lie at random among the cases, and have no effect yet."""
        first = np.random.default_rng(0).normal(
            0, 0.5 / len(names) ** 0.5, (len(names) + 1, OUTPUTS + hidden_units)
        )
        first[:, :OUTPUTS] = 0
        return cls(tuple(names), _whitening(cases) @ first, np.zeros((hidden_units, OUTPUTS)))


def probability_and_count(outputs: Float32s) -> tuple[Float32s, Float32s]:
    """The chance of a flash and the expected number, which is therefore never the smaller."""
    chance = 1 / (1 + np.exp(-np.clip(outputs[0], -30, 12)))
    return chance, chance * (1 + np.exp(np.clip(outputs[1], -30, _MAX_LOG_FLASHES)))


def train_network(
    start: Network, cases: TrainingSet, l2_penalty: float, iterations: int = 300
) -> Network:
    """Maximise the likelihood, less `l2_penalty` times half the squared change in the weights.

    Whether there is a flash is a Bernoulli trial, and the number that follow it is geometric.
    """
    if not (cases.flashes > 0).any():
        return start
    whitening = _whitening(cases)
    raw = np.vstack([np.ones(len(cases.flashes), np.float32), cases.predictors])
    white = whitening.T.astype(np.float32) @ raw
    base = start.first.T.astype(np.float32) @ raw
    lit = np.flatnonzero(cases.flashes > 0)
    weights = cases.weights.astype(np.float32)
    more = cases.flashes[lit] - 1
    count_weights = _COUNTS_WEIGHT * weights[lit]
    scale = 10 / weights[lit].sum()

    def changes(flat: Floats) -> tuple[Floats, Floats]:
        first, second = np.split(flat, [start.first.size])
        return first.reshape(start.first.shape), second.reshape(start.second.shape)

    def loss(flat: Floats) -> tuple[float, Floats]:
        first, second = changes(flat)
        second = (second + start.second).astype(np.float32)
        sums = first.T.astype(np.float32) @ white
        sums += base
        bends = np.tanh(sums[OUTPUTS:])
        odds, log_more = sums[:OUTPUTS] + second.T @ bends
        odds = np.maximum(odds, -40)
        log_more = log_more[lit].astype(float)
        softplus = np.maximum(odds, 0) + np.log1p(np.exp(-np.abs(odds)))
        value = (weights * softplus).sum(dtype=float) - cases.weights[lit] @ odds[lit]
        value += count_weights @ ((more + 1) * np.logaddexp(0, log_more) - more * log_more)
        slopes = sums  # its memory serves again
        slopes[0] = weights * np.exp(odds - softplus)
        slopes[1] = 0
        slopes[0, lit] -= weights[lit]
        slopes[1, lit] = count_weights * ((more + 1) * expit(log_more) - more)
        of_second = bends @ slopes[:OUTPUTS].T
        np.multiply(second @ slopes[:OUTPUTS], 1 - bends**2, out=slopes[OUTPUTS:])
        gradient = np.append(white @ slopes.T, of_second) + l2_penalty * flat
        return scale * (value + l2_penalty * (flat @ flat) / 2), scale * gradient

    nothing = np.zeros(start.first.size + start.second.size)
    options = {"maxiter": iterations, "maxcor": 30}
    first, second = changes(minimize(loss, nothing, jac=True, method="L-BFGS-B", options=options).x)
    return Network(start.names, start.first + whitening @ first, start.second + second)


def _whitening(cases: TrainingSet) -> Floats:
    """Maps (1, predictors) to 1 and nearly uncorrelated ones, on which the search is quick.

    Predictors are of the order of 1. One that hardly varies is not magnified, lest it gain a weight
    that is absurd when it does vary.
    """
    known = cases.predictors[:, np.isfinite(cases.predictors).all(axis=0)]
    if known.shape[1] < 2:
        return np.eye(len(known) + 1)
    mean = known.mean(axis=1, dtype=float)
    (variances, axes) = np.linalg.eigh(np.cov(known))
    root = axes / np.sqrt(variances + _MIN_VARIANCE) @ axes.T
    return np.block([[np.ones((1, 1)), -mean[None] @ root], [np.zeros((len(mean), 1)), root]])


def _rounded(rows: Floats) -> list[list[float]]:
    return [[float(f"{number:.5g}") for number in row] for row in rows]
