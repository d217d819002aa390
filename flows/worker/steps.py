"""The steps that workers take for an hour. Its inputs pass between them through the store.

A step that writes takes the hour's lock and then looks at what the store has, so it is safe to
repeat, and two runs that meet on an hour store it once.
"""

import time
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from datetime import datetime
from typing import TypeVar
from uuid import UUID, uuid4

import numpy as np

from lgcp_stream.errors import SourceError
from lgcp_stream.flows.summary import Outcome
from lgcp_stream.flows.worker import records
from lgcp_stream.flows.worker.pieces import Made, Piece, StoredHour, assembled, failure, make
from lgcp_stream.flows.worker.pieces import pieces_of as pieces_of
from lgcp_stream.goes.source import Opener, find_files, open_source, shared_sources
from lgcp_stream.one_hour.ingest import NoDataError, ingest, own_covariates
from lgcp_stream.one_hour.lightning import Lightning
from lgcp_stream.settings import Settings
from lgcp_stream.storage.errors import HourChangedError, StoreAccessError
from lgcp_stream.storage.record import HourRecord, StageResult, Status
from lgcp_stream.storage.schema import TEN_MINUTE_COUNTS, checksum_variable
from lgcp_stream.storage.store import HourWriter, Maps, Store

# The bucket's client retries each request, but gives up within seconds.
PAUSES_BEFORE_FETCHING_AGAIN = (2, 10)

_Result = TypeVar("_Result")


@dataclass(frozen=True)
class Job:
    """One hour of one store."""

    store: str
    settings: Settings
    hour: datetime
    table: Lightning | None = None  # the hour's flashes, if they do not come from GLM files
    copy_from: str | None = None  # a store whose inputs for the hour stand in for the source
    replace: bool = False  # whatever the store has of the hour
    id: UUID = field(default_factory=uuid4)


Ingested = dict[str, Outcome | None]
# The hour whose pieces this worker is making, so that it is read once for all of them.
_at_hand: dict[UUID, StoredHour] = {}


def ingest_step(jobs: Sequence[Job]) -> Ingested:
    """Put one hour's inputs in several stores, fetching each file once.

    Returns each store's outcome, or None where the inputs now await a fit.
    """
    opener = shared_sources() if len(jobs) > 1 else open_source
    return {
        job.store: _under_lock(job, lambda job, writer: _ingest(job, writer, opener))
        for job in jobs
    }


def piece_step(job: Job, ingested: Ingested | None, piece: Piece) -> Made | None:
    """One of `pieces_of` a large region. None if there is nothing to make it from."""
    if ingested is not None and ingested[job.store]:
        return None
    with suppress(HourChangedError, StoreAccessError, KeyError):  # `fit_step` will meet it too
        return make(_stored_hour(job), piece)
    return None


def fit_step(job: Job, ingested: Ingested | None, *made: object) -> Outcome:
    """Fit an hour from its stored inputs; even if it has a fit, when nothing was `ingested`.

    A large region's fit is put together from what `piece_step` has `made`.
    """
    if ingested is not None and (outcome := ingested[job.store]):
        return outcome
    pieces = [piece for piece in made if isinstance(piece, Made)]
    return _under_lock(job, lambda job, writer: _fit(job, writer, pieces, again=ingested is None))


def record_failure(job: Job, note: str) -> Outcome:
    """For an hour whose step never returned. Whatever is whole in the store is kept."""

    def record(job: Job, writer: HourWriter) -> Outcome:
        before, failed = writer.store.read_record(job.hour), StageResult(Status.FAILED, (note,))
        if Status.INGESTED not in before.status:
            return _write_gap(writer, before, failed)
        return _write_failed_fit(writer, failed)

    return _under_lock(job, record)


def _under_lock(job: Job, step: Callable[[Job, HourWriter], _Result]) -> _Result | Outcome:
    try:
        with Store(job.store).lock_hour(job.hour) as writer:
            return step(job, writer)
    except StoreAccessError as error:  # the store cannot even take a note of the failure
        return Outcome(job.hour, Status.FAILED, str(error))


def _ingest(job: Job, writer: HourWriter, opener: Opener) -> Outcome | None:
    before = writer.store.read_record(job.hour)
    stored = Status.INGESTED in before.status
    try:
        if news := _fetch_patiently(job, before, opener):
            writer.write_inputs(*news)
            return None
    except NoDataError as reason:
        if not stored or (job.replace and job.table and not job.table.coverage):
            return _write_gap(writer, before, StageResult(Status.MISSING, (str(reason),)))
        if job.replace:
            return Outcome(job.hour, Status.FAILED, f"{reason}, so what is stored was kept")
    except Exception as error:
        failed = failure(job.hour, error)
        if stored:  # what the store has is better than a note of the failure
            return Outcome(job.hour, failed.status, failed.notes[0])
        return _write_gap(writer, before, failed)
    return Outcome.of(job.hour, before, changed=False) if _is_fitted(before) else None


def _fetch_patiently(
    job: Job, before: HourRecord, opener: Opener
) -> tuple[StageResult, Maps] | None:
    for pause in PAUSES_BEFORE_FETCHING_AGAIN:
        with suppress(SourceError):
            return _fetch(job, before, opener)
        time.sleep(pause)
    return _fetch(job, before, opener)


def _fetch(job: Job, before: HourRecord, opener: Opener) -> tuple[StageResult, Maps] | None:
    """The hour's inputs, unless the source has no more of it than the store has."""
    if job.copy_from:
        return _copy(Store(job.copy_from), job, before)
    files = find_files(job.settings, job.hour, opener)
    known = {} if job.replace else before.inputs.values
    size = files.total_bytes + files.bytes_ahead(known.get("imagery", ""))
    if size <= known.get("source_bytes", -1) and not _own_covariate_has_come(job, before):
        return None
    inputs = ingest(job.settings, job.hour, files, job.table)
    if inputs.lightning.coverage < known.get("coverage", 0):
        return None
    return records.of_inputs(job.settings, files, inputs)


def _own_covariate_has_come(job: Job, before: HourRecord) -> bool:
    if Status.NO_OWN_COVARIATE not in before.status:
        return False
    known, settings = before.inputs.values, job.settings
    grid = settings.grid_about(known["centre_lat"], known["centre_lon"])
    maps = own_covariates(settings, grid, job.hour).values()
    return not any(np.isnan(values).all() for values in maps)


def _copy(source: Store, job: Job, before: HourRecord) -> tuple[StageResult, Maps] | None:
    inputs = source.read_record(job.hour).inputs
    if Status.INGESTED not in inputs.status:
        raise NoDataError(f"{source.location} no longer has the hour")
    if records.fingerprint(inputs) == records.fingerprint(before.inputs):
        return None
    names = [name for name in source.map_names() if checksum_variable(name).name in inputs.values]
    return inputs, source.read_maps(job.hour, names)


def _fit(job: Job, writer: HourWriter, made: Sequence[Made], again: bool) -> Outcome:
    hour, before = job.hour, writer.store.read_record(job.hour)
    if _is_fitted(before) and not again:
        return Outcome.of(hour, before, changed=False)
    if Status.INGESTED not in before.status:
        return Outcome(hour, Status.FAILED, "another run stopped while replacing its inputs")
    try:
        stored = _at_hand.pop(job.id, None)
        if not stored or stored.source != records.fingerprint(before.inputs):
            stored = StoredHour.read(writer.store, job.settings, hour)
        part, results = assembled(stored, made)
        if Status.NO_FORECAST in part.status:
            writer.store.read_maps(hour, [TEN_MINUTE_COUNTS.name])  # raises if damage was the cause
        if Status.FITTED in part.status:
            return Outcome.of(hour, writer.write_fit(part, results))
    except HourChangedError:  # under the lock, only damage changes a map
        return _write_gap(
            writer,
            before,
            StageResult(Status.FAILED, ("its stored inputs are damaged; backfill it",)),
        )
    except Exception as error:
        part = failure(hour, error)
    return _write_failed_fit(writer, part)


def _stored_hour(job: Job) -> StoredHour:
    if not (stored := _at_hand.get(job.id)):
        _at_hand.clear()
        stored = _at_hand[job.id] = StoredHour.read(Store(job.store), job.settings, job.hour)
    return stored


def _is_fitted(record: HourRecord) -> bool:
    lost = Status.FAILED_TILES | Status.NO_FORECAST
    return Status.FITTED in record.status and not record.status & lost


def _write_failed_fit(writer: HourWriter, failed: StageResult) -> Outcome:
    if Status.FITTED not in writer.store.read_record(writer.hour).status:
        writer.write_fit(failed, {})
    return Outcome(writer.hour, failed.status, failed.notes[0])


def _write_gap(writer: HourWriter, before: HourRecord, gap: StageResult) -> Outcome:
    if gap != before.inputs:
        writer.write_inputs(gap, {})
    return Outcome.of(writer.hour, HourRecord(gap))
