"""Layers from tables of values on a grid or at scattered sites."""

from contextlib import suppress
from dataclasses import dataclass, replace
from functools import lru_cache, partial
from pathlib import Path

import numpy as np
import pandas as pd

from lgcp_stream.arrays import Floats
from lgcp_stream.covariates.classes import MAX_CLASSES, ClassNames, Recoding
from lgcp_stream.covariates.fill_values import mask_fill_values
from lgcp_stream.covariates.layers import Catalogue, Layer, Raster, ScatteredLayer
from lgcp_stream.covariates.projections import DEGREES
from lgcp_stream.covariates.provenance import Origin
from lgcp_stream.covariates.timing import Times, as_times, select_times
from lgcp_stream.errors import InputError
from lgcp_stream.hours import Period


def read_table(path: Path) -> pd.DataFrame:
    """Read a table of values. It may serve many hours, so the last few are cached until they
    change.
    """
    return _read_table(path, path.stat().st_mtime_ns, path.stat().st_size)


@lru_cache(maxsize=4)
def _read_table(path: Path, modified: int, size: int) -> pd.DataFrame:
    """Read a table, and refuse ambiguous times only if they are needed."""
    from lgcp_stream.tables.points import read_points

    with suppress(InputError):  # a forecast's other time is that of its run
        return read_points(path, columns={"time": "valid_time"}).filter(regex="^(?!valid_time$)")
    try:
        return read_points(path)
    except InputError as error:
        table = read_points(path, columns={"time": ""})
        if not table.duplicated(_position_columns(table)).any():
            return table.drop(columns="time", errors="ignore")
        raise InputError(
            f"{error} Those options do not apply to a covariate: give it one column of times, "
            "written like 2024-07-15T18:00Z."
        ) from None


def _position_columns(table: pd.DataFrame) -> list[str]:
    return ["lon", "lat"] if {"lon", "lat"} <= set(table) else ["x", "y"]


def from_table(origin: Origin, table: pd.DataFrame, asked: str) -> Catalogue:
    """List a layer for each column of numbers or of classes."""
    position = _position_columns(table)
    if not set(position) <= set(table):
        raise InputError(f"{origin} has no position. Give it columns lat and lon, or x and y.")
    values = table.drop(columns=position)
    numeric = [*values.select_dtypes(["number", "bool"], exclude="timedelta")]
    words = values.select_dtypes(["object", "string", "category"])
    classes = [c for c in words if 1 < words[c].astype(str).nunique() <= MAX_CLASSES]
    # Beside a column of numbers, words are a covariate only if they are asked for by name.
    classes = [c for c in classes if not numeric or str(c).lower() == asked.lower()]
    return {str(c): partial(_layer, origin, table, position, c) for c in (*numeric, *classes)}


def _layer(origin: Origin, table: pd.DataFrame, position: list[str], column: str) -> Layer:
    names = None
    if pd.api.types.is_numeric_dtype(table[column]):
        values = mask_fill_values(origin, table[column].to_numpy(float, na_value=np.nan))
    else:
        codes, distinct = pd.factorize(table[column].astype("string"), sort=True)
        values = np.where(codes < 0, np.nan, codes)
        names = {float(code): str(name) for code, name in enumerate(distinct)}
    rows = (
        table[position].assign(value=values, time=_times(table)).dropna(subset=[*position, "value"])
    )
    if rows.empty:
        raise InputError(f"{origin} has no value of {column}. Give a table that has.")
    if "lon" in rows and np.ptp(rows["lon"] % 360) < np.ptp(rows["lon"]) - 1e-6:
        rows["lon"] %= 360  # they lie over the date line
    if len(rows.drop_duplicates()) > len(rows.drop_duplicates([*position, "time"])):
        origin.warn(
            f"has several values of {column} for one position and time, which are averaged. "
            "If they are for different times, give those in a column called time"
        )
    distinct = rows["time"].nunique()
    if distinct > 1 and not table.duplicated(position).any():
        origin.warn("has each position once, so its times are ignored")
    elif distinct:
        if undated := rows["time"].isna().sum():
            origin.warn(f"has {undated:,} row(s) with no time, which are left out")
        return _TimeSeriesTable(
            origin, rows, rows["time"].to_numpy("datetime64[s]"), class_names=names
        )
    return replace(_static_layer(origin, rows), class_names=names)


def _times(table: pd.DataFrame) -> Times | np.datetime64:
    names = ("valid_time", "time", *table.select_dtypes(["datetime", "datetimetz"]))
    columns = (as_times(table[n]) for n in names if n in table.select_dtypes(exclude="number"))
    return next(
        (times for times in columns if not np.isnat(times).all()), np.datetime64("NaT", "s")
    )


@dataclass(frozen=True)
class _TimeSeriesTable:
    origin: Origin
    rows: pd.DataFrame
    times: Times
    units: str | None = None
    period_ends: None = None
    class_names: ClassNames | None = None
    recoding: Recoding | None = None

    def at(self, x: Floats, y: Floats, geographic: bool, period: Period | None = None) -> Floats:
        rows = self.rows.iloc[select_times(self.origin, self.times, period)]
        if rows.empty:
            return np.full(x.shape, np.nan)
        layer = _static_layer(self.origin, rows)
        layer = replace(layer, class_names=self.class_names, recoding=self.recoding)
        return layer.at(x, y, geographic)


def _static_layer(origin: Origin, rows: pd.DataFrame) -> Raster | ScatteredLayer:
    position = list(rows.columns[:2])
    means = rows.groupby(position[::-1])["value"].mean()
    crs = DEGREES if "lon" in rows else None
    if min(means.index.levshape) < 2 or np.prod(means.index.levshape, dtype=float) > 3 * len(means):
        sites = means.index.to_frame()[position].to_numpy(float)
        return ScatteredLayer(origin, sites, means.to_numpy(float), crs)
    grid = means.unstack().sort_index(axis=1)
    values, east, north = (part.to_numpy(float) for part in (grid, grid.columns, grid.index))
    return Raster(origin, east, north, crs, lambda _, *nodes: values[np.ix_(*nodes)][None])
