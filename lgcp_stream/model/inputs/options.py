"""The choices that `fit` offers, and which of them go together."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, fields
from math import inf
from numbers import Integral
from typing import Any, get_args

from lgcp_stream.arrays import Mask
from lgcp_stream.choices import (
    DEFAULT_METHOD,
    FAMILIES,
    METHODS,
    SOLVER_METHODS,
    SOLVERS,
    check_family,
    check_integer,
    check_name,
    check_solver,
)
from lgcp_stream.errors import InputError
from lgcp_stream.model.fields.covariance import Covariance, QuasiMatern, SquaredExponential
from lgcp_stream.model.fields.hyperprior import PCPrior
from lgcp_stream.model.fields.interface import Field
from lgcp_stream.model.fields.sparse.adaptive import AdaptiveField
from lgcp_stream.model.fields.sparse.grading import GradedMesh
from lgcp_stream.model.fields.sparse.lattice import finite_volume_grid
from lgcp_stream.model.fields.spectral.solver import SpectralField

# The exact solver's time grows as cells^1.5. By this size the iterative one is faster, but only for
# "slem", which needs no variances until the end.
SLEM_CELLS = 100_000
SPARSE_SIDE = 2000  # it also takes dense eigenvectors along each side
# The adaptive solver is chosen if it has fewer nodes than this share of the cells.
_ADAPTIVE_METHODS = ("laplace", "ep")
_ADAPTIVE_SHARE = 0.67
_ADAPTIVE_SIDE = 64

ANY_FIELD_METHODS = ("slem", "laplace", "ep")
_METHODS_TAKING = {
    "beta_update and neighbourhood": ("slem-plain",),
    "prior": ("inla", "hmc"),
    "chains and draws": ("hmc", "sre"),
    "neighbours": ("vecchia",),
    "bases": ("sre",),
    "boundary": (*ANY_FIELD_METHODS, "inla", "slem-plain"),
    "probes": SOLVER_METHODS,
}
_WHOLE_NUMBERS = {
    "probes": (1, 10_000),
    "chains": (1, 64),
    "draws": (20, 10**6),
    "neighbours": (1, 100),
    "neighbourhood": (1, 21),
    "seed": (0, 2**128),
}


@dataclass(frozen=True)
class Options:
    """The options of `fit`. None leaves a choice to the method."""

    method: str = DEFAULT_METHOD
    seed: int = 0
    covariance: Covariance = field(default_factory=QuasiMatern)
    boundary: str | None = None
    solver: str | None = None
    probes: int | None = None
    beta_update: str | None = None
    neighbourhood: int | None = None
    family: str = "poisson"
    prior: PCPrior | None = None
    chains: int | None = None
    draws: int | None = None
    neighbours: int | None = None
    bases: Sequence[int] | None = None

    def __post_init__(self) -> None:
        self._check_each()
        check_family(self.method, self.family)
        check_solver(self.method, self.solver)
        for names, methods in _METHODS_TAKING.items():
            given = [name for name in names.split(" and ") if getattr(self, name) is not None]
            if given and self.method not in methods:
                verb = "belong" if names.endswith("s") or " and " in names else "belongs"
                raise InputError(
                    f"{names} {verb} to method={' or '.join(map(repr, methods))}. "
                    f"Leave {given[0]} out."
                )
        is_quasi_matern = isinstance(self.covariance, QuasiMatern)
        is_separable = isinstance(self.covariance, SquaredExponential)
        needs_fft = self.periodic or self.probes or not is_quasi_matern
        for is_invalid, message in (
            (self.method == "slem-plain" and self.boundary == "open",
             "method='slem-plain' is periodic. For an open boundary, leave method out."),
            (self.periodic and not is_quasi_matern,
             "A periodic boundary needs the default covariance. Leave one of the two out."),
            (self.solver not in (None, "fft") and needs_fft,
             f"solver={self.solver!r} takes no covariance, periodic boundary or probes. "
             "Use solver='fft'."),
            (self.method == "sre" and not is_quasi_matern,
             "method='sre' estimates a free covariance of its own. Leave covariance out."),
            (is_separable and self.method not in ANY_FIELD_METHODS,
             f"SquaredExponential needs one of the methods {', '.join(ANY_FIELD_METHODS)}. "
             "PowerExponential(2) is the same with one range."),
        ):  # fmt: skip
            if is_invalid:
                raise InputError(message)

    def _check_each(self) -> None:
        """Check each option by itself."""
        check_name("method", self.method, METHODS)
        check_name("family", self.family, FAMILIES)
        for name, choices in (
            ("boundary", ("open", "periodic")),
            ("solver", SOLVERS),
            ("beta_update", ("joint", "fixed")),
        ):
            if getattr(self, name) is not None:
                check_name(name, getattr(self, name), choices)
        for name, (low, high) in _WHOLE_NUMBERS.items():
            if getattr(self, name) is not None:
                check_integer(name, getattr(self, name), low, high)
        are_valid_bases = isinstance(self.bases, Sequence) and all(
            isinstance(n, Integral) and n in range(2, 41) for n in self.bases or [0]
        )
        for is_invalid, message in (
            (not isinstance(self.covariance, get_args(Covariance)),
             "covariance must be lgcp.Matern(smoothness), lgcp.PowerExponential(exponent) "
             "or lgcp.SquaredExponential()."),
            (self.neighbourhood is not None and self.neighbourhood not in range(1, 22, 2),
             "neighbourhood must be an odd number from 1 to 21."),
            (not isinstance(self.prior, PCPrior | None),
             "prior must be lgcp.PCPrior(range_below, sd_above)."),
            (self.bases is not None and not are_valid_bases,
             "bases must list how many functions, from 2 to 40, lie across the grid at each "
             "resolution, such as (2, 5)."),
        ):  # fmt: skip
            if is_invalid:
                raise InputError(message)

    @property
    def periodic(self) -> bool:
        return self.boundary == "periodic" or self.method == "slem-plain"

    def field_on(
        self, shape: tuple[int, int], events: Mask | None = None, spacing: float = inf
    ) -> Field:
        """Return the user's solver, or else the fastest with nodes at most `spacing` apart."""
        if self.solver not in (None, "fft") and max(shape) > SPARSE_SIDE:
            raise InputError(
                f"solver={self.solver!r} takes sides up to {SPARSE_SIDE} cells. Use solver='fft'."
            )
        is_quasi_matern = isinstance(self.covariance, QuasiMatern) and not (
            self.periodic or self.probes
        )
        if self.solver == "fft" or not is_quasi_matern:
            return self.spectral_field_on(shape)
        cells = shape[0] * shape[1]
        is_automatic = self.solver is None
        suits = self.method in _ADAPTIVE_METHODS and self.family == "poisson"
        if events is not None and (
            self.solver == "adaptive" or (is_automatic and suits and min(shape) >= _ADAPTIVE_SIDE)
        ):
            grading = GradedMesh.around(events, spacing)
            if not is_automatic or grading.kept.sum() < _ADAPTIVE_SHARE * cells:
                return AdaptiveField.on(grading)
        if is_automatic and (
            max(shape) > SPARSE_SIDE or (self.method == "slem" and cells > SLEM_CELLS)
        ):
            return self.spectral_field_on(shape)
        return finite_volume_grid(shape)

    def spectral_field_on(self, shape: tuple[int, int]) -> SpectralField:
        if isinstance(self.covariance, SquaredExponential) and max(shape) > SPARSE_SIDE:
            raise InputError(
                f"SquaredExponential takes sides of up to {SPARSE_SIDE} cells. Use larger cells."
            )
        return SpectralField(self.covariance, shape, self.periodic, self.probes, self.seed)


def options_from(given: Mapping[str, Any]) -> Options:
    """Check keywords as `fit` takes them, in which None is the default."""
    for name in given:
        check_name("option", name, [each.name for each in fields(Options)])
    return Options(**{name: value for name, value in given.items() if value is not None})
