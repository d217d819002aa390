"""Find an hour's files in a folder or a bucket."""

import os
import threading
import weakref
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from datetime import datetime, timedelta
from functools import cache, lru_cache
from pathlib import Path
from tempfile import SpooledTemporaryFile
from typing import Protocol

from lgcp_stream.choices import CLOUD_COVARIATES
from lgcp_stream.errors import InputError
from lgcp_stream.goes.bucket import Bucket
from lgcp_stream.goes.folder import Folder
from lgcp_stream.goes.granules import ABI_FOLDERS, GLM, Granule, without_repeats
from lgcp_stream.goes.satellites import candidates
from lgcp_stream.hours import HOUR

_MOST_BYTES_REMEMBERED = 2**27  # in memory; an hour of full disks goes to a temporary file
# If an hour's last full disk starts in these minutes, its sixth difference needs the next one.
_EARLY_LAST_SCAN = range(40, 54)
# How long before its file's start a flash can begin.
EARLIEST_FLASH = timedelta(seconds=5)


class Source(Protocol):
    def find(self, product_folders: Sequence[str], hour: datetime) -> list[Granule]:
        """The files of some products that start within an hour."""

    def read(self, key: str, start: int, stop: int) -> bytes: ...


class Needs(Protocol):
    """What `Settings` says about the files to find."""

    @property
    def source(self) -> str | None: ...
    @property
    def satellite(self) -> str: ...
    @property
    def sector(self) -> str | None: ...
    @property
    def needs_glm(self) -> bool: ...
    @property
    def needs_imagery(self) -> bool: ...
    @property
    def cloud_covariates(self) -> tuple[str, ...]: ...


@dataclass(frozen=True)
class HourFiles:
    """One satellite's files for an hour."""

    source: Source | None = None
    satellite: str = ""
    glm: tuple[Granule, ...] = ()
    abi: tuple[Granule, ...] = ()
    other_satellites: tuple[str, ...] = ()  # those whose files were passed over
    ahead: tuple[Granule, ...] = ()  # the next hour's first full disk, if it is needed

    @property
    def total_bytes(self) -> int:
        return sum(granule.size for granule in self.glm + self.abi)

    def bytes_ahead(self, sectors: str) -> int:
        """The next hour's scan is news only to an hour that uses its sector."""
        return sum(granule.size for granule in self.ahead if granule.sector in sectors.split())


def open_source(location: str | None, satellite: str) -> Source:
    """A folder, a bucket, or by default the satellite's own bucket at NOAA."""
    location = location or f"s3://noaa-goes{satellite.removeprefix('G')}"
    if "://" in location:
        return _bucket(location)
    if not Path(location).is_dir():
        raise InputError(
            f"The source {location} is not a folder. Give a folder of GOES files or a bucket's URL."
        )
    return Folder(Path(location))


_bucket = lru_cache(maxsize=8)(Bucket)  # keeps connections open from hour to hour


Opener = Callable[[str | None, str], Source]


class _Remembering:
    """A source that keeps what it has fetched for as long as it lives."""

    def __init__(self, source: Source) -> None:
        self._source, self._find = source, cache(source.find)
        self._kept = SpooledTemporaryFile(_MOST_BYTES_REMEMBERED)  # noqa: SIM115
        weakref.finalize(self, self._kept.close)
        self._places: dict[tuple[str, int, int], tuple[int, int]] = {}  # offsets and sizes
        self._lock = threading.Lock()

    def find(self, product_folders: Sequence[str], hour: datetime) -> list[Granule]:
        return self._find(tuple(product_folders), hour)

    def read(self, key: str, start: int, stop: int) -> bytes:
        if place := self._places.get((key, start, stop)):
            with self._lock:
                self._kept.seek(place[0])
                return self._kept.read(place[1])
        data = self._source.read(key, start, stop)
        with self._lock:
            self._places[key, start, stop] = self._kept.seek(0, os.SEEK_END), self._kept.write(data)
        return data


def shared_sources() -> Opener:
    """An opener through which several regions fetch each file once."""
    return cache(lambda location, satellite: _Remembering(open_source(location, satellite)))


def find_files(settings: Needs, hour: datetime, opener: Opener = open_source) -> HourFiles:
    """Around a handover, take the satellite that has more of the hour."""
    if not (settings.needs_glm or settings.needs_imagery):
        return HourFiles()
    options = [
        _files_of(opener(settings.source, satellite), settings, satellite, hour)
        for satellite in candidates(settings.satellite, hour)
    ]
    return max(options, key=lambda files: (len(files.glm), bool(files.abi)))


def _files_of(source: Source, settings: Needs, satellite: str, hour: datetime) -> HourFiles:
    glm, abi = [], []
    if settings.needs_glm:
        nearby = (g for shift in (-1, 0, 1) for g in source.find([GLM], hour + shift * HOUR))
        glm = [g for g in nearby if g.end > hour and g.start - EARLIEST_FLASH < hour + HOUR]
    if settings.needs_imagery:
        folders = [name for name in ABI_FOLDERS if name.endswith("M") or not settings.sector]
        abi = [g for g in source.find(folders, hour) if settings.sector in (None, g.sector)]

    def own(granules: Iterable[Granule]) -> tuple[Granule, ...]:
        return tuple(without_repeats(g for g in granules if g.satellite == satellite))

    ahead: tuple[Granule, ...] = ()
    last_disk = max((g.start.minute for g in own(abi) if g.sector == "F"), default=None)
    series = {CLOUD_COVARIATES[name][0] for name in settings.cloud_covariates}
    if last_disk in _EARLY_LAST_SCAN and "differences" in series:
        ahead = own(source.find([f for f in ABI_FOLDERS if f.endswith("F")], hour + HOUR))[:1]
    others = sorted({granule.satellite for granule in glm + abi} - {satellite})
    return HourFiles(source, satellite, own(glm), own(abi), tuple(others), ahead)
