"""Make the coastlines and borders that ship with the package.

    python scripts/cut_outlines.py countries-50m.json states-10m.json

The inputs are TopoJSON: Natural Earth's 1:50m countries and the US Census Bureau's states, both in
the public domain, as the world-atlas and us-atlas packages have them.
"""

import json
import sys
from collections import Counter
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from lgcp_stream.analysis.plots.maps.basemap import OUTLINES, STEPS_PER_DEGREE
from lgcp_stream.arrays import Floats


def read_arcs(path: Path, layer: str) -> dict[int, list[Floats]]:
    """Group a layer's arcs by the number of shapes that use them: 1 for coasts, 2 for borders."""
    topology = json.loads(path.read_text())

    def indices(nested: Any) -> Iterator[int]:
        for item in nested:
            yield from indices(item) if isinstance(item, list) else [max(item, ~item)]

    uses = Counter(indices([shape["arcs"] for shape in topology["objects"][layer]["geometries"]]))
    scale = topology["transform"]["scale"]
    origin = topology["transform"]["translate"]
    arcs: dict[int, list[Floats]] = {1: [], 2: []}
    for index, count in sorted(uses.items()):
        arcs[min(count, 2)].append(np.cumsum(topology["arcs"][index], axis=0) * scale + origin)
    return arcs


def main(countries: str, states: str) -> None:
    world = read_arcs(Path(countries), "countries")
    inland = read_arcs(Path(states), "states")
    arrays: dict[str, Any] = {}
    for name, arcs in (("coasts", world[1]), ("borders", world[2]), ("states", inland[2])):
        steps = np.rint(np.concatenate(arcs) * STEPS_PER_DEGREE).astype(np.int32)
        arrays[name] = np.diff(steps, axis=0, prepend=0)  # differences compress well
        arrays[f"{name}_ends"] = np.cumsum([len(arc) for arc in arcs])
    np.savez_compressed(OUTLINES, **arrays)


if __name__ == "__main__":
    main(*sys.argv[1:])
