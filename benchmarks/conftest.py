"""The --quick switch, and the table of ratios that ends a run."""

from collections.abc import Generator
from typing import Any

import pytest

from benchmarks.targets import Report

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
def report() -> Report:
    """Records a figure beside its target."""
    return Report()


@pytest.hookimpl(wrapper=True)
def pytest_pyfunc_call(pyfuncitem: pytest.Function) -> Generator[None, object, object]:
    """Fail a benchmark only when it has ended, so that one bad figure does not hide the later ones."""
    figures = pyfuncitem.funcargs.get("report", Report())
    try:
        outcome = yield
    finally:
        _ROWS.extend(figures.rows)
    if figures.failed_rows:
        pytest.fail("\n".join(figures.failed_rows), pytrace=False)
    return outcome


def pytest_terminal_summary(terminalreporter: Any) -> None:
    """Print the ratios."""
    terminalreporter.section("figures and targets")
    for row in _ROWS:
        terminalreporter.write_line(row)
