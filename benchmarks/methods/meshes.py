"""The experiments of Simpson et al. (2016), and ten real minutes over a satellite's whole view."""

import sys
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
import shapely
from scipy.interpolate import griddata

import lgcp_stream as lgcp
from benchmarks.common import print_header, print_row, timed
from lgcp_stream.arrays import Floats
from lgcp_stream.flash_sources.glm import GlmFiles
from lgcp_stream.hours import ALL_TIME
from lgcp_stream.model.fitting import fit_checked
from lgcp_stream.model.inputs.options import Options
from lgcp_stream.patterns.layout import Layout
from lgcp_stream.patterns.sources import from_flash_source
from training.real_data import data_folder

SQUARE = shapely.box(-1, -1, 1, 1)
CENSORED = shapely.box(-0.5, -0.1, 0.4, 0.4)
PIXELS = 500
CENTRES = np.meshgrid(*[(np.arange(PIXELS) + 0.5) * 2 / PIXELS - 1] * 2)


def simulate_points() -> tuple[pd.DataFrame, Floats]:
    """Simulate about 6,000 points on the square, from a Matérn field with a range of 0.2."""
    rng = np.random.default_rng(0)
    field = lgcp.simulate_field((PIXELS, PIXELS), range=PIXELS / 10, covariance=lgcp.Matern(1))
    eta = field + np.log(1500 / np.exp(field).mean())
    counts = rng.poisson(np.exp(eta) * 4 / PIXELS**2).ravel()
    x, y = (np.repeat(at, counts) + rng.uniform(-1, 1, counts.sum()) / PIXELS for at in CENTRES)
    return pd.DataFrame({"x": x, "y": y}), eta


def rasterise(fit: lgcp.Fit) -> Floats:
    eta = fit.log_intensity
    return griddata((eta["x"], eta["y"]), eta.to_numpy(), tuple(CENTRES))


def format_rms(values: Floats) -> str:
    return f"{np.sqrt(np.mean(values**2)):.3f}"


def compare_on_bei_trees() -> None:
    folder = data_folder() / "points"
    covariates = dict.fromkeys(("elev", "grad"), folder / "bei_covariates.csv")
    fit = partial(lgcp.fit_points, folder / "bei.csv", covariates, window=(0, 0, 1000, 500))
    print_header("Bei trees", "Cells or nodes", "Intercept", "Elevation", "Gradient", "Range, m")
    for name, mesh in (("lattice", False), ("mesh", True)):
        result = fit(mesh=mesh)
        terms = (f"{value:.3g} ({error:.2g})" for value, error in result.coefficients.to_numpy())
        print_row(name, f"{result.intensity.size:,}", *terms, f"{result.range:.0f}")


def measure_censoring(points: pd.DataFrame) -> None:
    hidden = shapely.contains_xy(CENSORED, *CENTRES)
    choices: dict[str, dict[str, Any]] = {
        "all points": {"window": SQUARE},
        # A trace of effort keeps the mesh fine over the rectangle.
        "censored, even mesh": {
            "window": SQUARE,
            "effort": lambda x, y: np.where(shapely.contains_xy(CENSORED, x, y), 1e-9, 1),
        },
        "censored, coarse in the hole": {"window": SQUARE - CENSORED},
    }
    kept = points[~shapely.contains_xy(CENSORED, points["x"], points["y"])]
    print_header(
        "Fit", "Nodes", "Variance", "Range", "RMS change of log intensity: outside, inside"
    )
    uncensored = None
    for name, options in choices.items():
        result = lgcp.fit_points(
            points if uncensored is None else kept, mesh=True, cell=0.02, **options
        )
        eta = rasterise(result)
        uncensored = eta if uncensored is None else uncensored
        change = (
            f"{format_rms((eta - uncensored)[~hidden])}, {format_rms((eta - uncensored)[hidden])}"
        )
        print_row(
            name,
            f"{result.intensity.size:,}",
            f"{result.variance:.2f}",
            f"{result.range:.3f}",
            change,
        )


def measure_refinement(points: pd.DataFrame, truth: Floats) -> None:
    fit = partial(lgcp.fit_points, points, window=SQUARE, mesh=True)
    finest = rasterise(fit(cell=0.01))
    print_header("Edge", "Nodes", "RMSE of log intensity", "RMS gap from an edge of 0.01")
    for edge in (0.32, 0.16, 0.08, 0.04, 0.02):
        result = fit(cell=edge)
        eta = rasterise(result)
        print_row(
            edge, f"{result.intensity.size:,}", format_rms(eta - truth), format_rms(eta - finest)
        )


def fit_full_disk(picture: str | None) -> None:
    files = sorted((data_folder() / "glm" / "2019-11-19T1650").iterdir())
    fit, seconds = timed(
        lambda: fit_checked(
            from_flash_source(
                GlmFiles.open(files, ""), ALL_TIME, Layout(mesh=True), "poisson", lambda line: None
            ),
            Options(),
        )
    )
    area = fit.to_xarray()["exposure"].where(fit.exceedance(0.01) > 0.95).sum() / (10 / 60)
    print(f"\n{fit}\n{seconds:.1f} s. Above 0.01 km-2 h-1 with 95% probability: {area:,.0f} km2")
    if picture:
        lgcp.plot_fit(fit, 0.01).savefig(picture)


def main() -> None:
    points, truth = simulate_points()
    compare_on_bei_trees()
    measure_censoring(points)
    measure_refinement(points, truth)
    fit_full_disk(sys.argv[1] if sys.argv[1:] else None)


if __name__ == "__main__":
    main()
