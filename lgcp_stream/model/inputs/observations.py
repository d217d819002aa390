"""Check the arrays given to a fit."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from lgcp_stream.arrays import Floats, Mask
from lgcp_stream.choices import check_type
from lgcp_stream.errors import InputError
from lgcp_stream.model.fields.sparse.mesh import Mesh
from lgcp_stream.model.inputs.alignment import align_with, check_monotonic, check_same_order
from lgcp_stream.model.inputs.labels import blank_like, is_labelled, time_first, times_of

MAX_CELLS = 1_100_000
MAX_TIMES = 200
_LOW_EXPOSURE = 0.1  # of the usual exposure


@dataclass(frozen=True)
class Observations:
    """Grids of one shape, or vectors over a mesh. The first three are 0 where unobserved."""

    counts: Floats
    exposure: Floats
    weights: Floats
    covariates: dict[str, Floats]
    offset: Floats | float = 0.0
    times: Floats | None = None  # of a stack of grids
    mesh: Mesh | None = None
    labels: Any = field(default=None, repr=False)  # a DataArray whose labels the results take
    spacing: float = 1.0  # the width of a cell, in `unit`
    unit: str = "cells"
    units: Mapping[str, str | None] = field(default_factory=dict)  # of the covariates
    notes: tuple[str, ...] = ()

    @property
    def observed(self) -> Mask:
        return self.exposure > 0

    @cached_property
    def low_exposure(self) -> Mask:
        """The cells with no event, and too little exposure for that to say much."""
        usual = np.median(self.exposure[self.observed])
        return (self.exposure < _LOW_EXPOSURE * usual) & (self.counts == 0)


def check_inputs(
    counts: ArrayLike,
    covariates: Mapping[str, ArrayLike] | None,
    exposure: ArrayLike,
    family: str = "poisson",
    weights: ArrayLike | None = None,
    offset: ArrayLike | None = None,
) -> Observations:
    """Check the arguments of `fit` that are data, and put them all on the counts' cells."""
    if hasattr(counts, "data_vars"):
        raise InputError(
            "counts is a Dataset. Give one hour's maps, as in fit(hour.counts, "
            "exposure=hour.exposure) with hour = results.isel(time=0)."
        )
    covariates = {} if covariates is None else covariates
    check_type("covariates", covariates, Mapping, 'Give them by name, as {"elevation": grid}.')
    counts = time_first(counts)
    shape = counts.shape if is_labelled(counts) else as_floats("counts", counts).shape
    check_shape(shape)
    check_monotonic(counts)
    if not is_labelled(counts):
        check_same_order({**covariates, "exposure": exposure, "weights": weights, "offset": offset})

    def grid(name: str, values: ArrayLike) -> Floats:
        numbers = as_floats(name, align_with(counts, name, values))
        return _grid(name, np.full(shape, numbers) if numbers.ndim == 0 else numbers, shape)

    y = _grid("counts", counts, shape)
    exposures = grid("exposure", exposure)
    trials = grid("weights", 1.0 if weights is None else weights)
    given = ~np.isnan(y)
    for name, values in (("exposure", exposures), ("weights", trials)):
        remedy = f"{name.title()} must be finite and not negative; 0 marks an unobserved cell."
        _refuse(name, values, given & ~(np.isfinite(values) & (values >= 0)), remedy)
    observed = given & (exposures > 0) & (trials > 0)
    if weights is not None and family not in ("binomial", "gamma"):
        raise InputError("weights belong to the binomial and gamma families. Use exposure.")
    _check_values(family, y, exposures, trials, observed)
    if not observed.any():
        raise InputError("No cell is observed. At least one needs a count and an exposure above 0.")

    shift: Floats | float = 0.0
    if offset is not None:
        shift = grid("offset", offset)
        remedy = "An offset is added to the linear predictor, and must lie within 100 of 0."
        _refuse("offset", shift, observed & ~(np.abs(shift) <= 100), remedy)
        shift = np.where(np.abs(shift) <= 100, shift, shift[observed].mean())
    grids = {
        name: _grid(f"covariate {name!r}", align_with(counts, name, values), shape)
        for name, values in covariates.items()
    }
    return Observations(
        np.where(observed, y, 0.0),
        np.where(observed, exposures, 0.0),
        np.where(observed, trials, 0.0),
        fill_unobserved(grids, observed),
        offset=shift,
        times=times_of(counts) if len(shape) == 3 else None,
        labels=blank_like(counts),
    )


def check_shape(shape: tuple[int, ...]) -> None:
    """Refuse a shape that is no grid or stack of grids, or is past the limits."""
    if len(shape) not in (2, 3) or min(shape) < 1:
        raise InputError(
            f"counts has shape {shape}. Give a 2-D grid with at least one cell, "
            "or a stack of them in time."
        )
    if np.prod(shape, dtype=float) > MAX_CELLS:
        raise InputError(
            f"The grid has {' x '.join(map(str, shape))} cells, and the limit is {MAX_CELLS:,}. "
            "Use larger cells or a smaller region."
        )
    if len(shape) == 3 and shape[0] > MAX_TIMES:
        raise InputError(f"{shape[0]} times are over the limit of {MAX_TIMES}. Fit shorter blocks.")


def fill_unobserved(covariates: Mapping[str, Floats], observed: Mask) -> dict[str, Floats]:
    """Give covariates their mean where nothing was observed, and refuse gaps anywhere else."""
    if "intercept" in covariates:
        raise InputError("Every fit has an intercept already. Rename or drop that covariate.")
    for name, grid in covariates.items():
        _refuse(f"covariate {name!r}", grid, observed & ~np.isfinite(grid),
                "Fill those cells in, or set their counts to NaN to leave them out.")  # fmt: skip
    return {name: np.where(np.isfinite(x), x, x[observed].mean()) for name, x in covariates.items()}


def is_constant(values: Floats) -> bool:
    """Return whether values differ only by rounding."""
    return bool(np.ptp(values) <= 1e-12 * np.abs(values).max())


def collinear(columns: Mapping[str, Floats], tolerance: float = 1e-4) -> list[str]:
    """Return the non-constant columns that a constant and the columns before them reproduce.

    `tolerance` is the residual's standard deviation as a share of the column's.
    """
    names: list[str] = []
    basis: list[Floats] = []
    for name, column in columns.items():
        residual = column - column.mean()
        residual /= np.linalg.norm(residual)
        for direction in basis:
            residual -= (residual @ direction) * direction
        if np.linalg.norm(residual) < tolerance:
            names.append(name)
        else:
            basis.append(residual / np.linalg.norm(residual))
    return names


def _check_values(
    family: str, y: Floats, exposure: Floats, weights: Floats, observed: Mask
) -> None:
    if family == "gamma":
        _refuse("counts", y, observed & ~(np.isfinite(y) & (y > 0)),
                "Gamma observations must be above 0; NaN marks an unobserved cell.")  # fmt: skip
        return
    _refuse("counts", y, observed & ~(np.isfinite(y) & (y >= 0) & (y == np.round(y))),
            "Counts must be whole and not negative; NaN marks an unobserved cell.")  # fmt: skip
    if family == "binomial":
        _refuse("exposure", exposure, observed & (exposure != 1),
                "A binomial has no exposure. Give the number of trials as weights.")  # fmt: skip
        _refuse("counts", y, observed & (y > weights),
                "Successes cannot outnumber the trials, which are given as weights.")  # fmt: skip


def as_floats(name: str, values: Any) -> Floats:
    """Return any array-like as floats, with NaN where it is masked."""
    try:
        return np.asarray(np.ma.filled(np.ma.asarray(values, dtype=float), np.nan))
    except (TypeError, ValueError, NotImplementedError) as error:
        cause = str(error)[:100]
        raise InputError(f"{name} is not numeric ({cause}). Give an array of numbers.") from None


def _grid(name: str, values: ArrayLike, shape: tuple[int, ...]) -> Floats:
    grid = as_floats(name, values)
    if grid.shape not in (shape, shape[-2:]):
        raise InputError(
            f"{name} has shape {grid.shape}, but counts has {shape}. Put both on one grid."
        )
    return np.broadcast_to(grid, shape)


def _refuse(name: str, grid: Floats, bad: Mask, remedy: str) -> None:
    if bad.any():
        index = tuple(np.argwhere(bad)[0])
        axes = ("time", "row", "column")[-grid.ndim :] if grid.ndim > 1 else ("node",)
        place = ", ".join(f"{axis} {k}" for axis, k in zip(axes, index, strict=True))
        raise InputError(
            f"{name} has {bad.sum()} unusable value(s), the first being {grid[index]:g} "
            f"at {place}. {remedy}"
        )
