"""What `lgcp-stream fit` takes besides a table: hours of a store, and GLM files."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pyproj
import shapely
import xarray as xr

from lgcp_stream.analysis.opening import cell_metres, covariates_in, with_projection
from lgcp_stream.covariates.gaps import fill_gaps, is_fillable
from lgcp_stream.errors import InputError
from lgcp_stream.goes.geometry import in_glm_view
from lgcp_stream.goes.glm import GlmFile, is_glm, read_for_counting
from lgcp_stream.hours import ALWAYS, HOUR, clipped, instant, length
from lgcp_stream.model.inputs.observations import Observations, check_inputs, check_shape, collinear
from lgcp_stream.patterns.layout import Layout
from lgcp_stream.regions import Region, read_region, within
from lgcp_stream.settings import Settings


def from_store(hours: xr.Dataset) -> Observations:
    """One hour is a grid, and several are a stack. Covariates are in their own units."""
    check_shape(hours["counts"].shape)
    names, notes = covariates_in(hours), []
    hours = with_projection(hours)[["counts", "exposure", *names]].load()
    observed, covariates = hours["exposure"].to_numpy() > 0, {}
    for name in names:
        maps = hours[name].to_numpy().astype(float)
        if all(map(is_fillable, maps, observed)):
            covariates[name] = hours[name].copy(data=[fill_gaps(x) for x in maps])
        else:
            notes.append(f"{name} is left out for lack of data")
    varying = {n: x.data[observed] for n, x in covariates.items() if np.ptp(x.data[observed])}
    for name in collinear(varying):
        notes.append(f"{name} is left out, as it is collinear with other covariates")
        del covariates[name]
    which = 0 if hours.sizes["time"] == 1 else slice(None)
    counts = hours["counts"][which].assign_attrs(per=("km2 h", "km-2 h-1"))
    data = check_inputs(
        counts, {n: x[which] for n, x in covariates.items()}, hours["exposure"][which]
    )
    units = {name: hours[name].attrs.get("units") for name in covariates}
    return replace(
        data, spacing=cell_metres(hours) / 1e3, unit="km", units=units, notes=tuple(notes)
    )


def glm_files(files: Sequence[Path]) -> list[Path]:
    """None, if they are tables. Imagery may lie among them, and they may have been renamed."""
    netcdf = [file for file in files if file.suffix.lower() in (".nc", ".nc4")] or files[:1]
    candidates = [file for file in netcdf if "GLM" in file.name] or list(netcdf)
    return candidates if any(map(is_glm, candidates[:10])) else []


def from_glm(
    paths: Sequence[Path], name: str, layout: Layout, family: str, tell: Callable[[str], None]
) -> Observations:
    """Within the satellite's view, with exposure in km2 h."""
    files, notes = _read_each(paths)
    longitudes = [file.satellite_lon for file in files if np.isfinite(file.satellite_lon)]
    if len({round(lon) for lon in longitudes}) != 1:
        raise InputError(
            f"{name} holds GLM files of {len({round(lon) for lon in longitudes})} satellites. "
            "Give the files of one."
        )
    window = _view(float(np.mean(longitudes)))
    if layout.window is not None:
        window = within(read_region(layout.window, geographic=True), window)
        if not window.area:
            raise InputError(f"--window is outside the view of the satellite of {name}.")
    points = pd.concat([pd.DataFrame(file.flashes) for file in files], ignore_index=True)
    good = points[points["quality"].isin(Settings.flash_quality)]
    data = replace(layout, window=window).observations(good, family)
    spans = clipped(((file.start, file.end) for file in files), ALWAYS)
    tell(
        f"Read {len(points):,} flashes from {len(files):,} GLM file(s) of {name}; "
        f"{length(spans).total_seconds():,.0f} s from {instant(spans[0][0])} to "
        f"{instant(spans[-1][1])} UTC; {data.counts.sum():,.0f} of them in the window."
    )
    return replace(
        data,
        exposure=data.exposure * (length(spans) / HOUR),
        labels=data.labels.assign_attrs(per=("km2 h", "km-2 h-1")),
        notes=(*data.notes, *notes),
    )


def _read_each(paths: Sequence[Path]) -> tuple[list[GlmFile], list[str]]:
    """Those that can be read, and a note on any others."""
    files, errors = {}, {}
    for path in paths:
        try:
            file = read_for_counting(path, str(path))
        except InputError as error:
            errors[path.name] = error
        else:
            files[file.start, f"{file.satellite_lon:.0f}"] = file  # delivered twice, it counts once
    if not files:
        raise next(iter(errors.values()))
    names = ", ".join(list(errors)[:20]) + ", ..." * (len(errors) > 20)
    note = f"{len(errors):,} unreadable file(s) are passed over: {names}"
    return list(files.values()), [note] * bool(errors)


def _view(satellite_lon: float) -> Region:
    """Its edge is found by bisection along each bearing from the point below the satellite."""
    bearings, earth = np.arange(0.0, 360), pyproj.Geod(ellps="WGS84")
    near, far = 0 * bearings, 0 * bearings + 9e6
    for _ in range(16):
        middle = (near + far) / 2
        lon, lat, _ = earth.fwd(0 * bearings + satellite_lon, 0 * bearings, bearings, middle)
        seen = in_glm_view(lat, lon, satellite_lon)
        near, far = np.where(seen, middle, near), np.where(seen, far, middle)
    return shapely.Polygon(np.c_[(lon - satellite_lon + 180) % 360 - 180 + satellite_lon, lat])
