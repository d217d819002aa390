"""The forecast at any moment and for any place, with no store."""

import warnings
from collections.abc import Mapping, Sequence
from datetime import datetime
from math import ceil
from os import PathLike
from typing import Any

import numpy as np
import pandas as pd
import pyproj
import xarray as xr

from lgcp_stream.arrays import Floats
from lgcp_stream.choices import COVARIATES, SHIPPED_MODEL_CAVEAT
from lgcp_stream.errors import InputError, InputWarning
from lgcp_stream.extent import DISK, MOST_CELLS
from lgcp_stream.grid import Grid, equal_area
from lgcp_stream.hours import ALWAYS, HOUR, as_utc, instant
from lgcp_stream.live.last_hour import as_table, files_before, latest_moment, table_before
from lgcp_stream.live.sites import beyond_reach, checked_sites, site_chances
from lgcp_stream.nowcast.covariates import mask_future_covariates
from lgcp_stream.nowcast.model import explain_incompatibility, load_model, read_model_file
from lgcp_stream.nowcast.motion import motion_map
from lgcp_stream.nowcast.prediction import forecast_hour
from lgcp_stream.one_hour.flash_table import FlashTable, read_flashes
from lgcp_stream.one_hour.ingest import HourInputs, NoDataError, ingest
from lgcp_stream.one_hour.table_reach import check_reach
from lgcp_stream.settings import SHIPPED_MODEL, WIDEST_KM, Settings, normalised
from lgcp_stream.tables.hints import Hints
from lgcp_stream.tables.many.paths import Paths, each_path

_ROOM_KM = 150  # about the flashes or sites around which a grid is laid
_SHIPPED_MODEL_NOTE = f"{SHIPPED_MODEL_CAVEAT.capitalize()}.".replace("glm", "GLM")
_DESCRIPTIONS = {
    "counts": ("flashes in the last 60 minutes", "1"),
    "forecast_probability": ("chance of a flash in the next 60 minutes", "1"),
    "forecast_intensity": ("rate expected in the next 60 minutes", "km-2 h-1"),
    "motion_east": ("eastward speed of the storm", "km h-1"),
    "motion_north": ("northward speed of the storm", "km h-1"),
    "site_lat": ("latitude of the site", "degrees_north"),
    "site_lon": ("longitude of the site", "degrees_east"),
    "site_radius": ("radius about the site", "km"),
    "site_probability": ("chance of a flash within the radius in the next 60 minutes", "1"),
    "lat": ("latitude", "degrees_north"),
    "lon": ("longitude", "degrees_east"),
    "y": ("distance north of the centre", "m"),
    "x": ("distance east of the centre", "m"),
}


def forecast(
    points: pd.DataFrame | Paths,
    at: str | datetime | np.datetime64 | None = None,
    *,
    site: Sequence[float] | Sequence[Sequence[float]] | None = None,
    radius: float | Sequence[float] = 10,
    lat: float | None = None,
    lon: float | None = None,
    size: int | None = None,
    cell_km: float | None = None,
    model: str | PathLike[str] | None = None,
    observed: str | Sequence[str] = (),
    outage: str | Sequence[str] = (),
) -> xr.Dataset:
    """The chance of a flash in the 60 minutes after a moment, from the 60 minutes before it.

    This is no safety warning, and it cannot foresee a storm that has not yet flashed.

    The result has the maps `forecast_probability`, `forecast_intensity`, `counts`, and in km/h
    `motion_east` and `motion_north` where there were flashes; and `site_probability` for each site.
    If too little was observed, the chances are NaN. `.attrs["notes"]` and a warning say why.

    Args:
        points: a table with `time`, `lat` and `lon`, or its files.
        at: the moment, in UTC unless it has a zone; by default the table's end.
        site: (latitude, longitude), or a list of them.
        radius: in km, from 1 to 100: one for all the sites, or one for each.
        lat: of the grid's centre. By default the grid holds the sites, or else the hour's flashes.
        lon: of its centre.
        size: cells along each side; by default 125, or more if it must hold more.
        cell_km: a cell's width; by default 8, or that for which `model` was trained.
        model: a file that `lgcp-stream train` wrote; by default the shipped model.
        observed: when the table was recording, as "START/END"; by default as its rows show.
        outage: when it was not.
    """
    place = {"lat": lat, "lon": lon, "size": size, "cell_km": cell_km}
    given = {**place, "forecast_model": model, "observed": observed, "outage": outage}
    table = as_table(points) if isinstance(points, pd.DataFrame) else None
    flashes = "table" if table else each_path(points)
    if not flashes:
        raise InputError("The list of files is empty. Give a table, or a folder of tables.")
    found = forecast_at({**given, "flashes": flashes}, at, site, radius, table)
    # The model's caveat holds for every table, so it is no cause for a warning.
    if notes := found.attrs["notes"].replace(_SHIPPED_MODEL_NOTE, "").strip():
        warnings.warn(notes, InputWarning, stacklevel=2)
    return found


def forecast_at(
    given: Mapping[str, Any], at: Any, site: Any, radius: Any, table: FlashTable | None = None
) -> xr.Dataset:
    """From a store's kind of settings, in which the place is optional."""
    sites, moment, values = checked_sites(site, radius), _moment(at), normalised(given)
    text = _with_model(values)
    stated, outages = values.get("observed", ()), values.get("outage", ())
    lightning, notes, places = None, list[str](), sites[:, :2].T
    if "flashes" in values:
        table = table or read_flashes(values["flashes"], Hints.of(values), stated, outages)
        lightning, moment, doubts = table_before(table, moment, stated, outages)
        ever = (np.argwhere(table.rows.reach) - [90.0, 180.0]).T
        notes += table.collection.remarks() + doubts + beyond_reach(sites, *ever)
        options = (places, np.array([lightning.lat, lightning.lon]), ever)
        places = next((each for each in options if each.size), places)
    if not {"lat", "lon", "region"} & set(values):
        values |= _around(places, values) if table or len(sites) else {"region": DISK}
    settings = Settings(**values)
    moment = moment or latest_moment(settings)
    try:
        inputs = ingest(settings, moment - HOUR, files_before(settings, moment), lightning)
    except NoDataError as error:
        raise InputError(f"No forecast at {instant(moment)} UTC: {error}.") from None
    notes += check_reach(table, inputs.grid, proven=False) if table else []
    if table and text is None:
        notes.append(_SHIPPED_MODEL_NOTE)
    return _as_dataset(inputs, moment, sites, text, notes)


def _moment(at: Any) -> datetime | None:
    if at is None:
        return None
    try:
        time = as_utc(datetime.fromisoformat(str(at)))
    except (ValueError, OverflowError):
        time = ALWAYS[0]
    if not ALWAYS[0] + HOUR < time < ALWAYS[1]:
        raise InputError(f"{at!r} is not a moment. Write it like 2019-10-24T22:35.")
    return time


def _with_model(values: dict[str, Any]) -> str | None:
    """The model's text. It decides the settings' covariates, and by default their cells."""
    path = values.get("forecast_model", SHIPPED_MODEL)
    model = load_model(text := None if path == SHIPPED_MODEL else read_model_file(path))
    cell_km = values.setdefault("cell_km", float(np.clip(Settings.cell_km, *model.cell_km)))
    if reason := explain_incompatibility(cell_km, model.covariate_limits, text):
        raise InputError(f"No forecast: {reason}. Give another --cell-km, or train a model.")
    # Whoever gives only a table expects no download of imagery.
    at_hand = COVARIATES if "source" in values or "flashes" not in values else ["elevation"]
    values["covariates"] = tuple(name for name in model.covariate_limits if name in at_hand)
    return text


def _around(places: Floats, values: Mapping[str, Any]) -> dict[str, Any]:
    """The settings of a grid that holds these latitudes and longitudes."""
    if not places.size:
        raise InputError(
            "The table has no flash to lay a grid around. Give a site, or lat and lon."
        )
    (lat, lon), cell_km = places, values["cell_km"]
    middle = np.angle(np.exp(1j * np.radians(lon)).sum(), deg=True)
    lon = middle + (lon - middle + 180) % 360 - 180
    lat_0, lon_0 = (round(float(x.min() + x.max()) / 2, 4) for x in (lat, lon))
    km = 2 * (np.abs(equal_area(lat_0, lon_0)(lon, lat)).max() / 1e3 + _ROOM_KM)
    if "size" not in values and not km < min(WIDEST_KM, MOST_CELLS**0.5 * cell_km) - cell_km:
        raise InputError(
            f"The sites or flashes lie too far apart for one grid of {cell_km:g} km cells. "
            "Give sites that are nearer to each other, --lat and --lon, or a --region."
        )
    size = values.get("size") or max(Settings.size, ceil(km / cell_km))
    return {"lat": lat_0, "lon": (lon_0 + 180) % 360 - 180, "size": size}


def _as_dataset(
    inputs: HourInputs, at: datetime, sites: Floats, text: str | None, notes: list[str]
) -> xr.Dataset:
    assert inputs.ten_minutes
    grid, model, (counts, coverage) = inputs.grid, load_model(text), inputs.ten_minutes
    covariates = dict.fromkeys(model.covariate_limits, np.full(grid.shape, np.nan))
    covariates |= mask_future_covariates(inputs.covariates, inputs.imagery_sectors)
    maps, remarks, label = forecast_hour(counts, coverage, covariates, grid.cell_km, text)
    if label and coverage.mean() < 0.99:
        remarks.append(f"only {60 * coverage.mean():.0f} of the 60 minutes were observed")
    if inputs.unreadable:
        remarks.append(f"{len(inputs.unreadable)} file(s) could not be read")
    motion = _by_compass(grid, motion_map(counts, coverage, grid.cell_km))
    maps |= {"motion_east": motion[1], "motion_north": motion[0]}
    known = (inputs.exposure > 0) & bool(label)
    maps = {name: np.where(known, values, np.nan) for name, values in maps.items()}
    maps["counts"] = inputs.counts
    (y, x), (lat, lon) = grid.axes(), grid.lat_lon()
    dataset = xr.Dataset(
        {name: (("y", "x"), values, {"grid_mapping": "crs"}) for name, values in maps.items()},
        {"y": y, "x": x, "lat": (("y", "x"), lat), "lon": (("y", "x"), lon)},
    ).assign_coords(
        time=np.datetime64(at.replace(tzinfo=None), "ns"), crs=((), 0, grid.grid_mapping())
    )
    if len(sites):
        chances = site_chances(model, maps["forecast_probability"], grid, sites)
        for name, column in zip(
            ("lat", "lon", "radius", "probability"), (*sites.T, chances), strict=True
        ):
            dataset[f"site_{name}"] = "site", column
        if label and np.isnan(chances).any():
            remarks.append("a site's circle reaches beyond the region or the satellite's view")
    for name in filter(dataset.__contains__, _DESCRIPTIONS):
        dataset[name].attrs.update(zip(("long_name", "units"), _DESCRIPTIONS[name], strict=True))
    return dataset.assign_attrs(
        forecast_model=label,
        cell_km=grid.cell_km,
        coverage=float(coverage.mean()),
        simulated=int(inputs.lightning.simulated),
        notes=" ".join([*(f"{each[0].upper()}{each[1:]}." for each in remarks), *notes]),
    )


def _by_compass(grid: Grid, motion: Floats) -> Floats:
    """True north and east, from which the grid's axes turn away from its centre."""
    rows, columns = np.nonzero(np.isfinite(motion[0]))
    (y, x), (north, east) = grid.axes(), motion[:, rows, columns]
    here = grid.projection(x[columns], y[rows], inverse=True)
    soon = grid.projection(x[columns] + east, y[rows] + north, inverse=True)  # in 3.6 seconds
    bearing, _, speed = pyproj.Geod(ellps="WGS84").inv(*here, *soon)
    turned = np.full_like(motion, np.nan)
    turned[:, rows, columns] = (
        speed * np.cos(np.radians(bearing)),
        speed * np.sin(np.radians(bearing)),
    )
    return turned
