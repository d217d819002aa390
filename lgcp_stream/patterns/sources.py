"""What a single fit takes besides a table of points: hours of a store, or a flash source."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr

from lgcp_stream.analysis.opening import cell_metres, covariates_in, with_projection
from lgcp_stream.covariates.gaps import fill_gaps, is_fillable
from lgcp_stream.errors import InputError
from lgcp_stream.flash_sources.protocol import FlashSource
from lgcp_stream.goes.glm import is_glm
from lgcp_stream.hours import Period, format_time
from lgcp_stream.model.inputs.observations import (
    Observations,
    check_inputs,
    check_shape,
    collinear,
)
from lgcp_stream.patterns.layout import Layout
from lgcp_stream.region.geometry import read_outline, within

_PER_HOUR = ("km2 h", "km-2 h-1")  # the units of exposure and of intensity
_MAX_NAMES_SHOWN = 20


def from_store(hours: xr.Dataset) -> Observations:
    """Take one hour as a grid, or several as a stack. Covariates keep their own units."""
    check_shape(hours["counts"].shape)
    names = covariates_in(hours)
    hours = with_projection(hours)[["counts", "exposure", *names]].load()
    observed = hours["exposure"].to_numpy() > 0
    covariates = {}
    notes = []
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

    times = 0 if hours.sizes["time"] == 1 else slice(None)
    counts = hours["counts"][times].assign_attrs(per=_PER_HOUR)
    covariates = {name: maps[times] for name, maps in covariates.items()}
    data = check_inputs(counts, covariates, hours["exposure"][times])
    units = {name: hours[name].attrs.get("units") for name in covariates}
    spacing = cell_metres(hours) / 1e3
    return replace(data, spacing=spacing, unit="km", units=units, notes=tuple(notes))


def glm_files(files: Sequence[Path]) -> list[Path]:
    """Return the GLM files among some paths, which may include imagery, or none for tables."""
    netcdf = [file for file in files if file.suffix.lower() in (".nc", ".nc4")] or files[:1]
    candidates = [file for file in netcdf if "GLM" in file.name] or list(netcdf)
    return candidates if any(map(is_glm, candidates[:10])) else []


def from_flash_source(
    source: FlashSource, period: Period, layout: Layout, family: str, report: Callable[[str], None]
) -> Observations:
    """Count a period's flashes within the source's field of view, with exposure in km2 h."""
    if layout.values or layout.time_step:
        raise InputError(
            f"{source.name} gives only flashes to count. For values or steps in time, fit a table."
        )
    flashes = source.read(period)
    if not flashes.coverage:
        raise InputError(f"{source.name} observed none of that time: {flashes.gap_reason}.")
    window = layout.window
    if flashes.field_of_view:
        view = flashes.field_of_view.outline()
        window = view if window is None else within(read_outline(window, geographic=True), view)
        if not window.area:
            raise InputError(f"--window is outside the view of {source.name}.")
    times = pd.to_datetime(flashes.times, unit="us", utc=True)
    points = pd.DataFrame({"time": times, "lat": flashes.lat, "lon": flashes.lon})
    data = replace(layout, window=window).observations(points, family)
    report(
        f"Read {len(points):,} flashes from {source.name}; {3600 * flashes.coverage:,.0f} s from "
        f"{format_time(flashes.observed[0][0])} to {format_time(flashes.observed[-1][1])} UTC; "
        f"{data.counts.sum():,.0f} of them in the window."
    )
    notes = list(data.notes)
    if unreadable := sorted(flashes.unreadable):
        more = ", ..." if len(unreadable) > _MAX_NAMES_SHOWN else ""
        names = ", ".join(unreadable[:_MAX_NAMES_SHOWN])
        notes.append(f"{len(unreadable):,} unreadable file(s) are passed over: {names}{more}")
    return replace(
        data,
        exposure=data.exposure * flashes.coverage,
        labels=data.labels.assign_attrs(per=_PER_HOUR),
        notes=tuple(notes),
    )
