"""Broyden's correction of scoring steps in theta, and how far a corrected step can be trusted."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from lgcp_stream.arrays import Floats

# The error that a step leaves, as measured on real and simulated hours: a share of the step
# (uncorrected, corrected, and where the score seems level), and of the square of the one before.
_PLAIN_DOUBT = 0.45
_CORRECTED_DOUBT = 0.1
_LEVEL_DOUBT = 5.0
_BEND = 0.1
# What a long step teaches serves for the next step only. But on a ridge, where the correction has
# a small eigenvalue, even a stale one is better than none.
_LONG = 0.3
_RIDGE = 0.4
_MAX_FALL = 0.75  # the share of its determinant that one update may take from the correction


@dataclass(frozen=True)
class Stepper:
    correction: Floats  # minus the slope of the scoring step in theta; ideally the identity
    scoring: Floats
    taken: Floats  # the step that led here
    radius: float = 1.0  # the longest step to take
    doubt: float = _PLAIN_DOUBT
    lasting: bool = True  # whether the next correction may build on this one

    @classmethod
    def fresh(cls, parameters: int) -> Self:
        return cls(np.eye(parameters), np.zeros(parameters), np.zeros(parameters))

    @property
    def step(self) -> Floats:
        return np.linalg.solve(self.correction, self.scoring).astype(float)

    @property
    def error(self) -> float:
        """The most that `step` should leave in any parameter."""
        return float(self.doubt * np.abs(self.step).max() + _BEND * np.abs(self.taken).max() ** 2)

    def having_taken(self, step: Floats) -> Self:
        return replace(self, taken=step)

    def seeing(self, scoring: Floats, bounded: bool) -> Self:
        """Learn from the scoring step at the new theta, unless a bound has distorted it."""
        taken = self.taken
        identity = np.eye(len(scoring))
        plain = replace(self, correction=identity, scoring=scoring, doubt=_PLAIN_DOUBT)
        if not taken.any():
            return plain
        longest = float(np.abs(taken).max())
        overshot = scoring @ taken < -0.7 * abs(self.scoring @ taken)
        plain = replace(plain, radius=longest / 2 if overshot else min(1.0, 1.5 * self.radius))
        if bounded:
            return plain

        known = self.correction if self.lasting else identity
        surprise = self.scoring - scoring - known @ taken
        # K is linear in the variance, so the information errs mostly in the scales.
        blame = np.r_[taken[0], 9 * taken[1:]]
        update = np.outer(surprise, blame) / (blame @ taken)
        # Where the score seems level, the steps grow fourfold at a time until it turns.
        fall = -float(np.trace(np.linalg.solve(known, update)))
        level = fall > _MAX_FALL
        learnt = known + update * (_MAX_FALL / fall if level else 1.0)
        flattest = np.linalg.eigvals(learnt).real.min()
        if flattest <= 0:
            return replace(plain, doubt=_LEVEL_DOUBT)
        doubt = _LEVEL_DOUBT if level else _CORRECTED_DOUBT
        lasting = longest < _LONG or flattest < _RIDGE
        return replace(plain, correction=learnt, doubt=doubt, lasting=lasting)
