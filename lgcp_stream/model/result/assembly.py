"""Turn a method's solution into a `Fit`, labelled and in the user's units."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from scipy.integrate import cumulative_trapezoid

from lgcp_stream.arrays import Floats
from lgcp_stream.model.fields.hyperprior import WarmStart
from lgcp_stream.model.inference.solution import Chains, Solution, is_length
from lgcp_stream.model.inputs.labels import labelled_like
from lgcp_stream.model.inputs.observations import Observations
from lgcp_stream.model.inputs.options import Options
from lgcp_stream.model.result.fit import MAPS, Fit, Status

_INTERVAL = (0.025, 0.975)


@dataclass(frozen=True)
class Whitening:
    """The linear map from the covariates as given to those that methods see.

    Those are `whitening @ (x - means)`, uncorrelated and of unit variance. Independent priors on
    their slopes are Zellner's g-prior on the given ones, so no fit depends on how the covariates
    are centred, scaled or combined.
    """

    names: list[str]
    means: Floats
    whitening: Floats

    @classmethod
    def of(cls, observed: Mapping[str, Floats]) -> "Whitening":
        """Return the whitening that leaves the covariates nearest to their standardised selves."""
        if not observed:
            return cls([], np.empty(0), np.empty((0, 0)))
        values = np.array(list(observed.values()))
        eigenvalues, vectors = np.linalg.eigh(np.atleast_2d(np.corrcoef(values)))
        inverse_root = vectors / np.sqrt(eigenvalues) @ vectors.T
        return cls(list(observed), values.mean(axis=1), inverse_root / values.std(axis=1))

    def whiten(self, covariates: Mapping[str, Floats]) -> dict[str, Floats]:
        """Return the covariates as methods see them."""
        centred = [covariates[n] - mean for n, mean in zip(self.names, self.means, strict=True)]
        whitened = np.tensordot(self.whitening, centred, 1) if centred else ()
        return dict(zip(self.names, whitened, strict=True))

    def per_unit(self, beta: Floats, covariance: Floats) -> tuple[Floats, Floats]:
        """Convert coefficients, intercept first, to the given units. `beta` may be a stack."""
        jacobian = np.eye(1 + len(self.names))
        jacobian[1:, 1:] = self.whitening.T
        jacobian[0, 1:] = -self.whitening @ self.means
        return beta @ jacobian.T, jacobian @ covariance @ jacobian.T


def build_fit(
    solution: Solution, data: Observations, options: Options, whitening: Whitening, status: Status
) -> Fit:
    """Return the `Fit` of a solution."""
    beta, covariance = whitening.per_unit(solution.beta, solution.beta_covariance)
    estimated = ["intercept", *whitening.names]
    terms = pd.Index(["intercept", *data.covariates], name="term")
    table = pd.DataFrame({"estimate": beta, "std_error": np.sqrt(np.diag(covariance))}, estimated)

    maps = {n: getattr(solution, n) for n in MAPS}
    variance, field_range = (
        solution.parameters.get(name, np.nan) for name in ("variance", "range")
    )
    usable = solution.converged and field_range > 0
    solution = _in_units(solution, data.spacing)
    return Fit(
        coefficients=table.reindex(terms),
        coefficient_covariance=pd.DataFrame(covariance, estimated, estimated).reindex(
            terms, columns=terms
        ),
        **{name: labelled_like(data.labels, values, name) for name, values in maps.items()},
        variance=float(variance),
        range=float(field_range * data.spacing),
        converged=bool(solution.converged),
        iterations=solution.iterations,
        status=status,
        notes=solution.notes,
        method=options.method,
        family=options.family,
        parameters=_parameter_table(solution),
        marginals={
            name: pd.Series(density, pd.Index(values, name=name), name="density")
            for name, (values, density) in solution.marginals.items()
        },
        _data=data,
        _posterior=solution.posterior,
        _chains=solution.chains and _per_unit(solution.chains, whitening),
        _warm_start=WarmStart(variance, field_range) if usable else None,
    )


def _in_units(solution: Solution, spacing: float) -> Solution:
    def unit(name: str) -> float:
        return spacing if is_length(name) else 1.0

    chains = solution.chains
    return replace(
        solution,
        parameters={name: x * unit(name) for name, x in solution.parameters.items()},
        marginals={n: (x * unit(n), p / unit(n)) for n, (x, p) in solution.marginals.items()},
        intervals={n: (a * unit(n), b * unit(n)) for n, (a, b) in solution.intervals.items()},
        chains=chains
        and replace(chains, parameters={n: x * unit(n) for n, x in chains.parameters.items()}),
    )


def _per_unit(chains: Chains, whitening: Whitening) -> Chains:
    if chains.beta is None:
        return chains
    return replace(chains, beta=whitening.per_unit(chains.beta, np.eye(chains.beta.shape[-1]))[0])


def _parameter_table(solution: Solution) -> pd.DataFrame:
    rows = {}
    for name, estimate in solution.parameters.items():
        bounds = np.array(solution.intervals.get(name, (np.nan, np.nan)))
        if name in solution.marginals:
            values, density = solution.marginals[name]
            bounds = np.interp(_INTERVAL, cumulative_trapezoid(density, values, initial=0), values)
        elif solution.chains and name in solution.chains.parameters:
            bounds = np.quantile(solution.chains.parameters[name], _INTERVAL)
        rows[name] = [estimate, *bounds]
    table = pd.DataFrame.from_dict(rows, "index", float, ["estimate", "lower", "upper"])
    return table.rename_axis("parameter")
