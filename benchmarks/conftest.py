"""The --quick switch, and the table of ratios that ends a run."""

from collections.abc import Callable
from typing import Any

import pytest

GROSS_FALL = 1 / 3
"""Timings are noisy, so a benchmark fails only below this share of its target."""
_ROWS: list[str] = []


def pytest_addoption(parser: pytest.Parser) -> None:
    """Add --quick."""
    parser.addoption("--quick", action="store_true", help="Fewer rounds and seeds, and skip the long benchmarks.")


def pytest_collection_modifyitems(config: pytest.Config, items: list[pytest.Item]) -> None:
    """Leave the long benchmarks out of a quick run."""
    if config.getoption("quick"):
        items[:] = [item for item in items if not item.get_closest_marker("long")]


@pytest.fixture
def quick(request: pytest.FixtureRequest) -> bool:
    """Whether this is the short run."""
    return bool(request.config.getoption("quick"))


@pytest.fixture
def report() -> Callable[..., None]:
    """Record a figure beside its target: at least that, or with ``most`` at most."""

    def record(name: str, figure: float, target: float | None, detail: str = "", *, most: bool = False) -> None:
        met = target is None or (figure <= target if most else figure >= target)
        aim = "" if target is None else f"{'<=' if most else '>='} {target:,g}"
        _ROWS.append(f"{name:<58} {figure:>10,.2f} {aim:>9} {'' if met else 'MISSED':<6} {detail}")
        if target is not None:
            assert figure <= target / GROSS_FALL if most else figure >= target * GROSS_FALL, _ROWS[-1]

    return record


def pytest_terminal_summary(terminalreporter: Any) -> None:
    """Print the ratios."""
    terminalreporter.section("figures and targets")
    for row in _ROWS:
        terminalreporter.write_line(row)
