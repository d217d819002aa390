"""From an hour's flashes and imagery to its counts, exposure and covariates."""

from dataclasses import dataclass
from datetime import datetime

import numpy as np

from lgcp_stream.arrays import Floats, Mask
from lgcp_stream.choices import CLOUD_COVARIATES
from lgcp_stream.covariates.cloud.imagery import Imagery, following_sector, over_region
from lgcp_stream.covariates.elevation import elevation_on
from lgcp_stream.covariates.user import user_covariate
from lgcp_stream.flash_sources.protocol import Flashes, FlashSource
from lgcp_stream.goes.source import Listing, find_abi_files
from lgcp_stream.grid import Grid
from lgcp_stream.hours import HOUR, floor_hour
from lgcp_stream.nowcast.counts import STEP, count_by_step, coverage_by_step, margin_cells
from lgcp_stream.one_hour.exposure import cells_in_view, exposure_on
from lgcp_stream.region.base import Region
from lgcp_stream.settings.store import CovariateSettings, StoreSettings

_KELVIN_STEP = 1 / 16  # as fine as ABI's own files; finer digits would take megabytes on the disk


class NoDataError(Exception):
    """The source answered, and has nothing with which to fit this hour."""

    def __init__(self, reason: str, is_final: bool = False) -> None:
        super().__init__(reason)
        self.is_final = is_final  # the source says that the hour was not observed


@dataclass(frozen=True)
class HourInputs:
    """Everything that an hour's fit and forecast are made from."""

    grid: Grid
    counts: Floats  # NaN where unobserved
    uncounted: int  # the flashes in those cells
    exposure: Floats  # km2 h
    covariates: dict[str, Floats]  # in physical units; NaN where unknown
    flashes: Flashes
    ten_minutes: tuple[Floats, Floats] | None  # counts and coverage, for a forecast
    imagery_sectors: str
    imagery_coverage: float  # NaN if no covariate needs imagery
    unreadable: frozenset[str]


def find_imagery(
    settings: StoreSettings,
    goes_location: str | None,
    flash_source: FlashSource,
    start: datetime,
    look_ahead: bool = True,
) -> Listing:
    """List the scans of the 60 minutes from `start`, by the satellite that saw the flashes."""
    if not settings.needs_imagery:
        return Listing()
    period = start, start + HOUR
    satellite = flash_source.satellite_in(period) or settings.satellite
    series = {CLOUD_COVARIATES[name][0] for name in settings.covariates.cloud}
    look_ahead = look_ahead and "differences" in series and start == floor_hour(start)
    return find_abi_files(goes_location, satellite, period, settings.region.sector, look_ahead)


def ingest(settings: StoreSettings, hour: datetime, flashes: Flashes, scans: Listing) -> HourInputs:
    """Put an hour on the store's grid, or raise `NoDataError`."""
    if flashes.coverage == 0:
        raise NoDataError(flashes.gap_reason, flashes.gap_is_final)
    region = settings.region
    grid, imagery = _locate_grid(region, scans, hour)
    exposure = exposure_on(region, grid, flashes, settings.efficiency, hour)
    observed = exposure > 0
    if not observed.any():
        reason = "the region is outside the view of the instrument"
        if settings.efficiency:
            reason += f", or {settings.efficiency} has no efficiency for it"
        raise NoDataError(reason)
    counts = region.count(grid, flashes.lat, flashes.lon)

    cloud_names = settings.covariates.cloud
    covariates = {}
    imagery_coverage = np.nan
    if cloud_names:
        imagery = imagery or over_region(scans, grid, hour, observed, mosaic=region.has_outline)
        covariates = _cloud_covariates(imagery, cloud_names, region)
        imagery_coverage = imagery.windows.coverage(observed, cloud_names)
    if "elevation" in settings.covariates.built_in:
        covariates["elevation"] = elevation_on(grid, settings.covariates.elevation)
    covariates |= user_covariates(settings.covariates, grid, region.cell_shares > 0, hour)
    return HourInputs(
        grid=grid,
        counts=np.where(observed, counts, np.nan),
        uncounted=int(counts[~observed].sum()),
        exposure=exposure,
        covariates=covariates,
        flashes=flashes,
        ten_minutes=ten_minute_counts(region, grid, flashes, hour) if settings.forecast else None,
        imagery_sectors=imagery.sectors if imagery else "",
        imagery_coverage=imagery_coverage,
        unreadable=flashes.unreadable | (imagery.unreadable if imagery else frozenset()),
    )


def user_covariates(
    settings: CovariateSettings, grid: Grid, in_region: Mask, hour: datetime
) -> dict[str, Floats]:
    """Read the user's own covariates from their files."""
    files = settings.user_defined
    return {name: user_covariate(name, file, grid, hour, in_region) for name, file in files.items()}


def ten_minute_counts(
    region: Region, grid: Grid, flashes: Flashes, hour: datetime
) -> tuple[Floats, Floats]:
    """Return the forecast's counts, on the grid and its margin, and each step's coverage.

    The counts are NaN where unobserved, as they all are if the times are coarser than a step.
    """
    if flashes.time_step > STEP:
        flashes = Flashes.unobserved("the times are too coarse")
    wide = grid.widened(margin_cells(grid.cell_km))
    counts = count_by_step(wide, flashes.lat, flashes.lon, flashes.times, hour)
    coverage = coverage_by_step(flashes.observed, hour)
    counts[coverage == 0] = np.nan
    counts[:, ~cells_in_view(region, wide, flashes)] = np.nan
    return counts, coverage


def _locate_grid(region: Region, scans: Listing, hour: datetime) -> tuple[Grid, Imagery | None]:
    """Return the hour's grid, with its imagery if that had to be read to find a sector."""
    if region.grid:
        return region.grid, None
    followed = following_sector(scans, region.shape[0], region.cell_km, hour)
    if followed is None:
        raise NoDataError(
            f"no band 13 scan says where sector {region.sector} was{scans.other_satellites_hint}"
        )
    return followed


def _cloud_covariates(
    imagery: Imagery, names: tuple[str, ...], region: Region
) -> dict[str, Floats]:
    maps = {name: imagery.windows.covariate(name) for name in names}
    if not region.has_outline:
        return maps
    inside = region.cell_shares > 0
    return {
        name: np.where(inside, np.rint(kelvin / _KELVIN_STEP) * _KELVIN_STEP, np.nan)
        for name, kelvin in maps.items()
    }
