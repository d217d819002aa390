"""Choose an hour's ABI scans and put them on the grid, one at a time."""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from datetime import datetime, timedelta

import numpy as np

from lgcp_stream.arrays import Mask
from lgcp_stream.choices import SECTORS
from lgcp_stream.covariates.clouds import Windows, ten_minute_windows
from lgcp_stream.covariates.regrid import Swath, regridder_for
from lgcp_stream.goes.abi import Kelvin, open_scan
from lgcp_stream.goes.fetching import read_each
from lgcp_stream.goes.geometry import Frame, cloud_tops
from lgcp_stream.goes.granules import Granule
from lgcp_stream.goes.packing import File
from lgcp_stream.goes.source import Listing
from lgcp_stream.grid import Grid

COVERS = 0.98  # the share of cells and windows at which no coarser cadence is worth trying


@dataclass(frozen=True)
class Imagery:
    windows: Windows
    used: frozenset[str]  # the sectors that contributed
    unreadable: frozenset[str] = frozenset()

    @property
    def sectors(self) -> str:
        """Such as "M1 M2" or "C"."""
        return " ".join(sorted(self.used))


def over_region(
    files: Listing, grid: Grid, hour: datetime, observed: Mask, patchwork: bool = False
) -> Imagery:
    """From the mesoscale sectors if they cover the observed cells, else CONUS, else the full disk.

    If none does, from the one that comes closest. A `patchwork` takes all that CONUS has, and the
    rest from the full disk.
    """
    scans = _Scans(files, grid, hour)

    def coverage(imagery: Imagery) -> float:
        return imagery.windows.coverage(observed)

    mesoscale_reach = scans.reach(SECTORS)[observed].mean()
    options = []
    if mesoscale_reach >= COVERS:
        options.append(scans.imagery(SECTORS))
    if not options or coverage(options[0]) < COVERS:
        options.append(scans.imagery(["C"]))
        if coverage(options[-1]) < (1 if patchwork else COVERS):
            full_disk = scans.imagery(["F"])
            options.append(_patched(options.pop(), full_disk) if patchwork else full_disk)
    best = max(options, key=coverage)
    if coverage(best) < mesoscale_reach < COVERS:
        best = max(scans.imagery(SECTORS), best, key=coverage)
    return replace(best, unreadable=frozenset(scans.unreadable))


def following_sector(
    files: Listing, size: int, cell_km: float, hour: datetime
) -> tuple[Grid, Imagery] | None:
    """Centre the grid where the sector spent most of the hour. None if no scan says where."""

    def load(file: File, name: str) -> tuple[Frame, Kelvin]:
        with open_scan(file, name) as scan:
            return scan.frame, scan.kelvin()

    loaded, unreadable = read_each(files.source, files.granules, load)
    if not loaded:
        return None
    usual = Counter(frame for frame, _ in loaded.values()).most_common(1)[0][0]
    lat, lon = usual.ground(np.array(usual.y.middle), np.array(usual.x.middle))
    if np.isnan(lat):
        return None
    grid = Grid(round(float(lat), 4), round(float(lon), 4), size, cell_km)
    swaths = {
        granule: regridder.average(kelvin[regridder.window])
        for granule, (frame, kelvin) in loaded.items()
        if (regridder := regridder_for(grid, frame, cloud_tops(hour)))
    }
    return grid, replace(_imagery(swaths, grid, hour), unreadable=frozenset(unreadable))


@dataclass
class _Scans:
    """An hour's scans on a fixed grid. Each is read once, when it is first needed."""

    files: Listing
    grid: Grid
    hour: datetime
    unreadable: set[str] = field(default_factory=set)
    _swaths: dict[Granule, Swath | None] = field(default_factory=dict)  # None if it is elsewhere
    _tried: set[Granule] = field(default_factory=set)

    def reach(self, sectors: Sequence[str]) -> Mask:
        """Names do not say where a sector is. A few scans spread over the hour do, cheaply."""
        reached = np.zeros(self.grid.shape, bool)
        for sector in sectors:
            granules = [granule for granule in self.files.granules if granule.sector == sector]
            probes = granules[::10] + granules[-1:]
            for swath in self._read(probes).values():
                reached[swath.cells] |= np.isfinite(swath.kelvin)
            if not all(probe in self._swaths for probe in probes):
                reached[:] = True  # an unreadable one could have been anywhere
        return reached

    def imagery(self, sectors: Sequence[str]) -> Imagery:
        near = [sector for sector in sectors if self.reach([sector]).any()]
        granules = [g for g in self.files.granules + self.files.ahead if g.sector in near]
        return _imagery(self._read(granules), self.grid, self.hour)

    def _read(self, granules: Sequence[Granule]) -> dict[Granule, Swath]:
        new = [granule for granule in dict.fromkeys(granules) if granule not in self._tried]
        found, unreadable = read_each(self.files.source, new, self._regrid)
        self._tried.update(new)
        self._swaths |= found
        self.unreadable |= unreadable
        return {granule: swath for granule in granules if (swath := self._swaths.get(granule))}

    def _regrid(self, file: File, name: str) -> Swath | None:
        with open_scan(file, name) as scan:
            regridder = regridder_for(self.grid, scan.frame, cloud_tops(self.hour))
            return regridder.average(scan.kelvin(regridder.window)) if regridder else None


def _imagery(swaths: Mapping[Granule, Swath], grid: Grid, hour: datetime) -> Imagery:
    timed = [((g.start - hour) // timedelta(minutes=1), swath) for g, swath in swaths.items()]
    sectors = frozenset(str(granule.sector) for granule in swaths)
    return Imagery(ten_minute_windows(timed, grid.shape), sectors)


def _patched(preferred: Imagery, other: Imagery) -> Imagery:
    """Fills the gaps of the first in place, since the disk's windows take 118 MB."""
    ours = preferred.windows
    theirs = other.windows
    np.copyto(ours.differences, theirs.differences, where=np.isnan(ours.differences))
    np.copyto(ours.means, theirs.means, where=np.isnan(ours.means))
    return replace(preferred, used=preferred.used | other.used)
