"""Read and write single hours.

An hour's chunks and record are its own, so writers of different hours never share a file. A write
first withdraws the status of what it will replace, then writes the maps, and commits last. A crash
at any point leaves an hour that is either whole or not listed as finished.
"""

import json
import uuid
from collections.abc import Mapping
from datetime import datetime
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
import zarr
from filelock import FileLock
from numpy.typing import NDArray

from storage.record import Part, Record, Status
from storage.schema import FORMAT_VERSION, index_of

HOURS_FOLDER = "hours"

Maps = Mapping[str, NDArray[np.float64]]


class StoreError(ValueError):
    """A store cannot be used. The message names it, the cause and the remedy."""


class Store:
    def __init__(self, path: str | PathLike[str]) -> None:
        self.path = local_path(path)
        attributes = _attributes(self.path)
        if "format_version" not in attributes:
            problem = "is not an lgcp-stream store" if self.path.exists() else "does not exist"
            raise StoreError(
                f"{path} {problem}. Check the path, or create it with `lgcp-stream backfill`."
            )
        if attributes["format_version"] > FORMAT_VERSION:
            raise StoreError(
                f"{path} has format version {attributes['format_version']}, and this release reads "
                f"up to {FORMAT_VERSION}. Upgrade lgcp-stream to open it."
            )
        self.settings: dict[str, Any] = json.loads(attributes["settings"])
        self._group = zarr.open_group(self.path, mode="r+")
        self._journal = self.path / HOURS_FOLDER / "journal"

    def array(self, name: str) -> Any:
        return self._group[name]

    def read_map(self, hour: datetime, name: str) -> NDArray[np.float64]:
        return np.asarray(self.array(name)[index_of(hour)], dtype=float)

    def read_record(self, hour: datetime) -> Record:
        """What has been committed for an hour, which may be nothing."""
        try:
            record = Record.from_json(self._record_path(hour).read_text(encoding="utf-8"))
        except (FileNotFoundError, json.JSONDecodeError):  # a power cut can leave an empty file
            return Record()
        status = Status(int(self.array("status")[index_of(hour)]))
        if record.status == status:
            return record
        # A writer stopped between the record and the status. What both vouch for still holds.
        return Record(record.inputs) if record.status & status & Status.INGESTED else Record()

    def write_inputs(self, hour: datetime, inputs: Part, maps: Maps) -> Record:
        """Replace an hour's inputs, which withdraws its fit."""
        return self._write(hour, Record(), Record(inputs), maps)

    def write_fit(self, hour: datetime, fit: Part, maps: Maps) -> Record:
        inputs = self.read_record(hour).inputs
        return self._write(hour, Record(inputs), Record(inputs, fit), maps)

    def journal(self) -> dict[Path, int]:
        """Markers of the hours whose records may be newer than the table, with their indices."""
        return {
            marker: int(marker.name.partition("-")[0]) for marker in self._journal.glob("[0-9]*-*")
        }

    def _write(self, hour: datetime, meanwhile: Record, record: Record, maps: Maps) -> Record:
        # Marked before, in case of a crash, and after, in case the table took the first marker.
        self._mark(hour)
        self._commit(hour, meanwhile)
        for name, values in maps.items():
            self.array(name)[index_of(hour)] = values
        self._commit(hour, record)
        self._mark(hour)
        return record

    def _commit(self, hour: datetime, record: Record) -> None:
        path = self._record_path(hour)
        path.parent.mkdir(exist_ok=True)
        draft = path.with_suffix(f".{uuid.uuid4().hex}.partial")
        draft.write_text(record.to_json(), encoding="utf-8")
        draft.replace(path)
        self.array("status")[index_of(hour)] = int(record.status)

    def _mark(self, hour: datetime) -> None:
        self._journal.mkdir(exist_ok=True)
        (self._journal / f"{index_of(hour)}-{uuid.uuid4().hex}").touch()

    def _record_path(self, hour: datetime) -> Path:
        return self.path / HOURS_FOLDER / f"{hour:%Y}" / f"{hour:%Y-%m-%dT%H}.json"


def local_path(path: str | PathLike[str]) -> Path:
    if "://" in str(path):
        raise StoreError(f"The store {path} is a URL. Give a path on a local or shared disk.")
    return Path(path).expanduser().resolve()


def is_store(path: Path) -> bool:
    return "format_version" in _attributes(path)


def store_lock(path: Path) -> FileLock:
    """Guards the files that hours share. The system releases it when its holder dies."""
    return FileLock(path / HOURS_FOLDER / "lock")


def _attributes(path: Path) -> dict[str, Any]:
    try:
        return dict(json.loads((path / "zarr.json").read_bytes()).get("attributes", {}))
    except (FileNotFoundError, NotADirectoryError):
        return {}
    except (OSError, ValueError) as error:
        raise StoreError(
            f"Cannot read {path / 'zarr.json'} ({error}). Restore it or its permissions."
        ) from None
