"""The one grammar of every `--region`: a name, a box of degrees, or a polygon."""

import math
import re
from collections.abc import Mapping
from numbers import Real
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
import shapely

from lgcp_stream.choices import DEFAULT_CELL_KM, DEFAULT_SIZE, split_variable
from lgcp_stream.errors import InputError
from lgcp_stream.region.base import Region, Sector, Square
from lgcp_stream.region.geometry import read_outline
from lgcp_stream.region.outlined import DISK, NAMED_BOXES, Box, Disk, Polygon, is_wkt

MAX_VERTICES = 250_000  # the outline travels to the workers with every task
_DECIMALS = 7  # of a degree, which is about a centimetre
_REMEDY = (
    "Give disk, conus, west,south,east,north in degrees such as -98,27,-94,31, or a file with a "
    "polygon: GeoJSON, a shapefile or a GeoPackage."
)


def canonical_region(given: Any) -> str:
    """Return the text that a store keeps for a region: a name, a box's four sides, or WKT."""
    if name := _name(given):
        return name
    if sides := _sides(given):
        return _box_text(*sides)
    return _polygon_text(_read_polygon(given))


def is_region_file(given: Any) -> bool:
    """Return whether a region is given as a path, and not as a name, a box or a polygon itself."""
    if isinstance(given, PathLike):
        return True
    if not isinstance(given, str) or _name(given) or _sides(given):
        return False
    return not re.match(r"(?i)\s*(\{|srid=|(multi)?polygon[\szm]*\()", given)


def query_outline(given: Any) -> Any:
    """Return a region's outline in longitude and latitude, or None if it is everywhere."""
    name = _name(given)
    if given is None or name == DISK:
        return None
    return read_outline(NAMED_BOXES[name] if name else _sides(given) or given, geographic=True)


def region_from_options(options: Mapping[str, Any], satellite_lon: float) -> Region:
    """Make the region that canonical options describe."""
    lat, lon, sector, text = (options.get(name) for name in ("lat", "lon", "sector", "region"))
    size = options.get("size") or DEFAULT_SIZE
    cell_km = options.get("cell_km") or DEFAULT_CELL_KM
    chosen = [option for option in (lat, sector, text) if option is not None]
    if len(chosen) != 1 or (lat is None) != (lon is None):
        raise InputError(
            "A new store needs one region: either --lat and --lon, or --sector, or --region."
        )
    if lat is not None and lon is not None:
        return Square(cell_km, lat, lon, size)
    if sector is not None:
        return Sector(cell_km, sector, size)
    if size != DEFAULT_SIZE:
        raise InputError("--region sets the grid's size. Leave --size out; see --cell-km.")
    assert text is not None
    if text == DISK:
        return Disk(cell_km, text, satellite_lon)
    return Polygon(cell_km, text) if is_wkt(text) else Box(cell_km, text)


def _name(given: Any) -> str | None:
    name = given.strip().lower() if isinstance(given, str) else None
    return name if name == DISK or name in NAMED_BOXES else None


def _sides(given: Any) -> list[float] | None:
    """Return four numbers, written as text or as a sequence, or else None."""
    if isinstance(given, list | tuple | np.ndarray) and len(given) == 4:
        is_flat = all(isinstance(side, Real | str) for side in given)
        given = ",".join(map(str, given)) if is_flat else None
    if not isinstance(given, str):
        return None
    words = given.strip("()[] ").replace("\u2212", "-").replace(",", " ").split(maxsplit=4)
    try:
        return [float(word) for word in words] if len(words) == 4 else None
    except ValueError:
        return None


def _box_text(west: float, south: float, east: float, north: float) -> str:
    written = f"{west:g},{south:g},{east:g},{north:g}"
    if not (-90 <= south < north <= 90 and abs(west) <= 360 and abs(east) <= 360):
        raise InputError(f"The sides of region {written} are out of order or range. {_REMEDY}")
    width = (east - west) % 360
    if not 0 < width <= 180:
        raise InputError(
            f"Region {written} runs {width:g} degrees east from its west side. It must be over 0, "
            f"and at most 180. {_REMEDY}"
        )
    sides = math.remainder(west, 360), south, math.remainder(east, 360), north
    return ",".join(f"{side + 0.0:.10g}" for side in sides)  # adding 0.0 turns -0 into 0


def _read_polygon(given: Any) -> Any:
    if is_region_file(given):
        file, _ = split_variable(str(given))
        if not given or not _exists(Path(file).expanduser()):
            raise InputError(f"{str(given)[:200]!r} is not a region, nor a file. {_REMEDY}")
    return read_outline(given, geographic=True)


def _exists(path: Path) -> bool:
    try:
        return path.exists()
    except OSError:  # the text is too long to be a path
        return False


def _polygon_text(outline: Any) -> str:
    vertices = shapely.get_num_coordinates(outline)
    if vertices > MAX_VERTICES:
        raise InputError(
            f"The region has {vertices:,} vertices, and the limit is {MAX_VERTICES:,}. Simplify "
            "it, for example with `ogr2ogr -simplify 0.001` or shapely's `simplify(0.001)`."
        )
    # Normalised, one outline has one text, whatever its first vertex and its file's format.
    rounded = shapely.normalize(shapely.set_precision(outline, 10.0**-_DECIMALS))
    if not rounded.area > 0:
        raise InputError(f"The region encloses no area. {_REMEDY}")
    return shapely.to_wkt(rounded, rounding_precision=_DECIMALS, output_dimension=2)
