"""Single steps on a Dask cluster whose workers may die or stall. It runs on the client's loop."""

import asyncio
import time
import uuid
from collections.abc import Callable, Sequence
from contextlib import suppress
from typing import Any

from distributed import Client, Future, KilledWorker

_SECONDS_TO_ANSWER = 60


class StepError(Exception):
    """A step did not return. Its message is the note for the hour."""


class RunStoppedError(Exception):
    """The run cannot go on, for a reason that is no one hour's."""


_LOST = "The Dask scheduler was lost, so the run stops. Run it again once the scheduler is back."


class Attempts:
    """Dask blames a worker's death on every task that was queued there. So a step that is blamed
    runs once more while no other does, and only that verdict counts.
    """

    def __init__(self, client: Client) -> None:
        self._client: Any = client  # whose annotations allow no fraction as a priority
        self.last_end = time.monotonic()
        self._running: dict[asyncio.Task[Any], tuple[Future[Any], str]] = {}
        self._door = asyncio.Lock()

    async def result(
        self, title: str, priority: float, step: Callable[..., Any], *given: Any
    ) -> Any:
        def start() -> asyncio.Task[Any]:
            future = self._connected().submit(step, *given, pure=False, priority=priority)
            return self._watch(future, title, fetch=True)

        async with self._door:
            first = start()
        return await self._verdict(first, start, title)

    async def keep(
        self, title: str, priority: float, step: Callable[[Any], Any], items: Sequence[Any]
    ) -> list[Future[Any] | None]:
        """Each item's result, left on its worker, or None if the step failed."""

        def start(items: Sequence[Any]) -> list[asyncio.Task[Any]]:
            # Dask takes unrelated tasks in the order of their keys.
            name = f"piece-{uuid.uuid4().hex}"
            keys = [f"{name}-{place:06d}" for place in range(len(items))]
            futures = self._connected().map(step, items, key=keys, priority=priority)
            return [self._watch(future, title, fetch=False) for future in futures]

        async def settle(first: asyncio.Task[Any], item: Any) -> Any:
            with suppress(StepError):
                return await self._verdict(first, lambda: start([item])[0], title)

        async with self._door:
            firsts = start(items)
        return await asyncio.gather(*map(settle, firsts, items))

    async def _verdict(
        self, first: asyncio.Task[Any], again: Callable[[], asyncio.Task[Any]], title: str
    ) -> Any:
        with suppress(KilledWorker):
            return await first
        async with self._door:
            if self._running:
                await asyncio.wait(self._running)
            with suppress(KilledWorker):
                return await again()
        raise StepError(f"{title} killed one worker after another, most likely for lack of memory")

    def _connected(self) -> Any:
        if self._client.status != "running":
            raise RunStoppedError(_LOST)
        return self._client

    def _watch(self, future: Future[Any], title: str, fetch: bool) -> asyncio.Task[Any]:
        attempt = asyncio.create_task(self._ended(future, fetch))
        self._running[attempt] = future, title
        attempt.add_done_callback(self._running.pop)
        return attempt

    async def _ended(self, future: Future[Any], fetch: bool) -> Any:
        try:
            await future.exception()
            if fetch or future.status in ("error", "cancelled"):
                return await future
            return future
        except KilledWorker:
            raise
        except Exception as error:
            if future.cancelled() or self._client.status != "running":
                raise RunStoppedError(_LOST) from None
            kind = "" if isinstance(error, OSError) else f"{type(error).__name__}: "
            raise StepError(f"{kind}{error}") from None
        finally:
            self.last_end = time.monotonic()
            if fetch:  # or Dask would run the step again, should the worker that has its result die
                future.release()

    async def give_up(self, restart: bool) -> str:
        """Why nothing ends. Workers that are stuck in a step hold its hour's lock, and would stall
        later runs too, so those of a lasting cluster need a `restart`.
        """
        titles = {future.key: title for future, title in self._running.values()}
        try:
            async with asyncio.timeout(_SECONDS_TO_ANSWER):
                workers = (await self._client.scheduler.identity(n_workers=-1))["workers"]
                stacks = await self._client.call_stack(keys=list(titles))
        except OSError:
            return "The Dask cluster does not answer. Restart it."
        if not workers:
            return "The Dask cluster has no worker left. Their logs say why."
        if stuck := sorted({titles[key] for keys in stacks.values() for key in keys}):
            if restart:
                with suppress(OSError):
                    await self._client.cancel([future for future, _ in self._running.values()])
                    nannied = [address for address in stacks if workers[address]["nanny"]]
                    await self._client.restart_workers(nannied, _SECONDS_TO_ANSWER, False)
            return (
                f"It was still {' and '.join(stuck[:4])}. "
                "If the grid or the method needs that long, give a larger --patience."
            )
        if paused := sum(worker["status"] == "paused" for worker in workers.values()):
            return (
                f"{paused} of the {len(workers)} Dask workers have paused for lack of memory. "
                "Restart them with a larger --memory-limit."
            )
        return (
            "The Dask workers are busy with other work. To wait longer, give a larger --patience."
        )
