"""Lay out an empty store."""

import json
import warnings
from collections.abc import Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
import zarr
from numpy.typing import NDArray
from zarr.errors import ZarrUserWarning

from storage import schema
from storage.schema import Variable
from storage.store import HOURS_FOLDER, Store, StoreError, is_store, store_lock


@dataclass(frozen=True)
class Layout:
    """The part of the schema that differs between stores."""

    axis: NDArray[np.float64]  # metres from the centre, along both x and y
    covariates: tuple[Variable, ...]
    grid_mapping: Mapping[str, Any]
    positions: (
        tuple[NDArray[np.float64], ...] | None
    )  # lat and lon; None if they change by the hour


def create_store(path: Path, layout: Layout, settings: Mapping[str, Any], creator: str) -> Store:
    """Open the store at `path`, which is made unless another process has just made it."""
    try:
        # The hours' folder comes first. It tells an interrupted creation from someone's files.
        if (
            path.exists()
            and not (path / HOURS_FOLDER / "lock").exists()
            and _holds_other_files(path)
        ):
            raise StoreError(f"{path} exists and is not an lgcp-stream store. Choose a new path.")
        (path / HOURS_FOLDER).mkdir(parents=True, exist_ok=True)
        with store_lock(path):
            if not is_store(path):
                _lay_out(path, layout, settings, creator)
    except OSError as error:
        raise StoreError(
            f"Cannot create {path}: {error.strerror}. Choose a writable place."
        ) from None
    return Store(path)


def _holds_other_files(path: Path) -> bool:
    return not path.is_dir() or any(entry != path / HOURS_FOLDER for entry in path.rglob("*"))


def _lay_out(path: Path, layout: Layout, settings: Mapping[str, Any], creator: str) -> None:
    group = zarr.open_group(path, mode="a", zarr_format=3)
    group.require_group(HOURS_FOLDER)
    terms = ["intercept", *(covariate.name for covariate in layout.covariates)]
    sizes = {"time": schema.HOURS, "y": len(layout.axis), "x": len(layout.axis), "term": len(terms)}

    def add(variable: Variable, hours_per_chunk: int = 1, values: Any = None) -> None:
        array = group.create_array(
            variable.name,
            shape=tuple(sizes[dim] for dim in variable.dims),
            chunks=tuple(hours_per_chunk if dim == "time" else sizes[dim] for dim in variable.dims),
            dtype=variable.dtype,
            fill_value=variable.fill,
            dimension_names=variable.dims,
            attributes=variable.attributes(),
            # With the default separator, every hour of every map would take two folders as well.
            chunk_key_encoding={"name": "default", "separator": "."},
            overwrite=True,
        )
        if values is not None:
            array[...] = values

    calendar = {"standard_name": "time", "calendar": "standard", "axis": "T"}
    time = Variable(
        "time", ("time",), "int32", "start of the hour, UTC", schema.TIME_UNITS, calendar
    )
    add(time, schema.HOURS, np.arange(schema.HOURS))
    add(Variable("term", ("term",), "str", "term of the linear predictor"), values=np.array(terms))
    for name, direction in (("x", "east"), ("y", "north")):
        attrs = {"standard_name": f"projection_{name}_coordinate", "axis": name.upper()}
        add(
            Variable(name, (name,), "float64", f"distance {direction} of the centre", "m", attrs),
            values=layout.axis,
        )
    add(Variable("crs", (), "int32", "grid mapping", attrs=dict(layout.grid_mapping)))
    for k, position in enumerate(schema.POSITIONS):
        if layout.positions is None:
            add(position)
        else:
            add(replace(position, dims=("y", "x"), dtype="float64"), values=layout.positions[k])
    for variable in (*schema.MAPS, *layout.covariates):
        add(
            replace(
                variable, attrs={**variable.attrs, "grid_mapping": "crs", "coordinates": "lat lon"}
            )
        )
    add(schema.STATUS)
    for variable in schema.SERIES:
        add(variable, schema.HOURS_PER_TABLE_CHUNK)

    with warnings.catch_warnings(
        action="ignore", category=ZarrUserWarning
    ):  # not yet in the v3 spec
        group = zarr.consolidate_metadata(path)
    # The format version goes in last, and makes the folder a store.
    group.update_attributes(
        {
            "Conventions": "CF-1.11",
            "title": "Hourly log-Gaussian Cox process fits to lightning flashes",
            "source": creator,
            "settings": json.dumps(settings),
            "format_version": schema.FORMAT_VERSION,
        }
    )
