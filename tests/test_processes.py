"""Threads, forks, signals and machines that cannot write."""

import json
import multiprocessing
import os
import shutil
import signal
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor

import pytest

import irc_sim
from irc_sim.kernels import cache
from tests import books

COMMAND = [sys.executable, "-m", "irc_sim", "run", str(books.EXAMPLE), "--as-of", books.AS_OF, "--json"]
posix = pytest.mark.skipif(os.name != "posix", reason="needs fork and signals")


def charge(seed=0):
    return irc_sim.run(books.EXAMPLE, as_of=books.AS_OF, paths=5000, seed=seed).irc


def start(*arguments, **options):
    return subprocess.Popen(
        [*COMMAND, *arguments], stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True, **options
    )


def printed_charge(process):
    output, errors = process.communicate(timeout=300)
    assert process.returncode == 0, errors
    return json.loads(output)["irc"]


def test_several_python_threads_at_once():
    with ThreadPoolExecutor(4) as pool:
        assert list(pool.map(charge, range(4))) == list(map(charge, range(4)))


@posix
@pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")
def test_after_a_fork():
    before = charge()
    with multiprocessing.get_context("fork").Pool(1) as pool:
        assert pool.apply_async(charge).get(120) == before


@pytest.mark.slow
def test_two_processes_fill_the_cache_together_and_a_third_uses_it_and_damage_is_mended(tmp_path):
    environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path)}
    both = [start("--paths", "5000", "--seed", "0", env=environment) for _ in range(2)]
    assert list(map(printed_charge, both)) == [charge()] * 2
    cached = {path: path.stat().st_mtime_ns for path in tmp_path.rglob("*.nbc")}
    assert printed_charge(start("--paths", "5000", "--seed", "0", env=environment)) == charge()
    assert cached == {path: path.stat().st_mtime_ns for path in tmp_path.rglob("*.nbc")} != {}

    small = sorted(cached, key=lambda path: path.stat().st_size)
    small[0].write_bytes(b"")
    small[1].write_bytes(small[1].read_bytes()[:-500] + bytes(500))
    output, errors = start("--paths", "5000", "--seed", "0", env=environment).communicate(timeout=300)
    assert json.loads(output)["irc"] == charge()
    assert errors.count("Compiling the kernels") == 1
    assert small[0].stat().st_size


def test_each_processor_has_cache_files_of_its_own(tmp_path):
    files = cache._Files(tmp_path, "walk")
    zen, haswell = (("signature", ("x86_64", name, "")) for name in ("znver4", "haswell"))
    files.save(zen, "AVX-512 code")
    assert (files.load(zen), files.load(haswell)) == ("AVX-512 code", None)


def test_with_the_compiler_turned_off_a_run_says_so():
    process = start(env=os.environ | {"NUMBA_DISABLE_JIT": "1"})
    assert process.communicate(timeout=300)[1].startswith("Error: NUMBA_DISABLE_JIT is set")
    assert process.returncode == 2


@posix
@pytest.mark.slow
def test_no_place_to_cache_and_a_processor_without_vector_extensions(tmp_path):
    """A file where each cache folder would go stops even root from writing."""
    shutil.copytree(books.ROOT / "irc_sim", tmp_path / "irc_sim", ignore=shutil.ignore_patterns("__pycache__"))
    for blocked in ("irc_sim/kernels/__pycache__", "home"):
        (tmp_path / blocked).touch()
    environment = {name: value for name, value in os.environ.items() if not name.startswith(("XDG_", "NUMBA_"))}
    environment |= {"HOME": str(tmp_path / "home"), "NUMBA_CPU_NAME": "generic"}
    assert (
        printed_charge(start("--paths", "5000", "--seed", "0", "--out", "out", env=environment, cwd=tmp_path))
        == charge()
    )
    assert not list(tmp_path.rglob("*.nbc"))


@posix
def test_ctrl_c_stops_a_long_run_that_shows_progress_and_writes_nothing(tmp_path):
    import fcntl
    import pty
    import struct
    import termios

    charge()
    ours, theirs = pty.openpty()
    fcntl.ioctl(theirs, termios.TIOCSWINSZ, struct.pack("4H", 24, 100, 0, 0))
    command = [*COMMAND, "--paths", "2e9", "--out", str(tmp_path / "out")]
    with subprocess.Popen(
        command, stderr=theirs, preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL)
    ) as process:
        os.close(theirs)
        try:
            while b"paths/s" not in os.read(ours, 4096):
                time.sleep(0.05)
            process.send_signal(signal.SIGINT)
            assert process.wait(60) == 130  # the run itself would take hours
        finally:
            process.kill()
            os.close(ours)
    assert list(tmp_path.iterdir()) == []
