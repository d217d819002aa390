"""Cold cloud tops that grow, move with the wind, and decay."""

from dataclasses import dataclass

import numpy as np

from lgcp_stream.arrays import Floats

CLEAR_SKY_K = 296.0
COLDEST_K = 198.0
KM2_HOURS_PER_STORM = 100_000
WIND = 20.0, 45.0  # km/h, to the north and the east


@dataclass(frozen=True)
class Storms:
    """Positions are (north, east) in km, times in hours. Each array has one column for a storm."""

    position: Floats
    velocity: Floats
    radius: Floats
    depth: Floats
    peak_time: Floats
    lifetime: Floats

    @classmethod
    def draw(cls, rng: np.random.Generator, width_km: float, hours: int) -> "Storms":
        count = int(width_km**2 * (hours + 4) / KM2_HOURS_PER_STORM) + 1
        return cls(
            position=rng.uniform(-width_km / 2, width_km / 2, (2, count)),
            velocity=rng.normal(np.reshape(WIND, (2, 1)), 5.0, (2, count)),
            radius=rng.lognormal(np.log(13.0), 0.4, count) * rng.uniform(0.8, 1.25, (2, count)),
            depth=rng.uniform(1.2, 7.5, count),
            peak_time=rng.uniform(-2, hours + 2, count),
            lifetime=rng.uniform(0.7, 1.5, count),
        )

    def kelvin(self, axis_km: Floats, time: float) -> Floats:
        """Return the cloud-top temperature on the raster axis_km x axis_km, rows south to north."""
        age = time - self.peak_time
        centre = self.position + self.velocity * age
        north, east = np.exp(
            -0.5 * ((axis_km[:, None, None] - centre) / self.radius) ** 2
        ).transpose(1, 0, 2)
        # Tails are cut off, since products of denormal numbers are a hundred times slower.
        north, east = (np.where(profile > 1e-9, profile, 0.0) for profile in (north, east))
        thickness = north * (self.depth * np.exp(-0.5 * (age / self.lifetime) ** 2)) @ east.T
        return COLDEST_K + (CLEAR_SKY_K - COLDEST_K) * np.exp(-thickness)
