"""Decide which hours a run must work on, and refuse a run that cannot work before it writes."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from datetime import UTC, datetime
from typing import Any

import numpy as np

from flows.configure import open_or_create, settle
from flows.summary import INCOMPLETE, Outcome
from lgcp_stream.covariates.elevation import elevation_on
from lgcp_stream.errors import InputError
from lgcp_stream.goes.geometry import in_glm_view
from lgcp_stream.goes.granules import GLM
from lgcp_stream.goes.satellites import GLM_BEGINS, LONGITUDES, candidates
from lgcp_stream.goes.source import open_source
from lgcp_stream.grid import Grid
from lgcp_stream.hours import HOUR, floor_hour, hours_between, label, parse_hour
from lgcp_stream.ingest import fixed_grid
from lgcp_stream.lightning import Lightning, from_table
from lgcp_stream.names import CATCH_UP_HOURS
from lgcp_stream.settings import Settings
from storage.files import Location
from storage.record import Status
from storage.schema import END_HOUR, FIRST_HOUR, hour_at
from storage.store import Store, is_store
from storage.table import compact, read_statuses

Time = str | datetime

# An hour can look whole and still lack its last scans, or the next hour's first GLM file.
_RECENT_HOURS = 3


@dataclass(frozen=True)
class Plan:
    store: str
    settings: Settings
    hours: Sequence[datetime]  # to work on, in order
    fetch: bool  # False to fit again from the stored inputs
    finished: Sequence[Outcome] = ()  # in the range, and left as they are
    table: Mapping[datetime, Lightning] = field(default_factory=dict)


def plan_backfill(store: Location, start: Time, end: Time, given: Mapping[str, Any]) -> Plan:
    """Every hour that is not fitted, or that was fitted on less data than there may now be."""
    settings = settle(store, given)
    hours, statuses = (
        _hours(parse_hour("--start", start), parse_hour("--end", end)),
        _statuses(store),
    )
    if settings.flashes is None and hours[-1] < GLM_BEGINS:
        raise InputError(
            f"GLM's archive begins at {label(GLM_BEGINS)}. Choose later hours, or give --flashes."
        )
    finished = {hour: statuses[hour] for hour in hours if _is_final(statuses.get(hour))}
    # An unreachable source is better reported once than for every hour of a year.
    plan = _prepared(store, settings, [hour for hour in hours if hour not in finished], reach=True)
    return replace(
        plan, finished=[Outcome(hour, status, changed=False) for hour, status in finished.items()]
    )


def plan_hourly(
    store: Location, now: datetime, given: Mapping[str, Any], catch_up: int = CATCH_UP_HOURS
) -> Plan:
    """The last hour that has ended, and those shortly before it that are lacking or incomplete."""
    settings, statuses, end = settle(store, given), _statuses(store), floor_hour(now)
    start = max(min([*statuses, end - HOUR]), end - (catch_up + 1) * HOUR)
    recent = end - _RECENT_HOURS * HOUR
    hours = [
        hour for hour in _hours(start, end) if hour >= recent or not _is_final(statuses.get(hour))
    ]
    # Nobody is watching a scheduled run, so an outage should be on record in its hours.
    return _prepared(store, settings, hours, reach=not statuses)


def plan_refit(store: Location, start: Time | None, end: Time | None, method: str | None) -> Plan:
    """Every hour of the range whose inputs are stored."""
    location = Store(store).location
    settings = settle(location, {"method": method})
    first = FIRST_HOUR if start is None else parse_hour("--start", start)
    last = END_HOUR if end is None else parse_hour("--end", end)
    hours = [
        hour
        for hour, status in _statuses(location).items()
        if Status.INGESTED in status and first <= hour < last
    ]
    if not hours:
        raise InputError(
            f"{store} has no counts in that range to fit again. Run `lgcp-stream backfill` first."
        )
    return Plan(location, settings, hours, fetch=False)


def _prepared(
    location: Location, settings: Settings, hours: Sequence[datetime], reach: bool
) -> Plan:
    """Check the inputs, and only then create or tidy the store."""
    table = {}
    if hours:
        if settings.flashes:
            table = from_table(settings.flashes, hours[0], hours[-1] + HOUR)
        _check_inputs(settings, hours[0], reach)
    store = open_or_create(location, settings)
    compact(store)  # whatever an interrupted run left in the journal
    return Plan(store.location, settings, hours, fetch=True, table=table)


def _statuses(location: Location) -> dict[datetime, Status]:
    stored = read_statuses(Store(location)) if is_store(location) else {}
    return {hour_at(index): Status(status) for index, status in stored.items()}


def _is_final(status: Status | None) -> bool:
    return status is not None and Status.FITTED in status and not status & INCOMPLETE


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


def _check_inputs(settings: Settings, hour: datetime, reach: bool) -> None:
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
        source = open_source(settings.source, candidates(settings.satellite, hour)[0])
        if reach:
            source.find([GLM], hour)
