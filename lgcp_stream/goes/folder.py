"""A local folder of GOES files: a mirror of the bucket's tree, or downloads in any arrangement."""

import os
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from datetime import datetime
from functools import lru_cache
from pathlib import Path

from lgcp_stream.errors import InputError, SourceError
from lgcp_stream.goes.granules import Granule, has_goes_name, hour_folder, parse_name
from lgcp_stream.goes.packing import open_netcdf

_IN_TREE = re.compile(r"/((?:GLM|ABI)-L[\w-]+/\d{4}(?:/\d{3}(?:/\d\d)?)?)$")


@dataclass(frozen=True)
class Folder:
    root: Path

    def find(self, product_folders: Sequence[str], hour: datetime) -> list[Granule]:
        wanted = [hour_folder(folder, hour) for folder in product_folders]
        in_hour = f"_s{hour:%Y%j%H}"
        granules = []
        try:
            for entry in _netcdf_files(str(self.root), wanted):
                name = entry.name
                if "_s20" not in name or not has_goes_name(name):
                    name = _original_name(entry.path, entry.stat().st_mtime_ns)
                if in_hour in name and any(folder in name for folder in product_folders):
                    granules.append(parse_name(name, entry.path, entry.stat().st_size))
        except OSError as error:
            raise _unreadable(error) from None
        return [granule for granule in granules if granule]

    def read(self, key: str, start: int, stop: int) -> bytes:
        try:
            with Path(key).open("rb") as file:
                file.seek(start)
                return file.read(stop - start)
        except OSError as error:
            raise _unreadable(error) from None


def _netcdf_files(folder: str, wanted: Sequence[str]) -> Iterator[os.DirEntry[str]]:
    """Yield every NetCDF file below a folder, without entering a mirror's other
    products and hours.
    """
    with os.scandir(folder) as entries:
        for entry in entries:
            if entry.name.startswith(".") or entry.name.endswith(".zarr"):
                continue
            if entry.is_file() and entry.name.lower().endswith((".nc", ".nc4")):
                yield entry
            elif entry.is_dir():
                in_tree = _IN_TREE.search(Path(entry.path).as_posix())
                if in_tree is None or any(path.startswith(in_tree[1]) for path in wanted):
                    yield from _netcdf_files(entry.path, wanted)


@lru_cache(maxsize=100_000)
def _original_name(path: str, modified: int) -> str:
    """Return the name that a renamed file keeps inside itself.

    `modified` only dates the cache entry.
    """
    try:
        with open_netcdf(path, path, "a GOES file") as dataset:
            return dataset.text("dataset_name")
    except InputError:
        return ""


def _unreadable(error: OSError) -> SourceError:
    return SourceError(f"Cannot read {error.filename}: {error.strerror}. Check --source.")
