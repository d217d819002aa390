"""Everything, under the CF conventions."""

import re
from datetime import UTC, datetime
from pathlib import Path

import xarray as xr

from lgcp_stream import __version__

_CHUNK_SIDE = 512
_PLANES = ("y", "x"), ("wide_y", "wide_x")


def write_netcdf(dataset: xr.Dataset, path: Path) -> None:
    dataset = dataset.copy().drop_encoding()
    legal = {name: re.sub(r"^(?=\W)|[/\0-\x1f]|\s$", "_", str(name)) for name in dataset.data_vars}
    dataset = dataset.rename_vars({old: new for old, new in legal.items() if old != new})
    for name, variable in dict(dataset.variables).items():
        if variable.dtype == "category":  # as pandas makes of seasons and bins
            dataset[name] = variable.dims, variable.to_numpy().astype(str), variable.attrs
    made = f"{datetime.now(UTC):%Y-%m-%dT%H:%M:%SZ} exported by lgcp-stream {__version__}"
    dataset.attrs |= {"Conventions": "CF-1.11", "history": made}
    if "crs" in dataset.coords:  # CF does not count a grid mapping among the coordinates
        dataset = dataset.reset_coords("crs")
    for name, variable in dataset.variables.items():
        variable.attrs = {k: v for k, v in variable.attrs.items() if v is not None}
        if name in dataset.coords:
            variable.encoding["_FillValue"] = None
        if variable.dtype.kind == "M":
            variable.attrs |= {"standard_name": "time", "units_metadata": "leap_seconds: none"}
            variable.encoding |= {
                "units": "seconds since 2017-01-01",
                "calendar": "standard",
                "dtype": "f8",
            }
        if "crs" in dataset and {"y", "x"} <= set(variable.dims) and name not in dataset.coords:
            variable.attrs["grid_mapping"] = "crs"
        if variable.dtype.kind == "f" and variable.ndim > 1:
            variable.encoding["zlib"] = True
        if variable.dims[-2:] in _PLANES and variable.size:
            # A chunk that several of Dask's tasks share would be compressed again by each.
            rows, columns = (
                min(max(variable.chunksizes.get(dim, [variable.sizes[dim]])), _CHUNK_SIDE)
                for dim in variable.dims[-2:]
            )
            variable.encoding["chunksizes"] = (*[1] * (variable.ndim - 2), rows, columns)
    # One thread writes, so more than two would only hold maps in memory while they wait.
    dataset.to_netcdf(path, engine="netcdf4", compute=False).compute(
        scheduler="threads", num_workers=2
    )
