"""Fit one hour as the paper does, on covariates standardised within that hour."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from lgcp_stream.arrays import Floats, Mask
from lgcp_stream.covariates.gaps import fill_gaps, is_fillable
from lgcp_stream.model.fields.hyperprior import WarmStart
from lgcp_stream.model.fitting import fit
from lgcp_stream.model.inputs.observations import collinear, is_constant
from lgcp_stream.model.result.assembly import Whitening
from lgcp_stream.model.result.fit import Fit
from lgcp_stream.settings.store import FitSettings


@dataclass(frozen=True)
class HourFit:
    """An hour's fit, with its coefficients as the store keeps them."""

    fit: Fit
    terms: dict[str, list[float]]  # the store's series, each for the intercept and every covariate
    unknown: tuple[str, ...]  # left out for lack of data
    uninformative: tuple[str, ...]  # left out as constant, or as a repeat of other covariates


def fit_hour(
    counts: Floats,
    exposure: Floats,
    covariates: Mapping[str, Floats],
    settings: FitSettings,
    start: WarmStart | None,
) -> HourFit:
    """Fit an hour, leaving out any covariate that is mostly unknown, constant or collinear."""
    observed = exposure > 0
    known = {
        name: fill_gaps(values)
        for name, values in covariates.items()
        if is_fillable(values, observed)
    }
    varying = {name: x[observed] for name, x in known.items() if not is_constant(x[observed])}
    repeats = collinear(varying)
    used = [name for name in varying if name not in repeats]

    means = {name: x[observed].mean() for name, x in known.items()}
    scales = {name: x[observed].std() for name, x in known.items()}
    standardised = {name: (known[name] - means[name]) / scales[name] for name in used}
    result = fit(
        counts,
        standardised,
        exposure=exposure,
        method=settings.method,
        family=settings.family,
        solver=settings.solver,
        start=start,
    )

    beta = result.coefficients["estimate"].to_numpy()
    kept = np.isfinite(beta)  # few flashes give no slopes
    beta = beta[kept]
    covariance = result.coefficient_covariance.to_numpy()[kept][:, kept]
    names = list(result.coefficients.index[kept])
    whitening = Whitening(
        names[1:],
        np.array([means[name] for name in names[1:]]),
        np.diag([1 / scales[name] for name in names[1:]]),
    )
    columns = {"covariate_mean": means, "covariate_scale": scales}
    for name, (values, covariance_matrix) in (
        ("coefficient", (beta, covariance)),
        ("coefficient_per_unit", whitening.per_unit(beta, covariance)),
    ):
        columns[name] = dict(zip(names, values, strict=True))
        columns[f"{name}_se"] = dict(zip(names, np.sqrt(np.diag(covariance_matrix)), strict=True))
    terms = {
        name: [float(column.get(term, np.nan)) for term in ("intercept", *covariates)]
        for name, column in columns.items()
    }
    return HourFit(
        fit=result,
        terms=terms,
        unknown=tuple(name for name in covariates if name not in known),
        uninformative=tuple(name for name in known if name not in used),
    )


def without_islands(heights: Floats, observed: Mask) -> Floats:
    """Take a tile with under 1% of land as sea, since its slope would be the prior's every hour."""
    return heights if np.mean(heights[observed] != 0) >= 0.01 else np.zeros_like(heights)
