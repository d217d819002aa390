"""GPBoost's Vecchia-Laplace fit, the fastest rival that installs with pip."""

from dataclasses import dataclass

import gpboost
import numpy as np

from lgcp_stream.arrays import Floats


@dataclass(frozen=True)
class Vecchia:
    smoothness: float
    neighbours: int
    tolerance: float = 1e-6  # GPBoost's default

    def __str__(self) -> str:
        return f"GPBoost ({self.smoothness}, {self.neighbours}, {self.tolerance:g})"

    def fit(self, counts: Floats, covariates: dict[str, Floats]) -> tuple[Floats, Floats]:
        """The coefficients, and the mode of each cell's log expected count."""
        design = np.column_stack([np.ones(counts.size), *(x.ravel() for x in covariates.values())])
        model = gpboost.GPModel(
            gp_coords=np.indices(counts.shape, dtype=float).reshape(2, -1).T,
            cov_function="matern",
            cov_fct_shape=self.smoothness,
            likelihood="poisson",
            gp_approx="vecchia",
            num_neighbors=self.neighbours,
            matrix_inversion_method="cholesky",  # its iterative default is far slower on these
            num_parallel_threads=1,
        )
        model.fit(y=counts.ravel(), X=design, params={"delta_rel_conv": self.tolerance})
        beta = np.ravel(model.get_coef())[: design.shape[1]]
        field = np.asarray(model.predict_training_data_random_effects())[:, 0]
        return beta, (design @ beta + field).reshape(counts.shape)
