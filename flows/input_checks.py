"""Refuse settings that could not give a single hour, before a store is made for them."""

from datetime import datetime

import numpy as np

from lgcp_stream.choices import RELIEFS, require_gpboost
from lgcp_stream.covariates.elevation import elevation_on
from lgcp_stream.covariates.own import check_own_covariate
from lgcp_stream.errors import InputError
from lgcp_stream.goes.granules import GLM
from lgcp_stream.goes.satellites import LONGITUDES, candidates
from lgcp_stream.goes.source import open_source
from lgcp_stream.grid import Grid
from lgcp_stream.hours import label
from lgcp_stream.model.inference.sampling.chains import RunSize
from lgcp_stream.model.inputs.options import SPARSE_SIDE
from lgcp_stream.one_hour.exposure import efficiency_on, in_view, region_shares
from lgcp_stream.one_hour.tiling import fitted_shape
from lgcp_stream.settings import Settings


def check_inputs(settings: Settings, hour: datetime, reach: bool) -> None:
    grid = settings.grid
    if grid and settings.flashes is None and settings.satellite in LONGITUDES:
        seen_by = [
            role
            for role, lon in LONGITUDES.items()
            if region_shares(settings, grid)[in_view(grid, lon)].any()
        ]
        if settings.satellite not in seen_by:
            remedy = (
                f"Use --satellite {seen_by[0]}."
                if seen_by
                else "Check the signs: west and south are negative."
            )
            raise InputError(
                f"The region about latitude {grid.lat:g}, longitude {grid.lon:g} is outside the "
                f"view of the {settings.satellite} satellite. {remedy}"
            )
    if settings.elevation not in RELIEFS and "elevation" in settings.built_in_covariates:
        heights = elevation_on(grid or Grid(0, 0, 1, 1), settings.elevation)
        if grid and np.isnan(heights).all():
            raise InputError(
                f"{settings.elevation} has no heights in the region. Give a file that covers it."
            )
    for name, file in settings.own_covariates.items():
        region = region_shares(settings, grid) > 0 if grid else None
        check_own_covariate(name, file, grid, hour, region)
    if settings.efficiency:
        shares = efficiency_on(settings.efficiency, grid or Grid(0, 0, 1, 1), hour)
        if grid and not (shares > 0).any():
            raise InputError(
                f"{settings.efficiency} has no efficiency for the region at {label(hour)}. "
                "Give a file that covers it."
            )
    check_method(settings)
    if settings.needs_glm or settings.needs_imagery:
        source = open_source(settings.source, candidates(settings.satellite, hour)[0])
        if reach:
            source.find([GLM], hour)


def check_method(settings: Settings) -> None:
    if settings.method == "vecchia":
        require_gpboost()
    shape = fitted_shape(settings)
    if settings.solver == "sparse" and max(shape) > SPARSE_SIDE:
        raise InputError(
            f"--solver sparse takes a --size of up to {SPARSE_SIDE}. Lower it, or use --solver fft."
        )
    if settings.method == "hmc":
        try:
            RunSize.of(None, None, shape)
        except InputError as error:
            what, remedy = (
                (f"--region {settings.region}", "Raise --cell-km")
                if settings.region
                else (f"--size {settings.size}", "Lower --size")
            )
            raise InputError(
                f"{what} is too large for hmc: {str(error).partition('. ')[0]}. "
                f"{remedy}, or use another --method."
            ) from None
