"""A store's coefficients as a tidy table, and the flags on its fits."""

import re

import numpy as np
import pandas as pd
import xarray as xr
from scipy.special import ndtri

from lgcp_stream.analysis.opening import check_results, prepare_results
from lgcp_stream.choices import PRIOR_ONLY, check_flag, check_level
from lgcp_stream.errors import InputError
from lgcp_stream.storage.record import Status

TILE_PLACE = ("tile_lat", "tile_lon", "tile_x", "tile_y")
_AXES = ("time", "tile", "term")
_BY_TERM = ("coefficient", "covariate_scale")
# Standard errors of a standardised slope, whose prior sd is 5.
_SEPARATED_SE = 1.0
_PRIOR_DOMINATED_SE = 2.5


def coefficient_table(
    results: xr.Dataset, *, per_unit: bool = True, level: float = 0.95
) -> pd.DataFrame:
    """Return a row for each hour and term: `estimate`, `std_error`, `lower`, `upper` and `status`.

    Coefficients per unit of the covariate can be compared between hours. Without `per_unit`, they
    are for covariates standardised within each hour. In a tiled store, each `tile` has its own
    rows, with its place and its own status. The status says `prior_only` for a slope that the
    flashes bound on one side only, as when all are at sea, so that its size is the prior's.
    """
    results = prepare_results(results, hourly=True)
    check_flag("per_unit", per_unit)
    name = "coefficient_per_unit" if per_unit else "coefficient"
    status = "tile_status" if "tile_status" in getattr(results, "variables", ()) else "status"
    check_results(results, name, f"{name}_se", status)
    check_level(level)
    columns = {name: "estimate", f"{name}_se": "std_error", status: "status"}
    tile_coordinates = [each for each in TILE_PLACE if each in results]
    chosen = results.set_coords(tile_coordinates)[list(columns)].assign(
        {status: status_labels(results, status)}
    )
    chosen = restore_axes(chosen, name).rename(columns)
    chosen["prior_only"] = prior_only(restore_axes(results, name))
    axes = [axis for axis in _AXES if axis in chosen.dims]
    table = (
        chosen.drop_vars(set(chosen.coords) - {*axes, *tile_coordinates})
        .to_dataframe(axes)
        .reset_index()
    )
    others = table["status"].str.replace(r" ?prior_only|^ok$", "", regex=True)
    labels = others.where(~table["prior_only"], others + " prior_only").str.strip()
    table["status"] = labels.replace("", "ok")
    half_width = ndtri((1 + level) / 2) * table["std_error"]
    table = table.assign(lower=table["estimate"] - half_width, upper=table["estimate"] + half_width)
    return table[[*axes, *tile_coordinates, "estimate", "std_error", "lower", "upper", "status"]]


def restore_axes(results: xr.Dataset, name: str) -> xr.Dataset:
    """Put back the axes of the variable `name` that selecting one hour, tile or term takes away."""
    if others := set(results[name].dims) - set(_AXES):
        raise InputError(
            f"These coefficients vary along {' and '.join(sorted(map(str, others)))}. "
            "Select hours with sel or isel, and not by a condition on a map."
        )
    lost = [axis for axis in _AXES if axis in results.coords and axis not in results.dims]
    names = [each for each in results.data_vars if str(each).startswith(_BY_TERM)]
    expanded = {each: results[each].expand_dims(lost).variable for each in names}
    return results.assign_coords({axis: results[axis].data[None] for axis in lost}).assign(expanded)


def status_labels(results: xr.Dataset, name: str) -> xr.DataArray:
    """Return a status as words, as `open_results` gives it, even if it is a number of bit flags."""
    # An older store has a file for each hour of `status`, and a copy that reads quickly.
    status = results.get(f"table_{name}", results[name])
    if status.dtype.kind not in "iuf":
        return status
    codes, which = np.unique(status.fillna(0), return_inverse=True)
    labels = np.array([Status(int(code)).label for code in codes], object)
    return status.copy(data=labels[which].reshape(status.shape))


def has_flag(results: xr.Dataset, name: str, pattern: str) -> xr.DataArray:
    """Return where a variable of text, if the results have it, matches a pattern."""
    if name not in results:
        return xr.DataArray(False)
    status = status_labels(results, name)
    codes, labels = pd.factorize(status.to_numpy().ravel(), use_na_sentinel=False)
    found = pd.Series(labels, dtype=object).astype(str).str.contains(pattern).to_numpy(bool)
    return status.copy(data=found[codes].reshape(status.shape))


def unconverged(results: xr.Dataset) -> xr.DataArray:
    """Return whether each hour's fit did not converge, or in a tiled store each tile's."""
    if "tile_status" in results:
        return has_flag(results, "tile_status", "not_converged")
    is_flagged = has_flag(results, "status", "not_converged")
    return is_flagged | (results["converged"] == 0) if "converged" in results else is_flagged


def prior_only(results: xr.Dataset) -> xr.DataArray:
    """Return for each fit and term whether the size of its slope is only the prior's."""
    if "term" not in results.dims:
        return xr.DataArray(False)
    terms = results["term"]
    if "tile_status" in results and "coefficient_se" in results:
        # Tiles keep no notes, so the standard error says which slope is meant. A large one
        # suffices, since stores of earlier releases lack the flag.
        errors = results["coefficient_se"].where(terms != "intercept")
        is_flagged = has_flag(results, "tile_status", "prior_only")
        return (errors > _PRIOR_DOMINATED_SE) | (is_flagged & (errors > _SEPARATED_SE))
    patterns = (f"(?:^|; ){re.escape(str(term))} has no [^;]*{PRIOR_ONLY}" for term in terms.data)
    return xr.concat([has_flag(results, "note", pattern) for pattern in patterns], terms)
