"""Imports flow one way, and each idea has one home."""

import ast
import re

import irc_sim
from irc_sim.charges import CHARGES
from irc_sim.commands import COMMANDS
from irc_sim.kernels.cache import source_digest
from tests.books import ROOT

LAYERS = [
    {"arrays", "bundled", "errors", "limits", "ratings", "charges"},
    {"options", "kernels"},
    {"tpm"},
    {"portfolio"},
    {"model"},
    {"simulation"},
    {"backtesting", "calibration"},
    {"io", "report"},
    {"commands"},
    {"cli"},
]
RANK = {name: rank for rank, layer in enumerate(LAYERS) for name in layer}


def test_a_package_imports_only_from_those_before_it():
    seen = 0
    for path in (ROOT / "irc_sim").rglob("*.py"):
        package = path.relative_to(ROOT / "irc_sim").parts[0].removesuffix(".py")
        for node in ast.walk(ast.parse(path.read_text())) if package in RANK else ():
            module = (
                node.module
                if isinstance(node, ast.ImportFrom)
                else node.names[0].name
                if isinstance(node, ast.Import)
                else ""
            )
            if module.startswith("irc_sim."):
                other, seen = module.split(".")[1], seen + 1
                assert other == package or RANK[other] < RANK[package], f"{path} imports {module}"
            assert not (package == "kernels" and module.split(".")[0] in ("pandas", "scipy")), path
    assert seen > 100


def sources():
    return {path.relative_to(ROOT / "irc_sim").as_posix(): path.read_text() for path in ROOT.glob("irc_sim/**/*.py")}


def comparisons(text):
    """Each comparison, as the source of its two sides. A call of ``isin`` counts as one."""
    for node in ast.walk(ast.parse(text)):
        if isinstance(node, ast.Compare):
            yield ast.unparse(node.left), ast.unparse(node.comparators[0])
        elif isinstance(node, ast.Call) and ast.unparse(node.func) == "np.isin":
            yield ast.unparse(node.args[0]), ast.unparse(node.args[1])


def test_only_the_instruments_package_tests_a_positions_kind():
    outside = {name: text for name, text in sources().items() if not name.startswith("portfolio/instruments/")}
    for name, text in outside.items():
        assert not re.search(r"instruments\.(bonds|cds|equity) import|instruments\.(BOND|FLOATER|CDS|EQUITY)\b", text)
        for left, right in comparisons(text):
            of_positions = re.search(r"positions\.kind(\[.*\])?$", left)
            in_a_reader = left == "kind" and "import instruments" in text
            assert not (of_positions or in_a_reader) or right.endswith("UNKNOWN"), f"{name}: {left} against {right}"


def test_only_the_charges_module_compares_a_charges_name():
    names = {repr(name) for name in CHARGES}
    for name, text in sources().items():
        for left, right in comparisons(text):
            is_charge = re.search(r"\b(charge|charge\.name|chosen_charge|chosen_charge\.name)$", left)
            named = any(spelt in right for spelt in names) or right in ("IRC", "DRC", "STANDARDISED")
            assert not (is_charge and named), f"{name}: {left} against {right}"


def test_only_the_stress_module_of_the_model_knows_of_a_stress():
    for name, text in sources().items():
        if name.startswith(("model/", "simulation/", "portfolio/")) and name != "model/stress.py":
            imported = [alias.name for node in ast.walk(ast.parse(text)) for alias in getattr(node, "names", ())]
            assert not {"Stress", "apply_stress"} & set(imported), name


def test_every_test_folder_mirrors_a_package():
    for path in ROOT.glob("tests/**/test_*.py"):
        assert (ROOT / "irc_sim" / path.parent.relative_to(ROOT / "tests")).is_dir(), path


def test_every_released_name_is_still_public():
    released = """
        InputError IrcWarning Result RunResult attribute backtest calibrate capital check compare estimate
        implied_correlation implied_correlations load pool rerun run standardised stress transition_matrix what_if
    """
    for name in released.split():
        assert name in irc_sim.__all__
        assert getattr(irc_sim, name).__name__ == name
    assert {command.function_name for command in COMMANDS.values()} <= set(irc_sim.__all__)


def test_the_digest_of_a_package_sees_its_subfolders(monkeypatch):
    before = source_digest.__wrapped__("simulation")
    read = type(ROOT).read_bytes
    monkeypatch.setattr(type(ROOT), "read_bytes", lambda path: read(path) + (b"#" if path.name == "pilot.py" else b""))
    assert source_digest.__wrapped__("simulation") != before
