"""Brightness temperature from the Advanced Baseline Imager's L1b, CMIP and MCMIP files."""

from collections.abc import Iterator
from contextlib import contextmanager
from os import PathLike

import h5py
import numpy as np
import xarray as xr

from lgcp_stream.arrays import Floats
from lgcp_stream.errors import InputError
from lgcp_stream.goes.geometry import Axis, Frame
from lgcp_stream.goes.granules import BAND
from lgcp_stream.goes.packing import File, number, open_netcdf, scalar, text, unpack, unsigned

Window = tuple[slice, slice]
WHOLE: Window = (slice(None), slice(None))


class Scan:
    """An open ABI file. Pixels are read only on request, and only those in the window."""

    def __init__(self, dataset: h5py.File, name: str) -> None:
        self.dataset, self._name = dataset, name
        suffix = f"_C{BAND}" if f"CMI_C{BAND}" in dataset else ""
        self._is_radiance = "Rad" in dataset
        self._image = dataset["Rad" if self._is_radiance else "CMI" + suffix]
        self._quality = dataset.get("DQF" + suffix)
        origin = number(dataset["goes_imager_projection"], "longitude_of_projection_origin")
        self.frame = Frame(origin, _axis(dataset["y"]), _axis(dataset["x"]))

    def kelvin(self, window: Window = WHOLE) -> Floats:
        """NaN for fill, and for pixels flagged worse than "conditionally usable"."""
        values = unpack(self._image, self._image[window])
        if self._is_radiance:
            values = self._brightness_temperature(values)
        elif text(self._image, "units") != "K":
            raise self._not_infrared()
        if self._quality is not None:
            values[unsigned(self._quality[window]) > 1] = np.nan
        return values

    def _brightness_temperature(self, radiance: Floats) -> Floats:
        fk1, fk2, bc1, bc2 = (
            scalar(self.dataset[f"planck_{n}"]) for n in ("fk1", "fk2", "bc1", "bc2")
        )
        if not fk1 > 0:
            raise self._not_infrared()
        return (fk2 / np.log(fk1 / np.where(radiance > 0, radiance, np.nan) + 1) - bc1) / bc2

    def _not_infrared(self) -> InputError:
        return InputError(
            f"{self._name} holds a reflective band, which has no temperature. "
            "Use an infrared band (7 to 16); the covariates use band 13."
        )


@contextmanager
def open_scan(file: File, name: str) -> Iterator[Scan]:
    with open_netcdf(file, name, "an ABI L1b, CMIP or MCMIP file") as dataset:
        yield Scan(dataset, name)


def read_abi(path: str | PathLike[str]) -> xr.DataArray:
    """Brightness temperature in kelvin on (y, x), in the file's row order (north first).

    Reads an infrared L1b or CMIP file, or band 13 of an MCMIP file. Fill and badly flagged pixels
    are NaN. `y` and `x` are scan angles; `lat` and `lon` are where each line of sight meets the
    ground, with no correction for parallax.
    """
    with open_scan(path, str(path)) as scan:
        kelvin, frame = scan.kelvin(), scan.frame
        names = ("platform_ID", "scene_id", "time_coverage_start", "time_coverage_end")
        attrs = {name: text(scan.dataset, name) for name in names if name in scan.dataset.attrs}
    lat, lon = frame.ground(*np.meshgrid(frame.y.angles, frame.x.angles, indexing="ij"))
    return xr.DataArray(
        kelvin,
        dims=("y", "x"),
        coords={
            "y": ("y", frame.y.angles, {"units": "rad"}),
            "x": ("x", frame.x.angles, {"units": "rad"}),
            "lat": (("y", "x"), lat, {"units": "degrees_north"}),
            "lon": (("y", "x"), lon, {"units": "degrees_east"}),
        },
        name="brightness_temperature",
        attrs={"units": "K", "projection": frame.projection.srs, **attrs},
    )


def _axis(variable: h5py.Dataset) -> Axis:
    angles = unpack(variable)
    step = (angles[-1] - angles[0]) / (len(angles) - 1) if len(angles) > 1 else 56e-6
    return Axis(float(angles[0]), float(step), len(angles))
