"""Convert the values and attributes that pandas and xarray make to types that NetCDF has."""

import datetime
from collections.abc import Hashable, Mapping
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from lgcp_stream.errors import InputError

_NUMERIC = ("integer", "floating", "mixed-integer-float", "decimal", "boolean")


def storable_variable(name: Hashable, variable: xr.Variable) -> xr.Variable:
    """Return a variable with times in UTC, dates as times, and bins and other objects as text."""
    dtype = variable.dtype
    if isinstance(dtype, np.dtype) and dtype.kind == "c":
        raise InputError(f"NetCDF cannot hold {name}, which is complex. Export its parts apart.")
    if isinstance(dtype, np.dtype) and dtype.kind not in "OT":
        return variable.astype("float32") if dtype == "float16" else variable
    values = _convert_objects(pd.Series(np.ravel(variable.to_numpy().astype(object)), dtype=object))
    return xr.Variable(variable.dims, values.reshape(variable.shape), variable.attrs)


def storable_attributes(attrs: Mapping[Any, Any]) -> dict[str, Any]:
    """Return attributes without those that are None, and with unusual ones as text."""
    return {
        str(key): _convert_attribute(value) for key, value in attrs.items() if value is not None
    }


def _convert_objects(values: pd.Series) -> Any:
    present = values.dropna()
    if len(present) and all(isinstance(value, pd.Period) for value in present):
        return pd.PeriodIndex(values).start_time.to_numpy()
    if len(present) and all(isinstance(value, datetime.date) for value in present):
        return pd.to_datetime(values, utc=True).dt.tz_localize(None).to_numpy()
    if pd.api.types.infer_dtype(present) in _NUMERIC:
        return np.array(
            values.where(values.notna(), np.nan).tolist(),
            dtype=None if len(present) == len(values) else float,
        )
    return np.array([str(value) for value in values.where(values.notna(), "")], dtype=str)


def _convert_attribute(value: Any) -> Any:
    items = value if isinstance(value, list | tuple) else [value]
    if all(isinstance(item, str | bytes) for item in items):
        return value
    if all(isinstance(item, int | float | np.number | np.ndarray) for item in items):
        array = np.asarray(value)
        if array.dtype.kind in "fiu" and array.ndim <= 1:
            return value
    return str(value)
