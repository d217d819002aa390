"""Choose an hour's ABI scans and put them on the grid, one at a time."""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from datetime import datetime, timedelta

import numpy as np

from lgcp_stream.arrays import Mask
from lgcp_stream.choices import SECTORS
from lgcp_stream.covariates.cloud.regrid import Swath, regridder_for
from lgcp_stream.covariates.cloud.windows import Windows, ten_minute_windows
from lgcp_stream.goes.abi import Kelvin, open_scan
from lgcp_stream.goes.fetching import read_each
from lgcp_stream.goes.geometry import Frame, lightning_ellipsoid
from lgcp_stream.goes.granules import Granule
from lgcp_stream.goes.packing import File
from lgcp_stream.goes.source import Listing
from lgcp_stream.grid import Grid

MIN_COVERAGE = 0.98  # the share of cells and windows at which no coarser cadence is worth trying


@dataclass(frozen=True)
class Imagery:
    windows: Windows
    used: frozenset[str]  # the sectors that contributed
    unreadable: frozenset[str] = frozenset()

    @property
    def sectors(self) -> str:
        """The sectors that contributed, such as "M1 M2" or "C"."""
        return " ".join(sorted(self.used))


def over_region(
    files: Listing, grid: Grid, hour: datetime, observed: Mask, mosaic: bool = False
) -> Imagery:
    """Return imagery from the mesoscale sectors, else CONUS, else the full disk.

    The first that covers the observed cells is taken, or else the one that comes closest. A
    `mosaic` takes all that CONUS has, and the rest from the full disk.
    """
    scans = _Scans(files, grid, hour)

    def coverage(imagery: Imagery) -> float:
        return imagery.windows.coverage(observed)

    mesoscale_coverage = scans.footprint(SECTORS)[observed].mean()
    candidates = []
    if mesoscale_coverage >= MIN_COVERAGE:
        candidates.append(scans.imagery(SECTORS))
    if not candidates or coverage(candidates[0]) < MIN_COVERAGE:
        candidates.append(scans.imagery(["C"]))
        if coverage(candidates[-1]) < (1 if mosaic else MIN_COVERAGE):
            full_disk = scans.imagery(["F"])
            candidates.append(_fill_gaps(candidates.pop(), full_disk) if mosaic else full_disk)
    best = max(candidates, key=coverage)
    if coverage(best) < mesoscale_coverage < MIN_COVERAGE:
        best = max(scans.imagery(SECTORS), best, key=coverage)
    return replace(best, unreadable=frozenset(scans.unreadable))


def following_sector(
    files: Listing, size: int, cell_km: float, hour: datetime
) -> tuple[Grid, Imagery] | None:
    """Return a grid centred where the sector spent most of the hour, and its imagery.

    Return None if no scan says where the sector was.
    """

    def load(file: File, name: str) -> tuple[Frame, Kelvin]:
        with open_scan(file, name) as scan:
            return scan.frame, scan.kelvin()

    loaded, unreadable = read_each(files.source, files.granules, load)
    if not loaded:
        return None
    modal_frame = Counter(frame for frame, _ in loaded.values()).most_common(1)[0][0]
    lat, lon = modal_frame.ground(np.array(modal_frame.y.middle), np.array(modal_frame.x.middle))
    if np.isnan(lat):
        return None
    grid = Grid(round(float(lat), 4), round(float(lon), 4), size, cell_km)
    swaths = {
        granule: regridder.average(kelvin[regridder.window])
        for granule, (frame, kelvin) in loaded.items()
        if (regridder := regridder_for(grid, frame, lightning_ellipsoid(hour)))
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

    def footprint(self, sectors: Sequence[str]) -> Mask:
        """Return the cells that the sectors cover, from a few scans spread over the hour."""
        covered = np.zeros(self.grid.shape, bool)
        for sector in sectors:
            granules = [granule for granule in self.files.granules if granule.sector == sector]
            probes = granules[::10] + granules[-1:]
            for swath in self._read(probes).values():
                covered[swath.cells] |= np.isfinite(swath.kelvin)
            if not all(probe in self._swaths for probe in probes):
                covered[:] = True  # an unreadable one could have been anywhere
        return covered

    def imagery(self, sectors: Sequence[str]) -> Imagery:
        near = [sector for sector in sectors if self.footprint([sector]).any()]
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
            regridder = regridder_for(self.grid, scan.frame, lightning_ellipsoid(self.hour))
            return regridder.average(scan.kelvin(regridder.window)) if regridder else None


def _imagery(swaths: Mapping[Granule, Swath], grid: Grid, hour: datetime) -> Imagery:
    timed = [((g.start - hour) // timedelta(minutes=1), swath) for g, swath in swaths.items()]
    sectors = frozenset(str(granule.sector) for granule in swaths)
    return Imagery(ten_minute_windows(timed, grid.shape), sectors)


def _fill_gaps(preferred: Imagery, other: Imagery) -> Imagery:
    """Fill the gaps of `preferred` from `other`, in place, since the disk's windows take 118 MB."""
    preferred_windows = preferred.windows
    other_windows = other.windows
    np.copyto(
        preferred_windows.differences,
        other_windows.differences,
        where=np.isnan(preferred_windows.differences),
    )
    np.copyto(preferred_windows.means, other_windows.means, where=np.isnan(preferred_windows.means))
    return replace(preferred, used=preferred.used | other.used)
