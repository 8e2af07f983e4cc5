"""When a benchmark's figure fails."""

import subprocess
import sys

import numpy as np
import pytest

from benchmarks.measure import variance_gain
from benchmarks.targets import Estimate, Figure, Percentage, Strict, TimeRatio, verdict
from tests.books import ROOT, Z


@pytest.mark.parametrize(
    ("figure", "target", "most", "expected"),
    [
        (TimeRatio(30), 30, False, ""),
        (TimeRatio(10.1), 30, False, "MISSED"),
        (TimeRatio(9.9), 30, False, "FAILED"),
        (TimeRatio(5.9), 2, True, "MISSED"),
        (TimeRatio(6.1), 2, True, "FAILED"),
        (Strict(2), 2, True, ""),
        (Strict(2.001), 2, True, "FAILED"),
        (Strict(92.9), 93, False, "FAILED"),
        (Estimate(18.6, 0.5), 20, False, "MISSED"),
        (Estimate(18.4, 0.5), 20, False, "FAILED"),
        (Percentage(81.1, 100), 90, False, "MISSED"),  # the standard error is 3
        (Percentage(80.9, 100), 90, False, "FAILED"),
        (Percentage(89, 10_000), 90, False, "FAILED"),
        (Percentage(8.25, 400), 5, True, "MISSED"),  # the standard error is 1.09
        (Percentage(8.5, 400), 5, True, "FAILED"),
        (TimeRatio(np.nan), 30, False, "FAILED"),
        (Estimate(19, np.nan), 20, False, "FAILED"),
        (Strict(1e9), None, True, ""),
    ],
)
def test_each_kind_fails_at_its_own_limit(figure, target, most, expected):
    assert verdict(figure, target, most=most) == expected


@pytest.mark.parametrize("target", [2, None])
def test_a_figure_must_say_its_kind(target):
    with pytest.raises(TypeError, match="what kind of figure"):
        verdict(2.5, target)
    with pytest.raises(TypeError, match="abstract"):
        Figure(2.5)


def test_a_failed_figure_fails_its_benchmark_and_later_figures_are_still_printed(tmp_path):
    (tmp_path / "test_example.py").write_text(
        "from benchmarks.targets import Strict, TimeRatio\n"
        "def test_memory(report):\n"
        "    report('peak', Strict(2.03), 2, most=True)\n"
        "    report('later figure', Strict(1), None)\n"
        "def test_speed(report):\n"
        "    report('ratio', TimeRatio(15), 20)\n"
    )
    command = [sys.executable, "-m", "pytest", "-p", "benchmarks.conftest", "--rootdir", tmp_path, tmp_path]
    output = subprocess.run(command, cwd=ROOT, capture_output=True, text=True, check=False).stdout
    assert "1 failed, 1 passed" in output
    assert "later figure" in output.split("figures and targets")[1]


def test_a_variance_gain_and_its_error_on_a_shifted_normal():
    """Draws of N(3, 1), weighted back to N(0, 1), for the chance of exceeding 3. The exact gain is 218.4."""
    draws = np.random.default_rng(0).normal(3, 1, (400, 5000))
    gains = [variance_gain(beyond) for beyond in np.exp(4.5 - 3 * draws) * (draws > 3)]
    values = [gain.value for gain in gains]
    stated = np.mean([gain.standard_error for gain in gains])
    assert abs(np.mean(values) - 218.4) < Z * stated / np.sqrt(len(gains))
    assert abs(np.log(np.std(values, ddof=1) / stated)) < Z / np.sqrt(2 * (len(gains) - 1))
