"""What `lgcp-stream forecast` prints."""

import json
from datetime import UTC, datetime
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from lgcp_stream.hours import HOUR, format_time
from lgcp_stream.wording import format_probability, plural

_WARNING = "This is no safety warning: a storm that has not yet flashed cannot be foreseen."
_COMPASS_POINTS = (
    "north",
    "north-east",
    "east",
    "south-east",
    "south",
    "south-west",
    "west",
    "north-west",
)


def summarise_forecast(forecast: xr.Dataset, is_latest: bool) -> dict[str, Any]:
    at = pd.Timestamp(forecast["time"].item(), tz=UTC)
    notes = [forecast.attrs["notes"]]
    if is_latest and datetime.now(UTC) - at > HOUR / 4:
        notes.append(f"The data end at {format_time(at)} UTC, so this is not a forecast for now.")

    names = ("lat", "lon", "radius_km", "probability")
    columns = [forecast.get(f"site_{name.removesuffix('_km')}", ()) for name in names]
    sites = [dict(zip(names, map(_number, row), strict=True)) for row in zip(*columns, strict=True)]
    complete = forecast.attrs["forecast_model"] and all(x["probability"] is not None for x in sites)
    return {
        "status": "ok" if complete else "no forecast",
        "at": f"{format_time(at)}Z",
        "until": f"{format_time(at + HOUR)}Z",
        "model": forecast.attrs["forecast_model"] or None,
        "simulated": bool(forecast.attrs["simulated"]),
        "flashes": int(forecast["counts"].sum()),
        "coverage": _number(forecast.attrs["coverage"]),
        "map": _map(forecast) if forecast.attrs["forecast_model"] else None,
        "motion": _motion(forecast),
        "sites": sites,
        "notes": [*filter(None, notes), _WARNING],
    }


def as_json_text(summary: dict[str, Any]) -> str:
    return json.dumps(summary, indent=2, allow_nan=False)


def as_text(summary: dict[str, Any]) -> str:
    flashes = plural(summary["flashes"], "simulated flash" if summary["simulated"] else "flash")
    lines = [f"The hour after {summary['at'][:-1]} UTC, from {flashes} in the hour before it."]
    if motion := summary["motion"]:
        direction = _COMPASS_POINTS[round(motion["towards_degrees"] / 45) % 8]
        lines.append(f"Storms move {direction} at {motion['speed_kmh']:.0f} km/h, on average.")
    if cells := summary["map"]:
        peak = cells["highest"]
        where = f", at {peak['lat']:.2f},{peak['lon']:.2f}" if peak["probability"] >= 0.01 else ""
        lines.append(
            f"Highest chance in a cell: {_percent(peak['probability'])}{where}. "
            f"Flashes expected on the map: {cells['expected_flashes']:,.0f}."
        )
    lines += [
        f"Chance of a flash within {x['radius_km']:g} km of {x['lat']:g},{x['lon']:g}: "
        f"{_percent(x['probability'])}."
        for x in summary["sites"]
    ]
    return "\n".join([*lines, *summary["notes"]])


def _map(forecast: xr.Dataset) -> dict[str, Any]:
    probabilities = forecast["forecast_probability"]
    crs = forecast["crs"].attrs
    peak = probabilities.isel(probabilities.argmax(...))
    cell_km = forecast.attrs["cell_km"]
    return {
        "lat": _number(crs["latitude_of_projection_origin"]),
        "lon": _number(crs["longitude_of_projection_origin"]),
        "shape": probabilities.shape,
        "cell_km": cell_km,
        "expected_flashes": _number(forecast["forecast_intensity"].sum() * cell_km**2),
        "highest": {"probability": _number(peak), **{x: _number(peak[x]) for x in ("lat", "lon")}},
    }


def _motion(forecast: xr.Dataset) -> dict[str, Any] | None:
    """Return the mean over the cells with flashes."""
    if not forecast["motion_east"].count():
        return None
    east, north = (float(forecast[f"motion_{direction}"].mean()) for direction in ("east", "north"))
    return {
        "east_kmh": round(east, 1),
        "north_kmh": round(north, 1),
        "speed_kmh": round(np.hypot(east, north), 1),
        "towards_degrees": round(np.degrees(np.arctan2(east, north))) % 360,
    }


def _number(value: Any) -> float | None:
    return float(f"{float(value):.7g}") if np.isfinite(value) else None


def _percent(probability: float | None) -> str:
    return "unknown" if probability is None else format_probability(probability)
