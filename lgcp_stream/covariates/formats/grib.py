"""Layers from GRIB's messages."""

import re
from calendar import timegm
from collections import Counter, defaultdict
from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from mmap import ACCESS_READ, mmap
from pathlib import Path
from typing import Any

import numpy as np
from scipy.special import roots_legendre

from lgcp_stream.arrays import Floats, Indices
from lgcp_stream.covariates.formats import mrms
from lgcp_stream.covariates.formats.bands import raster_from_bands
from lgcp_stream.covariates.layers import Catalogue, Raster
from lgcp_stream.covariates.provenance import Origin
from lgcp_stream.covariates.timing import (
    ACCUMULATION_WARNING,
    TOTALS,
    are_periods,
    keep_latest_runs,
)
from lgcp_stream.errors import InputError

# The product templates of the WMO's code table 4.0 that describe a time interval.
_PERIOD_TEMPLATES = {
    *range(8, 15), 34, 42, 43, 46, 47, 61, 62, 63, 67, 68, 72, 73, 78, 79, 82, 83, 84, 85, 87, 90,
    91, 1001, 1101,
}  # fmt: skip
_END_OF_PERIOD = re.compile(r" ((?:19|20|21)\d\d) (\d\d?) (\d\d?) (\d\d?) (\d\d?) (\d\d?) [1-9] ")


def from_grib(origin: Origin, file: Any) -> Catalogue:
    """List a layer for each element and level, such as `CAPE@0-SFC`. An ensemble's members are
    numbered.
    """
    _check_one_grid(origin, file)
    bands = defaultdict(list)
    seen = Counter[tuple[str, ...]]()
    for band in file.indexes:
        tags = file.tags(band)
        name = f"{tags.get('GRIB_ELEMENT')}@{tags.get('GRIB_SHORT_NAME')}"
        same = (name, tags.get("GRIB_REF_TIME"), tags.get("GRIB_VALID_TIME"))
        seen[same] += 1
        bands[name, seen[same]].append(band)
    return {
        f"{name}@{member}" if (name, 2) in bands else name: partial(
            _raster, origin, file, own_bands
        )
        for (name, member), own_bands in bands.items()
    }


def _raster(origin: Origin, file: Any, bands: list[int]) -> Raster:
    tags = [file.tags(band) for band in bands]
    runs, times, leads = (
        np.array([int(each.get(f"GRIB_{key}", "0").split()[0]) for each in tags])
        for key in ("REF_TIME", "VALID_TIME", "FORECAST_SECONDS")
    )
    template = int(tags[0].get("GRIB_PDS_PDTN", 0))
    is_period = template in _PERIOD_TEMPLATES or (template > 0 and (times > runs + leads).any())
    ends = None
    if is_period:
        times = np.array([_period_end(each) for each in tags])
    if is_period and are_periods(runs + leads, times):
        ends = times.astype("datetime64[s]")
        times = runs + leads
    elif is_period or re.search(TOTALS, " ".join(tags[0].values())):
        origin.warn(ACCUMULATION_WARNING)
    dates = keep_latest_runs(times.astype("datetime64[s]"), runs.astype("datetime64[s]"))
    units = tags[0].get("GRIB_UNIT", "").strip("[]")
    raster = raster_from_bands(origin, file, bands, dates if times.any() else None, units or None)

    def read(steps: Indices, rows: Indices, columns: Indices) -> Floats:
        values = raster.read(steps, rows, columns)
        if tags[0].get("GRIB_DISCIPLINE", "").startswith(mrms.DISCIPLINE):
            category, parameter = tags[0]["GRIB_PDS_TEMPLATE_ASSEMBLED_VALUES"].split()[:2]
            mrms.decode_mrms(origin, values, int(category), int(parameter), units)
        return values

    return replace(raster, y=_gaussian_latitudes(raster.y), read=read, period_ends=ends)


def _gaussian_latitudes(lat: Floats) -> Floats:
    """Correct the rows of a Gaussian grid, which GDAL spaces evenly. Other grids are left alone."""
    if not 80 < lat[0] < 90 or not np.isclose(lat[0] - lat[1], 180 / len(lat), rtol=1e-3):
        return lat
    gaussian = -np.degrees(np.arcsin(roots_legendre(len(lat))[0]))
    return gaussian if abs(gaussian[0] - lat[0]) < 0.002 else lat


def _period_end(tags: dict[str, str]) -> int:
    """Return the end of a message's period, which GDAL gives only for the commoner templates."""
    dates = _END_OF_PERIOD.findall(tags.get("GRIB_PDS_TEMPLATE_ASSEMBLED_VALUES", ""))
    valid = int(tags.get("GRIB_VALID_TIME", "0").split()[0])
    return max(valid, timegm(tuple(map(int, dates[-1])))) if dates else valid


def _check_one_grid(origin: Origin, file: Any) -> None:
    """Refuse messages on several grids, which GDAL would all lay on the grid of the first."""
    import rasterio

    with Path(file.name).open("rb") as raw, mmap(raw.fileno(), 0, access=ACCESS_READ) as data:
        message_by_grid = dict(_messages(data))
    for start, length in list(message_by_grid.values())[1:]:
        with rasterio.open(f"/vsisubfile/{start}_{length},{file.name}", driver="GRIB") as other:
            # The two editions give the Earth different radii, which moves no latitude or longitude.
            in_degrees = all(each.crs and each.crs.is_geographic for each in (file, other))
            is_same = other.shape == file.shape and (in_degrees or other.crs == file.crs)
            if not (is_same and other.transform.almost_equals(file.transform, 1e-3)):
                raise InputError(
                    f"{origin} has messages on several grids. Give a file with only the variable "
                    "that you want, as `grib_copy` or `wgrib2` makes it."
                )


def _messages(data: mmap) -> Iterator[tuple[bytes, tuple[int, int]]]:
    """Yield each message's grid definition, with its offset and length."""

    def number(at: int, width: int) -> int:
        return int.from_bytes(data[at : at + width])

    end = 0
    while (start := data.find(b"GRIB", end)) >= 0:
        end = start + 4
        edition = number(start + 7, 1)
        if edition == 1:
            length = number(start + 4, 3)
            grid = start + 8 + number(start + 8, 3)
        elif edition == 2:
            length = number(start + 8, 8)
            grid = start + 16 + number(start + 16, 4)
            grid += number(grid, 4) * (number(grid + 4, 1) == 2)  # a section for local use
        else:
            continue
        yield data[grid : grid + number(grid, 2 + edition)], (start, length)
        end = min(start + max(length, 4), len(data))
