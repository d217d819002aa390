"""How good chances were, and persistence as the rival to beat."""

from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy.ndimage import gaussian_filter
from scipy.optimize import isotonic_regression

from lgcp_stream.arrays import Floats

_LEVELS = 2000  # of chance, within which forecasts count as tied
_PERSISTENCE_KM = (8, 12, 17, 24)


@dataclass(frozen=True)
class BinnedScores:
    """Cases, hits, chances and squared errors, summed by level of chance. Tallies add up."""

    sums: Floats = field(default_factory=lambda: np.zeros((4, _LEVELS)))

    @classmethod
    def from_forecasts(
        cls, chances: NDArray[Any], hits: NDArray[Any], cases: Floats | float = 1
    ) -> "BinnedScores":
        chances = chances.astype(float)
        levels = np.minimum(chances * _LEVELS, _LEVELS - 1).astype(int)
        errors = hits * (1 - 2 * chances) + cases * chances**2
        terms = np.broadcast_arrays(cases, hits, cases * chances, errors)
        return cls(np.array([np.bincount(levels, term, _LEVELS) for term in terms]))

    def __add__(self, other: "BinnedScores") -> "BinnedScores":
        return BinnedScores(self.sums + other.sums)

    @property
    def cases(self) -> int:
        return round(self.sums[0].sum())

    @property
    def brier(self) -> float:
        return self.sums[3].sum() / self.cases

    def calibrated(self) -> "BinnedScores":
        """With the best chances, in hindsight, that keep the cases in their order."""
        cases, hits = self.sums[:2, self.sums[0] > 0]
        return BinnedScores.from_forecasts(
            isotonic_regression(hits / cases, weights=cases).x, hits, cases
        )

    def scores(self, rival: "BinnedScores") -> dict[str, float]:
        """Those that need a flash, or an error to improve on, are NaN without one."""
        cases, hits = self.sums[:2, self.sums[0] > 0][:, ::-1]
        warned = cases.cumsum()
        caught = hits.cumsum()
        flashes = hits.sum() or np.nan
        of_base_rate = flashes / self.cases * (1 - flashes / self.cases)
        return {
            "brier": self.brier,
            "brier_skill": 1 - self.brier / (of_base_rate or np.nan),
            "skill_over_persistence": 1 - self.brier / (rival.brier or np.nan),
            "auprc": hits @ (caught / warned) / flashes,
            "csi": (caught / (warned + flashes - caught)).max(),
        }

    def reliability(self) -> pd.DataFrame:
        """By tenths of chance, each named by its lower edge."""
        cases, hits, chances, _ = self.sums.reshape(4, 10, -1).sum(axis=2)
        sums = pd.DataFrame({"mean_forecast": chances, "observed_share": hits})
        table = sums.div(cases, axis=0).assign(cases=cases.round().astype(int))
        return table.set_axis(pd.Index(np.arange(10) / 10, name="bin"))[cases > 0]


def persistence_forecasts(counts: Floats, cell_km: float) -> list[Floats]:
    """The roots of counts, smoothed at several widths and brought between 0 and 1."""
    roots = np.sqrt(np.nan_to_num(counts), dtype=np.float32)
    widths = (km / np.sqrt(8 * max(cell_km, 8)) * max(8 / cell_km, 1) for km in _PERSISTENCE_KM)
    smoothed = (np.sqrt(gaussian_filter(roots, sd, mode="constant")) for sd in widths)
    return [values / (1 + values) for values in smoothed]


def best_calibrated(tallies: Iterable[BinnedScores]) -> BinnedScores:
    """A rival, with the smoothing and the calibration that suit these very cases."""
    return min((tally.calibrated() for tally in tallies), key=lambda tally: tally.brier)
