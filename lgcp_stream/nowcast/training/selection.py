"""Retrain a model, and keep each change only if it forecasts held-out cases better."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cache

import numpy as np

from lgcp_stream.arrays import Indices
from lgcp_stream.nowcast.covariates import Limits, covariate_predictor_names, rescale
from lgcp_stream.nowcast.model import ForecastModel
from lgcp_stream.nowcast.network import (
    OUTPUTS,
    Network,
    TrainingSet,
    probability_and_count,
    train_network,
)
from lgcp_stream.nowcast.predictors import PREDICTOR_NAMES
from lgcp_stream.nowcast.smoothing import Float32s
from lgcp_stream.nowcast.training.sampling import upweight_near_storms

_MIN_GAIN = 0.005  # of the Brier score, for a covariate to be kept
_STIFFNESS = 500  # so that a few storms move the shipped weights little
_Trainer = Callable[[TrainingSet], Network]


@dataclass(frozen=True)
class ModelSelection:
    model: ForecastModel
    brier_scores: dict[
        str, float
    ]  # on held-out cases, of each candidate that was the best of its kind
    chosen: str


def select_model(
    start: ForecastModel, cases: TrainingSet, folds: Indices, covariates: Sequence[str]
) -> ModelSelection:
    """The cases have the flashes' predictors, and then two for each covariate."""
    own = replace(cases, predictors=cases.predictors[: len(PREDICTOR_NAMES)])
    rest = cases.predictors[len(PREDICTOR_NAMES) :]

    def retrained(some: TrainingSet) -> Network:
        return train_network(
            start.flash_network, upweight_near_storms(some), l2_penalty=_STIFFNESS, iterations=60
        )

    outputs = {
        "shipped": start.flash_network(own.predictors),
        "retrained": _held_out(retrained, own, folds),
    }
    brier_scores = {name: _brier(values, cases) for name, values in outputs.items()}
    chosen = min(brier_scores, key=brier_scores.__getitem__)
    model = replace(start, flash_network=retrained(own)) if chosen == "retrained" else start

    columns = dict(zip(covariates, rest.reshape(-1, 2, rest.shape[1]), strict=True))
    limits = dict(_limits(columns))
    first = outputs[chosen]

    def stacked(names: tuple[str, ...]) -> tuple[_Trainer, TrainingSet]:
        rows = [first, *(rescale(columns[name], limits[name]) for name in names)]
        return lambda some: _correction(names, some), replace(cases, predictors=np.vstack(rows))

    @cache
    def brier_with(names: tuple[str, ...]) -> float:
        corrected = _held_out(*stacked(names), folds) if names else first
        return _brier(np.where(np.isfinite(corrected), corrected, first), cases)

    if names := _needed(tuple(limits), brier_with):
        trainer, both = stacked(names)
        model = replace(
            model, covariate_network=trainer(both), covariate_limits={x: limits[x] for x in names}
        )
        chosen = f"{chosen}, with {', '.join(names)}"
        brier_scores[chosen] = brier_with(names)
    return ModelSelection(model, brier_scores, chosen)


def _needed(names: tuple[str, ...], brier: Callable[[tuple[str, ...]], float]) -> tuple[str, ...]:
    """Leave out the least useful covariate, for as long as that costs little."""
    if not names:
        return names
    fewer = min((names[:k] + names[k + 1 :] for k in range(len(names))), key=brier)
    useful = brier(names) < (1 - _MIN_GAIN) * min(brier(fewer), brier(()))
    return names if useful else _needed(fewer, brier)


def _limits(columns: dict[str, Float32s]) -> Iterator[tuple[str, Limits]]:
    """Of the covariates that vary."""
    for name, (here, _) in columns.items():
        known = here[np.isfinite(here)]
        if len(known):
            low, high = (float(f"{x:.7g}") for x in np.quantile(known, [0.001, 0.999]))
            if low < high:
                yield name, (low, high)


def _correction(names: tuple[str, ...], cases: TrainingSet) -> Network:
    """It starts by leaving the forecast from flashes as it is."""
    known = cases[np.isfinite(cases.predictors.sum(axis=0))]
    start = Network.initialise(covariate_predictor_names(names), cases, hidden_units=3)
    start.first[1 : 1 + OUTPUTS, :OUTPUTS] = np.eye(OUTPUTS)
    return train_network(start, known, l2_penalty=5, iterations=80)


def _held_out(trainer: _Trainer, cases: TrainingSet, folds: Indices) -> Float32s:
    """Each fold's outputs, from a network that was trained on the others."""
    outputs = np.empty((OUTPUTS, len(folds)), np.float32)
    for fold in np.unique(folds):
        outputs[:, folds == fold] = trainer(cases[folds != fold])(
            cases.predictors[:, folds == fold]
        )
    return outputs


def _brier(outputs: Float32s, cases: TrainingSet) -> float:
    errors = probability_and_count(outputs)[0] - (cases.flashes > 0)
    return np.average(errors.astype(float) ** 2, weights=cases.weights)
