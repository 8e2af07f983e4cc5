"""Imports flow one way."""

import ast

from tests.books import ROOT

LAYERS = [
    {"arrays", "errors", "limits", "ratings", "charges"},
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
