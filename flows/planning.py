"""Decide which hours a run must work on, and refuse a run that cannot work before it writes."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

import numpy as np

from flows.configure import open_or_create, settle
from flows.summary import INCOMPLETE, Outcome
from lgcp_stream.covariates.elevation import elevation_on
from lgcp_stream.errors import InputError
from lgcp_stream.goes.geometry import in_glm_view
from lgcp_stream.goes.granules import GLM
from lgcp_stream.goes.satellites import LONGITUDES, candidates
from lgcp_stream.goes.source import open_source
from lgcp_stream.grid import Grid
from lgcp_stream.hours import HOUR, floor_hour, hours_between, label, parse_hour
from lgcp_stream.ingest import fixed_grid
from lgcp_stream.lightning import Lightning, from_table
from lgcp_stream.settings import Settings
from storage.record import Status
from storage.schema import FIRST_HOUR, hour_at, index_of
from storage.store import Store, is_store, local_path
from storage.table import compact, read_statuses

Time = str | datetime


@dataclass(frozen=True)
class Plan:
    store: Path
    settings: Settings
    hours: Sequence[datetime]  # to work on, in order
    fetch: bool  # False to fit again from the stored inputs
    finished: Sequence[Outcome] = ()  # in the range, and left as they are
    table: Mapping[datetime, Lightning] = field(default_factory=dict)


def plan_backfill(store: str | Path, start: Time, end: Time, given: Mapping[str, Any]) -> Plan:
    """Every hour that is not fitted, or that was fitted on less data than there may now be."""
    path = local_path(store)
    settings, hours = (
        settle(path, given),
        _hours(parse_hour("--start", start), parse_hour("--end", end)),
    )
    statuses = read_statuses(Store(path)) if is_store(path) else None
    pending, finished = [], []
    for hour in hours:
        status = Status(0 if statuses is None else int(statuses[index_of(hour)]))
        if Status.FITTED in status and not status & INCOMPLETE:
            finished.append(Outcome(hour, status, changed=False))
        else:
            pending.append(hour)

    table = {}
    if pending:
        if settings.flashes:
            table = from_table(settings.flashes, hours[0], hours[-1] + HOUR)
        _check_inputs(settings, pending[0])
    compact(open_or_create(path, settings))  # whatever an interrupted run left in the journal
    return Plan(path, settings, pending, fetch=True, finished=finished, table=table)


def plan_hourly(store: str | Path, now: datetime, given: Mapping[str, Any]) -> Plan:
    """The last hour that has ended, and the one before it if its files were late."""
    path, end = local_path(store), floor_hour(now)
    start = end - HOUR
    if is_store(path) and Store(path).read_record(start - HOUR).status:
        start -= HOUR
    return plan_backfill(path, start, end, given)


def plan_refit(store: str | Path, start: Time | None, end: Time | None, method: str | None) -> Plan:
    """Every hour of the range whose inputs are stored."""
    opened = Store(store)
    settings = settle(opened.path, {"method": method})
    hours = list(map(hour_at, np.flatnonzero(read_statuses(opened) & Status.INGESTED).tolist()))
    if start is not None:
        first = parse_hour("--start", start)
        hours = [hour for hour in hours if hour >= first]
    if end is not None:
        last = parse_hour("--end", end)
        hours = [hour for hour in hours if hour < last]
    if not hours:
        raise InputError(
            f"{store} has no counts in that range to fit again. Run `lgcp-stream backfill` first."
        )
    return Plan(opened.path, settings, hours, fetch=False)


def _hours(start: datetime, end: datetime) -> list[datetime]:
    """The hours of a range that have ended."""
    now = floor_hour(datetime.now(UTC))
    if end <= start:
        raise InputError(
            "--end is exclusive and must follow --start. "
            f"For one hour, give --end {label(start + HOUR)}."
        )
    if start < FIRST_HOUR:
        raise InputError(
            f"--start {label(start)} is before {FIRST_HOUR:%Y}, where the store's time axis begins."
        )
    if start >= now:
        raise InputError(
            f"The hour {label(start)} has not ended. The last whole hour is {label(now - HOUR)}."
        )
    return hours_between(start, min(end, now))


def _check_inputs(settings: Settings, hour: datetime) -> None:
    grid = fixed_grid(settings)
    if grid and settings.flashes is None and settings.satellite in LONGITUDES:
        seen_by = [
            role for role, lon in LONGITUDES.items() if in_glm_view(*grid.lat_lon(), lon).any()
        ]
        if settings.satellite not in seen_by:
            remedy = (
                f"Use --satellite {seen_by[0]}."
                if seen_by
                else "Check the signs: west and south are negative."
            )
            raise InputError(
                f"The region about latitude {grid.lat:g}, longitude {grid.lon:g} is outside the "
                f"view of the {settings.satellite} satellite. {remedy}"
            )
    if settings.elevation and "elevation" in settings.covariates:
        heights = elevation_on(grid or Grid(0, 0, 1, 1), settings.elevation)
        if grid and np.isnan(heights).all():
            raise InputError(
                f"{settings.elevation} has no heights in the region. Give a file that covers it."
            )
    if settings.needs_source:
        # An unreachable source is better reported once than for every hour of a year.
        open_source(settings.source, candidates(settings.satellite, hour)[0]).find([GLM], hour)
