"""A store's forecasts: the model that it remembers, and each hour's maps."""

from datetime import datetime
from typing import Any

import numpy as np

from lgcp_stream.choices import SHIPPED_MODEL_CAVEAT
from lgcp_stream.errors import InputError
from lgcp_stream.nowcast.covariates import mask_future_covariates
from lgcp_stream.nowcast.model import explain_incompatibility, read_model_file
from lgcp_stream.nowcast.prediction import forecast_hour
from lgcp_stream.one_hour.exposure import region_shares
from lgcp_stream.settings import SHIPPED_MODEL, Settings
from lgcp_stream.storage.record import StageResult
from lgcp_stream.storage.schema import (
    FORECAST_MAPS,
    FORECAST_MODEL,
    TEN_MINUTE_COUNTS,
    TEN_MINUTE_COVERAGE,
)
from lgcp_stream.storage.store import Maps, Store

_TOPIC = "forecast model"


def chosen_model(settings: Settings, store: Store | None) -> str | None:
    """The text of the model that a run names, or else of the store's. None is the shipped one."""
    if not settings.forecast_model:
        return store.read_memo(_TOPIC) if store else None
    if not settings.forecast:
        raise InputError(
            "--forecast-model needs ten-minute counts, which a store lacks if it was made with "
            "--no-forecast or in format 1 or 2. Backfill a new --store."
        )
    text = (
        None
        if settings.forecast_model == SHIPPED_MODEL
        else read_model_file(settings.forecast_model)
    )
    if text and (
        reason := explain_incompatibility(settings.cell_km, settings.all_covariates, text)
    ):
        raise InputError(
            f"{settings.forecast_model} does not suit this store: {reason}. "
            "Train one on a store with the same settings."
        )
    return text


def remember_model(store: Store, text: str | None) -> None:
    """Workers read it there, and so need no access to its file."""
    if text != store.read_memo(_TOPIC):
        store.write_memo(_TOPIC, text)


def remarks(store: Store, settings: Settings) -> list[str]:
    if settings.forecast and (reason := _unusable(store, settings)):
        return [f"No forecasts are made: {reason}. `lgcp-stream train` makes one for a store."]
    later = "The store keeps this forecast model. Hours fitted earlier take it up by `refit`."
    return [later] if settings.forecast_model else []


def of_hour(
    store: Store, settings: Settings, hour: datetime, inputs: StageResult, maps: Maps
) -> tuple[StageResult, Maps]:
    coverage = np.array(inputs.values[TEN_MINUTE_COVERAGE.name], float)
    untimed = "" if coverage.any() else "the table's times are coarser than ten minutes"
    if reason := _unusable(store, settings) or untimed:
        return StageResult(notes=(f"no forecast: {reason}",)), {}
    counts = store.read_maps(hour, [TEN_MINUTE_COUNTS.name])[TEN_MINUTE_COUNTS.name]
    covariates = {name: maps[name] for name in settings.all_covariates}
    covariates = mask_future_covariates(covariates, inputs.values["imagery"])
    results, notes, label = forecast_hour(
        counts, coverage, covariates, settings.cell_km, store.read_memo(_TOPIC)
    )
    if settings.efficiency:  # like `intensity`, the rate is of all flashes, detected or not
        grid = settings.grid_about(inputs.values["centre_lat"], inputs.values["centre_lon"])
        whole = region_shares(settings, grid) * grid.cell_area * inputs.values["coverage"]
        results["forecast_intensity"] *= whole / np.where(
            maps["exposure"], maps["exposure"], np.nan
        )
    if (
        settings.flashes
        and label.startswith("shipped")
        and np.nanmax(results["forecast_probability"]) > 0.5
    ):
        notes.append(SHIPPED_MODEL_CAVEAT)
    return StageResult(notes=tuple(notes), values={FORECAST_MODEL.name: label}), results


def blank(shape: tuple[int, ...]) -> dict[str, Any]:
    return {variable.name: np.broadcast_to(np.nan, shape) for variable in FORECAST_MAPS}


def _unusable(store: Store, settings: Settings) -> str | None:
    return explain_incompatibility(
        settings.cell_km, settings.all_covariates, store.read_memo(_TOPIC)
    )
