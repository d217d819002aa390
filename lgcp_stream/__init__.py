"""Hourly log-Gaussian Cox process fits to GOES lightning.

The names below are the library's public interface. Each loads on first use, so importing is quick.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from lgcp_stream.errors import InputError

if TYPE_CHECKING:
    from lgcp_stream.goes.abi import read_abi
    from lgcp_stream.goes.glm import read_glm
    from lgcp_stream.model.covariance import Matern, PowerExponential, SquaredExponential
    from lgcp_stream.model.fitting import fit
    from lgcp_stream.model.regression import rank_covariates
    from lgcp_stream.model.result import Fit
    from lgcp_stream.model.scoring import split_counts
    from lgcp_stream.points import read_points
    from lgcp_stream.results import open_results

__version__ = "0.1.0"
__all__ = [
    "Fit",
    "InputError",
    "Matern",
    "PowerExponential",
    "fit",
    "open_results",
    "rank_covariates",
    "read_abi",
    "read_glm",
    "read_points",
    "split_counts",
]

_MODULES = {
    "Fit": "model.result",
    "Matern": "model.covariance",
    "PowerExponential": "model.covariance",
    "SquaredExponential": "model.covariance",
    "PCPrior": "model.hyperprior",
    "minimum_contrast": "model.contrast",
    "simulate_field": "model.simulation",
    "l_function": "model.checks",
    "binned_residuals": "model.checks",
    "compare": "model.comparison",
    "fit": "model.fitting",
    "rank_covariates": "model.regression",
    "split_counts": "model.scoring",
    "open_results": "results",
    "read_abi": "goes.abi",
    "read_glm": "goes.glm",
    "read_points": "tables.points",
}


def __getattr__(name: str) -> Any:
    if name not in _MODULES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_MODULES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
