"""Shapefiles, GeoPackages and FlatGeobuf, through GDAL."""

import shutil
import warnings
from importlib.util import find_spec
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import pyarrow as pa
import pyproj
import shapely

from lgcp_stream.errors import InputError
from lgcp_stream.tables.errors import AmbiguityError
from lgcp_stream.tables.formats.sheet import Sheet, check_size, choose_table
from lgcp_stream.tables.options import ReadOptions


def gis_sheet(path: Path, kind: str, options: ReadOptions) -> Sheet:
    """Open a layer of points, in degrees if it has a projection."""
    if find_spec("pyogrio") is None:
        raise AmbiguityError(
            f"it is {kind}, which needs pyogrio. Add the extra: pip install '.[gis]'"
        )
    try:
        with warnings.catch_warnings(action="ignore"):
            crs, geometry, table = _layer(path, options)
    except RuntimeError:  # GDAL's errors
        raise InputError(f"it is {kind}, but damaged or without layers. Save it again") from None
    shapes = shapely.from_wkb(table[geometry].to_pylist(), on_invalid="ignore")
    if crs and (own := pyproj.CRS(crs)).geodetic_crs:
        to_degrees = pyproj.Transformer.from_crs(own, "WGS84", always_xy=True).transform
        shapes = shapely.transform(shapes, to_degrees, interleaved=False)
    table = table.drop_columns(geometry).combine_chunks()
    table = table.append_column("geometry", pa.array(shapely.to_wkb(shapes), pa.binary()))
    return Sheet.of_arrow(table, roles={"wkt": table.num_columns - 1})


def _layer(path: Path, options: ReadOptions) -> tuple[str | None, str, Any]:
    """Return a layer's projection, the name of its geometry column, and its table."""
    import pyogrio

    siblings = [file for file in path.parent.iterdir() if file.stem == path.stem]
    if path.suffix.lower() == ".shp" and ".shx" not in {file.suffix.lower() for file in siblings}:
        # GDAL can rebuild a lost index, but writes it beside the file.
        with TemporaryDirectory() as folder:
            for file in filter(Path.is_file, siblings):
                shutil.copyfile(file, Path(folder, file.name))
            pyogrio.set_gdal_config_options({"SHAPE_RESTORE_SHX": True})
            try:
                pyogrio.read_info(Path(folder, path.name))
            finally:
                pyogrio.set_gdal_config_options({"SHAPE_RESTORE_SHX": None})
            return _layer(Path(folder, path.name), options)
    layers = {name: shape for name, shape in pyogrio.list_layers(path) if shape}
    points = [name for name, shape in layers.items() if "Point" in shape]
    name = choose_table("layer", layers, points or list(layers), options.sheet)
    check_size(pyogrio.read_info(path, layer=name)["features"])
    metadata, table = pyogrio.read_arrow(path, layer=name, encoding=options.encoding)
    return metadata["crs"], metadata["geometry_name"] or "wkb_geometry", table
