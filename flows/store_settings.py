"""Settle a run's settings against its store, and create the store if it is new."""

from collections.abc import Mapping
from dataclasses import asdict, replace
from typing import Any

import pyproj

from lgcp_stream import __version__
from lgcp_stream.choices import CLOUD_COVARIATES
from lgcp_stream.covariates.clouds import describe
from lgcp_stream.covariates.layer_files import open_layer
from lgcp_stream.errors import InputError
from lgcp_stream.flows.worker.forecasting import chosen_model, remember_model
from lgcp_stream.nowcast.counts import margin_cells
from lgcp_stream.one_hour.tiling import centres, tiles_of
from lgcp_stream.settings import LOCATIONS, TABLE_OPTIONS, Settings, normalised, table_name
from lgcp_stream.storage.backends.access import Location
from lgcp_stream.storage.create import StoreLayout, create_store
from lgcp_stream.storage.schema import MAP_DIMS, RESERVED_NAMES, Variable
from lgcp_stream.storage.store import Store, is_store
from lgcp_stream.tables.many.paths import Paths

# What a store holds if it is older than the setting.
_IF_UNSTATED: dict[str, Any] = {"elevation": "etopo5", "forecast": False}


def settle(path: Location, given: Mapping[str, Any]) -> Settings:
    """The given settings over those that the store remembers. Contradictions are refused."""
    if not is_store(path):
        return Settings(**normalised(given))
    store = Store(path)
    known = replace(Settings(**_IF_UNSTATED | normalised(store.settings)), forecast_model=None)
    remembered, wanted = asdict(known), normalised(given, own=known.own_covariates)
    for name in ("covariates", "covariate"):
        if name in wanted and set(wanted[name]) == set(remembered[name]):
            del wanted[name]  # their order is the store's
    clashes = [
        f"{name} is {_shown(remembered[name])}, not {_shown(value)}"
        for name, value in wanted.items()
        if name not in (*LOCATIONS, "forecast_model") and value != remembered[name]
    ]
    if clashes:
        raise InputError(
            f"{path} was made with other settings: its {'; '.join(clashes)}. "
            "Leave those options out, or use a new --store."
        )
    if wanted.keys() & {"source", "flashes"} and wanted.get("flashes") != known.flashes:
        # A new --source alone means its GLM files, and another table may be written otherwise.
        remembered |= dict.fromkeys(("flashes", *TABLE_OPTIONS))
    remembered |= as_last_read(store, (remembered | wanted)["flashes"]) or {}
    return Settings(**(remembered | wanted))


def as_last_read(store: Store, flashes: Paths | None) -> dict[str, Any] | None:
    """The options with which a table's hours were stored, or None if it is new to the store."""
    name = table_name(flashes)
    options = name and store.read_memo(name)
    if name and not options and name == table_name(store.settings.get("flashes")):
        options = {key: store.settings.get(key) for key in TABLE_OPTIONS}
    return dict.fromkeys(TABLE_OPTIONS) | normalised(options) if options else None


def remember_table(store: Store, settings: Settings) -> None:
    options = {name: getattr(settings, name) for name in TABLE_OPTIONS}
    if settings.flashes and options != as_last_read(store, settings.flashes):
        store.write_memo(table_name(settings.flashes), options)


def open_or_create(path: Location, settings: Settings, like: Store | None = None) -> Store:
    """A store that copies from one that it is `like` needs none of the user's files."""
    store = Store(path) if is_store(path) else None
    model = chosen_model(settings, store or like)
    if not store:
        covariates = tuple(_covariate(name, settings, like) for name in settings.all_covariates)
        layout = _layout(settings, covariates)
        store = create_store(path, layout, asdict(settings), f"lgcp-stream {__version__}")
        settle(path, asdict(settings))  # another process may have got there first
    remember_model(store, model)
    return store


def _covariate(name: str, settings: Settings, like: Store | None) -> Variable:
    if name in RESERVED_NAMES:
        raise InputError(
            f"The store has a variable {name} already. Give the covariate another name."
        )
    if name in settings.own_covariates:
        if like:
            return Variable(name, MAP_DIMS, "float32", name, like.array(name).attrs.get("units"))
        with open_layer(name, settings.own_covariates[name]) as layer:
            return Variable(name, MAP_DIMS, "float32", name, layer.units and str(layer.units))
    if name == "elevation":
        attrs = {"standard_name": "surface_altitude"}
        return Variable(name, MAP_DIMS, "float32", "surface height", "m", attrs)
    series, summary = CLOUD_COVARIATES[name]
    scale = "on_scale" if series == "means" and summary != "range" else "difference"
    return Variable(
        name, MAP_DIMS, "float32", describe(name), "K", {"units_metadata": f"temperature: {scale}"}
    )


def _layout(settings: Settings, covariates: tuple[Variable, ...]) -> StoreLayout:
    margin = margin_cells(settings.cell_km) if settings.forecast else None
    if grid := settings.grid:
        tiles = centres(grid, tiles_of(settings)) if tiles_of(settings) else None
        return StoreLayout(
            *grid.axes(), covariates, grid.grid_mapping(), grid.lat_lon(), tiles, margin
        )
    # CF has no projection whose origin moves, so such a store is located by lat and lon alone.
    mapping = pyproj.CRS("WGS84").to_cf()
    mapping["comment"] = "x and y are Lambert azimuthal equal-area about centre_lat and centre_lon"
    return StoreLayout(*settings.grid_about(0, 0).axes(), covariates, mapping, None, None, margin)


def _shown(value: Any) -> str:
    if isinstance(value, tuple):
        return ",".join(map(str, value)) or "none"
    if isinstance(value, bool):
        return "on" if value else "off"
    return "unset" if value is None else str(value)
