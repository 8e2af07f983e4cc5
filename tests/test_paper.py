import pytest

from scripts import reproduce_paper


@pytest.mark.parametrize(("part", "count"), [("main_text", 22), ("appendix", 24), ("pools", 10)])
def test_the_papers_tables(part, count):
    checks = list(getattr(reproduce_paper, part)())
    assert len(checks) == count
    assert [check for check in checks if not check.share <= 1] == []
