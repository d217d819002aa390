"""Turn an hour's inputs and fit into the store's statuses, notes, series and maps."""

from collections.abc import Mapping, Sequence
from datetime import datetime

import numpy as np

from lgcp_stream.arrays import Floats
from lgcp_stream.choices import PRIOR_ONLY
from lgcp_stream.covariates.cloud.imagery import MIN_COVERAGE
from lgcp_stream.flash_sources.protocol import FlashSource
from lgcp_stream.hours import WHOLE_HOUR, format_hour
from lgcp_stream.model.result.fit import MAPS
from lgcp_stream.one_hour.ingest import HourInputs
from lgcp_stream.one_hour.standardised_fit import HourFit
from lgcp_stream.settings.store import StoreSettings
from lgcp_stream.storage.record import HourRecord, StageResult, Status
from lgcp_stream.storage.schema import PARAMETERS, TEN_MINUTE_COUNTS, TEN_MINUTE_COVERAGE
from lgcp_stream.storage.store import Maps

# A complete run of 15-minute scans reaches five windows of six, and a sector's skewed footprint
# misses the corners of a grid that follows it.
ENOUGH_IMAGERY = 0.75

_FIT_STATUS = {
    "ok": Status(0),
    "few_events": Status.FEW_FLASHES,
    "no_events": Status.NO_FLASHES,
    "not_converged": Status.NOT_CONVERGED,
}


def inputs_record(
    settings: StoreSettings, source: FlashSource, inputs: HourInputs, satellite: str, size: int
) -> tuple[StageResult, Maps]:
    """Return what is stored of an hour's inputs. `size` is the fingerprint of their sources."""
    status, notes = _input_status(settings, source, inputs)
    values = {
        "flashes": float(np.nansum(inputs.counts)),
        "coverage": inputs.flashes.coverage,
        "imagery_coverage": inputs.imagery_coverage,
        "centre_lat": inputs.grid.lat,
        "centre_lon": inputs.grid.lon,
        "satellite": satellite,
        "imagery": inputs.imagery_sectors,
        "source_bytes": size,
        "simulated": inputs.flashes.simulated,
        "table": source.key,
    }
    times = inputs.flashes.times
    if source.key and len(times):
        # In milliseconds. They tell a table that has grown from another one.
        values["table_ends"] = [int(times.min()) // 1000, int(times.max()) // 1000]
    maps = {"counts": inputs.counts, "exposure": inputs.exposure, **inputs.covariates}
    if settings.region.tiles:
        maps |= bit_round({name: maps[name] for name in settings.covariates.built_in})
    if inputs.ten_minutes:
        maps[TEN_MINUTE_COUNTS.name], coverage = inputs.ten_minutes
        values[TEN_MINUTE_COVERAGE.name] = coverage.tolist()
    if settings.region.sector:
        maps["lat"], maps["lon"] = inputs.grid.lat_lon()
    return StageResult(status, tuple(notes), values), maps


def _input_status(
    settings: StoreSettings, source: FlashSource, inputs: HourInputs
) -> tuple[Status, list[str]]:
    status = Status.INGESTED
    notes = []
    if inputs.flashes.coverage < WHOLE_HOUR:
        status |= Status.PARTIAL_DATA
        notes.append(source.describe_coverage(inputs.flashes.coverage))
    if inputs.imagery_coverage == 0:
        status |= Status.NO_IMAGERY
        notes.append("no band 13 imagery")
    elif inputs.imagery_coverage < MIN_COVERAGE:
        if inputs.imagery_coverage < ENOUGH_IMAGERY:
            status |= Status.PARTIAL_IMAGERY
        notes.append(f"imagery covers {inputs.imagery_coverage:.0%} of the grid and hour")
    blank = [n for n in settings.covariates.user_defined if np.isnan(inputs.covariates[n]).all()]
    if blank:
        status |= Status.NO_OWN_COVARIATE
        notes.append(f"no values of {', '.join(blank)}")
    unobserved = np.mean(inputs.exposure[settings.region.cell_shares > 0] == 0)
    if unobserved:
        or_unknown = " or has no efficiency" if settings.efficiency else ""
        notes.append(f"{unobserved:.0%} of the grid is outside GLM's view{or_unknown}")
    if inputs.uncounted:
        notes.append(f"{inputs.uncounted:,} flash(es) in unobserved cells were left out")
    if inputs.unreadable:
        notes.append(f"unreadable: {', '.join(sorted(inputs.unreadable))}")
    return status, notes


def fit_record(
    fitted: HourFit, cell_km: float, seconds: float, start: datetime | None
) -> tuple[StageResult, Maps]:
    """Return what is stored of a fit. `start` is the hour from which it was warm-started."""
    fit = fitted.fit
    status = Status.FITTED | _FIT_STATUS[fit.status]
    notes = list(fit.notes)
    if any(PRIOR_ONLY in note for note in notes):
        status |= Status.PRIOR_ONLY
    for names, reason in (
        (fitted.unknown, "too little data"),
        (fitted.uninformative, "constant or redundant"),
    ):
        if names:
            status |= Status.DROPPED_COVARIATE
            notes.append(f"{', '.join(names)} left out ({reason})")
    parameters = dict(zip(fit.parameters.index, fit.parameters.to_numpy().tolist(), strict=True))
    values = {
        **fitted.terms,
        **_with_interval(parameters, "variance", 1),
        **_with_interval(parameters, "range", cell_km),
        "dispersion": parameters.get("dispersion", [np.nan])[0],
        "converged": fit.converged,
        "iterations": fit.iterations,
        "seconds": seconds,
        "warm_start": format_hour(start) if start and fit.iterations else "cold",
    }
    maps = {name: getattr(fit, name) for name in MAPS}
    return StageResult(status, tuple(notes), values), maps


def tiled_record(tiles: Sequence[StageResult], flashes: Sequence[float]) -> StageResult:
    """Combine the records of the tiles' fits into the hour's."""
    fitted = [tile for tile in tiles if Status.FITTED in tile.status]
    failed = [tile for tile in tiles if Status.FAILED in tile.status]
    causes = ", ".join(dict.fromkeys(tile.notes[0] for tile in failed))
    if not fitted:
        return StageResult(Status.FAILED, (f"every tile failed: {causes}",))

    # A quiet tile, or one at sea with no relief, is nothing to remark on unless all are so.
    busy = [tile for tile in fitted if not tile.status & (Status.FEW_FLASHES | Status.NO_FLASHES)]
    status = Status.FITTED
    telling = busy or fitted
    notes = [note for note in telling[0].notes if all(note in tile.notes for tile in telling)]
    if not busy:
        status |= Status.FEW_FLASHES if sum(flashes) else Status.NO_FLASHES
    if all(Status.DROPPED_COVARIATE in tile.status for tile in telling):
        status |= Status.DROPPED_COVARIATE
    if failed:
        status |= Status.FAILED_TILES
        notes.append(f"{len(failed)} of {len(tiles)} tiles failed, and are blank: {causes}")
    if unconverged := sum(Status.NOT_CONVERGED in tile.status for tile in fitted):
        status |= Status.NOT_CONVERGED
        notes.append(f"{unconverged} of {len(tiles)} tiles did not converge")

    blank = {v.name: np.full_like(fitted[0].values[v.name], np.nan).tolist() for v in PARAMETERS}
    starts = {tile.values["warm_start"] for tile in fitted} - {"cold"}
    values = {
        **{name: [tile.values.get(name, none) for tile in tiles] for name, none in blank.items()},
        "tile_status": [int(tile.status) for tile in tiles],
        "tile_flashes": list(flashes),
        "converged": not unconverged,
        "iterations": max(tile.values["iterations"] for tile in fitted),
        "seconds": sum(tile.values["seconds"] for tile in fitted),
        "warm_start": max(starts, default="cold"),
    }
    return StageResult(status, tuple(notes), values)


def with_forecast(fit: StageResult, forecast: StageResult) -> StageResult:
    """Add a forecast's record to a fit's. A forecast that failed does not lose the fit."""
    if Status.FAILED in forecast.status:
        forecast = StageResult(Status.NO_FORECAST, (f"the forecast failed: {forecast.notes[0]}",))
    return StageResult(
        fit.status | forecast.status, fit.notes + forecast.notes, fit.values | forecast.values
    )


def fingerprint(inputs: StageResult) -> str:
    """Return text that is equal for equal inputs, even if they hold NaN."""
    return HourRecord(inputs).to_json()


def _with_interval(rows: Mapping[str, list[float]], name: str, scale: float) -> dict[str, float]:
    estimate, lower, upper = (scale * value for value in rows.get(name, [np.nan] * 3))
    return {name: estimate, f"{name}_lower": lower, f"{name}_upper": upper}


def bit_round(maps: Maps) -> dict[str, Floats]:
    """Round maps to one part in 8,000, which halves their compressed size."""
    bits = {name: np.ascontiguousarray(maps[name], np.float32).view(np.uint32) for name in maps}
    return {name: ((bits[name] + (1 << 10)) & 0xFFFFF800).view(np.float32) for name in maps}
