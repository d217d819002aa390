"""Posterior predictive checks, which compare the counts with replicates."""

from collections.abc import Iterator
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from scipy.special import ndtri

from lgcp_stream.arrays import Floats
from lgcp_stream.choices import COUNT_FAMILIES, check_integer, check_level
from lgcp_stream.errors import InputError
from lgcp_stream.model.classical.ripley_k import Lags
from lgcp_stream.model.compiled.blas_threads import one_thread
from lgcp_stream.model.result.fit import Fit, check_fit

if TYPE_CHECKING:
    import xarray as xr


@one_thread()
def l_function(fit: Fit, *, draws: int = 200, level: float = 0.95, seed: int = 0) -> pd.DataFrame:
    """Return the posterior predictive check of Teng, Nathoo and Johnson (2017, section 4).

    For each posterior draw of the intensity, it takes the inhomogeneous L function of the counts
    less that of a replicate. By `distance`, the columns are that difference's `mean`, `median`,
    `lower` and `upper`. Where the band lies above 0, the counts are more clustered than the model.
    """
    replicates = _replicates(fit, draws, seed)
    data = fit._data
    check_level(level)
    lags = Lags(data.observed, max(1, max(data.counts.shape) // 4))
    differences = data.spacing * np.array(
        [
            np.sqrt(lags.k_function(data.counts, expected) / np.pi)
            - np.sqrt(lags.k_function(replicate, expected) / np.pi)
            for expected, replicate in replicates
        ]
    )
    lower, median, upper = np.quantile(differences, [(1 - level) / 2, 0.5, (1 + level) / 2], axis=0)
    table = pd.DataFrame(
        {"mean": differences.mean(axis=0), "median": median, "lower": lower, "upper": upper},
        pd.Index(data.spacing * np.arange(lags.reach + 1), name="distance"),
    )
    table.attrs = {"unit": data.unit, "level": level}
    return table


@one_thread()
def binned_residuals(fit: Fit, block: int = 4, *, draws: int = 200, seed: int = 0) -> "xr.Dataset":
    """Return `observed` and `expected` counts in squares of `block` cells, and their residuals.

    `pearson` is their difference over the root of the expected count. `score` is the normal score
    of the count among replicates, which can be read even where under one event is expected.
    """
    replicates = _replicates(fit, draws, seed)
    data = fit._data
    check_integer("block", block, 1, max(data.counts.shape))
    maps = fit.to_xarray()

    def binned(grid: Floats) -> "xr.DataArray":
        cells = maps["counts"].reset_coords(drop=True).copy(data=grid).drop_attrs(deep=False)
        return cells.coarsen(dict.fromkeys(cells.dims, block), boundary="pad").reduce(np.nansum)

    seen = binned(data.exposure) > 0
    observed = binned(data.counts)
    expected = binned(np.asarray(fit.intensity) * data.exposure)
    differences = np.array([binned(replicate) - observed for _, replicate in replicates])
    share = ((differences < 0).sum(axis=0) + (differences == 0).sum(axis=0) / 2 + 0.5) / (draws + 1)
    residuals = observed.to_dataset(name="observed").assign(
        expected=expected,
        pearson=(observed - expected) / expected.where(seen) ** 0.5,
        score=observed.copy(data=ndtri(share)),
    )
    return residuals.where(seen).assign_attrs(block=block)


def _replicates(fit: Fit, draws: int, seed: int) -> Iterator[tuple[Floats, Floats]]:
    """Yield draws of the expected counts, each with counts drawn from it."""
    check_fit(fit)
    check_integer("draws", draws, 2)
    check_integer("seed", seed)
    if fit.family not in COUNT_FAMILIES or fit._data.counts.ndim != 2:
        raise InputError("This check needs a fit to counts of events on one 2-D grid.")

    rng = np.random.default_rng([seed, 1])

    def replicate(intensity: Floats) -> tuple[Floats, Floats]:
        expected = intensity * fit._data.exposure
        return expected, rng.poisson(np.minimum(expected, 1e15)).astype(float)

    return map(replicate, fit._draws(draws, seed))
