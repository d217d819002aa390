"""The choices that `fit` offers, and which of them go together."""

from dataclasses import dataclass, field
from typing import get_args

from lgcp_stream.errors import InputError
from lgcp_stream.model.covariance import Covariance, QuasiMatern
from lgcp_stream.model.field import Field
from lgcp_stream.model.sparse.lattice import lattice_for
from lgcp_stream.model.spectral.solver import SpectralField
from lgcp_stream.names import METHODS, check_name

# The exact solver's time grows as cells^1.5, and passes the iterative one's at about this size.
SPARSE_CELLS = 100_000
SPARSE_SIDE = 2000  # it also takes dense eigenvectors along each side


@dataclass(frozen=True)
class Options:
    """None is the method's own choice."""

    method: str = "slem"
    seed: int = 0
    covariance: Covariance = field(default_factory=QuasiMatern)
    boundary: str | None = None
    solver: str | None = None
    probes: int | None = None
    beta_update: str | None = None
    neighbourhood: int | None = None

    def __post_init__(self) -> None:
        check_name("method", self.method, METHODS)
        for name, choices in (
            ("boundary", ("open", "periodic")),
            ("solver", ("sparse", "fft")),
            ("beta_update", ("joint", "fixed")),
        ):
            if getattr(self, name) is not None:
                check_name(name, getattr(self, name), choices)
        plain, stencil = self.method == "slem-plain", isinstance(self.covariance, QuasiMatern)
        for broken, message in (
            (not isinstance(self.covariance, get_args(Covariance)),
             "covariance must be lgcp.Matern(smoothness) or lgcp.PowerExponential(exponent)."),
            (self.probes is not None and self.probes not in range(1, 10_001),
             "probes must be a whole number from 1 to 10,000."),
            (self.neighbourhood is not None and self.neighbourhood not in range(1, 22, 2),
             "neighbourhood must be an odd number from 1 to 21."),
            (not plain and (self.beta_update or self.neighbourhood),
             "beta_update and neighbourhood belong to method='slem-plain'. Leave them out."),
            (plain and self.boundary == "open",
             "method='slem-plain' is periodic. For an open boundary, use method='slem'."),
            (self.periodic and not stencil,
             "A periodic boundary needs the default covariance. Leave one of the two out."),
            (self.solver == "sparse" and (self.periodic or self.probes or not stencil),
             "solver='sparse' takes no covariance, periodic boundary or probes. Use solver='fft'."),
        ):  # fmt: skip
            if broken:
                raise InputError(message)

    @property
    def periodic(self) -> bool:
        return self.boundary == "periodic" or self.method == "slem-plain"

    def field_on(self, shape: tuple[int, int]) -> Field:
        """The exact solver wherever it applies and is the faster, unless the user has chosen."""
        if self.solver == "sparse" and max(shape) > SPARSE_SIDE:
            raise InputError(
                f"solver='sparse' takes sides of up to {SPARSE_SIDE} cells. Use solver='fft'."
            )
        applies = isinstance(self.covariance, QuasiMatern) and not self.periodic and not self.probes
        faster = shape[0] * shape[1] <= SPARSE_CELLS and max(shape) <= SPARSE_SIDE
        if self.solver == "sparse" or (self.solver is None and applies and faster):
            return lattice_for(shape)
        return SpectralField(self.covariance, shape, self.periodic, self.probes, self.seed)
