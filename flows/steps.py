"""The two steps that a worker takes for an hour. Arrays pass between them through the store."""

import logging
import time
from datetime import datetime
from pathlib import Path

from flows import records
from flows.summary import Outcome
from lgcp_stream.errors import InputError
from lgcp_stream.goes.source import find_files
from lgcp_stream.hour_fit import fit_hour
from lgcp_stream.hours import HOUR, label
from lgcp_stream.ingest import NoDataError, ingest
from lgcp_stream.lightning import Lightning
from lgcp_stream.model.solution import WarmStart
from lgcp_stream.settings import Settings
from storage.record import Part, Record, Status
from storage.schema import FIRST_HOUR
from storage.store import Store

# Hours with no data or few flashes give no start, so a start may come from this far back.
WARM_START_HOURS = 6

_log = logging.getLogger(__name__)


def ingest_step(
    path: Path, settings: Settings, hour: datetime, table: Lightning | None
) -> Outcome | None:
    """Put an hour's inputs in the store. Returns None if they now await a fit."""
    store = Store(path)
    before = store.read_record(hour)
    stored = Status.INGESTED in before.status
    try:
        files = find_files(settings, hour)
        if not stored or files.total_bytes > before.inputs.values["source_bytes"]:
            inputs = ingest(settings, hour, files, table)
            if inputs.lightning.coverage >= before.inputs.values.get("coverage", 0):
                store.write_inputs(hour, *records.of_inputs(settings, files, inputs))
                return None
    except NoDataError as reason:
        if not stored:
            return _write_gap(store, hour, before, Part(Status.MISSING, (str(reason),)))
    except Exception as error:
        failure = _failure(hour, error)
        if stored:  # what the store has is better than a note of the failure
            return Outcome(hour, failure.status, failure.notes[0])
        return _write_gap(store, hour, before, failure)
    return Outcome.of(hour, before, changed=False) if Status.FITTED in before.status else None


def fit_step(
    path: Path, settings: Settings, hour: datetime, ingested: Outcome | None, *after: object
) -> Outcome:
    """Fit an hour from its stored inputs. `after` only makes Dask wait for the hour before."""
    if ingested is not None:
        return ingested
    store = Store(path)
    try:
        maps = {
            name: store.read_map(hour, name)
            for name in ("counts", "exposure", *settings.covariates)
        }
        earlier, start = _earlier_fit(store, hour, settings.cell_km)
        began = time.perf_counter()
        fitted = fit_hour(maps.pop("counts"), maps.pop("exposure"), maps, settings.method, start)
        seconds = time.perf_counter() - began
        part, results = records.of_fit(settings, fitted, seconds, earlier)
        return Outcome.of(hour, store.write_fit(hour, part, results))
    except Exception as error:
        failure = _failure(hour, error)
        if Status.FITTED not in store.read_record(hour).status:
            store.write_fit(hour, failure, {})
        return Outcome(hour, failure.status, failure.notes[0])


def _earlier_fit(
    store: Store, hour: datetime, cell_km: float
) -> tuple[datetime | None, WarmStart | None]:
    for earlier in (hour - back * HOUR for back in range(1, WARM_START_HOURS + 1)):
        values = store.read_record(earlier).fit.values if earlier >= FIRST_HOUR else {}
        if values.get("converged") and values["variance"] > 0:
            return earlier, WarmStart(values["variance"], values["range"] / cell_km)
    return None, None


def _write_gap(store: Store, hour: datetime, before: Record, gap: Part) -> Outcome:
    if gap != before.inputs:
        store.write_inputs(hour, gap, {})
    return Outcome.of(hour, Record(gap))


def _failure(hour: datetime, error: Exception) -> Part:
    if isinstance(error, InputError | OSError):
        return Part(Status.FAILED, (str(error),))
    _log.exception("Unexpected error in hour %s", label(hour))  # a bug, so the trace is wanted
    return Part(Status.FAILED, (f"{type(error).__name__}: {error}",))
