"""Plan a backfill, an hourly run or a refit: which hours it must work on."""

from collections.abc import Container, Mapping, Sequence
from dataclasses import asdict, dataclass, replace
from datetime import UTC, datetime
from typing import Any

from lgcp_stream.choices import CATCH_UP_HOURS
from lgcp_stream.errors import InputError
from lgcp_stream.flash_sources.protocol import FlashSource
from lgcp_stream.flows.planning import input_checks
from lgcp_stream.flows.planning.source_review import Review, hours_near_source, review_source
from lgcp_stream.flows.planning.store_settings import (
    open_or_create,
    resolve_canonical,
    resolve_settings,
    save_table_options,
)
from lgcp_stream.flows.summary import INCOMPLETE, Outcome
from lgcp_stream.flows.worker.forecasting import model_remarks
from lgcp_stream.flows.worker.steps import Job
from lgcp_stream.hours import HOUR, floor_hour, format_hour, hours_between, parse_hour
from lgcp_stream.settings.inputs import InputSettings
from lgcp_stream.settings.options import canonical_options
from lgcp_stream.settings.store import StoreSettings
from lgcp_stream.storage.backends.access import Location, open_backend
from lgcp_stream.storage.compaction import compact
from lgcp_stream.storage.record import Status
from lgcp_stream.storage.schema import END_HOUR, FIRST_HOUR, index_to_hour
from lgcp_stream.storage.series import read_statuses
from lgcp_stream.storage.store import Store, is_store

Time = str | datetime

# An hour can look whole and still lack its last scans, or the next hour's first GLM file.
_RECENT_HOURS = 3


@dataclass(frozen=True)
class Plan:
    """The work of one run on one store."""

    store: str
    settings: StoreSettings
    hours: Sequence[datetime]  # to work on, in order
    fetch: bool  # False to fit again from the stored inputs
    finished: Sequence[Outcome] = ()  # in the range, and left as they are
    flash_source: FlashSource | None = None
    goes_location: str | None = None
    copy_from: str | None = None  # the store to fetch from, in place of the sources
    replaced: Container[datetime] = ()  # to fetch anew, whatever the store has of them
    remarks: Sequence[str] = ()

    def job(self, hour: datetime) -> Job:
        """Return what a worker is sent for one hour."""
        source = self.flash_source and self.flash_source.for_hour(hour, self.settings.region.grid)
        is_replaced = hour in self.replaced
        return Job(
            self.store, self.settings, hour, source, self.goes_location, self.copy_from, is_replaced
        )


def plan_backfill(
    store: Location, start: Time, end: Time, given: Mapping[str, Any], redo: bool = False
) -> Plan:
    """Plan every hour that is not fitted, or that was fitted on less data than there may now be."""
    settings, inputs = resolve_settings(store, given)
    statuses = _statuses(store)
    hours = _ended_hours(parse_hour("--start", start), parse_hour("--end", end))
    final = set() if redo else {hour for hour in hours if _is_final(statuses.get(hour))}
    source = review = None
    # A table whose hours are all stored may be gone by now.
    if len(final) < len(hours) or "flashes" in given or inputs.can_open_flash_source():
        source = inputs.open_flash_source(settings)
        review = review_source(_existing(store), settings, inputs, source, hours, redo)
    if review:
        if review.contradicted:
            raise InputError(review.describe_conflict())
        final -= set(review.grown)
        hours = hours_near_source(review, hours, statuses, redo)
    pending = [hour for hour in hours if hour not in final]
    # An unreachable source is better reported once than for every hour of a year.
    plan = _prepare(store, settings, inputs, source, pending, review, connect=True)
    finished = [Outcome(hour, statuses[hour], changed=False) for hour in sorted(final)]
    return replace(plan, finished=finished, replaced=set(hours) if redo else plan.replaced)


def plan_hourly(
    store: Location, now: datetime, given: Mapping[str, Any], catch_up: int = CATCH_UP_HOURS
) -> Plan:
    """Plan the last hour that has ended, and recent ones that are lacking or incomplete."""
    settings, inputs = resolve_settings(store, given)
    statuses = _statuses(store)
    end = floor_hour(now)
    first_stored = min([*statuses, end - HOUR])
    recent = _ended_hours(max(first_stored, end - (catch_up + 1) * HOUR), end)
    unsettled_from = end - _RECENT_HOURS * HOUR
    hours = {h for h in recent if h >= unsettled_from or not _is_final(statuses.get(h))}
    source = inputs.open_flash_source(settings)
    review = review_source(_existing(store), settings, inputs, source, recent, redo=False)
    # Nobody is watching a scheduled run. So old rows that have left a table must not stop it, and
    # an outage should be on record in its hours.
    if review:
        hours = (hours | set(review.grown)) - set(review.contradicted)
        if any(map(review.inventory.covers, review.contradicted)):
            review.remarks.append(review.describe_conflict())
    return _prepare(store, settings, inputs, source, sorted(hours), review, connect=not statuses)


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
    """Plan every chosen hour whose inputs are stored. Another model needs a store `into`."""
    source = Store(store)
    chosen = _hours_to_refit(store, start, end, hours or ())
    settings, inputs = resolve_settings(store, {"forecast_model": forecast_model})
    changes = canonical_options({"method": method, "family": family, "solver": solver})
    stored_model = asdict(settings.fit)
    if into is None or open_backend(into).location == source.location:
        if stored_model | changes != stored_model:
            raise InputError(
                f"{store} was made with other settings: it holds {settings.fit.family} fits by "
                f"{settings.fit.method}. Put those by {', '.join(changes.values())} in a second "
                "store, with --into."
            )
        location = open_or_create(store, settings, inputs).location
        return Plan(location, settings, chosen, fetch=False)

    # A second store remembers its own model, and another method chooses its own solver.
    options = settings.options() | inputs.options()
    if is_store(into):
        options |= dict.fromkeys(stored_model)
    elif method:
        options["solver"] = None
    settings, inputs = resolve_canonical(into, options | changes)
    input_checks.check_method(settings.fit, settings.region)
    target = open_or_create(into, settings, inputs, like=source)
    return Plan(target.location, settings, chosen, fetch=True, copy_from=source.location)


def _hours_to_refit(
    store: Location, start: Time | None, end: Time | None, named: Sequence[Time]
) -> list[datetime]:
    first = FIRST_HOUR if start is None else parse_hour("--start", start)
    last = END_HOUR if end is None else parse_hour("--end", end)
    stored = {hour for hour, status in _statuses(store).items() if Status.INGESTED in status}
    picked = {parse_hour("--hour", hour) for hour in named}
    if absent := picked - stored:
        raise InputError(
            f"{store} has no counts for {format_hour(min(absent))}. Backfill it first."
        )
    chosen = [hour for hour in sorted(picked or stored) if first <= hour < last]
    if not chosen:
        raise InputError(
            f"{store} has no counts in that range to fit again. Run `lgcp-stream backfill` first."
        )
    return chosen


def _prepare(
    location: Location,
    settings: StoreSettings,
    inputs: InputSettings,
    source: FlashSource | None,
    hours: Sequence[datetime],
    review: Review | None,
    connect: bool,
) -> Plan:
    """Check the inputs, and only then create or compact the store."""
    region = settings.region
    if source and hours:
        source.check(region, (hours[0], hours[-1] + HOUR), connect)
        input_checks.check_covariates(settings.covariates, region, hours[0])
        if settings.efficiency:
            input_checks.check_efficiency(settings.efficiency, region.grid, hours[0])
        input_checks.check_method(settings.fit, region)
        if settings.needs_imagery:
            input_checks.check_archive(inputs.goes_location, settings.satellite, hours[0], connect)
    store = open_or_create(location, settings, inputs)
    for hour in (*hours[:1], *hours[-1:]):
        store.check_hour_in_range(hour)
    if not hours:  # otherwise a worker will compact what an interrupted run left
        compact(store)
    elif review:
        save_table_options(store, inputs)
    remarks = model_remarks(store, settings, bool(inputs.forecast_model))
    return Plan(
        store.location,
        settings,
        hours,
        fetch=True,
        flash_source=source,
        goes_location=inputs.goes_location,
        replaced=set(review.grown) if review else (),
        remarks=remarks + (review.remarks if review else []),
    )


def _existing(location: Location) -> Store | None:
    return Store(location) if is_store(location) else None


def _statuses(location: Location) -> dict[datetime, Status]:
    stored = read_statuses(Store(location)) if is_store(location) else {}
    return {index_to_hour(index): Status(status) for index, status in stored.items()}


def _is_final(status: Status | None) -> bool:
    return status is not None and Status.FITTED in status and not status & INCOMPLETE


def _ended_hours(start: datetime, end: datetime) -> list[datetime]:
    """Return the hours of a range that have ended."""
    now = floor_hour(datetime.now(UTC))
    if end <= start:
        raise InputError(
            "--end is exclusive and must follow --start. "
            f"For one hour, give --end {format_hour(start + HOUR)}."
        )
    if start < FIRST_HOUR:
        raise InputError(f"--start {format_hour(start)} is before {FIRST_HOUR:%Y}. Check the year.")
    if start >= now:
        raise InputError(
            f"The hour {format_hour(start)} has not ended. "
            f"The last whole hour is {format_hour(now - HOUR)}."
        )
    return hours_between(start, min(end, now))
