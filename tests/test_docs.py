"""The manual's examples run, its links lead somewhere, and the example files are the script's."""

import re
import shlex
import shutil

import pytest

from scripts import make_example
from tests.books import ROOT

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
FROM_THE_WHEEL = ("README.md", "tutorial.md", "python.md", "weekly.md", "inputs.md")
"""Their examples need nothing that an installed package lacks."""


def examples(page):
    blocks = re.findall(r"```(sh|python)\n(.*?)```", page.read_text(), re.DOTALL)
    return [(kind, text) for kind, text in blocks if kind == "python" or text.startswith("irc-sim")]


@pytest.mark.parametrize("page", [page for page in PAGES if examples(page)], ids=lambda page: page.name)
def test_examples_run(cli, tmp_path, page):
    if page.name not in FROM_THE_WHEEL:
        shutil.copytree(ROOT / "examples", tmp_path / "examples")
    names = {}
    for kind, text in examples(page):
        if kind == "python":
            exec(text, names)
        for line in text.splitlines() if kind == "sh" else ():
            assert cli(*shlex.split(line, comments=True)[1:]).stdout


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_no_command_goes_unrun(page):
    """Those that are not the product's are the ones that `.ci/run` itself calls, or that run the benchmarks."""
    of_ci = ("scripts/demo", "scripts/test", "pip install .", "scripts/setup", ".venv/bin/python -m pytest")
    for kind, text in re.findall(r"```(\w*)\n(.*?)```", page.read_text(), re.DOTALL):
        is_run = (kind, text) in examples(page)
        assert is_run or not re.search("^(irc-sim |import irc_sim)", text, re.MULTILINE), text
        assert is_run or kind != "sh" or all(line.startswith(of_ci) for line in text.splitlines()), text


def test_the_refusal_that_the_manual_quotes(cli, tmp_path):
    (tmp_path / "loans.csv").write_text("issuer,rating,EAD\nAlpha,BBB,1000000\n")
    quoted = re.search(r"```text\n\$ irc-sim (.*?)\n(.*?)```", (ROOT / "docs/inputs.md").read_text(), re.DOTALL)
    refusal = cli(*quoted[1].split(), status=2).stderr
    for line in quoted[2].splitlines():
        assert line.removesuffix(" ...") in refusal


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links(page):
    for target, anchor in re.findall(r"\]\(([^)#]*)#?([^)]*)\)", page.read_text()):
        path = page.parent / target if target else page
        assert path.exists(), target
        if anchor:
            headings = re.findall("^#+ (.*)", path.read_text(), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", one).lower().replace(" ", "-") for one in headings]


def test_the_example_files_are_what_the_script_writes(tmp_path):
    make_example.main(tmp_path)
    assert {path.name: path.read_text() for path in tmp_path.iterdir()} == {
        path.name: path.read_text() for path in (ROOT / "examples").glob("*.csv")
    }
