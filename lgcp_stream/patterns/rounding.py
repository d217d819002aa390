"""Positions that were rounded, which a fit on finer cells would take for clusters."""

from dataclasses import dataclass

import numpy as np
from scipy.spatial import KDTree

from lgcp_stream.arrays import Floats
from lgcp_stream.patterns.domain import Domain

_KM_PER_DEGREE = 111.2
_MIN_POINTS = 10
_TOLERANCE = 0.02  # of a step, since minutes of arc are written with few decimals
_HARMLESS_SHARE_OF_CELL = 0.25


@dataclass(frozen=True)
class Rounding:
    """The steps to which the two coordinates were rounded, in their own units; 0 for none."""

    steps: Floats
    width: float  # the longer step, in km for lat and lon

    @classmethod
    def detect(cls, x: Floats, y: Floats, geographic: bool, cell: float) -> "Rounding | None":
        """Return None unless the positions lie on a lattice that cells of this width would show."""
        if len(x) < _MIN_POINTS:
            return None
        steps = np.array([_lattice_step(x), _lattice_step(y)])
        widths = steps
        if geographic:
            widths = steps * _KM_PER_DEGREE * [np.cos(np.radians(np.median(y))), 1]
        if not steps.all() or widths.max() < _HARMLESS_SHARE_OF_CELL * cell:
            return None
        per_cell = cell / widths
        if not geographic and np.allclose(per_cell, per_cell.round().clip(min=1), atol=1e-6):
            return None  # every cell holds as many of the lattice's points
        return cls(steps, float(widths.max()))

    def jitter(self, x: Floats, y: Floats, domain: Domain) -> tuple[Floats, Floats]:
        """Move each point uniformly among the places in the window that round to it."""
        rng = np.random.default_rng(0)
        moved = np.array([x, y])
        pending = np.arange(len(x))
        for _ in range(30):
            shifts = self.steps[:, None] * rng.uniform(-0.5, 0.5, (2, len(pending)))
            proposed = moved[:, pending] + shifts
            is_inside = domain.contains(*proposed)
            moved[:, pending[is_inside]] = proposed[:, is_inside]
            pending = pending[~is_inside]
        return moved[0], moved[1]

    def note(self, geographic: bool) -> str:
        """Say what was done."""
        step = f"{self.steps.max():.3g}{' degrees' if geographic else ''}"
        return (
            f"positions are rounded to {step}, so each was moved at random within its rounding. "
            f"Nothing finer is resolved; see --cell {self.width:.3g}"
        )


def tie_notes(x: Floats, y: Floats, geographic: bool, cell: float) -> list[str]:
    """Warn if many points share positions that are further apart than cells are."""
    sites = np.unique(np.c_[x, y], axis=0) if len(x) < 10**6 else np.c_[x, y]
    if len(sites) < _MIN_POINTS or len(sites) > 0.75 * len(x):
        return []
    if geographic:
        sites = sites * _KM_PER_DEGREE * [np.cos(np.radians(np.median(y))), 1]
    spacing = float(np.median(KDTree(sites).query(sites, 2)[0][:, 1]))
    if spacing < 1.5 * cell:
        return []
    return [
        f"the {len(x):,} points have only {len(sites):,} positions, which count as clusters. "
        f"If they were rounded or snapped to sites, give --cell {2 * spacing:.2g} or more"
    ]


def _lattice_step(values: Floats) -> float:
    """Return the step of which all differences between the values are multiples, or 0."""
    distinct = np.unique(values)
    if len(distinct) < 3 or (len(distinct) < 6 and len(values) < 3 * len(distinct)):
        return 0.0
    gaps = np.diff(distinct)
    smallest = gaps[gaps < 1.2 * gaps.min()].mean()
    for parts in (1, 2, 3):
        step = gaps.sum() / np.round(parts * gaps / smallest).sum()
        if (abs(gaps / step - np.round(gaps / step)) < _TOLERANCE).all():
            return float(step)
    return 0.0
