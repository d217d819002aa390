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
from lgcp_stream.nowcast.maps import forecast_maps
from lgcp_stream.nowcast.network import Cases, Network, chance_and_count, train
from lgcp_stream.nowcast.predictors import NAMES
from lgcp_stream.nowcast.recent import without_margin
from lgcp_stream.nowcast.sampling import emphasised, sample_cases
from lgcp_stream.nowcast.scores import Tally, at_its_best, smoothings
from lgcp_stream.nowcast.trained import Model, read_model
from lgcp_stream.one_hour.hour_forecast import forecast_hour
from lgcp_stream.tables.many.spans import ticks_of
from training.forecast_model import cell_cases, trained, varied_hours
from training.real_data import REAL_DAYS
from training.storm_hours import MINUTE, PARTS, StormHour, glm_hours, swedish_hours

Models = Mapping[str, Model]
Tallies = dict[tuple[str, int], Tally]  # by method, and by each of the variants that a rival has


def held_out_models() -> Models:
    rng, models = np.random.default_rng(0), {"Sweden": read_model(None)}
    pairs = [(hour, cell_cases(hour, rng)) for hour in list(varied_hours(rng))]
    for part in PARTS:
        models[part] = trained(*zip(*(pair for pair in pairs if pair[0].part != part), strict=True))
    return models


def stormy(hours: Iterator[StormHour]) -> list[StormHour]:
    return [hour for hour in hours if without_margin(hour.counts(), 8).sum() >= 50]


def extrapolated(counts: Floats) -> list[Floats]:
    """The next hour's counts by pysteps, from the last ten minutes and from the last twenty."""
    images = gaussian_filter(np.sqrt(counts, dtype=float), 1.5, axes=(1, 2))
    velocity = pysteps.motion.get_method("lucaskanade")(np.log(images + 0.05))
    carry = pysteps.extrapolation.get_method("semilagrangian")
    last, before = (carry(np.sqrt(counts[-k]), velocity, 5 + k, outval=0)[k - 1 :] for k in (1, 2))
    return [np.square(each.mean(axis=0)) for each in (last, (2 * last + before) / 3)]


def tallies(models: Models, hours: Sequence[StormHour], with_pysteps: bool = False) -> Tallies:
    found: Tallies = defaultdict(Tally)
    for hour in hours:
        counts, cell_km, struck = hour.counts(), hour.grid.cell_km, hour.outcome().ravel() > 0
        chances = forecast_maps(models[hour.part], hour.predictors(), {})[0]
        found["forecast", 0] += Tally.of(chances.ravel(), struck)
        rivals = {"persistence": smoothings(counts.sum(axis=0), cell_km)}
        if with_pysteps:
            rivals["pysteps"] = [
                x for each in extrapolated(counts) for x in smoothings(each, cell_km)
            ]
        for name, variants in rivals.items():
            for k, values in enumerate(variants):
                found[name, k] += Tally.of(without_margin(values, cell_km).ravel(), struck)
    return found


def best(found: Tallies, method: str) -> Tally:
    variants = [tally for (name, _), tally in found.items() if name == method]
    return variants[0] if method == "forecast" else at_its_best(variants)


def gain(found: Tallies, method: str = "forecast") -> str:
    return f"{1 - best(found, method).brier / best(found, 'persistence').brier:.1%}"


def worst_bin(tally: Tally) -> str:
    bins = tally.reliability().query("cases >= 500")
    return f"{max(bins['observed_share'] - bins['mean_forecast'], key=abs):+.3f}"


def skill(models: Models, hours: Sequence[StormHour], sweden: Sequence[StormHour]) -> None:
    parts = {x: tallies(models, [h for h in hours if h.part == x], True) for x in PARTS}
    glm = {key: sum((x[key] for x in parts.values()), Tally()) for key in parts[PARTS[0]]}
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
                gain(found, method),
                *(f"{x:.2f}" for x in others),
            )
    print_header("Held out", "Cases", "pysteps below persistence", "The forecast", "Worst bin")
    for part, found in (parts | wholes).items():
        own_tally = best(found, "forecast")
        print_row(
            part, f"{own_tally.cases:,}", gain(found, "pysteps"), gain(found), worst_bin(own_tally)
        )
    for data, found in wholes.items():
        print(f"\n{data}\n{best(found, 'forecast').reliability().round(3)}")


def cell_sizes(models: Models, hours: Sequence[StormHour], sweden: Sequence[StormHour]) -> None:
    print_header("Cells, km", "GLM: below persistence", "Worst bin", "Sweden", "Worst bin")
    for km in (2, 4, 6, 12, 16, 32):
        few = slice(None, None, 3 if km < 4 else 1)
        both = (tallies(models, [hour.with_cells(km) for hour in x[few]]) for x in (hours, sweden))
        print_row(km, *(text for x in both for text in (gain(x), worst_bin(best(x, "forecast")))))


def circles(models: Models, hours: Sequence[StormHour], sweden: Sequence[StormHour]) -> None:
    rng, radii = np.random.default_rng(0), (1, 5, 10, 20, 50, 100)
    found: dict[tuple[str, str, int], Tally] = defaultdict(Tally)
    for data, hour in [*(("GLM", x) for x in hours), *(("Sweden", x) for x in sweden)]:
        chances = forecast_maps(models[hour.part], hour.predictors(), {})[0]
        for radius in radii:
            sites = hour.sites(np.full(200, radius), rng)
            predictors, struck = (
                circle_predictors(chances, 8, sites),
                hour.flashes_within(sites) > 0,
            )
            own = chance_and_count(models[hour.part].circles(predictors))[0]
            found[data, "own", radius] += Tally.of(own, struck)
            found[data, "independent", radius] += Tally.of(
                -np.expm1(-np.exp(predictors[1])), struck
            )
    print_header(
        "Radius, km", "Brier skill", "Worst bin", "As independent cells", "Sweden's worst bin"
    )
    for radius in radii:
        glm, others = found["GLM", "own", radius], (("GLM", "independent"), ("Sweden", "own"))
        worst = (worst_bin(found[*key, radius]) for key in others)
        print_row(radius, f"{glm.scores(glm)['brier_skill']:.2f}", worst_bin(glm), *worst)


def totals(models: Models, hours: Sequence[StormHour], sweden: Sequence[StormHour]) -> None:
    """Also of hours whose last twelve minutes are missing."""
    print_header("Hours", "Flashes expected / counted", "Worst bin")
    cut = [hour.with_outage(48, 12) for hour in hours]
    for data, own in {"GLM": hours, "GLM, with an outage": cut, "Sweden": sweden}.items():
        tally, expected, counted = Tally(), 0.0, 0.0
        for hour in own:
            (chances, rates), later = (
                forecast_maps(models[hour.part], hour.predictors(), {}),
                hour.outcome(),
            )
            tally += Tally.of(chances.ravel(), later.ravel() > 0)
            expected, counted = expected + 64 * rates.sum(), counted + later.sum()
        print_row(data, f"{expected / counted:.2f}", worst_bin(tally))


def _with_additions(hour: StormHour) -> Cases:
    """After the usual predictors come the fitted intensity's two, and those by five minutes."""
    moment = ticks_of([hour.at])[0]
    slowed = replace(
        hour, ticks=moment + 2 * (hour.ticks - moment), observed=[(hour.at - HOUR, hour.at)]
    )
    ((_, finer),) = slowed.predictors().blocks()
    fit = lgcp.fit(without_margin(hour.counts().sum(axis=0), 8), exposure=64)
    rows = [finer[k] for k, name in enumerate(NAMES) if name.startswith("latest ahead")]
    maps = [np.log(fit.intensity + 1e-5), *(row.reshape(hour.grid.shape) for row in rows)]
    return sample_cases(hour.predictors(), hour.outcome(), np.random.default_rng(0), maps)


def additions(hours: Sequence[StormHour]) -> None:
    """Of models that are trained on these hours alone, again with each part held out."""
    parts = {x: Cases.joined([_with_additions(h) for h in hours if h.part == x]) for x in PARTS}
    usual, end = list(range(len(NAMES))), len(parts[PARTS[0]].predictors)
    choices = {
        "as shipped": usual,
        "with the fitted intensity": [*usual, len(NAMES), len(NAMES) + 1],
        "with steps of five minutes": [*usual, *range(len(NAMES) + 2, end, 2)],
        "without growth": [k for k in usual if not NAMES[k].startswith("growing")],
    }
    briers = {}
    for name, rows in choices.items():
        tally = Tally()
        for part, test in parts.items():
            cases = emphasised(Cases.joined([parts[x] for x in PARTS if x != part]))
            cases = replace(cases, predictors=cases.predictors[rows])
            network = train(Network.untrained([*map(str, rows)], cases, 8), cases, 30, 150)
            chances = chance_and_count(network(test.predictors[rows]))[0]
            tally += Tally.of(chances, test.weights * (test.flashes > 0), test.weights)
        briers[name] = tally.brier
    print_header("Predictors", "Change in the Brier score")
    for name, brier in briers.items():
        print_row(name, f"{brier / briers['as shipped'] - 1:+.1%}")


def cost() -> None:
    """Of every hour of the two regions, from their flashes to the maps."""
    units = []
    for hour in glm_hours(HOUR):
        if hour.grid in REAL_DAYS.values():
            work = partial(lambda x: forecast_hour(x.counts(), x.coverage, {}, 8, None), hour)
            units.append(min(timed(work)[1] for _ in range(3)) / fft_unit((125, 125)))
    print_header("Hours of 125 x 125 cells", "Units: median", "Most")
    print_row(len(units), f"{np.median(units):.0f}", f"{max(units):.0f}")


def main() -> None:
    models, hours, sweden = (
        held_out_models(),
        stormy(glm_hours(30 * MINUTE)),
        stormy(swedish_hours()),
    )
    for measure in (skill, totals, cell_sizes, circles):
        measure(models, hours, sweden)
    additions([hour for hour in hours if hour.at.minute == 0])
    cost()


if __name__ == "__main__":
    main()
