import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from lgcp_stream import InputWarning
from lgcp_stream.covariates.fill_values import mask_fill_values
from lgcp_stream.covariates.provenance import Origin
from tests.covariates.planes import excess, in_degrees

pytestmark = pytest.mark.filterwarnings("error::lgcp_stream.InputWarning")
CAPE = np.linspace(0, 4000, 50)


@pytest.mark.parametrize(
    "codes",
    [[-9999], [-999], [-999.9], [-99, -999], [-32768], [-3276.7], [9999], [65535], [1e15], [1e20],
     [9.999e20], [-1e30], [-2147483648], [-9999, 99999]],
    ids=str,
)  # fmt: skip
def test_usual_codes_become_gaps(codes):
    with pytest.warns(InputWarning, match="taken as missing"):
        found = mask_fill_values(Origin("a"), np.r_[CAPE, np.float32(codes)])
    assert_array_equal(found, np.r_[CAPE, np.full(len(codes), np.nan)])


@pytest.mark.parametrize(
    "values", [[*CAPE, -1], [*CAPE, -5555], [*CAPE / 40, 255], [*CAPE / 40, 999]]
)
def test_doubtful_codes_are_kept_and_told(values):
    with pytest.warns(InputWarning, match="used as data"):
        assert_array_equal(mask_fill_values(Origin("a"), np.array(values)), values)


@pytest.mark.parametrize(
    "values",
    [np.arange(-9999, 0), np.arange(-99, 300), np.arange(990, 1000), np.arange(256), [-1, 0, 1],
     [99, 99], [0, 0, 2000], np.linspace(2e14, 1e16), np.linspace(9e4, 99900)],
)  # fmt: skip
def test_ordinary_values_pass_in_silence(values):
    assert_array_equal(mask_fill_values(Origin("a"), np.array(values, float)), values)


@pytest.mark.parametrize(("dtype", "fill"), [("f4", 9.969209968386869e36), ("i2", -32767)])
def test_netcdfs_default_fill_is_a_gap(dtype, fill, tmp_path):
    field = in_degrees().round().astype(dtype)
    field[20, 20] = fill
    field.to_netcdf(tmp_path / "a.nc", encoding={"cape": {"_FillValue": None}})
    assert_allclose(excess(tmp_path / "a.nc"), 0, atol=30)


def test_integers_outside_the_valid_range_are_gaps(tmp_path):
    field = in_degrees().assign_attrs(valid_range=np.int16([-2000, 8000]))
    field[20, 20] = 4321
    packing = {"dtype": "i2", "scale_factor": 0.5, "_FillValue": -32768}
    field.to_netcdf(tmp_path / "a.nc", encoding={"cape": packing})
    with pytest.warns(InputWarning, match="valid range"):
        assert_allclose(excess(tmp_path / "a.nc"), 0, atol=30)


def test_a_table_has_its_codes_found_too():
    table = in_degrees().to_dataframe().reset_index()
    table.loc[840, "cape"] = -9999
    with pytest.warns(InputWarning, match="-9999"):
        assert_allclose(excess(table), 0, atol=30)


def test_an_array_that_was_opened_raw_is_masked_and_unpacked():
    field = (in_degrees() * 2).assign_attrs(_FillValue=7, scale_factor=0.5)
    field[20, 20] = 7
    assert_allclose(excess(field), 0, atol=30)
