import os

# The matrices here are small, and a linear algebra library's spinning threads would only starve the other test process.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import ctypes
import gc
import platform
import shutil
from pathlib import Path

import pytest
from click.testing import CliRunner
from hypothesis import HealthCheck, settings

from irc_sim.cli.main import main
from tests.charts import undrawn

settings.register_profile(
    "seeded", derandomize=True, deadline=None, database=None, suppress_health_check=list(HealthCheck)
)
settings.load_profile("seeded")


@pytest.fixture(autouse=True)
def no_drawing(request, monkeypatch):
    """Charts are most of the time that a folder takes to write, so only the tests marked ``charts`` draw them."""
    if not request.node.get_closest_marker("charts"):
        monkeypatch.setattr("irc_sim.report.charts.draw", undrawn)


@pytest.fixture(scope="module")
def browser():
    path = shutil.which("chromium") or shutil.which("chromium-browser")
    if path is None:
        pytest.skip("chromium is not installed")
    from playwright.sync_api import sync_playwright

    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=path, args=["--disable-quic", "--disable-gpu"])


@pytest.fixture
def real_data():
    folder = Path(__file__).parents[2] / "shared" / "data"
    if not folder.is_dir():
        pytest.skip("the third-party data files, which may not be redistributed, are not in ../shared/data")
    return folder


@pytest.fixture
def cli(tmp_path, monkeypatch):
    """Run the command in an empty folder, and check its exit status."""
    monkeypatch.chdir(tmp_path)

    def invoke(*arguments, status=0):
        result = CliRunner().invoke(main, [str(argument) for argument in arguments], catch_exceptions=False)
        assert result.exit_code == status, result.output
        return result

    return invoke


@pytest.fixture
def write(tmp_path):
    def save(content, name="input.csv", encoding="utf-8"):
        (tmp_path / name).write_bytes(content if isinstance(content, bytes) else content.encode(encoding))
        return tmp_path / name

    return save


def pytest_collection_modifyitems(config, items):
    """The slowest files go first, so that no process is left with one of them at the end."""
    if not config.getoption("slow", default=False):
        items[:] = [item for item in items if not item.get_closest_marker("slow")]
    items.sort(key=lambda item: item.path.name not in ("test_processes.py", "test_docs.py"))


def pytest_collection_finish():
    """Two savings of time, which the processes that a test starts do not inherit."""
    gc.freeze()  # the libraries' objects are never garbage
    if platform.libc_ver()[0] == "glibc":
        # Keep freed memory for the next array. Faulting its pages in again takes a tenth of a small run.
        trim_threshold, mmap_threshold = -1, -3  # as numbered in malloc.h
        ctypes.CDLL(None).mallopt(trim_threshold, 256 << 20)
        ctypes.CDLL(None).mallopt(mmap_threshold, 32 << 20)


def pytest_addoption(parser):
    parser.addoption("--slow", action="store_true", help="Also run the tests marked slow.")


@pytest.fixture
def own_draws(monkeypatch):
    """Contributions with no copies and no thinning, which are then plain sums over a run's own paths."""
    monkeypatch.setattr("irc_sim.simulation.conditional._largest_names", lambda run, count: [])
    monkeypatch.setattr("irc_sim.simulation.contributions.LEAST_REPLAYED", 10**9)
