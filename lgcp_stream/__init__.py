"""Hourly log-Gaussian Cox process fits to GOES lightning.

The names below are the library's public interface. Each loads on first use, so importing is quick.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from lgcp_stream.errors import InputError, InputWarning

if TYPE_CHECKING:
    from lgcp_stream.exporting import export
    from lgcp_stream.goes.abi import read_abi
    from lgcp_stream.goes.glm import read_glm
    from lgcp_stream.model.checks import binned_residuals, l_function
    from lgcp_stream.model.comparison import compare
    from lgcp_stream.model.contrast import minimum_contrast
    from lgcp_stream.model.covariance import Matern, PowerExponential, SquaredExponential
    from lgcp_stream.model.fitting import fit
    from lgcp_stream.model.hyperprior import PCPrior
    from lgcp_stream.model.regression import rank_covariates
    from lgcp_stream.model.result import Fit
    from lgcp_stream.model.scoring import split_counts
    from lgcp_stream.model.simulation import simulate_field
    from lgcp_stream.patterns.fitting import fit_points
    from lgcp_stream.plots.diagnostics import plot_checks, plot_comparison
    from lgcp_stream.plots.maps import plot_fit, plot_hour
    from lgcp_stream.plots.series import plot_coefficients, plot_coverage
    from lgcp_stream.queries import (
        coefficient_table,
        daily,
        diurnal,
        flash_probability,
        series_at,
        total_in,
    )
    from lgcp_stream.results import open_results
    from lgcp_stream.tables.points import read_points

__version__ = "0.2.0"
__all__ = [
    "Fit",
    "InputError",
    "InputWarning",
    "Matern",
    "PCPrior",
    "PowerExponential",
    "SquaredExponential",
    "binned_residuals",
    "coefficient_table",
    "compare",
    "daily",
    "diurnal",
    "export",
    "fit",
    "fit_points",
    "flash_probability",
    "l_function",
    "minimum_contrast",
    "open_results",
    "plot_checks",
    "plot_coefficients",
    "plot_comparison",
    "plot_coverage",
    "plot_fit",
    "plot_hour",
    "rank_covariates",
    "read_abi",
    "read_glm",
    "read_points",
    "series_at",
    "simulate_field",
    "split_counts",
    "total_in",
]

_MODULES = {
    "Fit": "model.result",
    "Matern": "model.covariance",
    "PCPrior": "model.hyperprior",
    "PowerExponential": "model.covariance",
    "SquaredExponential": "model.covariance",
    "binned_residuals": "model.checks",
    "coefficient_table": "queries",
    "compare": "model.comparison",
    "daily": "queries",
    "diurnal": "queries",
    "export": "exporting",
    "fit": "model.fitting",
    "fit_points": "patterns.fitting",
    "flash_probability": "queries",
    "l_function": "model.checks",
    "minimum_contrast": "model.contrast",
    "open_results": "results",
    "plot_checks": "plots.diagnostics",
    "plot_coefficients": "plots.series",
    "plot_comparison": "plots.diagnostics",
    "plot_coverage": "plots.series",
    "plot_fit": "plots.maps",
    "plot_hour": "plots.maps",
    "rank_covariates": "model.regression",
    "read_abi": "goes.abi",
    "read_glm": "goes.glm",
    "read_points": "tables.points",
    "series_at": "queries",
    "simulate_field": "model.simulation",
    "split_counts": "model.scoring",
    "total_in": "queries",
}


def __getattr__(name: str) -> Any:
    if name not in _MODULES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_MODULES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
