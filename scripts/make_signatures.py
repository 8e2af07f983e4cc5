"""Write irc_sim/api/signatures.pyi from the option models, for editors and type checkers, which run no code."""

import ast
import inspect
import textwrap
from pathlib import Path

import irc_sim

STUB = Path(__file__).parents[1] / "irc_sim" / "api" / "signatures.pyi"
_HEAD = '''"""Written by scripts/make_signatures.py. To change an option, edit irc_sim/options/ and run that."""

import datetime as dt
import os
from collections.abc import Iterable
from typing import Any, Literal

from irc_sim.api.call import Source
from irc_sim.io.records.record import Record
'''


def _function(function: object) -> str:
    """The body's own parameters keep the annotations that its source gives them."""
    node = ast.parse(inspect.getsource(function)).body[0]
    written = {arg.arg: ast.unparse(arg.annotation) for arg in (*node.args.args, *node.args.kwonlyargs)}
    lines = []
    for one in inspect.signature(function).parameters.values():
        lines += ["*"] if one.kind == one.KEYWORD_ONLY and "*" not in lines else []
        default = "" if one.default is one.empty else f" = {one.default!r}"
        lines.append(f"{one.name}: {written.get(one.name, one.annotation)}{default}")
    parameters = "".join(f"    {line},\n" for line in lines)
    text = textwrap.indent(f'"""{function.__doc__}\n"""', "    ")
    return f"def {function.__name__}(\n{parameters}) -> {ast.unparse(node.returns)}:\n{text}\n"


def stub() -> str:
    """The file's text."""
    functions = [one for name in irc_sim.__all__ if "__signature__" in vars(one := getattr(irc_sim, name))]
    kinds = [inspect.signature(one).return_annotation for one in functions] + [
        irc_sim.RunResult.sampler.fget.__annotations__["return"]
    ]
    imports = sorted({f"from {kind.__module__} import {kind.__name__}\n" for kind in kinds})
    return "\n".join([_HEAD + "".join(imports), *map(_function, functions)])


if __name__ == "__main__":
    STUB.write_text(stub())
