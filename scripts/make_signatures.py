"""Write irc_sim/__init__.pyi from the option models, for editors and type checkers, which run no code."""

import ast
import inspect
import textwrap
import typing
from pathlib import Path

import irc_sim

STUB = Path(__file__).parents[1] / "irc_sim" / "__init__.pyi"
_HEAD = '''"""Written by scripts/make_signatures.py. Run that after a change to a command or an option."""

import datetime as dt
import os
from collections.abc import Iterable
from typing import Any, Literal

from irc_sim import tpm as tpm
from irc_sim.commands.call import Source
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
    """The file's text. Functions that take options are written out, and the other public names are imported."""
    public = [getattr(irc_sim, name) for name in irc_sim.__all__]
    functions = [one for one in public if "__signature__" in vars(one)]
    imported = [one for one in public if one not in functions]
    returned = [inspect.signature(function).return_annotation for function in functions]
    imported += [kind for union in returned for kind in typing.get_args(union) or [union]]
    imported.append(irc_sim.RunResult.sampler.fget.__annotations__["return"])
    imports = sorted({f"from {one.__module__} import {one.__name__}\n" for one in imported})
    names = "".join(f'    "{name}",\n' for name in irc_sim.__all__)
    exports = f"__all__ = [\n{names}]\n__version__: str\n"
    return "\n".join([_HEAD + "".join(imports), exports, *map(_function, functions)])


if __name__ == "__main__":
    STUB.write_text(stub())
