"""Hand a source's files to a reader from memory: small ones whole, and large ones in blocks."""

import io
from collections.abc import Callable, Sequence
from concurrent.futures import Executor, ThreadPoolExecutor
from pathlib import Path
from typing import Any, TypeVar

from lgcp_stream.errors import InputError
from lgcp_stream.goes.granules import Granule
from lgcp_stream.goes.packing import File
from lgcp_stream.goes.source import Source

_Result = TypeVar("_Result")

FETCHES_AT_ONCE = 16
# A larger file, such as a full disk, is fetched in blocks as the reader asks for them.
WHOLE_FILE_BYTES = 8_000_000
BLOCK_BYTES = 2**19


def read_each(
    source: Source | None, granules: Sequence[Granule], reader: Callable[[File, str], _Result]
) -> tuple[dict[Granule, _Result], set[str]]:
    """Return what a reader makes of each file, and the names of the files that it could
    not read.
    """
    results: dict[Granule, _Result] = {}
    unreadable: set[str] = set()
    if source is None:
        return results, unreadable

    def fetch(granule: Granule) -> Any:
        if granule.size <= WHOLE_FILE_BYTES:
            return source.read(granule.key, 0, granule.size)
        return _BlockFile(source, granule, pool)

    with ThreadPoolExecutor(FETCHES_AT_ONCE) as pool:
        for first in range(0, len(granules), 4 * FETCHES_AT_ONCE):  # bounds the memory held
            batch = granules[first : first + 4 * FETCHES_AT_ONCE]
            for granule, file in zip(batch, pool.map(fetch, batch), strict=True):
                name = Path(granule.key).name
                try:
                    results[granule] = reader(file, name)
                except InputError:
                    unreadable.add(name)
    return results, unreadable


class _BlockFile(io.RawIOBase):
    """A read-only file that fetches each block when it is first read."""

    def __init__(self, source: Source, granule: Granule, pool: Executor) -> None:
        self._source = source
        self._granule = granule
        self._pool = pool
        self._position = 0
        self._blocks: dict[int, bytes] = {}

    def seek(self, offset: int, whence: int = io.SEEK_SET) -> int:
        self._position = offset + (0, self._position, self._granule.size)[whence]
        return self._position

    def tell(self) -> int:
        return self._position

    def readinto(self, buffer: Any) -> int:
        target = memoryview(buffer).cast("B")
        start = self._position
        stop = min(self._position + len(target), self._granule.size)
        blocks = range(start - start % BLOCK_BYTES, stop, BLOCK_BYTES)
        data = b"".join(self._block(at)[max(start - at, 0) : stop - at] for at in blocks)
        target[: len(data)] = data
        self._position += len(data)
        return len(data)

    def _block(self, at: int) -> bytes:
        """Fetch a block, and read ahead by half of what was read in sequence before it."""
        if at not in self._blocks:
            began = at
            while began - BLOCK_BYTES in self._blocks:
                began -= BLOCK_BYTES
            end = min(at + 1 + (at - began) // 2, self._granule.size)
            wanted = [place for place in range(at, end, BLOCK_BYTES) if place not in self._blocks]
            self._blocks.update(zip(wanted, self._pool.map(self._fetch, wanted), strict=True))
        return self._blocks[at]

    def _fetch(self, at: int) -> bytes:
        return self._source.read(self._granule.key, at, min(at + BLOCK_BYTES, self._granule.size))
