"""A store as an xarray Dataset of the hours that can be trusted."""

import numpy as np
import xarray as xr

from storage.record import Status
from storage.schema import MAP
from storage.store import Store
from storage.table import read_series

_RESULT_MAPS = ("intensity", "log_intensity", "log_intensity_sd")
_HOURS_PER_DASK_CHUNK = 24


def read_dataset(store: Store, gaps: bool) -> xr.Dataset:
    indices, series = read_series(store, int(~Status(0) if gaps else Status.FITTED))
    # Hours are selected before Dask sees them: a graph over the whole axis takes long to build.
    dataset = xr.open_zarr(store.path, chunks=None, consolidated=True, decode_timedelta=False)
    dataset = dataset.isel(time=indices).set_coords("crs").drop_encoding()
    dataset = dataset.assign_coords(
        term=dataset["term"].copy(data=dataset["term"].to_numpy().astype(object))
    )
    statuses = series.pop("table_status")

    for name, variable in list(dataset.variables.items()):
        if variable.dims == MAP:
            lazy = variable.chunk({"time": _HOURS_PER_DASK_CHUNK})
            whole = statuses & (Status.FITTED if name in _RESULT_MAPS else Status.INGESTED) > 0
            dataset[name] = (
                lazy if whole.all() else lazy.copy(data=lazy.where(xr.Variable("time", whole)).data)
            )
        elif name in series:
            values = series[name]
            dataset[name] = variable.copy(
                data=values.astype(object) if values.dtype.kind == "T" else values
            )

    labels = {code: Status(int(code)).label for code in np.unique(statuses)}
    described = {"long_name": "'ok', or what is the matter with the hour"}
    dataset["status"] = (
        "time",
        np.array([labels[code] for code in statuses], dtype=object),
        described,
    )
    return dataset.drop_vars("table_status")
