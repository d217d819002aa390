"""Read and write single hours. Only the holder of an hour's lock writes it."""

import json
import zlib
from collections.abc import Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, replace
from datetime import datetime
from typing import Any

import numpy as np
from numpy.typing import NDArray

from lgcp_stream.storage.backends.access import (
    Location,
    LockedWriter,
    locked_writer,
    open_backend,
    translate_errors,
)
from lgcp_stream.storage.encoding.metadata import ArrayMetadata, StoreMetadata
from lgcp_stream.storage.errors import StoreError
from lgcp_stream.storage.journal import Journal, LegacyJournal, pending_entries
from lgcp_stream.storage.maps import checksum as checksum
from lgcp_stream.storage.maps import read_verified_maps
from lgcp_stream.storage.record import HourRecord, StageResult
from lgcp_stream.storage.schema import (
    FORMAT_VERSION,
    HOURS_FOLDER,
    MAP_DIMS,
    OPTIONAL_SERIES,
    SERIES,
    TEN_MINUTE_COUNTS,
    Variable,
    checksum_variable,
    hour_to_index,
    index_to_hour,
)

TABLE_LOCK = f"{HOURS_FOLDER}/locks/table"
_MEMOS = f"{HOURS_FOLDER}/memos"
_MEMO_LOCK = f"{HOURS_FOLDER}/locks/memos"
# Hours this far apart share a lock, which bounds the number of lock files.
_HOUR_LOCKS = 1009

Maps = Mapping[str, NDArray[np.float64]]


class Store:
    def __init__(self, location: Location) -> None:
        self.backend = open_backend(location)
        self.metadata = StoreMetadata.read(self.backend)
        attributes = self.metadata.attrs
        if "format_version" not in attributes:
            with translate_errors(self.backend, "read"):
                problem = (
                    "is not an lgcp-stream store" if self.backend.names() else "does not exist"
                )
            raise StoreError(
                f"{location} {problem}. Check the path, or create it with `lgcp-stream backfill`."
            )
        if attributes["format_version"] > FORMAT_VERSION:
            raise StoreError(
                f"{location} has format version {attributes['format_version']}, and this release "
                f"reads up to {FORMAT_VERSION}. Upgrade lgcp-stream to open it."
            )
        self.location = self.backend.location
        self.settings: dict[str, Any] = json.loads(attributes["settings"])
        self.is_legacy: bool = attributes["format_version"] < 3
        self.journal = (
            LegacyJournal(self.backend, self.metadata) if self.is_legacy else Journal(self.backend)
        )

    def __contains__(self, name: str) -> bool:
        return name in self.metadata

    def array(self, name: str) -> ArrayMetadata:
        return self.metadata[name]

    def series_variables(self) -> list[Variable]:
        """Return the series of the schema that this store's format has."""
        return [variable for variable in (*SERIES, *OPTIONAL_SERIES) if variable.name in self]

    def map_names(self) -> list[str]:
        arrays = self.metadata.hourly_arrays()
        return sorted(
            array.name for array in arrays if array.dims in (MAP_DIMS, TEN_MINUTE_COUNTS.dims)
        )

    def check_hour_in_range(self, hour: datetime) -> None:
        if self.is_legacy and hour_to_index(hour) not in (axis := self.metadata.axis):
            raise StoreError(
                f"{self.location} has an older format, which holds only the years "
                f"{index_to_hour(axis[0]):%Y} to {index_to_hour(axis[-1]):%Y}. "
                "Copy it into a new store with `lgcp-stream upgrade`."
            )

    def read_maps(
        self, hour: datetime, names: Sequence[str], record: HourRecord | None = None
    ) -> dict[str, NDArray[np.float64]]:
        """Return the maps that a record describes. By default it is the hour's latest record."""
        recorded = (record or self.read_record(hour)).row()
        indices = np.array([hour_to_index(hour)])
        with translate_errors(self.backend, "read"):
            staged = self.journal.staged_maps()

        def read(name: str) -> NDArray[np.float64]:
            checksums = np.array([recorded[checksum_variable(name).name]])
            maps = read_verified_maps(self.backend, self.array(name), staged, indices, checksums)
            return np.asarray(maps[0], float)

        return {name: read(name) for name in names}

    def read_record(self, hour: datetime) -> HourRecord:
        """Return what has been committed for an hour, which may be nothing."""
        with translate_errors(self.backend, "read"):
            return self.journal.read([hour_to_index(hour)])[hour_to_index(hour)].record

    def pending_entries(self) -> dict[str, int]:
        """Return the journal's keys, with the indices of their hours, which await compaction."""
        with translate_errors(self.backend, "read"):
            return pending_entries(self.backend)

    def read_memo(self, topic: str) -> Any:
        """Return what was last remembered on a topic, or None."""
        with translate_errors(self.backend, "read"):
            return json.loads(self.backend.get(_memo_key(topic)) or "{}").get(topic)

    def write_memo(self, topic: str, value: Any) -> None:
        with locked_writer(self.backend, _MEMO_LOCK) as writer:
            writer.put(_memo_key(topic), json.dumps({topic: value}).encode())

    def copy_memos(self, other: "Store") -> None:
        """Copy another store's memos, on the topics for which this store has none."""
        with locked_writer(self.backend, _MEMO_LOCK) as writer:
            for name in set(other.backend.names(_MEMOS)) - set(self.backend.names(_MEMOS)):
                writer.put(f"{_MEMOS}/{name}", other.backend.get(f"{_MEMOS}/{name}") or b"")

    @contextmanager
    def lock_hour(self, hour: datetime) -> Iterator["HourWriter"]:
        """Wait for an hour's lock, and yield the writer of that hour."""
        self.check_hour_in_range(hour)
        with ExitStack() as stack:
            with translate_errors(self.backend, "write to"):
                check = stack.enter_context(
                    self.backend.lock(f"{HOURS_FOLDER}/locks/{hour_to_index(hour) % _HOUR_LOCKS}")
                )
            yield HourWriter(self, hour, LockedWriter(self.backend, check))


@dataclass(frozen=True)
class HourWriter:
    """Writes one hour while its lock is held. Maps that the store has no array for are left out."""

    store: Store
    hour: datetime
    writer: LockedWriter

    def write_inputs(self, inputs: StageResult, maps: Maps) -> HourRecord:
        """Replace the hour's inputs, which withdraws its fit."""
        inputs, stored = self._as_stored(inputs, maps)
        return self._write(HourRecord(), HourRecord(inputs), stored)

    def write_fit(self, fit: StageResult, maps: Maps) -> HourRecord:
        fit, stored = self._as_stored(fit, maps)
        inputs = self.store.read_record(self.hour).inputs
        return self._write(HourRecord(inputs), HourRecord(inputs, fit), stored)

    def write_record(self, record: HourRecord, maps: Maps) -> HourRecord:
        """Replace the hour by one from another store, with the checksums that it had there."""
        return self._write(HourRecord(), record, self._as_stored(StageResult(), maps)[1])

    def _as_stored(self, result: StageResult, maps: Maps) -> tuple[StageResult, Maps]:
        stored = {
            name: np.broadcast_to(np.asarray(values, "<f4"), self.store.array(name).hour_shape)
            for name, values in maps.items()
            if name in self.store
        }
        checksums = {
            checksum_variable(name).name: checksum(values) for name, values in stored.items()
        }
        return replace(result, values=result.values | checksums), stored

    def _write(self, surviving: HourRecord, record: HourRecord, maps: Maps) -> HourRecord:
        with translate_errors(self.store.backend, "write to"):
            self.store.journal.write(self.writer, hour_to_index(self.hour), surviving, record, maps)
        return record


def is_store(location: Location) -> bool:
    return "format_version" in StoreMetadata.read(open_backend(location)).attrs


def _memo_key(topic: str) -> str:
    return f"{_MEMOS}/{zlib.crc32(topic.encode()):08x}.json"
