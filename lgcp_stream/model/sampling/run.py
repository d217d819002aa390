"""Run several chains, and keep what a fit reports of them."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from itertools import islice

import numpy as np

from lgcp_stream.arrays import Floats
from lgcp_stream.errors import InputError
from lgcp_stream.model.posterior import SampledPosterior
from lgcp_stream.model.sampling.diagnostics import (
    LARGEST_R_HAT,
    LEAST_EFFECTIVE_SIZE,
    effective_size,
    r_hat,
)
from lgcp_stream.model.sampling.hamiltonian import Target, chain
from lgcp_stream.model.task import Task

CHAINS, DRAWS = 4, 500
MOST_KEPT_VALUES = 250_000_000
_MOST_DIVERGENT = 0.05

# From a position to its grid of log intensity, and the numbers to follow.
Record = Callable[[Floats, np.random.Generator], tuple[Floats, Floats]]


@dataclass(frozen=True)
class Run:
    posterior: SampledPosterior
    numbers: Floats  # (chains, draws, numbers)
    statistics: dict[str, Floats]

    def complaints(self, followed: Iterable[Floats]) -> tuple[str, ...]:
        """Why the chains of some quantities cannot be trusted; nothing if they can."""
        worst, fewest = np.array([(r_hat(x), -effective_size(x)) for x in followed]).max(axis=0)
        divergent = self.statistics["diverging"].mean()
        found = {
            f"the chains disagree (R-hat is {worst:.2f}), so ask for more draws": worst
            > LARGEST_R_HAT,
            f"the draws are worth only {-fewest:.0f} independent ones": -fewest
            < LEAST_EFFECTIVE_SIZE,
            f"{divergent:.0%} of the trajectories diverged": divergent > _MOST_DIVERGENT,
        }
        return tuple(text for text, holds in found.items() if holds)


def run_size(task: Task) -> tuple[int, int]:
    """The chains, and the draws of each."""
    chains, draws = int(task.options.chains or CHAINS), int(task.options.draws or DRAWS)
    if chains * draws * task.data.counts.size > MOST_KEPT_VALUES:
        raise InputError(
            f"{chains} chains of {draws} draws of {task.data.counts.size:,} cells are over the "
            f"limit of {MOST_KEPT_VALUES:,} values. Use fewer draws, or a smaller grid."
        )
    return chains, draws


def run_chains(task: Task, target: Target, start: Floats, record: Record) -> Run:
    chains, draws = run_size(task)
    grids = np.empty((chains * draws, *task.data.counts.shape), dtype=np.float32)
    numbers: list[Floats] = []
    rows = []
    for rng in np.random.default_rng(task.options.seed).spawn(chains):
        warm_up = int(np.clip(draws // 2, 60, 400))
        for draw in islice(chain(target, start, warm_up, rng), draws):
            grids[len(numbers)], followed = record(draw.state.position, rng)
            numbers.append(followed)
            rows.append((draw.state.log_density, *draw[1:]))
    names = "lp", "acceptance_rate", "diverging", "n_steps", "step_size"
    columns = (np.reshape(column, (chains, draws)) for column in zip(*rows, strict=True))
    return Run(
        SampledPosterior(grids),
        np.reshape(numbers, (chains, draws, -1)),
        dict(zip(names, columns, strict=True)),
    )
