import json
import shutil
from datetime import UTC, datetime

import h5py
import netCDF4
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose

import lgcp_stream as lgcp
from lgcp_stream.goes.chunks import read_window
from lgcp_stream.goes.geometry import in_glm_view
from lgcp_stream.goes.glm import read_for_counting
from lgcp_stream.goes.granules import ABI_PRODUCTS
from lgcp_stream.simulate.files import write_abi
from lgcp_stream.simulate.view import frame_over
from tests.support import DATA, NOON, needs_data, write_flashes, write_uniform_scan

EXPECTED = json.loads((DATA / "expected.json").read_text()) if DATA.is_dir() else {}


def real_files(kind):
    return [name for name, facts in EXPECTED.items() if facts["kind"] == kind]


@needs_data
@pytest.mark.parametrize("name", real_files("glm"))
def test_real_glm_files(name):
    flashes, facts = lgcp.read_glm(DATA / name), EXPECTED[name]
    assert len(flashes) == facts["flashes"]
    if facts["flashes"]:
        for found, key in ((flashes.time.min(), "earliest"), (flashes.time.max(), "latest")):
            assert abs(found - pd.Timestamp(facts[key])) <= pd.Timedelta("1ms")
        assert_allclose(
            flashes[["lat", "lon"]].mean(), [facts["mean_lat"], facts["mean_lon"]], atol=1e-4
        )
        assert 50 < flashes.area_km2.median() < 2000
        satellite_lon = read_for_counting(DATA / name, name).satellite_lon
        assert in_glm_view(flashes.lat, flashes.lon, satellite_lon).all()


@needs_data
@pytest.mark.parametrize("name", real_files("abi"))
def test_real_abi_files(name):
    image, facts = lgcp.read_abi(DATA / name), EXPECTED[name]
    summary = [facts[f"kelvin_{key}"] for key in ("min", "mean", "max")]
    assert_allclose([image.min(), image.mean(), image.max()], summary, atol=2e-3)
    for pixel in facts["pixels"]:
        found = image[pixel["row"], pixel["col"]]
        assert float(found) == pytest.approx(pixel["kelvin"], abs=2e-3)
        assert_allclose(
            [found.lat, found.lon], [pixel["ground_lat"], pixel["ground_lon"]], atol=2e-4
        )


@needs_data
def test_a_real_cmip_file_matches_the_netcdf_library():
    path = DATA / "abi" / "goes16_abi_cmip.nc"
    with netCDF4.Dataset(path) as file:
        assert_allclose(lgcp.read_abi(path), file["CMI"][:], atol=1e-3)


@needs_data
def test_a_visible_band_is_refused():
    with pytest.raises(lgcp.InputError, match=r"M3C01.*reflective band"):
        lgcp.read_abi(next((DATA / "abi").glob("*M3C01*")))


@needs_data
@pytest.mark.parametrize("name", ["s20181830433000", "s20182901026200", "s20240010000000"])
def test_times_do_not_depend_on_the_unsigned_attribute(name, tmp_path):
    original = next((DATA / "glm" / "singles").glob(f"*{name}*"))
    resaved = shutil.copyfile(original, tmp_path / "resaved.nc")
    with h5py.File(resaved, "r+") as file:
        attrs = file["flash_time_offset_of_first_event"].attrs
        if attrs.pop("_Unsigned", None) is None:
            attrs["_Unsigned"] = "true"
    pd.testing.assert_frame_equal(lgcp.read_glm(resaved), lgcp.read_glm(original))


@needs_data
def test_simulated_files_are_packed_like_real_ones(tmp_path):
    pairs = [
        (write_uniform_scan(tmp_path, NOON, 250), "abi/*M3C13*", ["Rad", "DQF"]),
        (write_uniform_scan(tmp_path, NOON, 250, product="ABI-L2-CMIP"), "abi/goes16*", ["CMI"]),
        (write_flashes(tmp_path, NOON, [1]), "glm/singles/*G19*",
         ["flash_time_offset_of_first_event", "flash_lat", "flash_area", "flash_energy"]),
    ]  # fmt: skip
    for simulated, pattern, names in pairs:
        with netCDF4.Dataset(simulated) as ours, netCDF4.Dataset(next(DATA.glob(pattern))) as real:
            assert "SIMULATED" in ours.title
            for name in names:
                assert (ours[name].dtype, ours[name].dimensions) == (
                    real[name].dtype,
                    real[name].dimensions,
                )
                for key in ("scale_factor", "add_offset", "_FillValue", "_Unsigned"):
                    assert getattr(ours[name], key, None) == getattr(real[name], key, None)


@pytest.mark.parametrize("start", [NOON, datetime(2018, 7, 1, 1, tzinfo=UTC)])
def test_flash_times_before_and_late_in_the_file(start, tmp_path):
    times = lgcp.read_glm(write_flashes(tmp_path, start, [-1.2, 0, 19.5])).time
    assert_allclose((times - start).dt.total_seconds(), [-1.2, 0, 19.5], atol=1e-3)


@pytest.mark.parametrize("product", ABI_PRODUCTS)
def test_fill_and_bad_quality_become_nan(product, tmp_path):
    kelvin = np.linspace(200, 310, 36).reshape(6, 6)
    kelvin[5, 5] = np.nan
    quality = np.zeros((6, 6))
    quality[0, :5] = [0, 1, 2, 3, 4]
    path = write_abi(
        tmp_path, NOON, frame_over(35, -100, 6), kelvin, product=product, quality=quality
    )
    assert_allclose(lgcp.read_abi(path), np.where(quality > 1, np.nan, kelvin), atol=0.07)


@pytest.mark.parametrize("dtype", ["i1", "<i2", ">i2", "f4"])
@pytest.mark.parametrize(
    "storage",
    [{}, {"compression": 1}, {"compression": 4, "shuffle": True}, {"compression": "lzf"},
     {"compression": 1, "fletcher32": True}],
    ids=["plain", "deflated", "shuffled", "lzf", "checksummed"],
)  # fmt: skip
def test_any_window_of_any_chunks_is_read_as_hdf5_reads_it(dtype, storage, tmp_path):
    rng = np.random.default_rng(0)
    with h5py.File(tmp_path / "image.nc", "w") as file:
        image = file.create_dataset("a", (23, 31), dtype, chunks=(5, 7), fillvalue=9, **storage)
        image[:20] = rng.integers(-100, 4000, (20, 31))  # the last chunks are never written
    with h5py.File(tmp_path / "image.nc") as file:
        for _ in range(30):
            window = tuple(slice(*sorted(rng.choice(n + 1, 2, replace=False))) for n in (23, 31))
            np.testing.assert_array_equal(read_window(file["a"].id, window), file["a"][window])


def test_a_damaged_chunk_is_refused(tmp_path):
    path = write_uniform_scan(tmp_path, NOON, 250)
    with h5py.File(path) as file:
        chunk = file["Rad"].id.get_chunk_info(0)
    contents = bytearray(path.read_bytes())
    contents[chunk.byte_offset + chunk.size // 2] ^= 0x55
    path.write_bytes(contents)
    with pytest.raises(lgcp.InputError, match="Download it again"):
        lgcp.read_abi(path)


def test_a_scan_that_was_saved_again_unpacked_is_read_alike(tmp_path):
    kelvin = np.linspace(200, 310, 36).reshape(6, 6)
    path = write_abi(
        tmp_path, NOON, frame_over(35, -100, 6), np.where(kelvin > 300, np.nan, kelvin)
    )
    xr.load_dataset(path).drop_vars("DQF").drop_encoding().to_netcdf(tmp_path / "floats.nc")
    assert_allclose(lgcp.read_abi(tmp_path / "floats.nc"), lgcp.read_abi(path), atol=1e-3)


@needs_data
def test_the_view_fits_the_real_flashes_of_a_day():
    flashes = pd.read_parquet(DATA / "flashes" / "disk-2019-10-24.parquet").astype({"lat": float})
    seen = in_glm_view(flashes.lat, flashes.lon, -75.0)
    assert (~seen).sum() <= 3
    # Storms are cut off at its east side, so it is no wider than it should be.
    assert (~in_glm_view(flashes.lat, flashes.lon + 1, -75.0)).sum() > 50


@pytest.mark.parametrize("read", [lgcp.read_glm, lgcp.read_abi])
def test_bad_files_are_named(read, tmp_path):
    glm, abi = write_flashes(tmp_path, NOON, [1]), write_uniform_scan(tmp_path, NOON, 250)
    own, other = (glm, abi) if read is lgcp.read_glm else (abi, glm)
    for contents in (b"", b"<html>Access denied</html>", own.read_bytes()[:3000]):
        (tmp_path / "bad.nc").write_bytes(contents)
        with pytest.raises(lgcp.InputError, match=r"bad\.nc is truncated or not NetCDF-4"):
            read(tmp_path / "bad.nc")
    with pytest.raises(lgcp.InputError, match=r"absent\.nc: No such file"):
        read(tmp_path / "absent.nc")
    with pytest.raises(lgcp.InputError, match=f"{other.name} is not a"):
        read(other)
