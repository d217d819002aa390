"""The steps that a worker takes for an hour. Its inputs pass between them through the store.

A step that writes takes the hour's lock and then looks at what the store has. So it is idempotent,
and two runs that meet on an hour store it once.
"""

import time
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from datetime import datetime
from functools import partial
from typing import TypeVar
from uuid import UUID, uuid4

import numpy as np

from lgcp_stream.errors import SourceError
from lgcp_stream.flash_sources.protocol import FlashSource
from lgcp_stream.flows.summary import Outcome
from lgcp_stream.flows.worker import records
from lgcp_stream.flows.worker.subtasks import (
    StoredHour,
    Subtask,
    SubtaskResult,
    combine,
    failure_record,
    run_subtask,
)
from lgcp_stream.goes.source import cached_sources
from lgcp_stream.hours import HOUR
from lgcp_stream.one_hour.ingest import NoDataError, find_imagery, ingest, user_covariates
from lgcp_stream.settings.store import StoreSettings
from lgcp_stream.storage.errors import HourChangedError, StoreAccessError
from lgcp_stream.storage.record import HourRecord, StageResult, Status
from lgcp_stream.storage.schema import TEN_MINUTE_COUNTS, checksum_variable
from lgcp_stream.storage.store import HourWriter, Maps, Store

# The bucket's client retries each request, but gives up within seconds.
RETRY_DELAYS_SECONDS = (2, 10)

_Result = TypeVar("_Result")
_Inputs = tuple[StageResult, Maps]


@dataclass(frozen=True)
class Job:
    """One hour of one store."""

    store: str
    settings: StoreSettings
    hour: datetime
    flash_source: FlashSource | None = None  # only `ingest_step` needs it
    goes_location: str | None = None
    copy_from: str | None = None  # a store whose inputs for the hour stand in for the sources
    replace: bool = False  # whatever the store has of the hour
    id: UUID = field(default_factory=uuid4)


Ingested = dict[str, Outcome | None]  # by store; None where the inputs await a fit
# The hour whose subtasks this worker is running, so that it is read once for all of them.
_hour_cache: dict[UUID, StoredHour] = {}


def ingest_step(jobs: Sequence[Job]) -> Ingested:
    """Put one hour's inputs in several stores, fetching each file once."""
    with cached_sources(keep_downloads=len(jobs) > 1):
        return {job.store: _with_lock(job, _ingest) for job in jobs}


def subtask_step(job: Job, subtask: Subtask) -> SubtaskResult | None:
    """Run one parallel subtask of a tiled region. Return None if its inputs cannot be read."""
    with suppress(HourChangedError, StoreAccessError, KeyError):  # `fit_step` will meet it too
        return run_subtask(_cached_hour(job), subtask)
    return None


def fit_step(job: Job, refit: bool, *results: SubtaskResult | None) -> Outcome:
    """Fit an hour from its stored inputs, or for a tiled region combine its subtasks' `results`.

    An hour that has a whole fit already is left as it is, unless this is a `refit`.
    """
    return _with_lock(job, partial(_fit, results=list(filter(None, results)), refit=refit))


def record_failure(job: Job, note: str) -> Outcome:
    """Note that an hour's step never returned. Whatever is whole in the store is kept."""

    def record(job: Job, writer: HourWriter) -> Outcome:
        stored = writer.store.read_record(job.hour)
        failed = StageResult(Status.FAILED, (note,))
        if Status.INGESTED not in stored.status:
            return _write_gap(writer, stored, failed)
        return _write_failed_fit(writer, failed)

    return _with_lock(job, record)


def _with_lock(job: Job, step: Callable[[Job, HourWriter], _Result]) -> _Result | Outcome:
    try:
        with Store(job.store).lock_hour(job.hour) as writer:
            return step(job, writer)
    except StoreAccessError as error:  # the store cannot even take a note of the failure
        return Outcome(job.hour, Status.FAILED, str(error))


def _ingest(job: Job, writer: HourWriter) -> Outcome | None:
    stored = writer.store.read_record(job.hour)
    has_inputs = Status.INGESTED in stored.status
    try:
        if new_inputs := _fetch_with_retries(job, stored):
            writer.write_inputs(*new_inputs)
            return None
    except NoDataError as reason:
        if not has_inputs or (job.replace and reason.is_final):
            return _write_gap(writer, stored, StageResult(Status.MISSING, (str(reason),)))
        if job.replace:
            return Outcome(job.hour, Status.FAILED, f"{reason}, so what is stored was kept")
    except Exception as error:
        failed = failure_record(job.hour, error)
        if has_inputs:  # what the store has is better than a note of the failure
            return Outcome(job.hour, failed.status, failed.notes[0])
        return _write_gap(writer, stored, failed)
    return Outcome.of(job.hour, stored, changed=False) if _has_whole_fit(stored) else None


def _fetch_with_retries(job: Job, stored: HourRecord) -> _Inputs | None:
    for delay in RETRY_DELAYS_SECONDS:
        with suppress(SourceError):
            return _fetch(job, stored)
        time.sleep(delay)
    return _fetch(job, stored)


def _fetch(job: Job, stored: HourRecord) -> _Inputs | None:
    """Return the hour's inputs, unless the sources have no more of it than the store has."""
    if job.copy_from:
        return _copy_inputs(Store(job.copy_from), job.hour, stored)
    source = job.flash_source
    assert source is not None
    period = job.hour, job.hour + HOUR
    scans = find_imagery(job.settings, job.goes_location, source, job.hour)
    known = {} if job.replace else stored.inputs.values
    fingerprint = source.fingerprint(job.hour)
    size = fingerprint + scans.total_bytes(known.get("imagery", ""))
    if size <= known.get("source_bytes", -1) and not _user_covariates_have_arrived(job, stored):
        return None
    inputs = ingest(job.settings, job.hour, source.read(period, job.settings.region.grid), scans)
    if inputs.flashes.coverage < known.get("coverage", 0):
        return None
    satellite = source.satellite_in(period) or scans.satellite
    size = fingerprint + scans.total_bytes(inputs.imagery_sectors)
    return records.inputs_record(job.settings, source, inputs, satellite, size)


def _user_covariates_have_arrived(job: Job, stored: HourRecord) -> bool:
    if Status.NO_OWN_COVARIATE not in stored.status:
        return False
    region = job.settings.region
    grid = region.grid_at(stored.inputs.values["centre_lat"], stored.inputs.values["centre_lon"])
    maps = user_covariates(job.settings.covariates, grid, region.cell_shares > 0, job.hour)
    return not any(np.isnan(values).all() for values in maps.values())


def _copy_inputs(source: Store, hour: datetime, stored: HourRecord) -> _Inputs | None:
    inputs = source.read_record(hour).inputs
    if Status.INGESTED not in inputs.status:
        raise NoDataError(f"{source.location} no longer has the hour")
    if records.fingerprint(inputs) == records.fingerprint(stored.inputs):
        return None
    names = [name for name in source.map_names() if checksum_variable(name).name in inputs.values]
    return inputs, source.read_maps(hour, names)


def _fit(job: Job, writer: HourWriter, results: Sequence[SubtaskResult], refit: bool) -> Outcome:
    hour = job.hour
    stored = writer.store.read_record(hour)
    if _has_whole_fit(stored) and not refit:
        return Outcome.of(hour, stored, changed=False)
    if Status.INGESTED not in stored.status:
        return Outcome(hour, Status.FAILED, "another run stopped while replacing its inputs")
    try:
        inputs = _hour_cache.pop(job.id, None)
        if not inputs or inputs.fingerprint != records.fingerprint(stored.inputs):
            inputs = StoredHour.read(writer.store, job.settings, hour)
        record, maps = combine(inputs, results)
        if Status.NO_FORECAST in record.status:
            writer.store.read_maps(hour, [TEN_MINUTE_COUNTS.name])  # raises if damage was the cause
        if Status.FITTED in record.status:
            return Outcome.of(hour, writer.write_fit(record, maps))
    except HourChangedError:  # under the lock, only damage changes a map
        damaged = StageResult(Status.FAILED, ("its stored inputs are damaged; backfill it",))
        return _write_gap(writer, stored, damaged)
    except Exception as error:
        record = failure_record(hour, error)
    return _write_failed_fit(writer, record)


def _cached_hour(job: Job) -> StoredHour:
    stored = _hour_cache.get(job.id)
    if not stored:
        _hour_cache.clear()
        stored = _hour_cache[job.id] = StoredHour.read(Store(job.store), job.settings, job.hour)
    return stored


def _has_whole_fit(record: HourRecord) -> bool:
    lost = Status.FAILED_TILES | Status.NO_FORECAST
    return Status.FITTED in record.status and not record.status & lost


def _write_failed_fit(writer: HourWriter, failed: StageResult) -> Outcome:
    if Status.FITTED not in writer.store.read_record(writer.hour).status:
        writer.write_fit(failed, {})
    return Outcome(writer.hour, failed.status, failed.notes[0])


def _write_gap(writer: HourWriter, stored: HourRecord, gap: StageResult) -> Outcome:
    if gap != stored.inputs:
        writer.write_inputs(gap, {})
    return Outcome.of(writer.hour, HourRecord(gap))
