"""The covariance parameters, theta = (log variance, each range's log scale), and their priors."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.special import ndtri

from lgcp_stream.arrays import Floats
from lgcp_stream.choices import check_number
from lgcp_stream.model.fields.covariance import RANGE_PER_SCALE, Covariance, SquaredExponential


@dataclass(frozen=True)
class PCPrior:
    """The penalised-complexity prior of Fuglstad, Simpson, Lindgren and Rue (2019).

    There is a 5% chance that the range is under `range_below` cells, and a 5% chance that the
    field's standard deviation is over `sd_above`.
    """

    range_below: float = 0.5
    sd_above: float = 5.0

    def __post_init__(self) -> None:
        check_number("range_below", self.range_below, 0)
        check_number("sd_above", self.sd_above, 0)


@dataclass(frozen=True)
class Hyperprior:
    """Independent normal priors on theta, cut off at three sd. `penalty` replaces their shape."""

    centre: Floats
    sd: Floats
    penalty: PCPrior | None = None

    @classmethod
    def weak(cls, extent: tuple[float, ...]) -> "Hyperprior":
        """Return a prior so wide that it matters only where the counts say next to nothing."""
        return cls(np.log([2.0, max(2.0, max(extent) / 16)]), np.array([2.5, 1.25]))

    @property
    def bounds(self) -> tuple[Floats, Floats]:
        return self.centre - 3 * self.sd, self.centre + 3 * self.sd

    def clip(self, theta: Floats) -> Floats:
        return np.clip(theta, *self.bounds)

    def terms(self, theta: Floats) -> tuple[float, Floats, Floats]:
        """Return the log density but for a constant, its gradient, and minus its second
        derivatives.
        """
        if self.penalty is None:
            scores = (theta - self.centre) / self.sd
            return float(-scores @ scores / 2), -scores / self.sd, self.sd**-2
        # The sd and the reciprocal of the range are exponentially distributed.
        powers = np.array([0.5, -1.0])
        limits = np.array([self.penalty.sd_above, RANGE_PER_SCALE / self.penalty.range_below])
        costs = -np.log(0.05) / limits * np.exp(powers * theta)
        return float(powers @ theta - costs.sum()), powers * (1 - costs), powers**2 * costs


@dataclass(frozen=True)
class WarmStart:
    """The variance and range of one fit, from which the next one starts."""

    variance: float
    range: float

    def scale_on(self, extent: tuple[float, ...], covariance: Covariance) -> float:
        """Return the range as a scale.

        It is capped, since converting takes memory in proportion to it.
        """
        return covariance.scale_of(min(self.range, 10 * max(extent)))


@dataclass(frozen=True)
class Parameters:
    """What the entries of theta mean for one covariance and domain."""

    covariance: Covariance
    extent: tuple[float, ...]  # in cells
    times: Floats | None = None

    def hyperprior(self, penalty: PCPrior | None = None) -> Hyperprior:
        weak = Hyperprior.weak(self.extent)
        entries = [0] + [1] * len(self._range_names)
        centre = weak.centre[entries]
        sd = weak.sd[entries]
        if self.times is not None:
            step = np.median(np.diff(self.times)) if len(self.times) > 1 else 1.0
            centre = np.r_[centre, np.log(1.5 * step)]
            sd = np.r_[sd, sd[-1]]
        return replace(weak, centre=centre, sd=sd, penalty=penalty)

    def starting_at(self, start: WarmStart) -> Floats:
        scale = start.scale_on(self.extent, self.covariance)
        return self.starting_from(np.log([start.variance, scale]))

    def starting_from(self, isotropic: Floats) -> Floats:
        """Return a starting theta, given a log variance and one log scale."""
        hyperprior = self.hyperprior()
        known = isotropic[[0] + [1] * len(self._range_names)]
        return hyperprior.clip(np.r_[known, hyperprior.centre[len(known) :]])

    def intervals(
        self, theta: Floats, covariance: Floats, skewness: float
    ) -> dict[str, tuple[float, float]]:
        """Return 95% intervals of the named parameters, skewed along the log variance."""
        axes = np.eye(len(theta))
        z = ndtri(0.975)
        directions = {"variance": axes[0], "range": axes[1 : 1 + len(self._range_names)].mean(0)}
        others = [name for name in self.named(theta) if name not in directions]
        directions |= zip(others, axes[len(theta) - len(others) :], strict=True)
        intervals_by_name = {}
        for name, direction in directions.items():
            one_sd = covariance @ direction / (direction @ covariance @ direction) ** 0.5
            correlation = one_sd[0] / covariance[0, 0] ** 0.5  # with log v
            # The Cornish-Fisher expansion shifts both ends.
            skew_shift = skewness * (correlation / 2 + correlation**3 * (z**2 - 1) / 6)
            ends = (self.hyperprior().clip(theta + (skew_shift + end) * one_sd) for end in (-z, z))
            low, high = (self.named(end)[name] for end in ends)
            intervals_by_name[name] = low, high
        return intervals_by_name

    def named(self, theta: Floats) -> dict[str, float]:
        """Return the parameters by name. With a range for each axis, `range` is their geometric
        mean.
        """
        variance, *scales = np.exp(theta).tolist()
        ranges = {
            name: self.covariance.range_of(scale)
            for name, scale in zip(self._range_names, scales, strict=False)
        }
        overall = float(np.prod([*ranges.values()]) ** (1 / len(ranges)))
        in_time = {} if self.times is None else {"time_range": scales[-1]}
        return {"variance": variance, "range": overall, **ranges, **in_time}

    @property
    def _range_names(self) -> tuple[str, ...]:
        by_axis = isinstance(self.covariance, SquaredExponential)
        return ("range_y", "range_x") if by_axis else ("range",)
