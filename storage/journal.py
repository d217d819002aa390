"""Where hours land, each under its own lock, and where their records stay.

Both kinds of journal list the hours that the table may not have yet. In both, a crash at any point
leaves an hour that is either whole or not listed as finished.
"""

import json
import uuid
from collections import defaultdict
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from itertools import groupby
from typing import Any, NamedTuple

import numpy as np
from numcodecs import Zstd
from numpy.typing import NDArray

from lgcp_stream.storage.catalogue import Catalogue, encode
from lgcp_stream.storage.errors import StoreError
from lgcp_stream.storage.files import Files, Held, in_parallel
from lgcp_stream.storage.record import Record, Status
from lgcp_stream.storage.schema import HOURS_FOLDER, STATUS, hour_at

_JOURNAL, _LANDED = f"{HOURS_FOLDER}/journal", f"{HOURS_FOLDER}/landed"

Landed = Mapping[tuple[str, int], list[str]]  # keys by map and hour, the newest first


class Entry(NamedTuple):
    record: Record
    version: int = 0  # counts the hour's writes


def pending(files: Files) -> dict[str, int]:
    """The journal's keys, with the indices of their hours."""
    return {f"{_JOURNAL}/{name}": int(_fields(name)[0]) for name in files.names(_JOURNAL)}


@dataclass(frozen=True)
class Journal:
    """Every write makes new files, named INDEX-VERSION, and its record is the last of them.

    Nothing is overwritten, so the fold can remove what it has taken without the hours' locks.
    """

    files: Files

    def read(self, indices: Iterable[int]) -> dict[int, Entry]:
        # In this order, since the fold files a record under its day before removing it here.
        keys = pending(self.files)
        newest = {keys[key]: key for key in sorted(keys, key=_version)}

        def of_day(indices: list[int]) -> list[tuple[int, Entry]]:
            texts = {i: self.files.get(newest[i]) for i in indices if i in newest}
            filed, entries = self._filed(indices[0]), []
            for index in indices:
                version, text = filed.get(str(index), (0, "{}"))
                if texts.get(index) and (landed := _version(newest[index])) > version:
                    version, text = landed, texts[index]
                entries.append((index, Entry(Record.from_json(text), version)))
            return entries

        days = in_parallel(of_day, _by_day(indices), self.files.readers)
        return dict(entry for day in days for entry in day)

    def write(
        self, held: Held, index: int, kept: Record, record: Record, maps: Mapping[str, NDArray[Any]]
    ) -> None:
        stem = f"{index}-{self.read([index])[index].version + 1}"
        in_parallel(lambda name: held.put(f"{_LANDED}/{stem}-{name}", encode(maps[name])), maps)
        held.put(f"{_JOURNAL}/{stem}", record.to_json().encode())

    def landed(self) -> Landed:
        keys = defaultdict(list)
        for name in sorted(self.files.names(_LANDED), key=_version, reverse=True):
            index, _, map_name = _fields(name)
            keys[map_name, int(index)].append(f"{_LANDED}/{name}")
        return dict(keys)

    def retire(self, held: Held, entries: Mapping[int, Entry]) -> None:
        """File the records of hours that have been folded, and remove their landed maps."""

        def file(indices: list[int]) -> None:
            day = self._filed(indices[0])
            day |= {str(i): (entries[i].version, entries[i].record.to_json()) for i in indices}
            held.put(_day_key(indices[0]), Zstd(checksum=True).encode(json.dumps(day).encode()))

        in_parallel(file, _by_day(entries))
        landed = self.landed().items()
        folded = ((key, entries[i]) for (_, i), keys in landed if i in entries for key in keys)
        held.delete([key for key, entry in folded if _version(key) <= entry.version])

    def _filed(self, index: int) -> dict[str, Any]:
        data = self.files.get(_day_key(index))
        try:
            return {} if data is None else json.loads(Zstd().decode(data))
        except (RuntimeError, ValueError):
            raise StoreError(
                f"{self.files.location}/{_day_key(index)} is damaged. Restore it from a backup."
            ) from None


@dataclass(frozen=True)
class OldJournal:
    """Formats 1 and 2, whose maps land in their own chunks of the arrays and are never folded.

    A write therefore begins by withdrawing the status of what it will replace.
    """

    files: Files
    catalogue: Catalogue

    def read(self, indices: Iterable[int]) -> dict[int, Entry]:
        ordered = sorted(set(indices))
        records = in_parallel(self._record, ordered, self.files.readers)
        return dict(zip(ordered, map(Entry, records), strict=True))

    def write(
        self, held: Held, index: int, kept: Record, record: Record, maps: Mapping[str, NDArray[Any]]
    ) -> None:
        def commit(record: Record) -> None:
            held.put(_hour_key(index), record.to_json().encode())
            held.put(self.catalogue[STATUS.name].key(index), encode(np.array(record.status, "<i2")))

        # Marked before, in case of a crash, and after, in case the table took the first marker.
        held.put(f"{_JOURNAL}/{index}-{uuid.uuid4().hex}", b"")
        if self._status(index) != kept.status:
            commit(kept)
        in_parallel(
            lambda name: held.put(self.catalogue[name].key(index), encode(maps[name])), maps
        )
        commit(record)
        held.put(f"{_JOURNAL}/{index}-{uuid.uuid4().hex}", b"")

    def landed(self) -> Landed:
        return {}

    def retire(self, held: Held, entries: Mapping[int, Entry]) -> None:
        """Everything stays where it is."""

    def _record(self, index: int) -> Record:
        if not (text := self.files.get(_hour_key(index))):  # a power cut could leave it empty
            return Record()
        record, status = Record.from_json(text), self._status(index)
        if record.status == status:
            return record
        # A writer is between the record and the status, or died there. What both say still holds.
        return Record(record.inputs) if record.status & status & Status.INGESTED else Record()

    def _status(self, index: int) -> Status:
        return Status(int(self.catalogue[STATUS.name].read(self.files, index)[0]))


def _fields(key: str) -> list[str]:
    """Of INDEX-VERSION-MAP, where the index may have a minus sign."""
    name = key.rpartition("/")[2]
    index, *rest = name[1:].split("-", 2)
    return [name[0] + index, *rest]


def _version(key: str) -> int:
    return int(_fields(key)[1])


def _by_day(indices: Iterable[int]) -> list[list[int]]:
    return [list(day) for _, day in groupby(sorted(set(indices)), lambda index: index // 24)]


def _day_key(index: int) -> str:
    return f"{HOURS_FOLDER}/{hour_at(index):%Y/%Y-%m-%d}.json.zst"


def _hour_key(index: int) -> str:
    return f"{HOURS_FOLDER}/{hour_at(index):%Y/%Y-%m-%dT%H}.json"
