import shutil
from datetime import UTC, datetime
from pathlib import Path

import numpy as np
import pytest

from lgcp_stream.choices import DEFAULT_FLASH_QUALITY
from lgcp_stream.errors import InputError, SourceError
from lgcp_stream.flash_sources.glm import GlmSource
from lgcp_stream.goes import source
from lgcp_stream.goes.abi import WHOLE, open_scan
from lgcp_stream.goes.fetching import read_each
from lgcp_stream.goes.folder import Folder
from lgcp_stream.goes.granules import ABI_FOLDERS, GLM, hour_folder, stamp
from lgcp_stream.goes.satellites import candidates
from lgcp_stream.hours import HOUR
from lgcp_stream.simulate.files import write_abi
from lgcp_stream.simulate.view import frame_over
from tests.support import (
    NOON,
    REGION,
    at,
    free_port,
    scans_in,
    write_flashes,
    write_storm,
    write_uniform_scan,
)


def files_in(location, hour=NOON):
    return source.find_glm_files(str(location), "east", (hour, hour + HOUR))


def lightning_in(location, hour=NOON, qualities=(0, 3, 5)):
    return GlmSource(str(location), "east", qualities).read((hour, hour + HOUR))


@pytest.mark.parametrize(
    ("role", "day", "satellite"),
    [("east", (2018, 7, 1), "G16"), ("east", (2025, 4, 6), "G16"), ("east", (2025, 4, 8), "G19"),
     ("west", (2023, 1, 3), "G17"), ("west", (2024, 1, 1), "G18"), ("G16", (2025, 6, 1), "G16")],
)  # fmt: skip
def test_east_and_west_resolve_by_date(role, day, satellite):
    assert candidates(role, datetime(*day, tzinfo=UTC))[0] == satellite


def test_on_the_day_of_a_handover_the_satellite_with_the_files_is_used(tmp_path):
    early, late = (datetime(2025, 4, 7, hour, tzinfo=UTC) for hour in (2, 20))
    write_storm(tmp_path, early, satellite="G16")
    write_storm(tmp_path, late, satellite="G16")
    write_storm(tmp_path, late, satellite="G19")
    assert files_in(tmp_path, early).satellite == "G16"
    assert [granule.satellite for granule in files_in(tmp_path, late).granules] == ["G19"] * 3


def test_a_mirror_a_plain_folder_and_buckets_hold_the_same_files(tmp_path, upload, monkeypatch):
    mirror, plain = tmp_path / "mirror", tmp_path / "my downloads"
    paths = [*write_storm(mirror, NOON), write_uniform_scan(mirror, at(5), 250)]
    write_storm(mirror, at(hours=5))
    write_storm(mirror, NOON, satellite="G18")
    shutil.copytree(paths[0].parent, plain)
    shutil.copy(paths[-1], plain / "renamed.nc")
    shutil.copy(paths[0], plain / f"{paths[0].stem} (1).nc")
    (plain / f"._{paths[0].name}").write_text("a resource fork")
    (plain / paths[-1].name.replace("C13", "C02")).write_text("another band")
    (plain / "notes.nc").write_text("not NetCDF")
    endpoint = upload(mirror, "same-files", prefix="goes/")
    monkeypatch.setenv("AWS_ENDPOINT_URL", endpoint)
    for location in (mirror, plain, "s3://same-files/goes", f"{endpoint}/same-files/goes/"):
        granules = files_in(location).granules + scans_in(location, **REGION).granules
        assert [granule.start for granule in granules] == [
            at(),
            at(0, 20),
            at(0, 40),
            at(5),
        ]
        assert len(lightning_in(location).lat) == 60


def test_the_default_source_is_the_satellites_bucket(monkeypatch):
    monkeypatch.setattr(source, "_bucket", str)
    assert source.open_source(None, "G17") == "s3://noaa-goes17"


def test_a_named_host_is_read_anonymously_whatever_the_stores_endpoint(
    tmp_path, upload, monkeypatch
):
    write_storm(tmp_path, NOON)
    monkeypatch.setenv("AWS_ENDPOINT_URL_S3", f"http://127.0.0.1:{free_port()}")
    endpoint = upload(tmp_path, "named-host")
    monkeypatch.delenv("AWS_ACCESS_KEY_ID")
    monkeypatch.delenv("AWS_SECRET_ACCESS_KEY")
    assert len(lightning_in(f"{endpoint}/named-host").lat) == 60


@pytest.mark.long
def test_a_listing_goes_past_a_thousand_keys(s3):
    s3.create_bucket(Bucket="many-keys")
    folder = hour_folder("ABI-L1b-RadM", NOON)
    for band in range(1, 14):
        for time in map(stamp, (at(seconds=40 * k) for k in range(80))):
            name = f"OR_ABI-L1b-RadM1-M6C{band:02}_G16_s{time}_e{time}_c{time}.nc"
            s3.put_object(Bucket="many-keys", Key=f"{folder}/{name}", Body=b"")
    assert len(scans_in(f"{s3.meta.endpoint_url}/many-keys", **REGION).granules) == 80


def test_an_absent_bucket_is_an_error_and_not_an_empty_hour(s3):
    with pytest.raises(SourceError, match=r"Cannot read .*absent"):
        files_in(f"{s3.meta.endpoint_url}/absent")


@pytest.mark.parametrize(
    "location", ["ftp://127.0.0.1/x", "http://127.0.0.1", "http://a:b@127.0.0.1/x", "no/such"]
)
def test_unusable_sources_are_refused(location):
    with pytest.raises(InputError):
        files_in(location)


def test_flashes_belong_to_the_hour_of_their_own_time(tmp_path):
    write_flashes(tmp_path, NOON, [-0.5, 3])
    write_flashes(tmp_path, at(59, 40), [10])
    write_flashes(tmp_path, at(60), [-1.0, -0.2, 0.1])
    assert len(lightning_in(tmp_path).lat) == 4
    assert len(lightning_in(tmp_path, at(60)).lat) == 1
    assert lightning_in(tmp_path).coverage == pytest.approx(2 / 180)
    assert lightning_in(tmp_path, at(-60)).coverage == 0


def test_a_file_delivered_twice_counts_once_in_its_newest_form(tmp_path):
    first = write_flashes(tmp_path, NOON, [1, 2, 3])
    second = write_flashes(tmp_path / "again", NOON, [1, 2])
    second.rename(first.with_name(first.name.split("_c")[0] + f"_c{stamp(at(9))}.nc"))
    lightning = lightning_in(tmp_path)
    assert (len(lightning.lat), lightning.coverage) == (2, pytest.approx(1 / 180))


def test_overlapping_and_empty_files_cover_their_time_once(tmp_path):
    write_flashes(tmp_path, NOON, [])
    write_flashes(tmp_path, at(0, 16), [])
    assert lightning_in(tmp_path).coverage == pytest.approx(36 / 3600)


def test_a_broken_file_costs_only_its_own_exposure(tmp_path):
    broken = write_storm(tmp_path, NOON)[1]
    broken.write_bytes(broken.read_bytes()[:5000])
    lightning = lightning_in(tmp_path)
    assert (len(lightning.lat), lightning.unreadable) == (40, {broken.name})
    assert lightning.coverage == pytest.approx(2 / 180)


def test_quality_flags_select_flashes(tmp_path):
    write_flashes(tmp_path, NOON, [1, 2, 3, 4], quality=np.array([0, 1, 3, 5]))
    assert len(lightning_in(tmp_path, qualities=DEFAULT_FLASH_QUALITY).lat) == 3
    assert len(lightning_in(tmp_path, qualities=(0,)).lat) == 1


def test_shared_fetches_outgrow_memory_and_are_still_made_once(tmp_path, monkeypatch):
    monkeypatch.setattr(source, "_MAX_CACHED_BYTES", 30_000)
    contents = {path: path.read_bytes() for path in write_storm(tmp_path, NOON, files=5)}
    with source.cached_sources(keep_downloads=True):
        shared = source.open_source(str(tmp_path), "G16")
    granules = shared.find([GLM], NOON)
    for _ in range(2):
        found, _ = read_each(shared, granules, lambda file, name: file)
        assert {Path(granule.key): file for granule, file in found.items()} == contents
        shutil.rmtree(tmp_path, ignore_errors=True)


def test_only_the_window_of_a_large_scan_is_fetched(tmp_path):
    kelvin = np.random.default_rng(0).uniform(200, 300, (2600, 2600))
    write_abi(tmp_path, NOON, frame_over(0, -75, 2600), kelvin, sector="F", product="ABI-L2-CMIP")
    fetched = []

    class CountingFolder(Folder):
        def read(self, key, start, stop):
            fetched.append(stop - start)
            return super().read(key, start, stop)

    def read_window(file, name, window=(slice(1100, 1300), slice(900, 1100))):
        with open_scan(file, name) as scan:
            return scan.kelvin(window)

    folder = CountingFolder(tmp_path)
    (granule,) = folder.find([GLM, *ABI_FOLDERS], NOON)
    windows, _ = read_each(folder, [granule], read_window)
    np.testing.assert_allclose(windows[granule], kelvin[1100:1300, 900:1100], atol=0.04)
    assert sum(fetched) < granule.size / 3

    fetched.clear()
    whole, _ = read_each(folder, [granule], lambda file, name: read_window(file, name, WHOLE))
    np.testing.assert_allclose(whole[granule], kelvin, atol=0.04)
    assert sum(fetched) == granule.size
