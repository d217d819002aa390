"""Refuse settings that could not give a single hour, before a store is made for them."""

from datetime import datetime

import numpy as np

from lgcp_stream.choices import RELIEFS, require_gpboost
from lgcp_stream.covariates.elevation import elevation_on
from lgcp_stream.covariates.user import check_user_covariate
from lgcp_stream.errors import InputError
from lgcp_stream.goes.granules import GLM
from lgcp_stream.goes.satellites import candidates
from lgcp_stream.goes.source import open_source
from lgcp_stream.grid import Grid
from lgcp_stream.hours import format_hour
from lgcp_stream.model.inference.sampling.chains import RunSize
from lgcp_stream.model.inputs.options import SPARSE_SIDE
from lgcp_stream.one_hour.exposure import efficiency_on
from lgcp_stream.region.base import Region
from lgcp_stream.settings.store import CovariateSettings, FitSettings

_ANY_GRID = Grid(0, 0, 1, 1)  # for a sector, whose place is not yet known: the file must open


def check_covariates(covariates: CovariateSettings, region: Region, hour: datetime) -> None:
    """Refuse a file of elevation, or of a user's covariate, that misses the region."""
    grid = region.grid
    if covariates.elevation not in RELIEFS and "elevation" in covariates.built_in:
        heights = elevation_on(grid or _ANY_GRID, covariates.elevation)
        if grid and np.isnan(heights).all():
            raise InputError(
                f"{covariates.elevation} has no heights in the region. Give a file that covers it."
            )
    for name, file in covariates.user_defined.items():
        check_user_covariate(name, file, grid, hour, region.cell_shares > 0 if grid else None)


def check_efficiency(file: str, grid: Grid | None, hour: datetime) -> None:
    """Refuse a map of detection efficiency that misses the region."""
    efficiency = efficiency_on(file, grid or _ANY_GRID, hour)
    if grid and not (efficiency > 0).any():
        raise InputError(
            f"{file} has no efficiency for the region at {format_hour(hour)}. "
            "Give a file that covers it."
        )


def check_archive(location: str | None, satellite: str, hour: datetime, connect: bool) -> None:
    """Refuse an archive of imagery that is no folder or, with `connect`, cannot be listed."""
    source = open_source(location, candidates(satellite, hour)[0])
    if connect:
        source.find([GLM], hour)


def check_method(fit: FitSettings, region: Region) -> None:
    """Refuse a method or a solver that cannot take the region's grid."""
    if fit.method == "vecchia":
        require_gpboost()
    if fit.solver == "sparse" and max(region.fitted_shape) > SPARSE_SIDE:
        raise InputError(
            f"--solver sparse takes a --size of up to {SPARSE_SIDE}. Lower it, or use --solver fft."
        )
    if fit.method != "hmc":
        return
    try:
        RunSize.of(None, None, region.fitted_shape)
    except InputError as error:
        subject = f"--size {region.shape[0]}"
        remedy = "Lower --size"
        if region.has_outline:
            subject = "The --region"
            remedy = "Raise --cell-km"
        cause = str(error).partition(". ")[0]
        raise InputError(
            f"{subject} is too large for hmc: {cause}. {remedy}, or use another --method."
        ) from None
