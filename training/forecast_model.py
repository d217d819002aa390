"""Train the forecast model that is shipped: python -m training.forecast_model

There is only one day of GLM flashes, so each of its hours is also shown as other instruments,
winds, outages and cells would have made it.
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from lgcp_stream.nowcast.circles import CIRCLE_NAMES, RADII, circle_predictors
from lgcp_stream.nowcast.maps import forecast_maps
from lgcp_stream.nowcast.network import Cases, Network, train
from lgcp_stream.nowcast.predictors import NAMES
from lgcp_stream.nowcast.recent import too_little
from lgcp_stream.nowcast.sampling import emphasised, sample_cases
from lgcp_stream.nowcast.trained import SHIPPED, Model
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
        if not too_little(hour.coverage):
            yield hour


def cell_cases(hour: StormHour, rng: np.random.Generator) -> Cases:
    """Sample an hour's cells. Small cells are many and alike, so each has less weight."""
    cases = emphasised(sample_cases(hour.predictors(), hour.outcome(), rng))
    share = min(hour.grid.cell_km / 8, 1) ** 1.5
    return replace(cases, weights=cases.weights * share).thinned(0.3 * share, rng)


def circle_cases(model: Model, hour: StormHour, rng: np.random.Generator) -> Cases:
    circles = hour.sites(_log_uniform(rng, *RADII, 300), rng)
    chances = forecast_maps(model, hour.predictors(), {})[0]
    predictors = circle_predictors(chances, hour.grid.cell_km, circles)
    return Cases(predictors, hour.flashes_within(circles), np.ones(len(circles)))


def trained(hours: Sequence[StormHour], cases: Sequence[Cases]) -> Model:
    rng, cells = np.random.default_rng(0), Cases.joined(cases)
    network = train(Network.untrained(NAMES, cells, bends=8), cells, stiffness=30)
    model = Model(TRAINED_ON, CELL_KM, network, circles=network)  # until the circles have theirs
    circles = Cases.joined([circle_cases(model, hour, rng) for hour in hours[::5]])
    start = Network.untrained(CIRCLE_NAMES, circles, bends=3)
    return replace(model, circles=train(start, circles, stiffness=1, iterations=150))


def _log_uniform(rng: np.random.Generator, low: float, high: float, size: int | None = None) -> Any:
    return np.exp(rng.uniform(np.log(low), np.log(high), size))


def main() -> None:
    rng = np.random.default_rng(0)
    hours = list(augmented_hours(rng))
    SHIPPED.write_text(trained(hours, [cell_cases(hour, rng) for hour in hours]).to_text())


if __name__ == "__main__":
    main()
