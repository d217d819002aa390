"""The pieces of an hour's results, which workers can make side by side: fits and the forecast."""

import logging
import time
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from datetime import datetime

import numpy as np

from lgcp_stream.choices import COLD_METHODS
from lgcp_stream.errors import InputError
from lgcp_stream.flows.worker import forecasting, records
from lgcp_stream.hours import HOUR, label
from lgcp_stream.model.fields.hyperprior import WarmStart
from lgcp_stream.one_hour.blending import Patch, blend, patch_of
from lgcp_stream.one_hour.standardised_fit import fit_hour
from lgcp_stream.one_hour.tiling import tiles_of, without_islands
from lgcp_stream.settings import Settings
from lgcp_stream.storage.record import StageResult, Status
from lgcp_stream.storage.store import Maps, Store

# Hours with no data or few flashes give no start, so a start may come from this far back.
WARM_START_HOURS = 6

Piece = int  # a tile's place among the store's tiles; 0 for a region that has none
FORECAST: Piece = -1
_LOST = StageResult(Status.FAILED, ("its worker died",))
_log = logging.getLogger(__name__)


@dataclass(frozen=True)
class StoredHour:
    """All that the pieces are made from."""

    store: Store
    settings: Settings
    hour: datetime
    inputs: StageResult
    maps: Maps
    starts: Mapping[Piece, tuple[datetime, WarmStart]]
    source: str  # tells which inputs these are

    @classmethod
    def read(cls, store: Store, settings: Settings, hour: datetime) -> "StoredHour":
        inputs = store.read_record(hour).inputs
        maps = store.read_maps(hour, ["counts", "exposure", *settings.all_covariates])
        starts = _starts(store, settings, hour)
        return cls(store, settings, hour, inputs, maps, starts, records.fingerprint(inputs))


@dataclass(frozen=True)
class Made:
    piece: Piece
    source: str  # of the `StoredHour`
    part: StageResult
    result: Maps | Patch | None


def pieces_of(settings: Settings) -> Sequence[Piece]:
    """Those that deserve a task each, the longest first. A small region is done in one."""
    return _all_pieces(settings) if tiles_of(settings) else ()


def make(stored: StoredHour, piece: Piece) -> Made:
    try:
        part, result = _forecast(stored) if piece == FORECAST else _fit(stored, piece)
    except Exception as error:
        part, result = failure(stored.hour, error), None
    return Made(piece, stored.source, part, result)


def assembled(stored: StoredHour, made: Sequence[Made]) -> tuple[StageResult, Maps]:
    """The hour's results. A piece that is absent has failed."""
    settings, tiles = stored.settings, tiles_of(stored.settings)
    made = made if tiles else [make(stored, piece) for piece in _all_pieces(settings)]
    if any(each.source != stored.source for each in made):
        return StageResult(
            Status.FAILED, ("another run replaced its inputs while it was fitted",)
        ), {}
    parts = {each.piece: each.part for each in made}
    patches = [each.result for each in made if isinstance(each.result, Patch)]
    results = records.rounded(blend(patches)) if patches else {}
    for each in made:
        results |= each.result if isinstance(each.result, Mapping) else {}
    if tiles:
        flashes = [float(np.nansum(stored.maps["counts"][tile.core])) for tile in tiles]
        part = records.of_tiles([parts.get(k, _LOST) for k in range(len(tiles))], flashes)
    else:
        part = parts[0]
    if settings.forecast:
        part = records.with_forecast(part, parts.get(FORECAST, _LOST))
        results = forecasting.blank(stored.maps["counts"].shape) | results
    if settings.region:
        outside = stored.maps["exposure"] == 0
        results = {name: np.where(outside, np.nan, values) for name, values in results.items()}
    return part, results


def failure(hour: datetime, error: Exception) -> StageResult:
    if isinstance(error, InputError | OSError):
        return StageResult(Status.FAILED, (str(error),))
    _log.exception("Unexpected error in hour %s", label(hour))  # a bug, so the trace is wanted
    return StageResult(Status.FAILED, (f"{type(error).__name__}: {error}",))


def _all_pieces(settings: Settings) -> Sequence[Piece]:
    return range(FORECAST if settings.forecast else 0, len(tiles_of(settings)) or 1)


def _forecast(stored: StoredHour) -> tuple[StageResult, Maps]:
    part, maps = forecasting.of_hour(
        stored.store, stored.settings, stored.hour, stored.inputs, stored.maps
    )
    return part, records.rounded(maps)


def _fit(stored: StoredHour, piece: Piece) -> tuple[StageResult, Maps | Patch | None]:
    began, settings, tiles = time.perf_counter(), stored.settings, tiles_of(stored.settings)
    maps = {
        name: np.asarray(values[tiles[piece].window if tiles else ...], float)
        for name, values in stored.maps.items()
    }
    counts, exposure = maps.pop("counts"), maps.pop("exposure")
    if not exposure.any():
        return StageResult(Status.MISSING), None
    if tiles and "elevation" in maps:
        maps["elevation"] = without_islands(maps["elevation"], exposure > 0)
    earlier, start = stored.starts.get(piece, (None, None))
    fitted = fit_hour(counts, exposure, maps, settings, start)
    part, results = records.of_fit(settings, fitted, time.perf_counter() - began, earlier)
    return part, patch_of(tiles[piece], results, counts, exposure, len(tiles)) if tiles else results


def _starts(
    store: Store, settings: Settings, hour: datetime
) -> dict[Piece, tuple[datetime, WarmStart]]:
    """From the latest fit of the same place that converged."""
    starts: dict[Piece, tuple[datetime, WarmStart]] = {}
    for back in range(1, 1 + WARM_START_HOURS * (settings.method not in COLD_METHODS)):
        earlier = hour - back * HOUR
        fit = store.read_record(earlier).fit
        statuses = fit.values.get("tile_status", [fit.status])
        variances, ranges = (np.ravel(fit.values.get(name, [])) for name in ("variance", "range"))
        for piece in map(int, np.flatnonzero(variances > 0)):
            if not statuses[piece] & Status.NOT_CONVERGED:
                start = WarmStart(float(variances[piece]), float(ranges[piece]) / settings.cell_km)
                starts.setdefault(piece, (earlier, start))
        if len(starts) == len(statuses) and fit.values:
            break
    return starts
