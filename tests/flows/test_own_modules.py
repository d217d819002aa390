"""From a folder with a user's own `flows` and `storage`, by the checkout and by a wheel."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import lgcp_stream as lgcp
from tests.flows.runs import arguments
from tests.support import BIN, ROOT, plant_own_modules

PROGRAM = """
import lgcp_stream as lgcp
from lgcp_stream import backfill

if __name__ == "__main__":
    names = [getattr(lgcp, name) for name in lgcp.__all__]
    print(backfill("s.zarr", "2022-06-01T12", "2022-06-01T14", workers=1))
    print(lgcp.open_results("s.zarr").counts.sum().compute().item(), lgcp.__file__)
"""
SHORT_NAMES = """
from flows import backfill, hourly, refit
from flows.cli import main
from flows.status import OWNER
from prefect.flows import load_flow_from_entrypoint
import lgcp_stream as lgcp

assert (backfill, hourly, refit) == (lgcp.backfill, lgcp.hourly, lgcp.refit)
assert load_flow_from_entrypoint("flows.prefect_flows.hourly").name == "hourly"
from storage.store import OWNER
"""


def run(*command, **options):
    done = subprocess.run([*map(str, command)], capture_output=True, text=True, **options)
    assert done.returncode == 0, done.stdout + done.stderr
    assert "distributed.worker" not in done.stdout + done.stderr
    return done.stdout


def copy_compiled_kernels(site):
    """Compiling them again would take longer than the rest. Numba checks each source's mtime."""
    for cached in (ROOT / "lgcp_stream").rglob("*.nb[ic]"):
        source = cached.parents[1] / f"{cached.name.partition('.')[0]}.py"
        if source.exists():
            (site / cached.relative_to(ROOT)).parent.mkdir(exist_ok=True)
            shutil.copy(cached, site / cached.relative_to(ROOT))
            shutil.copystat(source, site / source.relative_to(ROOT))


@pytest.fixture(
    scope="module",
    params=[
        pytest.param("checkout", marks=pytest.mark.long),
        pytest.param("wheel", marks=pytest.mark.e2e),
    ],
)
def installed(request, tmp_path_factory):
    """Where the package and its command are, and an environment in which they are found."""
    if request.param == "checkout":
        return ROOT, BIN, dict(os.environ)
    site, wheels = tmp_path_factory.mktemp("site"), tmp_path_factory.mktemp("wheels")
    run(sys.executable, "-m", "hatchling", "build", "-t", "wheel", "-d", wheels, cwd=ROOT)
    install = "install", "--no-deps", "--no-index", "--disable-pip-version-check", "--target", site
    run(sys.executable, "-m", "pip", *install, *wheels.glob("*.whl"))
    copy_compiled_kernels(site)
    path = os.pathsep.join([str(site), os.environ["PYTHONPATH"]])
    return site, site / "bin", os.environ | {"PYTHONPATH": path}


def test_commands_workers_and_functions_leave_a_user_s_modules_alone(
    installed, archive, undisturbed, prefect_url, tmp_path
):
    package, commands, env = installed
    packaged = ["flows/__init__.py", "storage/__init__.py"]
    plant_own_modules(tmp_path, ["flows.py", "storage.py"] if package == ROOT else packaged)
    first_on_path = env | {"PYTHONPATH": os.pathsep.join([str(tmp_path), env["PYTHONPATH"]])}
    backfill = arguments("s.zarr", archive, hours=1)  # with a Prefect server of its own
    assert "1 hour" in run(commands / "lgcp-stream", *backfill, cwd=tmp_path, env=first_on_path)

    (tmp_path / "program.py").write_text(PROGRAM)
    env = env | {"PREFECT_API_URL": prefect_url}
    flashes, file = run(sys.executable, "program.py", cwd=tmp_path, env=env).split()[-2:]
    assert float(flashes) == undisturbed.flashes[:2].sum()
    assert Path(file).parents[1] == package
    assert lgcp.open_results(tmp_path / "s.zarr").converged.all()


@pytest.mark.usefixtures("prefect_url")  # so that the server outlasts it, for the tests that follow
def test_the_short_name_works_and_yields_to_a_folder_of_the_user_s(installed, tmp_path):
    for name in ("flows/status.py", "storage/store.py"):  # with no __init__.py
        (tmp_path / name).parent.mkdir()
        (tmp_path / name).write_text("OWNER = 'the user'\n")
    assert (
        run(sys.executable, "-c", SHORT_NAMES + "print(OWNER)", cwd=tmp_path, env=installed[2])
        == "the user\n"
    )
