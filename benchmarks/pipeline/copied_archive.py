"""Hours of GOES files, simulated from a few real ones so that they cost as much to read."""

import shutil
from collections.abc import Iterator
from datetime import datetime, timedelta
from pathlib import Path

import h5py
import numpy as np

import lgcp_stream as lgcp
from lgcp_stream.goes.granules import GLM, hour_folder, stamp
from lgcp_stream.hours import HOUR
from lgcp_stream.simulate.files import GLM_FILE_SPAN, write_abi
from lgcp_stream.simulate.view import CONUS, FULL_DISK, in_space
from training.real_data import data_folder

_TIME = "flash_time_offset_of_first_event"
# The scan is of the Gulf of Mexico, so the densest storms, in Brazil, are moved there.
_SHIFT = {"flash_lat": 39.5, "flash_lon": -35.0}


def write_sector_hour(root: Path, hour: datetime) -> None:
    """Fill an hour with copies of ten minutes of GLM files and of one mesoscale scan."""
    rng = np.random.default_rng(int(hour.timestamp()))
    for _, file in _glm_copies(root, hour):
        for name, degrees in _SHIFT.items():
            file[name][...] += degrees + rng.normal(0, 0.03, file[name].shape)
    starts = (hour + timedelta(minutes=minute) for minute in range(60))
    first, *others = (_path(root, "ABI-L1b-RadM", "ABI-L1b-RadM1-M6C13", t) for t in starts)
    shutil.copyfile(_real_scan(), first)
    for path in others:
        path.hardlink_to(first)


def write_disk_hour(root: Path, hour: datetime) -> None:
    """Write an hour of the disk's real flashes, under drifting copies of one real scan."""
    flashes = lgcp.read_points(data_folder() / "flashes" / "disk-2019-10-24.parquet")
    for start, file in _glm_copies(root, hour):
        own = flashes[flashes["time"].dt.floor(GLM_FILE_SPAN) == start]
        columns = {"flash_lat": own["lat"], "flash_lon": own["lon"], "flash_quality_flag": 0}
        for name, values in (columns | {_TIME: 2**14}).items():  # a second into the file
            file[name].resize([len(own)])
            file[name][...] = values

    scene = lgcp.read_abi(_real_scan()).values.astype("f4")
    for sector, frame, minutes in ("F", FULL_DISK, range(0, 70, 10)), ("C", CONUS, range(1, 60, 5)):
        space = in_space(frame)
        for minute in minutes:
            margins = (0, frame.y.count - len(scene)), (minute // 3, frame.x.count)
            kelvin = np.pad(scene, margins, "reflect")[:, : frame.x.count]
            kelvin[space] = np.nan
            write_abi(root, hour + timedelta(minutes=minute), frame, kelvin, sector=sector)


def _real_scan() -> Path:
    return next((data_folder() / "abi").glob("*RadM1-M3C13*"))


def _glm_copies(root: Path, hour: datetime) -> Iterator[tuple[datetime, h5py.File]]:
    originals = sorted((data_folder() / "glm" / "2019-11-19T1650").iterdir())
    for slot in range(HOUR // GLM_FILE_SPAN):
        start = hour + slot * GLM_FILE_SPAN
        path = shutil.copyfile(originals[slot % len(originals)], _path(root, GLM, GLM, start))
        with h5py.File(path, "r+") as file:
            file.attrs.modify("time_coverage_start", np.bytes_(f"{start:%FT%T}.0Z"))
            file.attrs.modify("time_coverage_end", np.bytes_(f"{start + GLM_FILE_SPAN:%FT%T}.0Z"))
            file[_TIME].attrs.modify("units", np.bytes_(f"seconds since {start:%F %T}.000"))
            yield start, file


def _path(root: Path, folder: str, title: str, start: datetime) -> Path:
    end = stamp(start + GLM_FILE_SPAN)
    path = root / hour_folder(folder, start) / f"OR_{title}_G16_s{stamp(start)}_e{end}_c{end}.nc"
    path.parent.mkdir(parents=True, exist_ok=True)
    return path
