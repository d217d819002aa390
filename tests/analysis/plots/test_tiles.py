import numpy as np
import pytest
from numpy.testing import assert_allclose

import lgcp_stream as lgcp
from lgcp_stream.analysis.report import write_report

# From south to north. The north-east corner is out of view.
TILES = np.array([[0, 1, 2], [3, 4, -1]]).repeat(6, axis=0).repeat(4, axis=1)


@pytest.fixture
def tiled(fixed):
    """Slopes that are clear, unclear, from too few flashes, failed, and not converged."""
    results = lgcp.open_results(fixed).load()
    local = [x for x in results.data_vars if x.startswith(("coeff", "covariate_", "vari", "range"))]
    results = results.assign({x: results[x].expand_dims(tile=5, axis=1).copy() for x in local})
    results = results.assign_coords(
        tile=range(5),
        tile_x=("tile", [-32e3, 0, 32e3, -32e3, 0]),
        tile_y=("tile", [-24e3, -24e3, -24e3, 24e3, 24e3]),
    )
    statuses = ["ok", "ok", "few_flashes", "failed", "dropped_covariate not_converged"]
    results["tile_status"] = ("time", "tile"), np.array([statuses] * 3, object)
    results.coefficient[..., 1] = [np.log(3), 0.01, np.nan, np.nan, 1]
    results.coefficient_se[..., 1] = 0.1
    results.variance[:] = [1, 1, np.nan, np.nan, 1]
    results.counts.data[:, TILES < 0] = np.nan
    return results


def tiles_by_mark(axes):
    found = {}
    for text, image in zip(axes.get_legend().texts, axes.images[1:], strict=True):
        opacity = image.get_array()[..., 3]
        cells = opacity.reshape(12, -1, 12, len(opacity) // 12).any(axis=(1, 3))
        tiles = np.unique(TILES[cells]).tolist()
        assert (cells == np.isin(TILES, tiles)).all()
        found[text.get_text().partition(":")[0]] = tiles
    return found


def test_troubled_tiles_are_marked_and_what_is_out_of_view_is_blank(tiled):
    _, intensity, _, elevation, *_ = lgcp.plot_hour(tiled).axes
    assert tiles_by_mark(intensity) == {"tile not converged": [4], "tile failed": [3]}
    assert (elevation.images[0].get_array().mask == (TILES < 0)).all()


@pytest.mark.parametrize("hours", [slice(None), 1])
def test_a_map_of_slopes_tells_clear_ones_from_chance_and_from_too_little(tiled, hours):
    (axes,) = lgcp.plot_slopes(tiled.isel(time=hours)).axes
    assert_allclose(axes.images[0].get_array()[TILES == 0], 3)
    assert tiles_by_mark(axes) == {
        "could be chance": [1],
        "too little lightning to say": [2],
        "no slope": [3, 4],
    }


def test_slopes_need_tiles(fixed):
    with pytest.raises(lgcp.InputError, match="no tiles"):
        lgcp.plot_slopes(lgcp.open_results(fixed))


def test_the_report_of_tiles_has_their_marks_and_slopes(tiled, tmp_path):
    write_report(tiled, "s", page := tmp_path / "r.html", maps=1)
    for words in ("tile failed", "each covariate's slope", "mean of the tiles", "100 m higher"):
        assert words in page.read_text()
