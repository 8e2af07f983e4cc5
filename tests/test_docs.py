"""The manual's examples run, its links lead somewhere, and the example files are the script's."""

import re
import shlex
import shutil

import pytest

from scripts import make_example
from tests.books import ROOT

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def examples(page):
    blocks = re.findall(r"```(sh|python)\n(.*?)```", page.read_text(), re.DOTALL)
    return [(kind, text) for kind, text in blocks if kind == "python" or text.startswith("irc-sim")]


@pytest.mark.parametrize("page", [page for page in PAGES if examples(page)], ids=lambda page: page.name)
def test_examples_run(cli, tmp_path, page):
    shutil.copytree(ROOT / "examples", tmp_path / "examples")
    names = {}
    for kind, text in examples(page):
        if kind == "python":
            exec(text, names)
        for line in text.splitlines() if kind == "sh" else ():
            assert cli(*shlex.split(line, comments=True)[1:]).stdout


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
