"""Covariates as predictors, which correct the forecast from flashes."""

from collections.abc import Collection, Mapping

import numpy as np
from scipy.ndimage import gaussian_filter

from lgcp_stream.arrays import Floats
from lgcp_stream.choices import CLOUD_COVARIATES
from lgcp_stream.nowcast.smoothing import Float32s

Limits = tuple[float, float]
_NEARBY_KM = 16


def covariate_predictor_names(covariates: Collection[str]) -> tuple[str, ...]:
    per_covariate = (f"{name} {where}" for name in covariates for where in ("here", "nearby"))
    return "log odds from flashes", "log count from flashes", *per_covariate


def mask_future_covariates(covariates: Mapping[str, Floats], sectors: str) -> dict[str, Floats]:
    """Set cloud growth from the full disk to NaN, since it uses a scan of the next hour."""
    late = [name for name, (series, _) in CLOUD_COVARIATES.items() if series == "differences"]
    return {
        name: values * np.nan if name in late and "F" in sectors.split() else values
        for name, values in covariates.items()
    }


def value_and_local_mean(covariate: Floats, cell_km: float) -> Float32s:
    """Return a covariate and its Gaussian-weighted local mean, shaped (2, cells)."""
    known = np.isfinite(covariate)
    total, weight = (
        gaussian_filter(values, _NEARBY_KM / cell_km, mode="constant", output=np.float32)
        for values in (np.where(known, covariate, 0), known.astype(np.float32))
    )
    nearby = total / np.where(known, weight, np.nan)
    return np.array([covariate, nearby], np.float32).reshape(2, -1)


def rescale(values: Float32s, limits: Limits) -> Float32s:
    """Map the training range `limits` onto -3 to 3, and clip values outside it."""
    return np.interp(values, limits, (-3, 3)).astype(np.float32)
