"""Write files with the names, layout and packing of NOAA's, in the bucket's tree."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from datetime import UTC, datetime, timedelta
from pathlib import Path
from typing import Any

import netCDF4
import numpy as np

from lgcp_stream.arrays import Floats
from lgcp_stream.goes.geometry import ALTITUDE, EARTH, Frame
from lgcp_stream.goes.granules import GLM, hour_folder, stamp

GLM_FILE_SPAN = timedelta(seconds=20)
_SCAN_SECONDS = {"M": 6, "C": 157, "F": 571}
_PLANCK = {"fk1": 10803.3, "fk2": 1392.74, "bc1": 0.0755, "bc2": 0.99975}


@dataclass(frozen=True)
class _NewFile:
    """A file being defined. Values are written last, since each write syncs any new metadata."""

    dataset: netCDF4.Dataset
    pending: list[tuple[Any, Any]] = field(default_factory=list)  # variables and their values


def write_glm(
    root: Path,
    start: datetime,
    seconds: Floats,
    lat: Floats,
    lon: Floats,
    *,
    quality: Any = 0,
    satellite: str = "G16",
    satellite_lon: float = -75.0,
) -> Path:
    """Write a GLM file with flashes at `seconds` after its start, each of one group and event."""
    packing: dict[str, Any]
    if start < datetime(2018, 10, 15, tzinfo=UTC):
        offsets = seconds * 1000
        unit = "milliseconds"
        packing = {"scale": 2.0, "offset": 0.0, "unsigned": False}
    else:
        offsets = seconds
        unit = "seconds"
        packing = {"scale": 0.0003814756, "offset": -5.0}
    epoch = f"{unit} since {start:%Y-%m-%d %H:%M:%S}.000"
    with _new_file(root, GLM, GLM, satellite, start, start + GLM_FILE_SPAN) as (path, file):
        for level, plural, time_name in (
            ("flash", "flashes", "flash_time_offset_of_first_event"),
            ("group", "groups", "group_time_offset"),
            ("event", "events", "event_time_offset"),
        ):
            dims = (file.dataset.createDimension(f"number_of_{plural}", len(lat)).name,)
            _add(file, f"{level}_id", dims, np.arange(len(lat), dtype="i2"), _Unsigned="true")
            _add(file, f"{level}_lat", dims, lat.astype("f4"), units="degrees_north")
            _add(file, f"{level}_lon", dims, lon.astype("f4"), units="degrees_east")
            _add_packed(file, time_name, dims, offsets, epoch, **packing)
        dims = ("number_of_flashes",)
        ones = np.ones(len(lat))
        _add_packed(file, "flash_area", dims, 3e8 * ones, "m2", 152601.86, 0.0, fill=-1)
        _add_packed(file, "flash_energy", dims, 2e-13 * ones, "J", 9.99996e-16, 2.8515e-16, fill=-1)
        _add(file, "flash_quality_flag", dims, (quality * ones).astype("i2"), _Unsigned="true")
        _add(file, "lon_field_of_view", (), np.float32(satellite_lon), units="degrees_east")
    return path


def write_abi(
    root: Path,
    start: datetime,
    frame: Frame,
    kelvin: Floats,
    *,
    sector: str = "M1",
    product: str = "ABI-L1b-Rad",
    quality: Any = 0,
    satellite: str = "G16",
) -> Path:
    """Write a band 13 scan, in which NaN becomes fill."""
    suffix, band = ("_C13", "") if product == "ABI-L2-MCMIP" else ("", "C13")
    title = f"{product}{sector}-M6{band}"
    dims = ("y", "x")
    end = start + timedelta(seconds=_SCAN_SECONDS[sector[0]])
    with _new_file(root, product + sector[0], title, satellite, start, end) as (path, file):
        for name, axis in (("y", frame.y), ("x", frame.x)):
            file.dataset.createDimension(name, axis.count)
            _add_packed(
                file, name, (name,), axis.angles, "rad", axis.step, axis.first, unsigned=False
            )
        if product == "ABI-L1b-Rad":
            fk1, fk2, bc1, bc2 = _PLANCK.values()
            radiance = fk1 / np.expm1(fk2 / (bc1 + bc2 * kelvin))
            _add_packed(
                file, "Rad", dims, radiance, "mW m-2 sr-1 (cm-1)-1", 0.04572892, -1.6443, fill=4095
            )
            for name, value in _PLANCK.items():
                _add(file, f"planck_{name}", (), np.float32(value), fill=-999)
        else:
            _add_packed(file, f"CMI{suffix}", dims, kelvin, "K", 0.06145332, 89.62, fill=-1)
        flags = np.where(np.isnan(kelvin), -1, quality).astype("i1")
        _add(file, f"DQF{suffix}", dims, flags, fill=-1, _Unsigned="true")
        _add(
            file,
            f"band_id{suffix}",
            (file.dataset.createDimension("band", 1).name,),
            np.array([13], "i1"),
        )
        _add(
            file,
            "goes_imager_projection",
            (),
            np.int32(0),
            grid_mapping_name="geostationary",
            perspective_point_height=ALTITUDE,
            semi_major_axis=EARTH[0],
            semi_minor_axis=EARTH[1],
            latitude_of_projection_origin=0.0,
            longitude_of_projection_origin=frame.satellite_lon,
            sweep_angle_axis="x",
        )
    return path


@contextmanager
def _new_file(
    root: Path, folder: str, title: str, satellite: str, start: datetime, end: datetime
) -> Iterator[tuple[Path, _NewFile]]:
    created = end + timedelta(seconds=2)
    name = f"OR_{title}_{satellite}_s{stamp(start)}_e{stamp(end)}_c{stamp(created)}.nc"
    path = root / hour_folder(folder, start) / name
    path.parent.mkdir(parents=True, exist_ok=True)
    with netCDF4.Dataset(path, "w") as dataset:
        dataset.setncatts(
            {
                "title": f"SIMULATED {title}",
                "simulated": "Made by lgcp-stream. These are not observations.",
                "dataset_name": name,
                "platform_ID": satellite,
                "time_coverage_start": f"{start:%Y-%m-%dT%H:%M:%S.%f}"[:-5] + "Z",
                "time_coverage_end": f"{end:%Y-%m-%dT%H:%M:%S.%f}"[:-5] + "Z",
            }
        )
        file = _NewFile(dataset)
        yield path, file
        for variable, values in file.pending:
            variable[...] = values


def _add(
    file: _NewFile,
    name: str,
    dims: tuple[str, ...],
    values: Any,
    fill: int | None = None,
    **attrs: Any,
) -> None:
    image: dict[str, Any] = {}
    if len(dims) == 2:
        chunks = [min(250, n) if n % 226 else 226 for n in values.shape]  # 226 in a full disk
        image = {"zlib": True, "complevel": 1, "chunksizes": chunks}
    variable = file.dataset.createVariable(name, values.dtype, dims, fill_value=fill, **image)
    variable.set_auto_maskandscale(False)
    variable.setncatts(attrs)
    file.pending.append((variable, values))


def _add_packed(
    file: _NewFile,
    name: str,
    dims: tuple[str, ...],
    values: Floats,
    units: str,
    scale: float,
    offset: float,
    *,
    fill: int | None = None,
    unsigned: bool = True,
) -> None:
    packed = (
        np.nan_to_num(np.rint((values - offset) / scale), nan=fill or 0).astype("i4").astype("i2")
    )
    attrs = {"scale_factor": np.float32(scale), "add_offset": np.float32(offset), "units": units}
    _add(file, name, dims, packed, fill, **attrs, **({"_Unsigned": "true"} if unsigned else {}))
