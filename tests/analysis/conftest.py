"""Two small stores of simulated flashes, made once."""

import numpy as np
import pandas as pd
import pytest

from tests.support import NOON, REGION, at, backfill_here, write_storm


@pytest.fixture(scope="session")
def fixed(tmp_path_factory):
    """12 x 12 cells. Noon is a twentieth observed, 13:00 is missing, and others a sixtieth."""
    root = tmp_path_factory.mktemp("fixed")
    write_storm(root / "goes", NOON, files=9)
    for hours in (2, 24):
        write_storm(root / "goes", at(hours=hours))
    settings = {**REGION, "source": root / "goes", "covariates": "elevation"}
    backfill_here(root / "fixed.zarr", hours=3, **settings)
    backfill_here(root / "fixed.zarr", at(hours=24))
    return root / "fixed.zarr"


@pytest.fixture(scope="session")
def following(simulated, tmp_path_factory):
    """Two hours of a sector that moves east, and a third that is missing."""
    store = tmp_path_factory.mktemp("following") / "following.zarr"
    backfill_here(store, hours=3, sector="M1", size=40, source=simulated[0])
    return store


@pytest.fixture(scope="session")
def sloped():
    """Simulated points on 2 x 1, with an intensity of 400 exp(x)."""
    rng = np.random.default_rng(0)
    size = rng.poisson(400 * np.expm1(2))
    return pd.DataFrame({"x": np.log1p(np.expm1(2) * rng.random(size)), "y": rng.random(size)})
