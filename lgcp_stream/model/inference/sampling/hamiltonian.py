"""Hamiltonian Monte Carlo, its step size tuned by dual averaging (Hoffman and Gelman, 2014)."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple, Protocol

import numpy as np

from lgcp_stream.arrays import Floats

TARGET_ACCEPTANCE = 0.92
# With a perfect mass, pi / 2 gives independent draws. It is jittered, and longer for a real mass.
TRAJECTORY_LENGTH = 2.5
MAX_STEPS = 400
_DIVERGENCE = 1000.0  # an error in energy that only an unstable trajectory reaches
_WINDOW_ENDS = (0.15, 0.4, 0.75)  # shares of the warm-up after which the mass is renewed


class MassMatrix(Protocol):
    def momentum(self, rng: np.random.Generator) -> Floats:
        """Return a draw from N(0, M)."""

    def velocity(self, momentum: Floats) -> Floats:
        """Return inv(M) momentum."""


class Target(Protocol):
    def evaluate(self, position: Floats) -> tuple[float, Floats]:
        """Return the log density, minus infinity outside its support, and its gradient."""

    def mass(self, positions: list[Floats]) -> MassMatrix:
        """Return a mass that suits the posterior around some of its draws."""


class State(NamedTuple):
    position: Floats
    log_density: float
    gradient: Floats


class Draw(NamedTuple):
    state: State
    acceptance: float
    diverged: bool
    steps: int
    step_size: float


def chain(target: Target, start: Floats, warm_up: int, rng: np.random.Generator) -> Iterator[Draw]:
    """Yield endless draws after a warm-up, which begins at a random point near `start`."""
    mass = target.mass([start])
    tuner = _DualAveraging(0.02)
    state = State(start, *target.evaluate(start))
    overdispersed = start + 0.3 * mass.velocity(mass.momentum(rng))
    found = target.evaluate(overdispersed)
    if np.isfinite(found[0]):
        state = State(overdispersed, *found)

    ends = {round(share * warm_up) for share in _WINDOW_ENDS}
    window = []
    for iteration in range(1, warm_up + 1):
        draw = _transition(target, mass, state, tuner.step_size, rng)
        state = draw.state
        tuner.update(draw.acceptance)
        window.append(state.position)
        if iteration in ends:
            mass = target.mass(window)
            tuner = _DualAveraging(tuner.averaged_step_size)
            window = []
    while True:
        draw = _transition(target, mass, state, tuner.averaged_step_size, rng)
        state = draw.state
        yield draw


def _transition(
    target: Target, mass: MassMatrix, state: State, step_size: float, rng: np.random.Generator
) -> Draw:
    steps = min(int(TRAJECTORY_LENGTH * rng.uniform(0.5, 1.5) / step_size) + 1, MAX_STEPS)
    # A chain that has strayed where the posterior is stiffer gets out with the shorter steps.
    size = step_size * rng.uniform(0.5, 1.2)
    momentum = mass.momentum(rng)
    energy = momentum @ mass.velocity(momentum) / 2 - state.log_density
    new = state
    momentum += size / 2 * new.gradient
    for step in range(1, steps + 1):
        position = new.position + size * mass.velocity(momentum)
        new = State(position, *target.evaluate(position))
        if not -new.log_density < energy + _DIVERGENCE:
            return Draw(state, 0.0, new.log_density != -np.inf, step, size)
        momentum += (size if step < steps else size / 2) * new.gradient
    error = momentum @ mass.velocity(momentum) / 2 - new.log_density - energy
    acceptance = float(np.exp(-max(float(error), 0.0)))
    kept = new if rng.random() < acceptance else state
    return Draw(kept, acceptance, bool(error > _DIVERGENCE), steps, size)


@dataclass
class _DualAveraging:
    step_size: float

    def __post_init__(self) -> None:
        self.averaged_step_size = self.step_size
        self._shrinkage_target = np.log(2 * self.step_size)
        self._count = 0
        self._acceptance_error = 0.0

    def update(self, acceptance: float) -> None:
        self._count += 1
        self._acceptance_error += (TARGET_ACCEPTANCE - acceptance - self._acceptance_error) / (
            self._count + 10
        )
        logarithm = self._shrinkage_target - np.sqrt(self._count) / 0.1 * self._acceptance_error
        self.step_size = float(np.exp(np.clip(logarithm, -12, 0.5)))
        weight = self._count**-0.75
        self.averaged_step_size = self.averaged_step_size ** (1 - weight) * self.step_size**weight
