"""Retrain a model, and keep each change only if it forecasts held-out cases better."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cache

import numpy as np

from lgcp_stream.arrays import Indices
from lgcp_stream.nowcast.covariates import Limits, covariate_predictors, scaled
from lgcp_stream.nowcast.lattice import Singles
from lgcp_stream.nowcast.network import OUTPUTS, Cases, Network, chance_and_count, train
from lgcp_stream.nowcast.predictors import NAMES
from lgcp_stream.nowcast.sampling import emphasised
from lgcp_stream.nowcast.trained import Model

_LEAST_GAIN = 0.005  # of the Brier score, for a covariate to be kept
_STIFFNESS = 500  # so that a few storms move the shipped weights little
_Trainer = Callable[[Cases], Network]


@dataclass(frozen=True)
class Selection:
    model: Model
    briers: dict[str, float]  # on held-out cases, of each candidate that was the best of its kind
    chosen: str


def select(start: Model, cases: Cases, folds: Indices, covariates: Sequence[str]) -> Selection:
    """The cases have the flashes' predictors, and then two for each covariate."""
    own, rest = (
        replace(cases, predictors=cases.predictors[: len(NAMES)]),
        cases.predictors[len(NAMES) :],
    )

    def retrained(some: Cases) -> Network:
        return train(start.from_flashes, emphasised(some), stiffness=_STIFFNESS, iterations=60)

    outputs = {
        "shipped": start.from_flashes(own.predictors),
        "retrained": _held_out(retrained, own, folds),
    }
    briers = {name: _brier(values, cases) for name, values in outputs.items()}
    chosen = min(briers, key=briers.__getitem__)
    model = replace(start, from_flashes=retrained(own)) if chosen == "retrained" else start

    columns = dict(zip(covariates, rest.reshape(-1, 2, rest.shape[1]), strict=True))
    limits, first = dict(_limits(columns)), outputs[chosen]

    def stacked(names: tuple[str, ...]) -> tuple[_Trainer, Cases]:
        rows = [first, *(scaled(columns[name], limits[name]) for name in names)]
        return lambda some: _correction(names, some), replace(cases, predictors=np.vstack(rows))

    @cache
    def brier_with(names: tuple[str, ...]) -> float:
        corrected = _held_out(*stacked(names), folds) if names else first
        return _brier(np.where(np.isfinite(corrected), corrected, first), cases)

    if names := _needed(tuple(limits), brier_with):
        trainer, both = stacked(names)
        model = replace(model, with_covariates=trainer(both), limits={x: limits[x] for x in names})
        chosen = f"{chosen}, with {', '.join(names)}"
        briers[chosen] = brier_with(names)
    return Selection(model, briers, chosen)


def _needed(names: tuple[str, ...], brier: Callable[[tuple[str, ...]], float]) -> tuple[str, ...]:
    """Leave out the least useful covariate, for as long as that costs little."""
    if not names:
        return names
    fewer = min((names[:k] + names[k + 1 :] for k in range(len(names))), key=brier)
    useful = brier(names) < (1 - _LEAST_GAIN) * min(brier(fewer), brier(()))
    return names if useful else _needed(fewer, brier)


def _limits(columns: dict[str, Singles]) -> Iterator[tuple[str, Limits]]:
    """Of the covariates that vary."""
    for name, (here, _) in columns.items():
        if len(known := here[np.isfinite(here)]):
            low, high = (float(f"{x:.7g}") for x in np.quantile(known, [0.001, 0.999]))
            if low < high:
                yield name, (low, high)


def _correction(names: tuple[str, ...], cases: Cases) -> Network:
    """It starts by leaving the forecast from flashes as it is."""
    known = cases[np.isfinite(cases.predictors.sum(axis=0))]
    start = Network.untrained(covariate_predictors(names), cases, bends=3)
    start.first[1 : 1 + OUTPUTS, :OUTPUTS] = np.eye(OUTPUTS)
    return train(start, known, stiffness=5, iterations=80)


def _held_out(trainer: _Trainer, cases: Cases, folds: Indices) -> Singles:
    """Each fold's outputs, from a network that was trained on the others."""
    outputs = np.empty((OUTPUTS, len(folds)), np.float32)
    for fold in np.unique(folds):
        outputs[:, folds == fold] = trainer(cases[folds != fold])(
            cases.predictors[:, folds == fold]
        )
    return outputs


def _brier(outputs: Singles, cases: Cases) -> float:
    errors = chance_and_count(outputs)[0] - (cases.flashes > 0)
    return np.average(errors.astype(float) ** 2, weights=cases.weights)
