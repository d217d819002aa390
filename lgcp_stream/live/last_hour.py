"""The 60 minutes before any moment, from a table or from a source's files."""

import math
from collections.abc import Sequence
from dataclasses import replace
from datetime import UTC, datetime, timedelta
from pathlib import Path

import pandas as pd

from lgcp_stream.errors import InputError
from lgcp_stream.goes.granules import GLM, Granule, parse_name
from lgcp_stream.goes.satellites import candidates
from lgcp_stream.goes.source import HourFiles, find_files
from lgcp_stream.hours import HOUR, clipped, floor_hour, instant
from lgcp_stream.nowcast.counts import STEP
from lgcp_stream.one_hour.flash_table import FlashTable, RowsByHour, time_step_of
from lgcp_stream.one_hour.lightning import Lightning
from lgcp_stream.settings import Settings
from lgcp_stream.tables.many.collection import Collection
from lgcp_stream.tables.many.spans import DAY, Extent, is_within, ticks_of, time_at

_HOURS_BACK = 3  # in which a source's latest file is looked for


def as_table(points: pd.DataFrame) -> FlashTable:
    remedy = "Give a table with time, lat and lon, as read_points returns it."
    if lacking := [name for name in ("time", "lat", "lon") if name not in points]:
        raise InputError(f"The points have no {lacking[0]}. {remedy}")
    if len(points) and points["time"].dtype.kind in "iuf":
        raise InputError(f"The points' times are plain numbers. {remedy}")
    times = pd.to_datetime(points["time"], utc=True, format="ISO8601", errors="coerce")
    lat, lon = (pd.to_numeric(points[x], errors="coerce").astype(float) for x in ("lat", "lon"))
    usable = times.notna() & (lat.abs() <= 90) & (lon.abs() <= 360)
    if bad := (~usable).sum():
        raise InputError(f"{bad:,} of the points have no usable time or position. {remedy}")
    collection, rows = Collection("The table"), RowsByHour()
    if len(ticks := ticks_of(times)):
        collection.extents.append(Extent.of(ticks))
        collection.first, collection.last = time_at(ticks.min()), time_at(ticks.max())
        rows.add(ticks, lat.to_numpy(), (lon - 360 * (lon / 360).round()).to_numpy())
    return FlashTable(collection, rows, [], timedelta(microseconds=time_step_of(collection)))


def table_before(
    table: FlashTable, at: datetime | None, stated: Sequence[str], outages: Sequence[str]
) -> tuple[Lightning, datetime, list[str]]:
    """Its flashes, the moment (by default the table's end), and doubts about what was observed."""
    account = table.collection
    if table.time_step > STEP:
        raise InputError(
            f"{account.name} has its times in steps of {table.time_step.total_seconds() / 60:g} "
            "minutes. A forecast needs them to ten minutes or better."
        )
    # Rows that stop just short of the moment speak for all the time up to it.
    unit = math.gcd(int(ticks_of([at])[0]), DAY // 24) if at else DAY // 24 // 60
    spans = account.observed(timedelta(microseconds=unit), stated, outages)
    if not spans:
        raise InputError(f"{account.name} covers no time. Give flashes, or see --observed.")
    at = at or min(spans[-1][1], datetime.now(UTC))
    if not (seen := clipped(spans, (at - HOUR, at))):
        raise InputError(
            f"{account.name} covers none of the hour before {instant(at)}. It runs from "
            f"{instant(spans[0][0])} to {instant(spans[-1][1])} UTC. Give another --at, or "
            "--observed if it was recording then."
        )
    rows = pd.concat(pd.DataFrame(table.rows.of(hour)) for hour in _clock_hours(at))
    rows = rows[is_within(rows["time"].to_numpy(), seen)]
    lightning = Lightning(*(rows[name].to_numpy() for name in ("lat", "lon", "time")), seen)  # type: ignore[call-arg]
    doubts = account.doubts(spans, (at - HOUR, at), bool(stated))
    if spans[-1][1] < at - STEP / 10 and not stated:
        doubts.append(
            f"{account.name} ends at {instant(spans[-1][1])}, and the time since counts as "
            "unobserved. If it was quiet, give --observed START/END."
        )
    return lightning, at, doubts


def files_before(settings: Settings, at: datetime) -> HourFiles:
    """None of them begins after the moment."""
    hours = [find_files(settings, hour) for hour in _clock_hours(at)]
    main = max(reversed(hours), key=lambda files: len(files.glm))
    same = [files for files in hours if files.satellite == main.satellite]
    glm = {g: None for files in same for g in files.glm if g.end > at - HOUR and g.start < at}
    abi = [g for files in same for g in files.abi if at - HOUR <= g.start < at]
    return replace(main, glm=tuple(glm), abi=tuple(abi), ahead=())


def latest_moment(settings: Settings) -> datetime:
    """The end of the source's latest GLM file. A folder's may be of any age."""
    now = datetime.now(UTC)
    for back in range(_HOURS_BACK):
        if found := find_files(settings, floor_hour(now) - back * HOUR).glm:
            return _end(found)
    if settings.source and "://" not in settings.source:
        named = (parse_name(path.name, "", 0) for path in Path(settings.source).rglob(f"*{GLM}_*"))
        if own := [
            g for g in named if g and g.satellite in candidates(settings.satellite, g.start)
        ]:
            return _end(own)
    raise InputError(
        f"{settings.source or 'The bucket'} has no recent GLM file of the satellite "
        f"{settings.satellite}. Give --at, or check --source and --satellite."
    )


def _end(files: Sequence[Granule]) -> datetime:
    return max(file.end for file in files).replace(microsecond=0)


def _clock_hours(at: datetime) -> list[datetime]:
    return sorted({floor_hour(at - HOUR), floor_hour(at - timedelta.resolution)})
