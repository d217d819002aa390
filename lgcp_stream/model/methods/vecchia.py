"""Vecchia-Laplace (Zilber and Katzfuss, 2021) through GPBoost, an independent implementation."""

import logging
from dataclasses import replace
from typing import Any

import numpy as np

from lgcp_stream.arrays import Floats
from lgcp_stream.choices import require_gpboost
from lgcp_stream.model.fields.covariance import Matern, PowerExponential
from lgcp_stream.model.inference.gaussian import Gaussian
from lgcp_stream.model.inference.posterior import FieldPosterior
from lgcp_stream.model.inference.solution import Solution
from lgcp_stream.model.likelihood.base import bounded_exp
from lgcp_stream.model.methods.task import Task

NEIGHBOURS = 10
SMOOTHNESS = 1.5
TOLERANCE = 1e-6
MAX_ITERATIONS = 1000  # GPBoost's defaults


def solve_vecchia(task: Task) -> Solution:
    """Fit by GPBoost. `intensity` is exp(mode), since on sparse counts the log-normal mean is far
    too high.
    """
    if not isinstance(task.options.covariance, Matern | PowerExponential):
        task = replace(task, options=replace(task.options, covariance=Matern(SMOOTHNESS)))
    problem = task.problem()
    observed = task.data.observed.ravel()
    model = estimate(task)
    beta = np.ravel(model.get_coef())[: len(problem.design)]
    field, variance = np.zeros((2, len(observed)))
    fitted = model.predict_training_data_random_effects(predict_var=True)
    field[observed], variance[observed] = np.asarray(fitted).T
    mode = field + beta @ problem.design
    if not observed.all():
        predicted = model.predict(
            gp_coords_pred=_positions(task)[~observed],
            X_pred=problem.design.T[~observed],
            offset=np.log(problem.likelihood.exposure[observed]),
            offset_pred=np.zeros((~observed).sum()),
            predict_var=True,
            predict_response=False,
        )
        mode[~observed] = predicted["mu"]
        variance[~observed] = predicted["var"]

    # The coefficients' covariance and the draws' correlation are Laplace's, at GPBoost's estimate.
    theta = _theta(model, task)
    curvature = problem.likelihood.derivatives(mode)[1]
    gaussian = Gaussian.of(problem, problem.field.prior(theta), curvature)
    iterations = int(model._get_num_optim_iter())
    return Solution(
        beta=beta,
        beta_covariance=gaussian.beta_covariance,
        intensity=problem.field.crop(bounded_exp(mode)),
        log_intensity=problem.field.crop(mode),
        log_intensity_sd=problem.field.crop(np.sqrt(variance)),
        posterior=FieldPosterior(problem, theta, curvature, mode, variance, tilted=False),
        parameters=task.parameters.named(theta),
        iterations=iterations,
        converged=iterations < MAX_ITERATIONS,
    )


def estimate(task: Task, tolerance: float = TOLERANCE) -> Any:
    """GPBoost's fitted model of the observed cells."""
    data = task.data
    covariance = task.options.covariance
    observed = task.data.observed
    assert isinstance(covariance, Matern | PowerExponential)
    require_gpboost()
    import gpboost

    gpboost.register_logger(logging.getLogger(__name__))  # or it would print into `--json`
    model = gpboost.GPModel(
        gp_coords=_positions(task)[observed.ravel()],
        cov_function="matern" if isinstance(covariance, Matern) else "powered_exponential",
        cov_fct_shape=covariance.smoothness
        if isinstance(covariance, Matern)
        else covariance.exponent,
        likelihood="poisson",
        gp_approx="vecchia",
        num_neighbors=min(task.options.neighbours or NEIGHBOURS, max(1, int(observed.sum()) - 1)),
        matrix_inversion_method="cholesky",  # its iterative default is far slower on sparse counts
        num_parallel_threads=1,
        seed=task.options.seed,
    )
    design = np.column_stack(
        [np.ones(observed.sum()), *(x[observed] for x in data.covariates.values())]
    )
    try:
        model.fit(
            y=data.counts[observed],
            X=design,
            offset=np.log(data.exposure[observed]),
            params={"delta_rel_conv": tolerance, "maxit": MAX_ITERATIONS},
        )
    except gpboost.basic.GPBoostError as error:
        raise np.linalg.LinAlgError(f"GPBoost says: {str(error).strip()}") from None
    return model


def _positions(task: Task) -> Floats:
    return np.indices(task.data.counts.shape, dtype=float).reshape(2, -1).T


def _theta(model: Any, task: Task) -> Floats:
    """Convert GPBoost's parameters.

    Its length is where distance^exponent, or x / sqrt(2 nu), is 1.
    """
    variance, length = np.ravel(model.get_cov_pars())[:2]
    covariance = task.options.covariance
    if isinstance(covariance, PowerExponential):
        half_range = length * np.log(2) ** (1 / covariance.exponent)
    else:
        assert isinstance(covariance, Matern)
        half_range = length * covariance.half_point / np.sqrt(2 * covariance.smoothness)
    return np.log([variance, covariance.scale_of(half_range)])
