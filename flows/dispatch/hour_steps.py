"""An hour's steps as Dask tasks. Whatever becomes of them, the hour has an outcome."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

from lgcp_stream.flows.dispatch.attempts import Attempts, StepError
from lgcp_stream.flows.summary import Outcome
from lgcp_stream.flows.worker import steps
from lgcp_stream.flows.worker.steps import Ingested, Job
from lgcp_stream.hours import label
from lgcp_stream.storage.record import Status

_TRIES_TO_KEEP_PIECES = 3


@dataclass(frozen=True)
class HourSteps:
    attempts: Attempts
    priority: float

    async def ingest(self, jobs: Sequence[Job]) -> Ingested:
        title = f"reading {label(jobs[0].hour)}"
        try:
            return await self.attempts.result(
                title, self.priority, partial(steps.ingest_step, jobs)
            )
        except StepError as error:
            return {job.store: await self._failed(job, str(error)) for job in jobs}

    async def fit(self, job: Job, ingested: Ingested | None) -> Outcome:
        if ingested and (settled := ingested[job.store]):
            return settled
        job = replace(job, table=None)  # it would travel with every piece
        held: dict[int, Any] = {}
        try:
            return await self._fit(job, ingested, held)
        except StepError as error:
            return await self._failed(job, str(error))
        finally:
            for piece in filter(None, held.values()):
                piece.release()

    async def _fit(self, job: Job, ingested: Ingested | None, held: dict[int, Any]) -> Outcome:
        """A large region's pieces come first, and are `held` on the workers."""
        title, pieces = f"fitting {label(job.hour)}", steps.pieces_of(job.settings)
        make, fit = partial(steps.piece_step, job, ingested), partial(steps.fit_step, job, ingested)
        wanted, tries = list(range(len(pieces))), 1
        while True:
            if items := [pieces[place] for place in wanted]:
                kept = await self.attempts.keep(title, self.priority, make, items)
                held.update(zip(wanted, kept, strict=True))
            try:  # the fit marks the pieces that it is not given
                made = filter(None, held.values())
                return await self.attempts.result(title, self.priority, fit, *made)
            except StepError:
                # Dask remakes the pieces that a dead worker held, and may blame those too.
                wanted = [place for place, it in held.items() if it and it.status == "error"]
                if not wanted or tries == _TRIES_TO_KEEP_PIECES:
                    raise
                tries += 1

    async def _failed(self, job: Job, note: str) -> Outcome:
        with suppress(StepError):  # if these workers can do nothing at all
            record = partial(steps.record_failure, replace(job, table=None), note)
            return await self.attempts.result(f"noting {label(job.hour)}", self.priority, record)
        return Outcome(job.hour, Status.FAILED, note)
