"""What every method is given, and the likelihood and field that go with it."""

from dataclasses import dataclass, replace

import numpy as np

from lgcp_stream.arrays import Floats
from lgcp_stream.model.fields.hyperprior import Parameters, WarmStart
from lgcp_stream.model.fields.interface import Field
from lgcp_stream.model.fields.spectral.spacetime import SpaceTimeField
from lgcp_stream.model.inference.gaussian import Problem
from lgcp_stream.model.inference.sampling.chains import RunSize
from lgcp_stream.model.inputs.observations import Observations
from lgcp_stream.model.inputs.options import Options
from lgcp_stream.model.likelihood.families import LIKELIHOODS

# The prior sd of a whitened covariate's slope. It keeps the slope finite when all events lie
# at one end of a covariate's range, as when every flash is over the sea.
SLOPE_SD = 5.0


@dataclass(frozen=True)
class Task:
    """The data and options of one fit."""

    data: Observations  # its covariates are standardised, and its offset is in its exposure
    options: Options
    start: WarmStart | None = None

    @property
    def parameters(self) -> Parameters:
        data = self.data
        extent = data.counts.shape[-2:] if data.mesh is None else (data.mesh.extent,)
        return Parameters(self.options.covariance, extent, data.times)

    def field(self, spacing: float = np.inf) -> Field:
        """Return the solver for the data's grid, stack or mesh, with nodes at most
        `spacing` apart.
        """
        data = self.data
        if data.mesh is not None:
            return data.mesh
        shape = data.counts.shape[-2], data.counts.shape[-1]
        if data.times is None:
            return self.options.field_on(shape, data.counts > 0, spacing)
        return SpaceTimeField(self.options.spectral_field_on(shape), data.times)

    def problem(self, field: Field | None = None) -> Problem:
        """Return the likelihood and design on a field's cells."""
        data = self.data
        field = field or self.field()
        observations = map(field.pad, (data.counts, data.exposure, data.weights))
        columns = np.ones(data.counts.shape), *data.covariates.values()
        return Problem(
            field=field,
            likelihood=LIKELIHOODS[self.options.family](*observations),  # type: ignore[arg-type]
            design=np.stack([field.pad(x) for x in columns]),
            beta_precision=np.array([0.0] + [SLOPE_SD**-2] * len(data.covariates)),
        )

    def run_size(self) -> RunSize:
        return RunSize.of(self.options.chains, self.options.draws, self.data.counts.shape)

    def first_theta(self) -> Floats:
        """Return the warm start, or else the centre of the hyperprior."""
        if self.start is None:
            return self.parameters.hyperprior().centre
        return self.parameters.starting_at(self.start)

    def cropped(self, part: tuple[slice, ...]) -> "Task":
        """Return the task on a part of the grid."""
        data = self.data
        grids = {name: getattr(data, name)[part] for name in ("counts", "exposure", "weights")}
        covariates = {name: grid[part] for name, grid in data.covariates.items()}
        return replace(self, data=replace(data, covariates=covariates, **grids))
