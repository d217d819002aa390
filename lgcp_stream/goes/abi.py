"""Brightness temperature from the Advanced Baseline Imager's L1b, CMIP and MCMIP files."""

from collections.abc import Iterator
from contextlib import contextmanager
from os import PathLike
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from lgcp_stream.arrays import Floats
from lgcp_stream.choices import check_type
from lgcp_stream.errors import InputError
from lgcp_stream.goes.chunks import Window, read_window
from lgcp_stream.goes.geometry import Axis, Frame
from lgcp_stream.goes.granules import BAND
from lgcp_stream.goes.packing import File, Node, open_netcdf, unsigned

WHOLE: Window = (slice(None), slice(None))
Kelvin = NDArray[np.float32]  # a full disk takes 118 MB even so


class Scan:
    """An open ABI file. Pixels are read only on request, and only those in the window."""

    def __init__(self, dataset: Node, name: str) -> None:
        self.dataset = dataset
        self._name = name
        suffix = f"_C{BAND}" if f"CMI_C{BAND}" in dataset else ""
        self._is_radiance = "Rad" in dataset
        self._image = dataset["Rad" if self._is_radiance else "CMI" + suffix]
        self._quality = "DQF" + suffix
        origin = dataset["goes_imager_projection"].number("longitude_of_projection_origin")
        self.frame = Frame(origin, _axis(dataset["y"]), _axis(dataset["x"]))

    def kelvin(self, window: Window = WHOLE) -> Kelvin:
        """Return the brightness temperature, with NaN for fill and for pixels of bad quality."""
        raw = read_window(self._image.handle, window)
        if raw.dtype.kind in "iu" and raw.itemsize == 2:  # there are far fewer codes than pixels
            codes = unsigned(raw)
            every_code = np.arange(int(codes.max()) + 1).astype(raw.dtype)
            kelvin = self._temperature(every_code)[codes]
        else:
            kelvin = self._temperature(raw)
        if self._quality in self.dataset:
            flags = unsigned(read_window(self.dataset[self._quality].handle, window))
            np.copyto(kelvin, np.nan, where=flags > 1)
        return kelvin

    def _temperature(self, raw: NDArray[Any]) -> Kelvin:
        values = self._image.unpacked(raw)
        if self._is_radiance:
            values = self._brightness_temperature(values)
        elif self._image.text("units") != "K":
            raise self._not_infrared()
        return values.astype(np.float32)

    def _brightness_temperature(self, radiance: Floats) -> Floats:
        fk1, fk2, bc1, bc2 = (
            self.dataset[f"planck_{n}"].raw().item() for n in ("fk1", "fk2", "bc1", "bc2")
        )
        if not (fk1 > 0 and fk2 > 0 and bc2 > 0):  # their fill is -999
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
    """Read brightness temperature in kelvin on (y, x), in the file's row order (north first).

    Reads an infrared L1b or CMIP file, or band 13 of an MCMIP file. Fill and badly flagged pixels
    are NaN. `y` and `x` are scan angles; `lat` and `lon` are where each line of sight meets the
    ground, with no correction for parallax.
    """
    check_type("path", path, str | PathLike, "Give the name of one ABI file.")
    with open_scan(path, str(path)) as scan:
        kelvin = scan.kelvin().astype(float)
        frame = scan.frame
        names = ("platform_ID", "scene_id", "time_coverage_start", "time_coverage_end")
        attrs = {name: scan.dataset.text(name) for name in names if scan.dataset.has(name)}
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


def _axis(variable: Node) -> Axis:
    angles = variable.unpacked()
    step = (angles[-1] - angles[0]) / (len(angles) - 1) if len(angles) > 1 else 56e-6
    return Axis(float(angles[0]), float(step), len(angles))
