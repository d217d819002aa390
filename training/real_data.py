"""The folder of real data, which is not in the repository, and the grids of its two days."""

import os
import sys
from pathlib import Path

from lgcp_stream.grid import Grid

REAL_DAYS = {"gulf": Grid(29, -96, 125, 8), "brazil": Grid(-11, -52, 125, 8)}


def data_folder() -> Path:
    """Return the folder of real data, or exit if it is absent."""
    folder = Path(os.environ.get("LGCP_DATA", Path(__file__).parents[2] / "shared" / "data"))
    if not folder.is_dir():
        sys.exit(f"The real hours are not in {folder}. Set LGCP_DATA to their folder.")
    return folder
