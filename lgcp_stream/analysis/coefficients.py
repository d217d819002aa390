"""A store's coefficients as a tidy table."""

import pandas as pd
import xarray as xr
from scipy.special import ndtri

from lgcp_stream.analysis.opening import check_results, with_time_axis
from lgcp_stream.choices import check_level


def coefficient_table(
    results: xr.Dataset, *, per_unit: bool = True, level: float = 0.95
) -> pd.DataFrame:
    """A row for each hour and term: `estimate`, `std_error`, `lower`, `upper` and the `status`.

    Coefficients per unit of the covariate can be compared between hours. Without `per_unit`, they
    are for covariates standardised within each hour.
    """
    name = "coefficient_per_unit" if per_unit else "coefficient"
    check_results(results, name, f"{name}_se", "status")
    check_level(level)
    columns = {name: "estimate", f"{name}_se": "std_error", "status": "status"}
    chosen = with_time_axis(results[list(columns)]).rename(columns)
    if "term" not in chosen.dims:
        chosen = chosen.expand_dims("term")
    table = chosen.reset_coords(drop=True).to_dataframe(["time", "term"]).reset_index()
    half = ndtri((1 + level) / 2) * table["std_error"]
    status = table.pop("status")
    return table.assign(
        lower=table["estimate"] - half, upper=table["estimate"] + half, status=status
    )
