"""A store as an xarray Dataset of the hours that can be trusted."""

import hashlib
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray
from xarray.core import indexing

from lgcp_stream.storage import schema
from lgcp_stream.storage.files import accessing
from lgcp_stream.storage.record import Status
from lgcp_stream.storage.schema import TABLE_STATUS, checksum_of
from lgcp_stream.storage.store import Store, read_checked
from lgcp_stream.storage.table import all_series, read_series

_RESULT_MAPS = (
    "intensity",
    "log_intensity",
    "log_intensity_sd",
    *(v.name for v in schema.FORECAST_MAPS),
)
_HOURS_PER_DASK_CHUNK = 24


def read_dataset(store: Store, gaps: bool, ten_minutes: bool) -> xr.Dataset:
    indices, series = read_series(store, all_series(store))
    kept = slice(None) if gaps else series[TABLE_STATUS.name] & Status.FITTED > 0
    indices, series = indices[kept], {name: values[kept] for name, values in series.items()}
    statuses = series[TABLE_STATUS.name]

    # Hours are selected before Dask sees them: a graph over the whole axis takes long to build.
    with accessing(store.files, "read"):
        dataset = xr.open_zarr(
            store.files.for_zarr(), chunks=None, consolidated=True, decode_timedelta=False
        )
    dataset = dataset.isel(time=indices).set_coords("crs").drop_encoding()
    dataset = dataset.assign_coords(
        term=dataset["term"].copy(data=_plain(dataset["term"].to_numpy()))
    )
    for variable in store.series():
        if ten_minutes or variable not in schema.BY_MINUTE:
            dims = store.array(variable.name).metadata.dimension_names
            dataset[variable.name] = (dims, _plain(series[variable.name]), variable.attributes())
    for name in store.map_names():
        if name == schema.TEN_MINUTE_COUNTS.name and not ten_minutes:
            continue
        whole = statuses & (Status.FITTED if name in _RESULT_MAPS else Status.INGESTED) > 0
        maps = _CheckedMaps(
            store,
            name,
            indices,
            np.where(
                whole & (series[checksum_of(name).name] > 0), series[checksum_of(name).name], -1
            ),
        )
        array = store.array(name)
        attrs = {key: value for key, value in array.attrs.items() if key != "coordinates"}
        lazy = xr.Variable(array.metadata.dimension_names, indexing.LazilyIndexedArray(maps), attrs)
        if margin := (lazy.sizes["x"] - dataset.sizes["x"]) // 2:
            lazy = lazy[..., margin:-margin, margin:-margin]
        dataset[name] = lazy.chunk({"time": _HOURS_PER_DASK_CHUNK}, name=f"{name}-{maps.token}")

    if "minute" in dataset.dims:
        dataset = dataset.assign_coords(minute=list(schema.MINUTES))
    if "tile" in dataset.dims:
        dataset = dataset.set_coords([v.name for v in schema.TILE_POSITIONS])
        dataset["tile_status"] = (("time", "tile"), _labels(series["tile_status"]))
    described = {"long_name": "'ok', or what is the matter with the hour"}
    dataset["status"] = (
        "time",
        _labels(statuses),
        described,
    )
    return dataset.drop_vars(TABLE_STATUS.name)


def _labels(statuses: NDArray[Any]) -> NDArray[Any]:
    codes, which = np.unique(statuses, return_inverse=True)
    return np.array([Status(int(code)).label for code in codes], dtype=object)[which]


def _plain(values: NDArray[Any]) -> NDArray[Any]:
    """pandas and NetCDF do not yet take NumPy's strings of varying length."""
    return values.astype(object) if values.dtype.kind == "T" else values


class _CheckedMaps(xr.backends.BackendArray):
    """Maps that are read late, so each is checked against the checksum it had at opening.

    A checksum of -1 stands for an hour that has no such map.
    """

    def __init__(
        self, store: Store, name: str, indices: NDArray[np.int64], checksums: NDArray[np.int64]
    ) -> None:
        self._files, self._name, self._array = store.files, name, store.array(name)
        self._indices, self._checksums = indices, checksums
        self.shape, self.dtype = (len(indices), *self._array.shape[1:]), self._array.dtype
        self.token = hashlib.sha256(
            store.location.encode() + indices.tobytes() + checksums.tobytes()
        ).hexdigest()

    def __getitem__(self, key: indexing.ExplicitIndexer) -> Any:
        return indexing.explicit_indexing_adapter(
            key, self.shape, indexing.IndexingSupport.BASIC, self._read
        )

    def _read(self, key: tuple[Any, ...]) -> NDArray[Any]:
        indices, checksums = np.atleast_1d(self._indices[key[0]], self._checksums[key[0]])
        maps, present = np.full((len(indices), *self.shape[1:]), np.nan, self.dtype), checksums >= 0
        if present.any():
            wanted = indices[present].tolist(), checksums[present].tolist()
            maps[present] = read_checked(self._files, self._array, *wanted)
        return np.asarray(maps[(slice(None) if isinstance(key[0], slice) else 0, *key[1:])])
