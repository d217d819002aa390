"""A store's files on a local or shared disk."""

import errno
import os
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from filelock import FileLock
from zarr.storage import LocalStore


@dataclass(frozen=True)
class LocalBackend:
    location: str
    readers = 1

    def for_zarr(self) -> LocalStore:
        return LocalStore(self.location)

    def get(self, key: str) -> bytes | None:
        try:
            return Path(self.location, key).read_bytes()
        except (FileNotFoundError, NotADirectoryError):
            return None

    @contextmanager
    def reading(self, key: str, tail: int) -> Iterator[tuple[bytes, Any]]:
        with Path(self.location, key).open("rb") as file:

            def read(start: int, end: int) -> bytes:
                file.seek(start)
                return file.read(end - start)

            size = file.seek(0, os.SEEK_END)
            yield read(max(size - tail, 0), size), lambda ranges: [read(*ends) for ends in ranges]

    def put(self, key: str, data: bytes) -> None:
        path = Path(self.location, key)
        _make_folder(path.parent)
        # With a fixed name, the temporary file of a killed writer is reused by the next.
        temporary = path.with_name(f".{path.name}.partial")
        try:
            with temporary.open("wb") as file:
                file.write(data)
                file.flush()
                os.fsync(file.fileno())
            temporary.replace(path)
        finally:
            temporary.unlink(missing_ok=True)
        _fsync_folder(path.parent)

    def names(self, folder: str = "") -> list[str]:
        path = Path(self.location, folder)
        if path.is_file():
            return [path.name]
        return [entry.name for entry in path.glob("[!.]*")]

    def delete(self, keys: list[str]) -> None:
        for key in keys:
            Path(self.location, key).unlink(missing_ok=True)

    @contextmanager
    def lock(self, key: str) -> Iterator[Callable[[], None]]:
        """Hold a file lock, which the system releases when its holder dies, and never before."""
        path = Path(self.location, key)
        _make_folder(path.parent)
        with FileLock(path):
            yield lambda: None


def _make_folder(path: Path) -> None:
    if not path.is_dir():
        _make_folder(path.parent)
        path.mkdir(exist_ok=True)
        _fsync_folder(path.parent)


def _fsync_folder(folder: Path) -> None:
    """Sync a folder, so that new names in it survive a power cut. Windows cannot do so."""
    if os.name == "posix":
        descriptor = os.open(folder, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        except OSError as error:
            if error.errno not in (errno.EINVAL, errno.ENOTSUP):  # nor can some shared disks
                raise
        finally:
            os.close(descriptor)
