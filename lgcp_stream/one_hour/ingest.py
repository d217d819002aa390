"""From an hour's files to its counts, exposure and covariates."""

from dataclasses import dataclass
from datetime import datetime

import numpy as np

from lgcp_stream.arrays import Floats
from lgcp_stream.covariates import imagery as abi
from lgcp_stream.covariates.elevation import elevation_on
from lgcp_stream.covariates.own import own_covariate
from lgcp_stream.goes.satellites import GLM_BEGINS
from lgcp_stream.goes.source import HourFiles
from lgcp_stream.grid import Grid
from lgcp_stream.nowcast.counts import STEP
from lgcp_stream.one_hour.exposure import as_seen, counts_on, exposure_on, region_shares
from lgcp_stream.one_hour.hour_forecast import ten_minute_inputs
from lgcp_stream.one_hour.lightning import UNOBSERVED, Lightning, from_glm
from lgcp_stream.settings import Settings

OUTSIDE_TABLE = "outside the hours of the flash table"
_KELVIN_STEP = 1 / 16  # as fine as ABI's own files; finer digits would take megabytes on the disk


class NoDataError(Exception):
    """The source answered, and has nothing with which to fit this hour."""


@dataclass(frozen=True)
class HourInputs:
    grid: Grid
    counts: Floats  # NaN where unobserved
    uncounted: int  # flashes in those cells
    exposure: Floats  # km2 h
    covariates: dict[str, Floats]  # in physical units; NaN where unknown
    lightning: Lightning
    ten_minutes: tuple[Floats, Floats] | None  # counts and coverage, for a forecast
    imagery_sectors: str
    imagery_coverage: float  # NaN if no covariate needs imagery
    unreadable: frozenset[str]


def own_covariates(settings: Settings, grid: Grid, hour: datetime) -> dict[str, Floats]:
    """The user's own, from their files."""
    files, region = settings.own_covariates, region_shares(settings, grid) > 0
    return {name: own_covariate(name, file, grid, hour, region) for name, file in files.items()}


def ten_minutes_on(
    settings: Settings, grid: Grid, lightning: Lightning, hour: datetime
) -> tuple[Floats, Floats]:
    """Counts and coverage. A table that gives only each flash's hour observes no ten minutes."""
    timed = lightning if lightning.time_step <= STEP else UNOBSERVED
    return ten_minute_inputs(as_seen(settings, timed), grid, hour)


def ingest(
    settings: Settings, hour: datetime, files: HourFiles, table: Lightning | None = None
) -> HourInputs:
    """`table` holds the hour's flashes when they do not come from GLM files."""
    lightning = table or from_glm(files, hour, settings.flash_quality)
    if lightning.coverage == 0:
        raise NoDataError(_why_no_flashes(settings, hour, files, lightning))

    grid, imagery = settings.grid, None
    if grid is None:
        followed = abi.following_sector(files, settings.size, settings.cell_km, hour)
        if followed is None:
            raise NoDataError(
                f"no band 13 scan says where sector {settings.sector} was{_hint(files)}"
            )
        grid, imagery = followed

    exposure, counts = (
        exposure_on(settings, grid, lightning, hour),
        counts_on(settings, grid, lightning),
    )
    if not exposure.any():
        unknown = f", or {settings.efficiency} has no efficiency for it" * bool(settings.efficiency)
        raise NoDataError(f"the region is outside the view of {files.satellite}'s GLM{unknown}")

    clouds, observed = settings.cloud_covariates, exposure > 0
    if clouds and not imagery:
        imagery = abi.over_region(files, grid, hour, observed, patchwork=bool(settings.region))
    covariates = {name: imagery.windows.covariate(name) for name in clouds if imagery}
    if settings.region:
        inside = region_shares(settings, grid) > 0
        covariates = {
            name: np.where(inside, np.rint(kelvin / _KELVIN_STEP) * _KELVIN_STEP, np.nan)
            for name, kelvin in covariates.items()
        }
    if "elevation" in settings.built_in_covariates:
        covariates["elevation"] = elevation_on(grid, settings.elevation)
    covariates |= own_covariates(settings, grid, hour)
    return HourInputs(
        grid=grid,
        counts=np.where(exposure > 0, counts, np.nan),
        uncounted=int(counts[exposure == 0].sum()),
        exposure=exposure,
        covariates=covariates,
        lightning=lightning,
        ten_minutes=ten_minutes_on(settings, grid, lightning, hour) if settings.forecast else None,
        imagery_sectors=imagery.sectors if imagery else "",
        imagery_coverage=imagery.windows.coverage(observed, clouds)
        if imagery and clouds
        else np.nan,
        unreadable=lightning.unreadable | (imagery.unreadable if imagery else frozenset()),
    )


def _why_no_flashes(
    settings: Settings, hour: datetime, files: HourFiles, lightning: Lightning
) -> str:
    if settings.flashes:
        return OUTSIDE_TABLE
    if lightning.unreadable:
        return f"no readable GLM file ({', '.join(sorted(lightning.unreadable))})"
    if hour < GLM_BEGINS:
        return f"GLM's archive begins on {GLM_BEGINS:%Y-%m-%d}"
    return f"no GLM file of {files.satellite}{_hint(files)}"


def _hint(files: HourFiles) -> str:
    others = " and ".join(files.other_satellites)
    return others and f" (the source has files of {others}: see --satellite)"
