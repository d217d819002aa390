"""Simulated fields with the covariances that `fit` takes."""

from collections.abc import Iterable, Sequence

import numpy as np

from lgcp_stream.arrays import Floats
from lgcp_stream.choices import check_integer, check_number, check_type
from lgcp_stream.errors import InputError
from lgcp_stream.model.fields.covariance import (
    Matern,
    PowerExponential,
    QuasiMatern,
    SquaredExponential,
)
from lgcp_stream.model.fields.interface import Field
from lgcp_stream.model.fields.spectral.spacetime import SpaceTimeField
from lgcp_stream.model.inputs.observations import as_floats, check_shape
from lgcp_stream.model.inputs.options import Options


def simulate_field(
    shape: Sequence[int],
    *,
    variance: float = 1.0,
    range: float | Sequence[float] = 5.0,
    time_range: float = 1.0,
    covariance: Matern | PowerExponential | SquaredExponential | None = None,
    seed: int = 0,
) -> Floats:
    """Return a simulated Gaussian field of mean 0, on (y, x) or (time, y, x).

    The ranges are the cells, and the steps in time, at which correlation is 0.5. For
    `SquaredExponential`, `range` may be a pair, along y and along x.
    """
    check_type("shape", shape, Iterable, "Give (rows, columns) or (times, rows, columns).")
    for side in shape:
        check_integer("A side of shape", side, 1)
    check_shape(tuple(shape))
    check_number("variance", variance, 0)
    check_number("time_range", time_range, 0)
    check_integer("seed", seed)
    options = Options(covariance=QuasiMatern() if covariance is None else covariance)
    axes = 2 if isinstance(covariance, SquaredExponential) else 1
    ranges = as_floats("range", range)
    if ranges.shape not in ((), (1,), (axes,)):
        raise InputError("range must be one number, or a pair for SquaredExponential.")
    ranges = np.broadcast_to(ranges, axes)
    if not (ranges.min() > 0 and ranges.max() <= 100 * max(shape)):
        raise InputError("variance and ranges must be above 0, and a range at most 100 grids wide.")
    space = options.spectral_field_on((shape[-2], shape[-1]))
    field: Field = space
    theta = [variance, *map(options.covariance.scale_of, ranges)]
    if len(shape) == 3:
        field = SpaceTimeField(space, np.arange(float(shape[0])))
        theta = [*theta, time_range]
    return field.crop(field.prior(np.log(theta)).draw(np.random.default_rng(seed), 1))[0]
