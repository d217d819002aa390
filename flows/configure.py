"""Settle a run's settings against its store, and create the store if it is new."""

import tomllib
from collections.abc import Mapping
from dataclasses import asdict
from pathlib import Path
from typing import Any

import pyproj

from lgcp_stream import __version__
from lgcp_stream.covariates.clouds import describe
from lgcp_stream.errors import InputError
from lgcp_stream.grid import Grid
from lgcp_stream.ingest import fixed_grid
from lgcp_stream.settings import LOCATIONS, PATHS, Settings, normalised
from storage.create import Layout, create_store
from storage.files import Location
from storage.schema import MAP, Variable
from storage.store import Store, is_store


def read_config(path: Path) -> dict[str, Any]:
    """Settings from a TOML file, whose keys are the options' names. Paths are relative to it."""
    try:
        given = {
            key.replace("-", "_"): value
            for key, value in tomllib.loads(path.read_text("utf-8-sig")).items()
        }
    except (OSError, ValueError) as error:
        cause = getattr(error, "strerror", None) or error
        raise InputError(f"Cannot read {path}: {cause}. Give a TOML file in UTF-8.") from None
    for name in PATHS:
        if isinstance(given.get(name), str) and "://" not in given[name]:
            given[name] = str(path.parent / Path(given[name]).expanduser())
    try:
        return normalised(given)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


def settle(path: Location, given: Mapping[str, Any]) -> Settings:
    """The given settings over those that the store remembers. Contradictions are refused."""
    wanted = normalised(given)
    if not is_store(path):
        return Settings(**wanted)
    remembered = asdict(Settings(**normalised(Store(path).settings)))
    if "covariates" in wanted and set(wanted["covariates"]) == set(remembered["covariates"]):
        del wanted["covariates"]  # their order is the store's
    clashes = [
        f"{name} is {_shown(remembered[name])}, not {_shown(value)}"
        for name, value in wanted.items()
        if name not in LOCATIONS and value != remembered[name]
    ]
    if clashes:
        raise InputError(
            f"{path} was made with other settings: its {'; '.join(clashes)}. "
            "Leave those options out, or use a new --store."
        )
    if wanted.keys() & LOCATIONS:
        remembered["flashes"] = None  # a new --source alone means its GLM files, not the old table
    return Settings(**(remembered | wanted))


def open_or_create(path: Location, settings: Settings) -> Store:
    if is_store(path):
        return Store(path)
    store = create_store(path, _layout(settings), asdict(settings), f"lgcp-stream {__version__}")
    settle(path, asdict(settings))  # another process may have got there first
    return store


def _layout(settings: Settings) -> Layout:
    covariates = tuple(
        Variable(name, MAP, "float32", "surface height", "m", {"standard_name": "surface_altitude"})
        if name == "elevation"
        else Variable(name, MAP, "float32", describe(name), "K")
        for name in settings.covariates
    )
    if grid := fixed_grid(settings):
        return Layout(grid.axis(), covariates, grid.grid_mapping(), grid.lat_lon())
    # CF has no projection whose origin moves, so such a store is located by lat and lon alone.
    mapping = pyproj.CRS("WGS84").to_cf()
    mapping["comment"] = "x and y are Lambert azimuthal equal-area about centre_lat and centre_lon"
    return Layout(Grid(0, 0, settings.size, settings.cell_km).axis(), covariates, mapping, None)


def _shown(value: Any) -> str:
    if isinstance(value, tuple):
        return ",".join(map(str, value)) or "none"
    return "unset" if value is None else str(value)
