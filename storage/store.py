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

from lgcp_stream.storage.catalogue import Array, Catalogue
from lgcp_stream.storage.errors import StoreError
from lgcp_stream.storage.files import Held, Location, accessing, files_at, holding
from lgcp_stream.storage.journal import Journal, OldJournal, pending
from lgcp_stream.storage.maps import checksum as checksum
from lgcp_stream.storage.maps import read_checked
from lgcp_stream.storage.record import Part, Record
from lgcp_stream.storage.schema import (
    FORMAT_VERSION,
    HOURS_FOLDER,
    MAP,
    OPTIONAL_SERIES,
    SERIES,
    TEN_MINUTE_COUNTS,
    Variable,
    checksum_of,
    hour_at,
    index_of,
)

TABLE_LOCK = f"{HOURS_FOLDER}/locks/table"
_MEMOS, _MEMO_LOCK = f"{HOURS_FOLDER}/memos", f"{HOURS_FOLDER}/locks/memos"
# Hours this far apart share a lock, which bounds the number of lock files.
_HOUR_LOCKS = 1009

Maps = Mapping[str, NDArray[np.float64]]


class Store:
    def __init__(self, location: Location) -> None:
        self.files = files_at(location)
        self.catalogue = Catalogue.read(self.files)
        attributes = self.catalogue.attrs
        if "format_version" not in attributes:
            with accessing(self.files, "read"):
                problem = "is not an lgcp-stream store" if self.files.names() else "does not exist"
            raise StoreError(
                f"{location} {problem}. Check the path, or create it with `lgcp-stream backfill`."
            )
        if attributes["format_version"] > FORMAT_VERSION:
            raise StoreError(
                f"{location} has format version {attributes['format_version']}, and this release "
                f"reads up to {FORMAT_VERSION}. Upgrade lgcp-stream to open it."
            )
        self.location = self.files.location
        self.settings: dict[str, Any] = json.loads(attributes["settings"])
        self.is_old: bool = attributes["format_version"] < 3
        self.hours = OldJournal(self.files, self.catalogue) if self.is_old else Journal(self.files)

    def __contains__(self, name: str) -> bool:
        return name in self.catalogue

    def array(self, name: str) -> Array:
        return self.catalogue[name]

    def series(self) -> list[Variable]:
        """Those of the schema that this store's version has."""
        return [variable for variable in (*SERIES, *OPTIONAL_SERIES) if variable.name in self]

    def map_names(self) -> list[str]:
        arrays = self.catalogue.hourly()
        return sorted(array.name for array in arrays if array.dims in (MAP, TEN_MINUTE_COUNTS.dims))

    def check_can_hold(self, hour: datetime) -> None:
        if self.is_old and index_of(hour) not in (axis := self.catalogue.axis):
            raise StoreError(
                f"{self.location} has an older format, which holds only the years "
                f"{hour_at(axis[0]):%Y} to {hour_at(axis[-1]):%Y}. "
                "Copy it into a new store with `lgcp-stream upgrade`."
            )

    def read_maps(
        self, hour: datetime, names: Sequence[str], record: Record | None = None
    ) -> dict[str, NDArray[np.float64]]:
        """Those that a record describes, which by default is the hour's latest."""
        recorded, indices = (record or self.read_record(hour)).row(), np.array([index_of(hour)])
        with accessing(self.files, "read"):
            landed = self.hours.landed()

        def read(name: str) -> NDArray[np.float64]:
            checksums = np.array([recorded[checksum_of(name).name]])
            maps = read_checked(self.files, self.array(name), landed, indices, checksums)
            return np.asarray(maps[0], float)

        return {name: read(name) for name in names}

    def read_record(self, hour: datetime) -> Record:
        """What has been committed for an hour, which may be nothing."""
        with accessing(self.files, "read"):
            return self.hours.read([index_of(hour)])[index_of(hour)].record

    def journal(self) -> dict[str, int]:
        """Markers of the hours whose records may be newer than the table, with their indices."""
        with accessing(self.files, "read"):
            return pending(self.files)

    def recall(self, topic: str) -> Any:
        """What was last remembered on a topic, or None."""
        with accessing(self.files, "read"):
            return json.loads(self.files.get(_memo_key(topic)) or "{}").get(topic)

    def remember(self, topic: str, value: Any) -> None:
        with holding(self.files, _MEMO_LOCK) as held:
            held.put(_memo_key(topic), json.dumps({topic: value}).encode())

    def copy_memos(self, other: "Store") -> None:
        """Those on topics that this store has none on."""
        with holding(self.files, _MEMO_LOCK) as held:
            for name in set(other.files.names(_MEMOS)) - set(self.files.names(_MEMOS)):
                held.put(f"{_MEMOS}/{name}", other.files.get(f"{_MEMOS}/{name}") or b"")

    @contextmanager
    def writing(self, hour: datetime) -> Iterator["HourWriter"]:
        """Waits until nobody else is working on the hour."""
        self.check_can_hold(hour)
        with ExitStack() as stack:
            with accessing(self.files, "write to"):
                check = stack.enter_context(
                    self.files.lock(f"{HOURS_FOLDER}/locks/{index_of(hour) % _HOUR_LOCKS}")
                )
            yield HourWriter(self, hour, Held(self.files, check))


@dataclass(frozen=True)
class HourWriter:
    """Maps that the store has no array for are left out."""

    store: Store
    hour: datetime
    held: Held

    def write_inputs(self, inputs: Part, maps: Maps) -> Record:
        """Replace the hour's inputs, which withdraws its fit."""
        inputs, stored = self._as_stored(inputs, maps)
        return self._write(Record(), Record(inputs), stored)

    def write_fit(self, fit: Part, maps: Maps) -> Record:
        fit, stored = self._as_stored(fit, maps)
        inputs = self.store.read_record(self.hour).inputs
        return self._write(Record(inputs), Record(inputs, fit), stored)

    def write_whole(self, record: Record, maps: Maps) -> Record:
        """Replace the hour by one from another store, with the checksums that it had there."""
        return self._write(Record(), record, self._as_stored(Part(), maps)[1])

    def _as_stored(self, part: Part, maps: Maps) -> tuple[Part, Maps]:
        stored = {
            name: np.broadcast_to(np.asarray(values, "<f4"), self.store.array(name).hour_shape)
            for name, values in maps.items()
            if name in self.store
        }
        checksums = {checksum_of(name).name: checksum(values) for name, values in stored.items()}
        return replace(part, values=part.values | checksums), stored

    def _write(self, kept: Record, record: Record, maps: Maps) -> Record:
        with accessing(self.store.files, "write to"):
            self.store.hours.write(self.held, index_of(self.hour), kept, record, maps)
        return record


def is_store(location: Location) -> bool:
    return "format_version" in Catalogue.read(files_at(location)).attrs


def _memo_key(topic: str) -> str:
    return f"{_MEMOS}/{zlib.crc32(topic.encode()):08x}.json"
