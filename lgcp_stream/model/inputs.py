"""Check the arrays given to a fit, and bring the covariates to a common scale."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from lgcp_stream.arrays import Floats, Mask
from lgcp_stream.errors import InputError
from lgcp_stream.model.labels import ordered_like

MOST_CELLS = 1_100_000


@dataclass(frozen=True)
class Observations:
    """Grids of one shape. Counts and exposure are 0 wherever the cell is unobserved."""

    counts: Floats
    exposure: Floats
    covariates: dict[str, Floats]

    @property
    def observed(self) -> Mask:
        return self.exposure > 0


def check_inputs(
    counts: ArrayLike, covariates: Mapping[str, ArrayLike], exposure: ArrayLike
) -> Observations:
    shape = np.shape(counts)
    if len(shape) != 2 or 0 in shape:
        raise InputError(f"counts has shape {shape}. Give a 2-D grid with at least one cell.")
    if shape[0] * shape[1] > MOST_CELLS:
        raise InputError(
            f"counts has {shape[0]} x {shape[1]} cells, and the limit is {MOST_CELLS:,}. "
            "Use larger cells or a smaller region."
        )
    y, exposure = _grid("counts", counts, shape), ordered_like(counts, exposure)
    effort = _grid(
        "exposure", np.full(shape, exposure) if np.ndim(exposure) == 0 else exposure, shape
    )
    given = ~np.isnan(y)
    _refuse("exposure", effort, given & ~(np.isfinite(effort) & (effort >= 0)),
            "Exposure must be finite and not negative; 0 marks an unobserved cell.")  # fmt: skip
    observed = given & (effort > 0)
    _refuse("counts", y, observed & ~(np.isfinite(y) & (y >= 0) & (y == np.round(y))),
            "Counts must be whole and not negative; NaN marks an unobserved cell.")  # fmt: skip
    if not observed.any():
        raise InputError("No cell is observed. At least one needs a count and an exposure above 0.")

    grids = {}
    for name, values in covariates.items():
        if name == "intercept":
            raise InputError("Every fit has an intercept already. Rename or drop that covariate.")
        grid = _grid(f"covariate {name!r}", ordered_like(counts, values), shape)
        _refuse(f"covariate {name!r}", grid, observed & ~np.isfinite(grid),
                "Fill those cells in, or set their counts to NaN to leave them out.")  # fmt: skip
        grids[name] = np.where(np.isfinite(grid), grid, grid[observed].mean())
    return Observations(np.where(observed, y, 0.0), np.where(observed, effort, 0.0), grids)


def is_constant(values: Floats) -> bool:
    return bool(np.ptp(values) <= 1e-12 * np.abs(values).max())


def redundant(columns: Mapping[str, Floats]) -> list[str]:
    """The non-constant columns that a constant and the columns before them reproduce."""
    names: list[str] = []
    basis: list[Floats] = []
    for name, column in columns.items():
        rest = column - column.mean()
        rest /= np.linalg.norm(rest)
        for direction in basis:
            rest -= (rest @ direction) * direction
        if np.linalg.norm(rest) < 1e-4:
            names.append(name)
        else:
            basis.append(rest / np.linalg.norm(rest))
    return names


def _grid(name: str, values: ArrayLike, shape: tuple[int, ...]) -> Floats:
    try:
        grid: Floats = np.asarray(np.ma.filled(np.ma.asarray(values, dtype=float), np.nan))
    except (TypeError, ValueError) as error:
        raise InputError(f"{name} is not numeric ({error}). Give an array of numbers.") from None
    if grid.shape != shape:
        raise InputError(
            f"{name} has shape {grid.shape}, but counts has {shape}. Put both on one grid."
        )
    return grid


def _refuse(name: str, grid: Floats, bad: Mask, remedy: str) -> None:
    if bad.any():
        row, column = np.argwhere(bad)[0]
        raise InputError(
            f"{name} has {bad.sum()} unusable value(s), the first being {grid[row, column]:g} "
            f"at row {row}, column {column}. {remedy}"
        )
