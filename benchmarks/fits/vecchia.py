"""GPBoost's Vecchia-Laplace fit, the fastest rival that installs with pip."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from lgcp_stream import Matern
from lgcp_stream.arrays import Floats
from lgcp_stream.model.inputs.observations import check_inputs
from lgcp_stream.model.inputs.options import Options
from lgcp_stream.model.methods import vecchia
from lgcp_stream.model.methods.task import Task


class VecchiaEstimate(NamedTuple):
    beta: Floats
    mode: Floats  # of each cell's log expected count
    variance: float
    log_likelihood: float  # GPBoost's own objective


@dataclass(frozen=True)
class Vecchia:
    """The method "vecchia" without posterior variances, which would only add to its time."""

    smoothness: float
    neighbours: int
    tolerance: float = vecchia.TOLERANCE

    def __str__(self) -> str:
        return f"GPBoost ({self.smoothness}, {self.neighbours}, {self.tolerance:g})"

    def fit(self, counts: Floats, covariates: dict[str, Floats]) -> VecchiaEstimate:
        options = Options("vecchia", covariance=Matern(self.smoothness), neighbours=self.neighbours)
        task = Task(check_inputs(counts, covariates, 1.0), options)
        model = vecchia.estimate(task, self.tolerance)
        beta = np.ravel(model.get_coef())[: 1 + len(covariates)]
        field = np.asarray(model.predict_training_data_random_effects())[:, 0].reshape(counts.shape)
        return VecchiaEstimate(
            beta=beta,
            mode=beta[0] + np.tensordot(beta[1:], [*covariates.values()], 1) + field,
            variance=float(np.ravel(model.get_cov_pars())[0]),
            log_likelihood=-model.get_current_neg_log_likelihood(),
        )
