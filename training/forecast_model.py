"""Train the forecast model that is shipped: python -m training.forecast_model

There is only one day of GLM flashes, so each of its hours is also shown as other instruments,
winds, outages and cells would have made it.
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from lgcp_stream.nowcast.circles import CIRCLE_PREDICTOR_NAMES, RADIUS_RANGE_KM, circle_predictors
from lgcp_stream.nowcast.counts import explain_low_coverage
from lgcp_stream.nowcast.model import SHIPPED_MODEL_PATH, ForecastModel
from lgcp_stream.nowcast.network import Network, TrainingSet, train_network
from lgcp_stream.nowcast.prediction import forecast_maps
from lgcp_stream.nowcast.predictors import PREDICTOR_NAMES
from lgcp_stream.nowcast.training.sampling import sample_cases, upweight_near_storms
from training.storm_hours import MINUTE, StormHour, glm_hours

CELL_KM = (2, 32)
TRAINED_ON = "one day of GOES-16 GLM flashes (2019-10-24), which is little"


def augmented_hours(rng: np.random.Generator) -> Iterator[StormHour]:
    for hour in [*glm_hours(10 * MINUTE)] * 2:
        if rng.random() < 0.4:
            hour = hour.as_strokes(_log_uniform(rng, 0.03, 0.4), rng)
        if rng.random() < 0.5:
            hour = hour.with_wind(*rng.normal(0, 20, 2))
        if rng.random() < 0.15:
            hour = hour.with_outage(rng.uniform(-10, 58), rng.uniform(2, 35))
        if rng.random() < 0.4:
            hour = hour.with_cells(np.clip(_log_uniform(rng, 1.7, 38), *CELL_KM))
        if not explain_low_coverage(hour.coverage):
            yield hour


def cell_cases(hour: StormHour, rng: np.random.Generator) -> TrainingSet:
    """Sample an hour's cells. Small cells are many and alike, so each has less weight."""
    cases = upweight_near_storms(sample_cases(hour.predictors(), hour.outcome(), rng))
    share = min(hour.grid.cell_km / 8, 1) ** 1.5
    return replace(cases, weights=cases.weights * share).subsample(0.3 * share, rng)


def circle_cases(model: ForecastModel, hour: StormHour, rng: np.random.Generator) -> TrainingSet:
    circles = hour.sites(_log_uniform(rng, *RADIUS_RANGE_KM, 300), rng)
    probabilities = forecast_maps(model, hour.predictors(), {})[0]
    predictors = circle_predictors(probabilities, hour.grid.cell_km, circles)
    return TrainingSet(predictors, hour.flashes_within(circles), np.ones(len(circles)))


def trained(hours: Sequence[StormHour], cases: Sequence[TrainingSet]) -> ForecastModel:
    rng = np.random.default_rng(0)
    cells = TrainingSet.concatenate(cases)
    network = train_network(
        Network.initialise(PREDICTOR_NAMES, cells, hidden_units=8), cells, l2_penalty=30
    )
    # The cells' network stands in for the circles' until that is trained.
    model = ForecastModel(TRAINED_ON, CELL_KM, network, circle_network=network)
    circles = TrainingSet.concatenate([circle_cases(model, hour, rng) for hour in hours[::5]])
    start = Network.initialise(CIRCLE_PREDICTOR_NAMES, circles, hidden_units=3)
    return replace(
        model, circle_network=train_network(start, circles, l2_penalty=1, iterations=150)
    )


def _log_uniform(rng: np.random.Generator, low: float, high: float, size: int | None = None) -> Any:
    return np.exp(rng.uniform(np.log(low), np.log(high), size))


def main() -> None:
    rng = np.random.default_rng(0)
    hours = list(augmented_hours(rng))
    SHIPPED_MODEL_PATH.write_text(
        trained(hours, [cell_cases(hour, rng) for hour in hours]).to_text()
    )


if __name__ == "__main__":
    main()
