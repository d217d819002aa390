"""A store as an xarray Dataset of the hours that can be trusted."""

import hashlib
import math
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray
from xarray.core import indexing

from lgcp_stream.storage import schema
from lgcp_stream.storage.backends.access import Backend, translate_errors
from lgcp_stream.storage.encoding.metadata import ArrayMetadata
from lgcp_stream.storage.journal import StagedMaps
from lgcp_stream.storage.maps import read_verified_maps
from lgcp_stream.storage.record import Status
from lgcp_stream.storage.schema import TABLE_STATUS, checksum_variable
from lgcp_stream.storage.series import read_series, table_variables
from lgcp_stream.storage.store import Store

_FEW_VALUES = 500_000  # which are read sooner than many tasks are scheduled


def read_dataset(store: Store, gaps: bool, ten_minutes: bool) -> xr.Dataset:
    indices, series = read_series(store, table_variables(store))
    kept = slice(None) if gaps else series[TABLE_STATUS.name] & Status.FITTED > 0
    indices = indices[kept]
    series = {name: values[kept] for name, values in series.items()}
    left_out = () if ten_minutes else [variable.name for variable in schema.BY_MINUTE]

    variables = {
        v.name: xr.Variable(store.array(v.name).dims, series[v.name], v.attributes())
        for v in store.series_variables()
        if v.name not in left_out
    }
    with translate_errors(store.backend, "read"):
        staged = store.journal.staged_maps()
    for name in store.map_names():
        if name not in left_out:
            checksums = series[checksum_variable(name).name]
            maps = _CheckedMaps(store.backend, store.array(name), staged, indices, checksums)
            variables[name] = maps.variable()
    described = {"long_name": "'ok', or what is the matter with the hour"}
    variables["status"] = xr.Variable("time", _labels(series[TABLE_STATUS.name]), described)
    if "tile_status" in variables:
        variables["tile_status"] = xr.Variable(("time", "tile"), _labels(series["tile_status"]))

    calendar = store.array("time").attrs
    times = np.datetime64(schema.index_to_hour(0).date(), "ns") + indices.astype("timedelta64[h]")
    attrs = {key: calendar[key] for key in calendar.keys() - {"units", "calendar", "first_hour"}}
    dataset = (
        read_static_coordinates(store).assign_coords(time=("time", times, attrs)).assign(variables)
    )
    if "minute" in dataset.dims:
        dataset = dataset.assign_coords(minute=list(schema.MINUTES))
    return dataset.set_coords(["lat", "lon"])


def read_static_coordinates(store: Store) -> xr.Dataset:
    """Return the coordinates that do not change by the hour, and the attributes."""
    with translate_errors(store.backend, "read"):
        dataset = xr.open_zarr(
            store.backend.for_zarr(),
            chunks=None,
            consolidated=True,
            zarr_format=3,
            drop_variables=[array.path for array in store.metadata.hourly_arrays()],
        )
        # pandas and NetCDF do not yet take NumPy's strings of varying length.
        terms = dataset["term"].copy(data=dataset["term"].to_numpy().astype(object))
    return dataset.set_coords(list(dataset.data_vars)).drop_encoding().assign_coords(term=terms)


def _labels(statuses: NDArray[Any]) -> NDArray[Any]:
    codes, inverse = np.unique(statuses, return_inverse=True)
    return np.array([Status(int(code)).label for code in codes], dtype=object)[inverse]


class _CheckedMaps(xr.backends.BackendArray):
    """Maps that are read late, so each is checked against the checksum it had at opening."""

    def __init__(
        self,
        backend: Backend,
        array: ArrayMetadata,
        staged: StagedMaps,
        indices: NDArray[np.int64],
        checksums: NDArray[np.int64],
    ) -> None:
        self._backend = backend
        self._array = array
        self._indices = indices
        self._checksums = checksums
        self._staged = {key: keys for key, keys in staged.items() if key[0] == array.name}
        self.shape = (len(indices), *array.hour_shape)
        self.dtype = np.dtype(np.float32)

    def variable(self) -> xr.Variable:
        array = self._array
        content = self._indices.tobytes() + self._checksums.tobytes()
        token = hashlib.sha256(self._backend.location.encode() + content).hexdigest()
        attrs = {key: value for key, value in array.attrs.items() if key != "coordinates"}
        lazy = xr.Variable(array.dims, indexing.LazilyIndexedArray(self), attrs)
        return lazy.chunk(self._dask_chunks(), name=f"{array.name}-{token}")

    def _dask_chunks(self) -> dict[str, Any]:
        """Return one Dask chunk for each spatial chunk of a shard.

        Dask may read a whole chunk to take a slice of it, so larger ones would be slow at one
        place.
        """
        array = self._array
        if not array.inner_shape or math.prod(self.shape) <= _FEW_VALUES:
            return {"time": 24}
        hours = np.unique(array.locate(self._indices)[0], return_counts=True)[1]
        sides = dict(zip(array.dims[-2:], array.inner_shape[-2:], strict=True))
        return {"time": tuple(hours.tolist()), **sides}

    def __getitem__(self, key: indexing.ExplicitIndexer) -> Any:
        return indexing.explicit_indexing_adapter(
            key, self.shape, indexing.IndexingSupport.BASIC, self._read
        )

    def _read(self, key: tuple[Any, ...]) -> NDArray[Any]:
        hours, *inner, y, x = key
        ys, xs = (
            np.atleast_1d(np.arange(n)[k]) for n, k in zip(self.shape[-2:], (y, x), strict=True)
        )
        indices, checksums = np.atleast_1d(self._indices[hours], self._checksums[hours])
        if not (len(ys) and len(xs)):
            return np.broadcast_to(np.float32("nan"), self.shape)[key]
        window = slice(ys[0], ys[-1] + 1), slice(xs[0], xs[-1] + 1)
        maps = read_verified_maps(
            self._backend, self._array, self._staged, indices, checksums, window
        )
        hours = slice(None) if isinstance(hours, slice) else 0
        return np.asarray(maps[hours, *inner, _from_start(y), _from_start(x)])


def _from_start(key: Any) -> Any:
    """Return the same selection, out of an array that begins where it does."""
    return slice(None, None, key.step) if isinstance(key, slice) else 0
