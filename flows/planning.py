"""Decide which hours a run must work on, and refuse a run that cannot work before it writes."""

from collections.abc import Container, Mapping, Sequence
from dataclasses import asdict, dataclass, replace
from datetime import UTC, datetime
from typing import Any

from lgcp_stream.choices import CATCH_UP_HOURS
from lgcp_stream.errors import InputError
from lgcp_stream.flows.flash_tables.review import Review, near_table, review
from lgcp_stream.flows.input_checks import check_inputs, check_method
from lgcp_stream.flows.store_settings import open_or_create, remember_table, settle
from lgcp_stream.flows.summary import INCOMPLETE, Outcome
from lgcp_stream.flows.worker import forecasting
from lgcp_stream.goes.satellites import GLM_BEGINS
from lgcp_stream.hours import HOUR, floor_hour, hours_between, label, parse_hour
from lgcp_stream.one_hour.flash_table import FlashTable
from lgcp_stream.settings import Settings, normalised
from lgcp_stream.storage.backends.access import Location, open_backend
from lgcp_stream.storage.compaction import compact
from lgcp_stream.storage.record import Status
from lgcp_stream.storage.schema import END_HOUR, FIRST_HOUR, index_to_hour
from lgcp_stream.storage.series import read_statuses
from lgcp_stream.storage.store import Store, is_store
from lgcp_stream.tables.many.paths import Paths, files_of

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
    table: FlashTable | None = None
    copy_from: str | None = None  # the store to fetch from, in place of the source
    replaced: Container[datetime] = ()  # to fetch anew, whatever the store has of them
    remarks: Sequence[str] = ()


def plan_backfill(
    store: Location, start: Time, end: Time, given: Mapping[str, Any], redo: bool = False
) -> Plan:
    """Every hour that is not fitted, or that was fitted on less data than there may now be."""
    settings, statuses = settle(store, given), _statuses(store)
    hours = _hours(parse_hour("--start", start), parse_hour("--end", end))
    if settings.flashes is None and hours[-1] < GLM_BEGINS:
        raise InputError(
            f"GLM's archive begins at {label(GLM_BEGINS)}. Choose later hours, or give --flashes."
        )
    final = {hour for hour in hours if _is_final(statuses.get(hour)) and not redo}
    # A table that has served its turn may be gone.
    served = len(final) == len(hours) and "flashes" not in given and not _exists(settings.flashes)
    found = _review(store, settings, hours, redo) if not served else None
    if found:
        if found.contradicted:
            raise InputError(found.objection())
        final -= set(found.grown)
        hours = near_table(found, hours, statuses, redo)
    finished = [Outcome(hour, statuses[hour], changed=False) for hour in sorted(final)]
    # An unreachable source is better reported once than for every hour of a year.
    plan = _prepared(store, settings, [hour for hour in hours if hour not in final], True, found)
    return replace(plan, finished=finished, replaced=set(hours) if redo else plan.replaced)


def plan_hourly(
    store: Location, now: datetime, given: Mapping[str, Any], catch_up: int = CATCH_UP_HOURS
) -> Plan:
    """The last hour that has ended, and those shortly before it that are lacking or incomplete."""
    settings, statuses, end = settle(store, given), _statuses(store), floor_hour(now)
    span = _hours(max(min([*statuses, end - HOUR]), end - (catch_up + 1) * HOUR), end)
    recent = end - _RECENT_HOURS * HOUR
    hours = {hour for hour in span if hour >= recent or not _is_final(statuses.get(hour))}
    # Nobody is watching a scheduled run. So old rows that have left a table must not stop it, and
    # an outage should be on record in its hours.
    if found := _review(store, settings, span, redo=False):
        hours = (hours | set(found.grown)) - set(found.contradicted)
        if any(map(found.table.covers, found.contradicted)):
            found.remarks.append(found.objection())
    return _prepared(store, settings, sorted(hours), not statuses, found)


def plan_refit(
    store: Location,
    start: Time | None,
    end: Time | None,
    method: str | None,
    family: str | None = None,
    into: Location | None = None,
    hours: Sequence[Time] | None = None,
    solver: str | None = None,
    forecast_model: Location | None = None,
) -> Plan:
    """Every chosen hour whose inputs are stored. Another way of fitting needs a store `into`."""
    source = Store(store)
    first = FIRST_HOUR if start is None else parse_hour("--start", start)
    last = END_HOUR if end is None else parse_hour("--end", end)
    stored = [hour for hour, status in _statuses(store).items() if Status.INGESTED in status]
    picked = {parse_hour("--hour", hour) for hour in hours or ()}
    if absent := picked - set(stored):
        raise InputError(f"{store} has no counts for {label(min(absent))}. Backfill it first.")
    chosen = [hour for hour in sorted(picked or stored) if first <= hour < last]
    if not chosen:
        raise InputError(
            f"{store} has no counts in that range to fit again. Run `lgcp-stream backfill` first."
        )

    way = {"method": method, "family": family, "solver": solver}
    settings, changes = settle(store, {"forecast_model": forecast_model}), normalised(way)
    if into is None or open_backend(into).location == source.location:
        if any(getattr(settings, name) != value for name, value in changes.items()):
            raise InputError(
                f"{store} was made with other settings: it holds {settings.family} fits by "
                f"{settings.method}. Put those by {', '.join(changes.values())} in a second store, "
                "with --into."
            )
        return Plan(open_or_create(store, settings).location, settings, chosen, fetch=False)
    # A second store remembers its own way, and another method chooses its own solver.
    of_fit = set(way) if is_store(into) else {"solver"} if method else set()
    given = {name: value for name, value in asdict(settings).items() if name not in of_fit}
    settings = settle(into, given | changes)
    check_method(settings)
    target = open_or_create(into, settings, like=source)
    return Plan(target.location, settings, chosen, fetch=True, copy_from=source.location)


def _prepared(
    location: Location,
    settings: Settings,
    hours: Sequence[datetime],
    reach: bool,
    found: Review | None,
) -> Plan:
    """Check the inputs, and only then create or tidy the store."""
    if hours:
        check_inputs(settings, hours[0], reach)
    store = open_or_create(location, settings)
    for hour in (*hours[:1], *hours[-1:]):
        store.check_hour_in_range(hour)
    if not hours:  # otherwise a worker will fold what an interrupted run left
        compact(store)
    remarks = forecasting.remarks(store, settings)
    plan = Plan(store.location, settings, hours, fetch=True, remarks=remarks)
    if not found:
        return plan
    if hours:
        remember_table(store, settings)
    remarks += found.remarks
    return replace(plan, table=found.table, replaced=set(found.grown), remarks=remarks)


def _review(
    location: Location, settings: Settings, hours: Sequence[datetime], redo: bool
) -> Review | None:
    if not settings.flashes:
        return None
    return review(Store(location) if is_store(location) else None, settings, hours, redo)


def _exists(flashes: Paths | None) -> bool:
    try:
        return bool(files_of(flashes or ()))
    except InputError:
        return False


def _statuses(location: Location) -> dict[datetime, Status]:
    stored = read_statuses(Store(location)) if is_store(location) else {}
    return {index_to_hour(index): Status(status) for index, status in stored.items()}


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
        raise InputError(f"--start {label(start)} is before {FIRST_HOUR:%Y}. Check the year.")
    if start >= now:
        raise InputError(
            f"The hour {label(start)} has not ended. The last whole hour is {label(now - HOUR)}."
        )
    return hours_between(start, min(end, now))
