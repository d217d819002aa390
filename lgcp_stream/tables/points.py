"""Tables of points."""

import warnings
from collections.abc import Mapping, Sequence
from functools import partial

import numpy as np
import pandas as pd

from lgcp_stream.errors import InputError, InputWarning
from lgcp_stream.hours import Period
from lgcp_stream.tables.formats.sheet import MAX_ROWS
from lgcp_stream.tables.hints import Hints
from lgcp_stream.tables.many.collection import Collection, event_keys, first_seen
from lgcp_stream.tables.many.paths import Paths
from lgcp_stream.tables.many.spans import ticks_of
from lgcp_stream.tables.table import read_table


def read_points(
    path: Paths,
    *,
    columns: str | Sequence[str] | Mapping[str, str] | None = None,
    timezone: str | None = None,
    date_order: str | None = None,
    time_format: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    sheet: str | None = None,
) -> pd.DataFrame:
    """Read points from text, JSON, GeoJSON, Parquet, xlsx, NetCDF, a shapefile or a GeoPackage.

    The result has `lat` and `lon` (from -180 to 180) or `x` and `y`, `time` in UTC if the table has
    times, and its other columns. Rows that cannot be used are left out with an `InputWarning`, and
    counted by reason in `.attrs["skipped"]`. `.attrs["read"]` says in a line what was read. The
    keywords settle what a file leaves open.

    Args:
        path: a file, a folder, a pattern such as "2024/*.csv", or a list of them, with at most 30
            million rows in all. Rows that two files share come once.
        columns: every column's name in order, for a file with no header, as "time,lat,lon"; or the
            headings that mean lat, lon, x, y, wkt, lonlat, latlon, time, date, year, month, day,
            doy, hour, minute or second, as {"lat": "Breite"}. With {"time": ""}, no times are read.
        timezone: of times with no offset, as "America/Chicago" or "-05:00"; by default UTC.
        date_order: "dmy", "mdy" or "ymd", for dates such as 01/06/2022.
        time_format: "s", "ms", "us" or "ns" since 1970, "goes", "excel", "tai93", "gps", "mjd",
            an epoch such as "seconds since 2000-01-01", or a `strftime` pattern.
        decimal: the decimal mark, "." or ",".
        encoding: the code page of a file that is not Unicode; by default cp1252.
        sheet: the name of a workbook's sheet, a GIS layer, a NetCDF dimension or a JSON list.
    """
    given = {"columns": columns, "timezone": timezone, "date_order": date_order, "sheet": sheet}
    hints = Hints.of(given | {"time_format": time_format, "decimal": decimal, "encoding": encoding})
    collection = Collection(path)
    table, remarks = joined(collection, hints)
    for remark in remarks:
        warnings.warn(remark, InputWarning, stacklevel=2)
    table.attrs |= {"skipped": dict(collection.skipped), "read": collection.summary()}
    return table


def joined(
    collection: Collection,
    hints: Hints,
    wanted: Period | None = None,
    *,
    keep_undated: bool = False,
) -> tuple[pd.DataFrame, list[str]]:
    """The rows of all the files within the time `wanted`, and what the user should be told."""
    frames = []
    rows = 0
    for table in collection.tables(partial(read_table, hints=hints, keep_undated=keep_undated)):
        frame = table.frame
        if wanted and "time" in frame:
            frame = frame[~((frame["time"] < wanted[0]) | (frame["time"] >= wanted[1]))]
        frames.append(frame)
        rows = rows + len(frame)
        if rows > MAX_ROWS:
            raise InputError(
                f"{collection.name} has more than the limit of {MAX_ROWS:,} rows. Give fewer "
                "files. `fit` can choose with --start and --end, and `backfill` has no such limit."
            )
    frames = [frame for frame in frames if len(frame)] or frames[:1]
    if len(frames) == 1:
        return frames[0], collection.remarks()
    if len({"lat" in frame and "lon" in frame for frame in frames}) > 1:
        raise InputError(f"{collection.name} mixes lat and lon with x and y. Give one kind.")
    points = pd.concat(frames, ignore_index=True)
    timed = all("time" in frame and frame["time"].dtype.kind == "M" for frame in frames)
    if timed and not collection.dates_only:
        position = ["lat", "lon"] if {"lat", "lon"} <= set(points) else ["x", "y"]
        keys = event_keys(ticks_of(points["time"]), *(points[name] for name in position))
    else:
        keys = points[[name for name in points if all(name in frame for frame in frames)]].astype(
            str
        )
    new = first_seen(keys, np.repeat(np.arange(len(frames)), [len(frame) for frame in frames]))
    shared = [f"{collection.name}: {(~new).sum():,} row(s) that two files share are counted once."]
    return points[new].reset_index(drop=True), collection.remarks() + shared * (not new.all())
