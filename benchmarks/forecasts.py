"""The forecast's skill, reliability and cost on real lightning that it was not trained on.

Each of four parts of the disk is forecast by a model that was trained on the other three.
"""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from functools import partial

import numpy as np
import pysteps
from scipy.ndimage import gaussian_filter

import lgcp_stream as lgcp
from benchmarks.common import fft_unit, print_header, print_row, timed
from lgcp_stream.arrays import Floats
from lgcp_stream.hours import HOUR
from lgcp_stream.nowcast.circles import circle_predictors
from lgcp_stream.nowcast.counts import crop_margin
from lgcp_stream.nowcast.model import ForecastModel, load_model
from lgcp_stream.nowcast.network import Network, TrainingSet, probability_and_count, train_network
from lgcp_stream.nowcast.prediction import forecast_hour, forecast_maps
from lgcp_stream.nowcast.predictors import PREDICTOR_NAMES
from lgcp_stream.nowcast.scores import BinnedScores, best_calibrated, persistence_forecasts
from lgcp_stream.nowcast.training.sampling import sample_cases, upweight_near_storms
from lgcp_stream.tables.multifile.periods import to_microseconds
from training.forecast_model import augmented_hours, cell_cases, trained
from training.real_data import REAL_DAYS
from training.storm_hours import MINUTE, PARTS, StormHour, glm_hours, swedish_hours

Models = Mapping[str, ForecastModel]
# By method, and by each of the variants that a baseline has.
Tallies = dict[tuple[str, int], BinnedScores]


def held_out_models() -> Models:
    rng = np.random.default_rng(0)
    models = {"Sweden": load_model(None)}
    pairs = [(hour, cell_cases(hour, rng)) for hour in list(augmented_hours(rng))]
    for part in PARTS:
        models[part] = trained(*zip(*(pair for pair in pairs if pair[0].part != part), strict=True))
    return models


def stormy_hours(hours: Iterator[StormHour]) -> list[StormHour]:
    return [hour for hour in hours if crop_margin(hour.counts(), 8).sum() >= 50]


def extrapolate(counts: Floats) -> list[Floats]:
    """Extrapolate counts with pysteps, from the last ten minutes and from the last twenty."""
    images = gaussian_filter(np.sqrt(counts, dtype=float), 1.5, axes=(1, 2))
    velocity = pysteps.motion.get_method("lucaskanade")(np.log(images + 0.05))
    carry = pysteps.extrapolation.get_method("semilagrangian")
    last, before = (carry(np.sqrt(counts[-k]), velocity, 5 + k, outval=0)[k - 1 :] for k in (1, 2))
    return [np.square(each.mean(axis=0)) for each in (last, (2 * last + before) / 3)]


def tallies(models: Models, hours: Sequence[StormHour], with_pysteps: bool = False) -> Tallies:
    found: Tallies = defaultdict(BinnedScores)
    for hour in hours:
        counts = hour.counts()
        cell_km = hour.grid.cell_km
        occurred = hour.outcome().ravel() > 0
        probabilities = forecast_maps(models[hour.part], hour.predictors(), {})[0]
        found["forecast", 0] += BinnedScores.from_forecasts(probabilities.ravel(), occurred)
        baselines = {"persistence": persistence_forecasts(counts.sum(axis=0), cell_km)}
        if with_pysteps:
            baselines["pysteps"] = [
                x for each in extrapolate(counts) for x in persistence_forecasts(each, cell_km)
            ]
        for name, variants in baselines.items():
            for k, values in enumerate(variants):
                found[name, k] += BinnedScores.from_forecasts(
                    crop_margin(values, cell_km).ravel(), occurred
                )
    return found


def best(found: Tallies, method: str) -> BinnedScores:
    variants = [tally for (name, _), tally in found.items() if name == method]
    return variants[0] if method == "forecast" else best_calibrated(variants)


def skill_over_persistence(found: Tallies, method: str = "forecast") -> str:
    return f"{1 - best(found, method).brier / best(found, 'persistence').brier:.1%}"


def worst_bin(tally: BinnedScores) -> str:
    bins = tally.reliability().query("cases >= 500")
    return f"{max(bins['observed_share'] - bins['mean_forecast'], key=abs):+.3f}"


def print_skill(models: Models, hours: Sequence[StormHour], sweden: Sequence[StormHour]) -> None:
    parts = {x: tallies(models, [h for h in hours if h.part == x], True) for x in PARTS}
    glm = {key: sum((x[key] for x in parts.values()), BinnedScores()) for key in parts[PARTS[0]]}
    wholes = {"GLM": glm, "Sweden": tallies(models, sweden, True)}
    print_header(
        "Data", "Method", "Brier score", "Brier skill", "Below persistence", "AUPRC", "CSI"
    )
    for data, found in wholes.items():
        for method in ("persistence", "pysteps", "forecast"):
            brier, own, _, *others = best(found, method).scores(best(found, method)).values()
            print_row(
                data,
                method,
                f"{brier:.5f}",
                f"{own:.2f}",
                skill_over_persistence(found, method),
                *(f"{x:.2f}" for x in others),
            )
    print_header("Held out", "Cases", "pysteps below persistence", "The forecast", "Worst bin")
    for part, found in (parts | wholes).items():
        own_tally = best(found, "forecast")
        print_row(
            part,
            f"{own_tally.cases:,}",
            skill_over_persistence(found, "pysteps"),
            skill_over_persistence(found),
            worst_bin(own_tally),
        )
    for data, found in wholes.items():
        print(f"\n{data}\n{best(found, 'forecast').reliability().round(3)}")


def print_cell_sizes(
    models: Models, hours: Sequence[StormHour], sweden: Sequence[StormHour]
) -> None:
    print_header("Cells, km", "GLM: below persistence", "Worst bin", "Sweden", "Worst bin")
    for km in (2, 4, 6, 12, 16, 32):
        few = slice(None, None, 3 if km < 4 else 1)
        both = (tallies(models, [hour.with_cells(km) for hour in x[few]]) for x in (hours, sweden))
        print_row(
            km,
            *(
                text
                for x in both
                for text in (skill_over_persistence(x), worst_bin(best(x, "forecast")))
            ),
        )


def print_circles(models: Models, hours: Sequence[StormHour], sweden: Sequence[StormHour]) -> None:
    rng = np.random.default_rng(0)
    radii = (1, 5, 10, 20, 50, 100)
    found: dict[tuple[str, str, int], BinnedScores] = defaultdict(BinnedScores)
    for data, hour in [*(("GLM", x) for x in hours), *(("Sweden", x) for x in sweden)]:
        probabilities = forecast_maps(models[hour.part], hour.predictors(), {})[0]
        for radius in radii:
            sites = hour.sites(np.full(200, radius), rng)
            predictors = circle_predictors(probabilities, 8, sites)
            occurred = hour.flashes_within(sites) > 0
            own = probability_and_count(models[hour.part].circle_network(predictors))[0]
            found[data, "own", radius] += BinnedScores.from_forecasts(own, occurred)
            found[data, "independent", radius] += BinnedScores.from_forecasts(
                -np.expm1(-np.exp(predictors[1])), occurred
            )
    print_header(
        "Radius, km", "Brier skill", "Worst bin", "As independent cells", "Sweden's worst bin"
    )
    for radius in radii:
        glm = found["GLM", "own", radius]
        others = (("GLM", "independent"), ("Sweden", "own"))
        worst = (worst_bin(found[*key, radius]) for key in others)
        print_row(radius, f"{glm.scores(glm)['brier_skill']:.2f}", worst_bin(glm), *worst)


def print_totals(models: Models, hours: Sequence[StormHour], sweden: Sequence[StormHour]) -> None:
    """Compare expected and observed totals, also where the last twelve minutes are missing."""
    print_header("Hours", "Flashes expected / counted", "Worst bin")
    cut = [hour.with_outage(48, 12) for hour in hours]
    for data, own in {"GLM": hours, "GLM, with an outage": cut, "Sweden": sweden}.items():
        tally = BinnedScores()
        expected = 0.0
        counted = 0.0
        for hour in own:
            probabilities, rates = forecast_maps(models[hour.part], hour.predictors(), {})
            later = hour.outcome()
            tally += BinnedScores.from_forecasts(probabilities.ravel(), later.ravel() > 0)
            expected = expected + 64 * rates.sum()
            counted = counted + later.sum()
        print_row(data, f"{expected / counted:.2f}", worst_bin(tally))


def _with_additions(hour: StormHour) -> TrainingSet:
    """Sample cases with extra predictors: the fitted intensity's, then those by five minutes."""
    moment = to_microseconds([hour.at])[0]
    slowed = replace(
        hour,
        microseconds=moment + 2 * (hour.microseconds - moment),
        observed=[(hour.at - HOUR, hour.at)],
    )
    ((_, finer),) = slowed.predictors().blocks()
    fit = lgcp.fit(crop_margin(hour.counts().sum(axis=0), 8), exposure=64)
    rows = [finer[k] for k, name in enumerate(PREDICTOR_NAMES) if name.startswith("latest ahead")]
    maps = [np.log(fit.intensity + 1e-5), *(row.reshape(hour.grid.shape) for row in rows)]
    return sample_cases(hour.predictors(), hour.outcome(), np.random.default_rng(0), maps)


def print_ablations(hours: Sequence[StormHour]) -> None:
    """Score other sets of predictors, trained on these hours alone with each part held out."""
    parts = {
        x: TrainingSet.concatenate([_with_additions(h) for h in hours if h.part == x])
        for x in PARTS
    }
    usual = list(range(len(PREDICTOR_NAMES)))
    end = len(parts[PARTS[0]].predictors)
    choices = {
        "as shipped": usual,
        "with the fitted intensity": [*usual, len(PREDICTOR_NAMES), len(PREDICTOR_NAMES) + 1],
        "with steps of five minutes": [*usual, *range(len(PREDICTOR_NAMES) + 2, end, 2)],
        "without growth": [k for k in usual if not PREDICTOR_NAMES[k].startswith("growing")],
    }
    brier_scores = {}
    for name, rows in choices.items():
        tally = BinnedScores()
        for part, test in parts.items():
            cases = upweight_near_storms(
                TrainingSet.concatenate([parts[x] for x in PARTS if x != part])
            )
            cases = replace(cases, predictors=cases.predictors[rows])
            network = train_network(Network.initialise([*map(str, rows)], cases, 8), cases, 30, 150)
            probabilities = probability_and_count(network(test.predictors[rows]))[0]
            tally += BinnedScores.from_forecasts(
                probabilities, test.weights * (test.flashes > 0), test.weights
            )
        brier_scores[name] = tally.brier
    print_header("Predictors", "Change in the Brier score")
    for name, brier in brier_scores.items():
        print_row(name, f"{brier / brier_scores['as shipped'] - 1:+.1%}")


def print_cost() -> None:
    """Time the forecast of every hour of the two regions, from flashes to maps."""
    units = []
    for hour in glm_hours(HOUR):
        if hour.grid in REAL_DAYS.values():
            work = partial(lambda x: forecast_hour(x.counts(), x.coverage, {}, 8, None), hour)
            units.append(min(timed(work)[1] for _ in range(3)) / fft_unit((125, 125)))
    print_header("Hours of 125 x 125 cells", "Units: median", "Most")
    print_row(len(units), f"{np.median(units):.0f}", f"{max(units):.0f}")


def main() -> None:
    models = held_out_models()
    hours = stormy_hours(glm_hours(30 * MINUTE))
    sweden = stormy_hours(swedish_hours())
    for measure in (print_skill, print_totals, print_cell_sizes, print_circles):
        measure(models, hours, sweden)
    print_ablations([hour for hour in hours if hour.at.minute == 0])
    print_cost()


if __name__ == "__main__":
    main()
