"""Real lightning as hours to forecast: for training the shipped model, and for scoring it."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from datetime import UTC, datetime, timedelta
from functools import cache

import numpy as np
import pandas as pd
from scipy.spatial import KDTree

from lgcp_stream.arrays import Floats, Indices
from lgcp_stream.grid import Grid
from lgcp_stream.hours import HOUR, Period, clip_periods, total_duration
from lgcp_stream.nowcast.counts import count_by_step, coverage_by_step, margin_cells
from lgcp_stream.nowcast.predictors import Predictors
from lgcp_stream.tables.multifile.periods import is_within, to_microseconds
from training.real_data import REAL_DAYS, data_folder

MINUTE = timedelta(minutes=1)
PARTS = ("Brazil", "Andes and western Amazon", "north of 9 N", "south of 18 S")
_DAY = datetime(2019, 10, 24, tzinfo=UTC)
_GAP = (_DAY + 832 * MINUTE, _DAY + 840 * MINUTE)
_BOX = 9  # degrees


@dataclass(frozen=True)
class StormHour:
    """The flashes of the hours before and after a moment, on a grid and around it."""

    part: str
    grid: Grid
    at: datetime
    lat: Floats
    lon: Floats
    microseconds: Indices
    observed: Sequence[Period]

    @property
    def coverage(self) -> Floats:
        return coverage_by_step(self.observed, self.at - HOUR)

    def counts(self) -> Floats:
        """Count the past hour's flashes by ten minutes, on the grid and its margin."""
        wide = self.grid.widened(margin_cells(self.grid.cell_km))
        start = self.at - HOUR
        seen = is_within(self.microseconds, self.observed)
        return count_by_step(wide, self.lat[seen], self.lon[seen], self.microseconds[seen], start)

    def predictors(self) -> Predictors:
        return Predictors.from_counts(self.counts(), self.coverage, self.grid.cell_km)

    def outcome(self) -> Floats:
        later = self._minutes >= 0
        return self.grid.count(self.lat[later], self.lon[later])

    def sites(self, radii: Floats, rng: np.random.Generator) -> Floats:
        """Draw circles as rows of km north, km east and radius. Half lie near past flashes."""
        room = np.array(self.grid.shape) * self.grid.cell_km / 2 - radii[:, None]
        km = rng.uniform(-room, room)
        past = self._km[self._minutes < 0]
        if len(past):
            km[::2] = rng.normal(rng.choice(past, len(km)), 15 + radii[:, None])[::2]
        return np.column_stack([km, radii])[(abs(km) <= room).all(axis=1)]

    def flashes_within(self, sites: Floats) -> Floats:
        tree = KDTree(self._km[self._minutes >= 0])
        return tree.query_ball_point(sites[:, :2], sites[:, 2], return_length=True).astype(float)

    def with_cells(self, km: float) -> "StormHour":
        size = round(self.grid.shape[0] * self.grid.cell_km / km)
        rows, columns = (round(size * side / self.grid.shape[0]) for side in self.grid.shape)
        return replace(self, grid=replace(self.grid, size=(rows, columns), cell_km=km))

    def as_strokes(self, share: float, rng: np.random.Generator) -> "StormHour":
        """Imitate a ground network: a share of the flashes, each as strokes some km apart."""
        strokes = rng.geometric(1 / rng.uniform(1.5, 3.5), len(self.lat))
        rows = np.repeat(np.arange(len(strokes)), strokes * (rng.random(len(strokes)) < share))
        north, east = rng.normal(0, rng.uniform(1, 4) / 111, (2, len(rows)))
        lat = self.lat[rows] + north
        lon = self.lon[rows] + east
        return replace(self, lat=lat, lon=lon, microseconds=self.microseconds[rows])

    def with_wind(self, north: float, east: float) -> "StormHour":
        """Add a wind, in km/h, to every storm's motion."""
        degrees = self._minutes / 60 / 111
        lon = self.lon + degrees * east / np.cos(np.radians(self.lat))
        return replace(self, lat=self.lat + degrees * north, lon=lon)

    def with_outage(self, first_minute: float, minutes: float) -> "StormHour":
        start = self.at - HOUR + first_minute * MINUTE
        outage = (start, min(start + minutes * MINUTE, self.at))
        return replace(
            self, observed=clip_periods(self.observed, (self.at - HOUR, self.at + HOUR), [outage])
        )

    @property
    def _minutes(self) -> Floats:
        return (self.microseconds - to_microseconds([self.at])[0]) / 60e6

    @property
    def _km(self) -> Floats:
        return np.column_stack(self.grid.projection(self.lon, self.lat)[::-1]) / 1e3


def glm_hours(every: timedelta) -> Iterator[StormHour]:
    """Yield the hours of the disk's boxes with 300 flashes or more, and of two regions."""
    disk = _table("disk-2019-10-24.parquet")
    boxes = (disk[["lat", "lon"]] // _BOX * _BOX).value_counts().sort_index()
    for south, west in boxes.index[boxes >= 300]:
        lat = south + _BOX / 2
        lon = west + _BOX / 2
        grid = Grid(lat, lon, (125, round(125 * np.cos(np.radians(lat)))), 8)
        yield from _hours(disk, _part(lat, lon), grid, _periods((9, 18)), every)
    for name, grid in REAL_DAYS.items():
        day = _table(f"{name}-2019-10-24.csv.gz")
        part = _part(grid.lat, grid.lon)
        yield from _hours(day, part, grid, _periods((0, 10.9), (16.1, 24)), every)


def swedish_hours() -> Iterator[StormHour]:
    """Yield hours for scoring only, on two grids that lie within the table's bounds."""
    strokes = _table("sweden-2024-07.parquet")
    month = [(datetime(2024, 7, 11, 13, tzinfo=UTC), datetime(2024, 7, 31, 15, tzinfo=UTC))]
    for grid in (Grid(58.9, 17.4, (88, 76), 8), Grid(65.2, 17.4, (88, 62), 8)):
        yield from _hours(strokes, "Sweden", grid, month, HOUR)


def _part(lat: float, lon: float) -> str:
    """Name the cross-validation fold that holds a place."""
    brazil, andes, north, south = PARTS
    if lat > 9:
        return north
    if lat < -18:
        return south
    return andes if lon < -63 else brazil


def _periods(*hours: tuple[float, float]) -> list[Period]:
    spans = [(_DAY + first * HOUR, _DAY + last * HOUR) for first, last in hours]
    return clip_periods(spans, (_DAY, _DAY + 24 * HOUR), [_GAP])


@cache
def _table(name: str) -> pd.DataFrame:
    path = data_folder() / "flashes" / name
    table = pd.read_parquet(path) if path.suffix == ".parquet" else pd.read_csv(path)
    return table.assign(time=to_microseconds(table["time"])).sort_values("time", kind="stable")


def _hours(
    table: pd.DataFrame, part: str, grid: Grid, observed: Sequence[Period], every: timedelta
) -> Iterator[StormHour]:
    """Yield the moments with 52 minutes or more observed before them, and all 60 after."""
    near = table[np.abs(grid.projection(table["lon"], table["lat"])).max(axis=0) < 9e5]
    lat, lon = (near[name].to_numpy(float) for name in ("lat", "lon"))
    microseconds = near["time"].to_numpy()
    for at in pd.date_range(observed[0][0], observed[-1][1], freq=every).to_pydatetime():
        both = clip_periods(observed, (at - HOUR, at + HOUR))
        if (
            total_duration(both) >= 112 * MINUTE
            and total_duration(clip_periods(both, (at, at + HOUR))) == HOUR
        ):
            rows = slice(*np.searchsorted(microseconds, to_microseconds([at - HOUR, at + HOUR])))
            yield StormHour(part, grid, at, lat[rows], lon[rows], microseconds[rows], both)
