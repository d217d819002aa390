"""`read_points`: one or many tables of points, as a DataFrame."""

import warnings
from collections.abc import Mapping, Sequence
from functools import partial

import numpy as np
import pandas as pd

from lgcp_stream.errors import InputError, InputWarning
from lgcp_stream.hours import Period
from lgcp_stream.tables.formats.sheet import MAX_ROWS
from lgcp_stream.tables.multifile.collection import Collection, event_keys, is_first_occurrence
from lgcp_stream.tables.multifile.paths import Paths
from lgcp_stream.tables.multifile.periods import to_microseconds
from lgcp_stream.tables.options import ReadOptions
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
    options = ReadOptions.of(
        given | {"time_format": time_format, "decimal": decimal, "encoding": encoding}
    )
    collection = Collection(path)
    table, remarks = read_collection(collection, options)
    for remark in remarks:
        warnings.warn(remark, InputWarning, stacklevel=2)
    table.attrs |= {"skipped": dict(collection.skipped), "read": collection.summary()}
    return table


def read_collection(
    collection: Collection,
    options: ReadOptions,
    wanted: Period | None = None,
    *,
    keep_undated: bool = False,
) -> tuple[pd.DataFrame, list[str]]:
    """Return the rows of all the files within the `wanted` period, and the warnings to give."""
    frames = []
    rows = 0
    for table in collection.tables(partial(read_table, options=options, keep_undated=keep_undated)):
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
    all_have_times = all("time" in frame and frame["time"].dtype.kind == "M" for frame in frames)
    if all_have_times and not collection.dates_only:
        position = ["lat", "lon"] if {"lat", "lon"} <= set(points) else ["x", "y"]
        keys = event_keys(to_microseconds(points["time"]), *(points[name] for name in position))
    else:
        keys = points[[name for name in points if all(name in frame for frame in frames)]].astype(
            str
        )
    new = is_first_occurrence(
        keys, np.repeat(np.arange(len(frames)), [len(frame) for frame in frames])
    )
    duplicates_note = [
        f"{collection.name}: {(~new).sum():,} row(s) that two files share are counted once."
    ]
    return points[new].reset_index(drop=True), collection.remarks() + duplicates_note * (
        not new.all()
    )
