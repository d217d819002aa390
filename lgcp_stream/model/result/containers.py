"""A fit in xarray's containers."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from lgcp_stream import __version__
from lgcp_stream.arrays import Floats
from lgcp_stream.errors import InputError
from lgcp_stream.model.inference.solution import is_length
from lgcp_stream.model.inputs.observations import Observations

_MAPS = {
    "counts": "observations",
    "exposure": "exposure",
    "intensity": "posterior mean intensity",
    "log_intensity": "posterior mean of log intensity",
    "log_intensity_sd": "posterior standard deviation of log intensity",
}


def as_dataset(
    data: Observations,
    fitted: Mapping[str, Floats],
    coefficients: pd.DataFrame,
    parameters: pd.DataFrame,
) -> xr.Dataset:
    """Return a fit under a store's names. A covariate whose name is taken gets the prefix
    `covariate_`.
    """
    like = data.labels
    if like is None:
        like = xr.DataArray(data.counts, dims=("time", "y", "x")[-data.counts.ndim :])
    maps = {
        "counts": np.where(data.observed, data.counts, np.nan),
        "exposure": data.exposure,
        **fitted,
    }
    dataset = xr.Dataset(coords=like.coords)
    for name, meaning in _MAPS.items():
        dataset[name] = like.dims, maps[name], {"long_name": meaning}
    if like.attrs.get("per"):
        dataset["exposure"].attrs["units"], dataset["intensity"].attrs["units"] = like.attrs["per"]

    dataset.coords["term"] = (
        "term",
        np.array(coefficients.index, dtype=object),
        {"long_name": "term"},
    )
    for name, column in (("coefficient", "estimate"), ("coefficient_se", "std_error")):
        described = {"long_name": f"{column} per unit of the covariate"}
        dataset[name] = "term", coefficients[column].to_numpy(), described
    for name, value in parameters["estimate"].items():
        dataset[name] = (), value, {"long_name": name.replace("_", " ")}
        if is_length(name):
            dataset[name].attrs["comment"] = f"in {data.unit}"
    if data.mesh is not None:
        dataset["triangles"] = ("triangle", "corner"), data.mesh.triangles, {"long_name": "nodes"}
    for name, values in data.covariates.items():
        free = name if name not in dataset and name not in dataset.dims else f"covariate_{name}"
        dataset[free] = like.dims, values, {"long_name": str(name)}
        if data.units.get(name):
            dataset[free].attrs["units"] = data.units[name]

    for variable in dataset.data_vars.values():
        if "crs" in dataset and variable.dims == like.dims:
            variable.attrs["grid_mapping"] = "crs"
    return dataset.assign_attrs(
        title="A log-Gaussian Cox process fit",
        source=f"lgcp-stream {__version__}",
    )


def as_inference_data(draws: Mapping[str, Floats], statistics: Mapping[str, Floats]) -> Any:
    """Return draws in the container of the installed version of ArviZ."""
    try:
        import arviz
    except ImportError:
        raise InputError("to_arviz needs ArviZ. Install it: pip install arviz") from None

    def group(arrays: Mapping[str, Floats]) -> xr.Dataset:
        dataset = xr.Dataset({name: (("chain", "draw"), x) for name, x in arrays.items()})
        return dataset.assign_coords({dim: np.arange(n) for dim, n in dataset.sizes.items()})

    groups = {"posterior": group(draws), "sample_stats": group(statistics)}
    if arviz.__version__.startswith("0."):
        return arviz.InferenceData(**groups)
    return xr.DataTree.from_dict(groups)
