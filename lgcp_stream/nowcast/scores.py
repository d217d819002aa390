"""Verification scores for probability forecasts, with persistence as the baseline."""

from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy.ndimage import gaussian_filter
from scipy.optimize import isotonic_regression

from lgcp_stream.arrays import Floats

_BINS = 2000  # of probability, within which forecasts count as tied
_PERSISTENCE_BANDWIDTHS_KM = (8, 12, 17, 24)


@dataclass(frozen=True)
class BinnedScores:
    """Sums of cases, hits, probabilities and squared errors in fine bins of probability.

    Those of different hours can be added.
    """

    sums: Floats = field(default_factory=lambda: np.zeros((4, _BINS)))

    @classmethod
    def from_forecasts(
        cls, probabilities: NDArray[Any], hits: NDArray[Any], cases: Floats | float = 1
    ) -> "BinnedScores":
        probabilities = probabilities.astype(float)
        bins = np.minimum(probabilities * _BINS, _BINS - 1).astype(int)
        errors = hits * (1 - 2 * probabilities) + cases * probabilities**2
        terms = np.broadcast_arrays(cases, hits, cases * probabilities, errors)
        return cls(np.array([np.bincount(bins, term, _BINS) for term in terms]))

    def __add__(self, other: "BinnedScores") -> "BinnedScores":
        return BinnedScores(self.sums + other.sums)

    @property
    def cases(self) -> int:
        return round(self.sums[0].sum())

    @property
    def brier(self) -> float:
        return self.sums[3].sum() / self.cases

    def calibrated(self) -> "BinnedScores":
        """Return the sums after recalibration, in hindsight, by isotonic regression."""
        cases, hits = self.sums[:2, self.sums[0] > 0]
        return BinnedScores.from_forecasts(
            isotonic_regression(hits / cases, weights=cases).x, hits, cases
        )

    def scores(self, baseline: "BinnedScores") -> dict[str, float]:
        """Return the scores. Those that are undefined, as when no flash occurred, are NaN."""
        cases, hits = self.sums[:2, self.sums[0] > 0][:, ::-1]
        forecast_positives = cases.cumsum()
        true_positives = hits.cumsum()
        positives = hits.sum() or np.nan
        base_rate_brier = positives / self.cases * (1 - positives / self.cases)
        return {
            "brier": self.brier,
            "brier_skill": 1 - self.brier / (base_rate_brier or np.nan),
            "skill_over_persistence": 1 - self.brier / (baseline.brier or np.nan),
            "auprc": hits @ (true_positives / forecast_positives) / positives,
            "csi": (true_positives / (forecast_positives + positives - true_positives)).max(),
        }

    def reliability(self) -> pd.DataFrame:
        """Return the reliability table, in ten bins of probability named by their lower edges."""
        cases, hits, probabilities, _ = self.sums.reshape(4, 10, -1).sum(axis=2)
        sums = pd.DataFrame({"mean_forecast": probabilities, "observed_share": hits})
        table = sums.div(cases, axis=0).assign(cases=cases.round().astype(int))
        return table.set_axis(pd.Index(np.arange(10) / 10, name="bin"))[cases > 0]


def persistence_forecasts(counts: Floats, cell_km: float) -> list[Floats]:
    """Return the square roots of counts, smoothed at several bandwidths and mapped to [0, 1)."""
    roots = np.sqrt(np.nan_to_num(counts), dtype=np.float32)
    widths = (
        km / np.sqrt(8 * max(cell_km, 8)) * max(8 / cell_km, 1) for km in _PERSISTENCE_BANDWIDTHS_KM
    )
    smoothed = (np.sqrt(gaussian_filter(roots, sd, mode="constant")) for sd in widths)
    return [values / (1 + values) for values in smoothed]


def best_calibrated(candidates: Iterable[BinnedScores]) -> BinnedScores:
    """Return the candidate with the lowest Brier score after recalibration."""
    return min(
        (candidate.calibrated() for candidate in candidates), key=lambda candidate: candidate.brier
    )
