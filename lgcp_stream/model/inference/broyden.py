"""Broyden's quasi-Newton correction of the Fisher scoring steps in theta, with a trust region."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from lgcp_stream.arrays import Floats

# The error that a step leaves, as measured on real and simulated hours: a share of the step
# (uncorrected, corrected, and where the score seems flat), and of the square of the one before.
_UNCORRECTED_ERROR_FACTOR = 0.45
_CORRECTED_ERROR_FACTOR = 0.1
_FLAT_ERROR_FACTOR = 5.0
_QUADRATIC_ERROR_FACTOR = 0.1
# The update from a long step serves for the next step only. But on a ridge, where the Jacobian has
# a small eigenvalue, even a stale one is better than none.
_LONG_STEP = 0.3
_RIDGE_EIGENVALUE = 0.4
_MAX_DETERMINANT_LOSS = (
    0.75  # the share of its determinant that one update may take from the correction
)


@dataclass(frozen=True)
class BroydenState:
    """The secant estimate of the scoring step's Jacobian, and the error expected of the
    next step.
    """

    jacobian: Floats  # minus the slope of the scoring step in theta; ideally the identity
    scoring_step: Floats
    last_step: Floats  # the step that led here
    trust_radius: float = 1.0  # the longest step to take
    error_factor: float = _UNCORRECTED_ERROR_FACTOR
    is_reusable: bool = True  # whether the next correction may build on this one

    @classmethod
    def initial(cls, parameters: int) -> Self:
        return cls(np.eye(parameters), np.zeros(parameters), np.zeros(parameters))

    @property
    def step(self) -> Floats:
        return np.linalg.solve(self.jacobian, self.scoring_step).astype(float)

    @property
    def error(self) -> float:
        """The largest error that `step` should leave in any parameter."""
        return float(
            self.error_factor * np.abs(self.step).max()
            + _QUADRATIC_ERROR_FACTOR * np.abs(self.last_step).max() ** 2
        )

    def after_step(self, step: Floats) -> Self:
        return replace(self, last_step=step)

    def update(self, scoring_step: Floats, bounded: bool) -> Self:
        """Update the Jacobian from the scoring step at the new theta, unless a bound has distorted
        it.
        """
        last_step = self.last_step
        identity = np.eye(len(scoring_step))
        uncorrected = replace(
            self,
            jacobian=identity,
            scoring_step=scoring_step,
            error_factor=_UNCORRECTED_ERROR_FACTOR,
        )
        if not last_step.any():
            return uncorrected
        longest = float(np.abs(last_step).max())
        overshot = scoring_step @ last_step < -0.7 * abs(self.scoring_step @ last_step)
        uncorrected = replace(
            uncorrected, trust_radius=longest / 2 if overshot else min(1.0, 1.5 * self.trust_radius)
        )
        if bounded:
            return uncorrected

        previous = self.jacobian if self.is_reusable else identity
        secant_residual = self.scoring_step - scoring_step - previous @ last_step
        # K is linear in the variance, so the information errs mostly in the scales.
        weights = np.r_[last_step[0], 9 * last_step[1:]]
        rank_one = np.outer(secant_residual, weights) / (weights @ last_step)
        # Where the score seems flat, the steps grow fourfold at a time until it turns.
        determinant_loss = -float(np.trace(np.linalg.solve(previous, rank_one)))
        is_flat = determinant_loss > _MAX_DETERMINANT_LOSS
        updated = previous + rank_one * (
            _MAX_DETERMINANT_LOSS / determinant_loss if is_flat else 1.0
        )
        min_eigenvalue = np.linalg.eigvals(updated).real.min()
        if min_eigenvalue <= 0:
            return replace(uncorrected, error_factor=_FLAT_ERROR_FACTOR)
        error_factor = _FLAT_ERROR_FACTOR if is_flat else _CORRECTED_ERROR_FACTOR
        is_reusable = longest < _LONG_STEP or min_eigenvalue < _RIDGE_EIGENVALUE
        return replace(
            uncorrected, jacobian=updated, error_factor=error_factor, is_reusable=is_reusable
        )
