"""Every option shows in the functions' signatures, in their help, and to a type checker."""

import inspect
import pydoc

import pytest

import irc_sim
from irc_sim.commands import COMMANDS
from scripts import make_signatures
from tests import books

FUNCTIONS = {name: command.function_name for name, command in COMMANDS.items() if name != "rerun"}


@pytest.mark.parametrize("command", FUNCTIONS)
def test_each_option_is_a_keyword_with_its_default(command):
    function = getattr(irc_sim, FUNCTIONS[command])
    parameters, text = inspect.signature(function).parameters, pydoc.render_doc(function)
    for name, field in COMMANDS[command].load_options().model_fields.items():
        assert parameters[name].default == (inspect.Parameter.empty if field.is_required() else field.default)
        assert f"    {name}: " in text
    assert "config" in parameters
    assert "call" not in parameters


def test_passing_every_default_changes_nothing():
    defaults = {name: one.default for name, one in inspect.signature(irc_sim.check).parameters.items()}
    stated, plain = irc_sim.check(**defaults | {"portfolio": books.bonds()}), irc_sim.check(books.bonds())
    assert stated.to_dict()["expected_loss"] == plain.to_dict()["expected_loss"]


def test_a_warning_points_at_the_callers_line():
    with pytest.warns(irc_sim.IrcWarning) as caught:
        irc_sim.check(books.bonds(liquidity_horizon=1))
    assert {one.filename for one in caught} == {__file__}


def test_the_stub_is_what_the_script_writes():
    assert make_signatures.STUB.read_text() == make_signatures.stub()
