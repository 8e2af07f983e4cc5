"""How often the stated 95% interval holds the exact quantile. The tests run a smaller version."""

import pytest

from tests.simulation.test_exact import coverage


@pytest.mark.long
@pytest.mark.parametrize(("case", "name"), [(0, "long pool"), (1, "net-short pool"), (2, "concentrated book")])
def test_coverage_over_200_seeds(report, case, name):
    share = coverage(case, 200)
    report(f"coverage in percent, {name}", 100 * share, 90)
    assert share >= 0.9
