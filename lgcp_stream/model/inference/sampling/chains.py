"""Run several chains, and keep what a fit reports of them."""

import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from itertools import islice
from typing import Self

import numpy as np

from lgcp_stream.arrays import Floats
from lgcp_stream.errors import InputError
from lgcp_stream.model.inference.posterior import SampledPosterior
from lgcp_stream.model.inference.sampling.convergence import (
    MAX_R_HAT,
    MIN_EFFECTIVE_SIZE,
    effective_size,
    r_hat,
)
from lgcp_stream.model.inference.sampling.hamiltonian import Target, chain

CHAINS = 4
DRAWS = 500
MAX_KEPT_VALUES = 250_000_000
_MAX_DIVERGENT = 0.05

# From a position to its grid of log intensity, and the numbers to follow.
Record = Callable[[Floats, np.random.Generator], tuple[Floats, Floats]]


@dataclass(frozen=True)
class Run:
    posterior: SampledPosterior
    numbers: Floats  # (chains, draws, numbers)
    statistics: dict[str, Floats]

    def problems(self, monitored: Iterable[Floats]) -> tuple[str, ...]:
        """Return the reasons, if any, why the chains of some quantities cannot be trusted."""
        quantities = list(monitored)
        worst_r_hat = np.max([r_hat(draws) for draws in quantities])
        min_effective_size = np.min([effective_size(draws) for draws in quantities])
        divergent = self.statistics["diverging"].mean()
        problems = []
        if worst_r_hat > MAX_R_HAT:
            problems.append(
                f"the chains disagree (R-hat is {worst_r_hat:.2f}), so ask for more draws"
            )
        if min_effective_size < MIN_EFFECTIVE_SIZE:
            problems.append(f"the draws are worth only {min_effective_size:.0f} independent ones")
        if divergent > _MAX_DIVERGENT:
            problems.append(f"{divergent:.0%} of the trajectories diverged")
        return tuple(problems)


@dataclass(frozen=True)
class RunSize:
    chains: int
    draws: int  # of each
    shape: tuple[int, ...]  # of a draw

    @classmethod
    def of(cls, chains: int | None, draws: int | None, shape: tuple[int, ...]) -> Self:
        chains = int(chains or CHAINS)
        draws = int(draws or DRAWS)
        cells = math.prod(shape)
        if chains * draws * cells > MAX_KEPT_VALUES:
            raise InputError(
                f"{chains} chains of {draws} draws of {cells:,} cells are over the "
                f"limit of {MAX_KEPT_VALUES:,} values. Use fewer draws, or a smaller grid."
            )
        return cls(chains, draws, shape)


def run_chains(size: RunSize, seed: int, target: Target, start: Floats, record: Record) -> Run:
    chains = size.chains
    draws = size.draws
    grids = np.empty((chains * draws, *size.shape), dtype=np.float32)
    numbers: list[Floats] = []
    rows = []
    for rng in np.random.default_rng(seed).spawn(chains):
        warm_up = int(np.clip(draws // 2, 60, 400))
        for draw in islice(chain(target, start, warm_up, rng), draws):
            grids[len(numbers)], monitored = record(draw.state.position, rng)
            numbers.append(monitored)
            rows.append((draw.state.log_density, *draw[1:]))
    names = "lp", "acceptance_rate", "diverging", "n_steps", "step_size"
    columns = (np.reshape(column, (chains, draws)) for column in zip(*rows, strict=True))
    return Run(
        SampledPosterior(grids),
        np.reshape(numbers, (chains, draws, -1)),
        dict(zip(names, columns, strict=True)),
    )
