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
_L2_PENALTY = 500  # so that a few storms move the shipped weights little
_Trainer = Callable[[TrainingSet], Network]


@dataclass(frozen=True)
class ModelSelection:
    model: ForecastModel
    brier_scores: dict[str, float]  # cross-validated, of the best candidate of each kind
    chosen: str


def select_model(
    start: ForecastModel, cases: TrainingSet, folds: Indices, covariates: Sequence[str]
) -> ModelSelection:
    """Choose by cross-validation between the shipped weights, retrained ones and covariates.

    The cases have the flashes' predictors, and then two for each covariate.
    """
    flash_cases = replace(cases, predictors=cases.predictors[: len(PREDICTOR_NAMES)])
    covariate_rows = cases.predictors[len(PREDICTOR_NAMES) :]

    def retrained(training: TrainingSet) -> Network:
        return train_network(
            start.flash_network,
            upweight_near_storms(training),
            l2_penalty=_L2_PENALTY,
            iterations=60,
        )

    outputs = {
        "shipped": start.flash_network(flash_cases.predictors),
        "retrained": _out_of_fold_outputs(retrained, flash_cases, folds),
    }
    brier_scores = {name: _brier(values, cases) for name, values in outputs.items()}
    chosen = min(brier_scores, key=brier_scores.__getitem__)
    model = replace(start, flash_network=retrained(flash_cases)) if chosen == "retrained" else start

    columns = dict(
        zip(covariates, covariate_rows.reshape(-1, 2, covariate_rows.shape[1]), strict=True)
    )
    limits = dict(_training_ranges(columns))
    flash_outputs = outputs[chosen]

    def stacked(names: tuple[str, ...]) -> tuple[_Trainer, TrainingSet]:
        rows = [flash_outputs, *(rescale(columns[name], limits[name]) for name in names)]
        return lambda training: _train_covariate_network(names, training), replace(
            cases, predictors=np.vstack(rows)
        )

    @cache
    def brier_with(names: tuple[str, ...]) -> float:
        corrected = _out_of_fold_outputs(*stacked(names), folds) if names else flash_outputs
        return _brier(np.where(np.isfinite(corrected), corrected, flash_outputs), cases)

    if names := _backward_elimination(tuple(limits), brier_with):
        trainer, stacked_cases = stacked(names)
        model = replace(
            model,
            covariate_network=trainer(stacked_cases),
            covariate_limits={x: limits[x] for x in names},
        )
        chosen = f"{chosen}, with {', '.join(names)}"
        brier_scores[chosen] = brier_with(names)
    return ModelSelection(model, brier_scores, chosen)


def _backward_elimination(
    names: tuple[str, ...], brier: Callable[[tuple[str, ...]], float]
) -> tuple[str, ...]:
    """Leave out the least useful covariate, for as long as that costs little."""
    if not names:
        return names
    fewer = min((names[:k] + names[k + 1 :] for k in range(len(names))), key=brier)
    useful = brier(names) < (1 - _MIN_GAIN) * min(brier(fewer), brier(()))
    return names if useful else _backward_elimination(fewer, brier)


def _training_ranges(columns: dict[str, Float32s]) -> Iterator[tuple[str, Limits]]:
    """Yield the name and the 0.1% and 99.9% quantiles of each covariate that varies."""
    for name, (here, _) in columns.items():
        known = here[np.isfinite(here)]
        if len(known):
            low, high = (float(f"{x:.7g}") for x in np.quantile(known, [0.001, 0.999]))
            if low < high:
                yield name, (low, high)


def _train_covariate_network(names: tuple[str, ...], cases: TrainingSet) -> Network:
    """Train the network that corrects the forecast from flashes, starting from the identity."""
    known = cases[np.isfinite(cases.predictors.sum(axis=0))]
    start = Network.initialise(covariate_predictor_names(names), cases, hidden_units=3)
    start.input_weights[1 : 1 + OUTPUTS, :OUTPUTS] = np.eye(OUTPUTS)
    return train_network(start, known, l2_penalty=5, iterations=80)


def _out_of_fold_outputs(trainer: _Trainer, cases: TrainingSet, folds: Indices) -> Float32s:
    """Return each fold's outputs, from a network that was trained on the others."""
    outputs = np.empty((OUTPUTS, len(folds)), np.float32)
    for fold in np.unique(folds):
        network = trainer(cases[folds != fold])
        outputs[:, folds == fold] = network(cases.predictors[:, folds == fold])
    return outputs


def _brier(outputs: Float32s, cases: TrainingSet) -> float:
    errors = probability_and_count(outputs)[0] - (cases.flashes > 0)
    return np.average(errors.astype(float) ** 2, weights=cases.weights)
