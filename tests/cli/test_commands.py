import base64
import json
import os
import re
import subprocess
import sys
from pathlib import Path

import pytest

import irc_sim
from irc_sim.commands import COMMANDS
from irc_sim.options.base import flag
from tests import books
from tests.books import AS_OF, EXAMPLE

RUN = "run", EXAMPLE, "--as-of", AS_OF, "--paths", "2e4"


def test_help_does_not_import_numba_or_pandas():
    imported = subprocess.run(
        [sys.executable, "-X", "importtime", "-m", "irc_sim", "run", "--help"],
        capture_output=True,
        text=True,
        check=True,
    )
    assert "--precision" in imported.stdout
    assert "click" in imported.stderr
    assert "numba" not in imported.stderr
    assert "pandas" not in imported.stderr


@pytest.mark.parametrize("command", COMMANDS)
def test_every_command_has_help(cli, command):
    assert "--json" in cli(command, "--help").stdout


def test_run_prints_one_json_object_that_matches_the_function(cli):
    output = cli(*RUN, "--json")
    printed = json.loads(output.stdout)
    assert {
        "irc",
        "irc_ci95",
        "expected_shortfall",
        "expected_loss",
        "paths",
        "issuers",
        "positions",
        "assumptions",
        "warnings",
    } <= set(printed)
    assert (list(printed["quantiles"]), list(printed["seconds"])) == (
        ["0.99", "0.999", "0.9995"],
        ["simulate", "total"],
    )
    assert printed["irc"] == printed["quantiles"]["0.999"] == irc_sim.run(EXAMPLE, as_of=AS_OF, paths=20_000).irc
    assert output.stderr.count("Warning:") == len(printed["warnings"]) > 0


def test_json_of_the_other_commands(cli, write):
    tpm = json.loads(
        cli(
            "tpm",
            "moodys-financial",
            "--pd",
            "basel",
            "--fold",
            "CCC",
            "--pd-method",
            "jlt",
            "--step-months",
            3,
            "--json",
        ).stdout
    )
    assert {len(tpm[key]) for key in ("states", "annual", "step", "generator", "annual_from_step")} == {7}
    assert (list(tpm["errors"]), len(tpm["jlt_multipliers"]), tpm["warnings"]) == (
        ["l1", "l2", "linf", "frobenius", "max_abs"],
        6,
        [],
    )
    pool = json.loads(
        cli(
            "pool", "moodys-corporate", "--correlation", "20%", "--size", "inf", "--mode", "direct-jump", "--json"
        ).stdout
    )
    assert list(pool["measures"]["TMD"]["BB"]) == ["mean", "0.99", "0.999", "0.9995"]
    implied = json.loads(
        cli("implied-correlation", "--pd", "1.6%", "--observed", 0.0566, "--quantile", "98%", "--json").stdout
    )
    assert implied["correlation"] == implied["roots"][0] == pytest.approx(implied["beta"] ** 2)
    history = json.loads(cli("backtest", write("Year; Ba \n1990;3,4\n1991;5,0\n1992;0,3\n"), "--json").stdout)
    assert {"pd", "worst", "worst_year", "implied_correlation", "ml_correlation"} <= set(history["ratings"]["Ba"])


def test_a_flag_overrides_the_config_whose_paths_start_from_its_folder(cli, tmp_path):
    cli("init", "there")
    config = tmp_path / "there" / "irc-sim.toml"
    config.write_text(
        'json = true\nseed = 4\npaths = 2000\nwindow = 5\nmatrix = "moodys-financial"\n' + config.read_text()
    )
    printed = json.loads(cli("run", "there/portfolio.csv", "--config", config, "--paths", 3000).stdout)
    assert (printed["seed"], printed["paths"], list(printed["contributions"])) == (4, 3000, ["desk"])
    assert (
        json.loads(cli("stress", "there/portfolio.csv", "--config", config, "--only-own").stdout)["variants"][0]["name"]
        == "recession"
    )
    assert "already holds" in cli("init", "there", status=2).stderr


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["--correlation", "20"], "Write a rate as 0.2 or 20%"),
        (["--correlation", "nan"], "--correlation nan"),
        (["--paths", "0"], "--paths 0"),
        (["--paths", "many"], "--paths many"),
        (["--seed", "-1"], "--seed"),
        (["--explain", "bogus"], "Error: --explain bogus: give irc, worst, or the number of a path.\n"),
        (["--root", "square"], "'pd-exact'"),
        (["--copula", "t"], "--dof"),
        (["--fold", "ZZ"], "--fold"),
        (["--unrated", "ZZ"], "--unrated"),
        (["--by", "trader"], "no column 'trader'"),
        (["--matrix", "absent.csv"], "absent.csv cannot be read"),
        (["--curves", "."], "cannot be read"),
        (["--config", "absent.toml"], "absent.toml"),
        (["--out", EXAMPLE], "not a writable folder"),
        (["--no-such-flag"], "No such option"),
    ],
)
def test_bad_options_exit_2_with_a_message(cli, arguments, message):
    output = cli(*RUN, *arguments, "--json", status=2)
    assert message in output.stderr
    assert output.stdout == ""


@pytest.mark.parametrize(
    ("text", "message"),
    [("pahts = 5", "Did you mean 'paths'"), ("paths = ", "line 1"), ("[run]\nwindow = 5", "no option 'window'")],
)
def test_bad_configs(cli, write, text, message):
    assert message in cli(*RUN, "--config", write(text + "\n", "c.toml"), status=2).stderr


def test_functions_pass_their_warnings_to_python_and_refuse_unknown_options():
    with pytest.warns(irc_sim.IrcWarning, match="--correlation-basis"):
        irc_sim.check(EXAMPLE, as_of=AS_OF)
    with pytest.raises(irc_sim.InputError, match="Did you mean 'as_of'"):
        irc_sim.run(EXAMPLE, asof=AS_OF)


def test_choices_in_any_case_and_groupings_with_awkward_names(cli):
    books.bonds(**{"irc": "a", "a b": "x", "a-b": "y"}).to_csv("book.csv", index=False)
    flags = "--sampling", "PLAIN", "--unit", "Coupon=Fraction", "--by", "irc", "--by", "a b", "--by", "a-b"
    printed = json.loads(cli("run", "book.csv", "--paths", 2000, *flags, "--json", "--out", "out").stdout)
    assert (printed["sampling"], printed["contributions"]["irc"][0]["irc"]) == ("plain", pytest.approx(printed["irc"]))
    assert [Path(f"out/contributions_by_a_b{end}.csv").read_text().split("\n")[1][0] for end in ("", "_2")] == [
        "x",
        "y",
    ]


def test_a_notebooks_backend_and_names_in_other_scripts(tmp_path):
    names = ["中国银行", "ธนาคารกรุงเทพ"]
    books.bonds(2, 2, notional=1e6, instrument="bond", rating="B").assign(issuer=names).to_csv(
        tmp_path / "book.csv", index=False
    )
    command = [sys.executable, "-m", "irc_sim", "run", "book.csv", "--paths", "2000", "--out", "out"]
    subprocess.run(
        command, cwd=tmp_path, env=os.environ | {"MPLBACKEND": "absent_inline"}, check=True, capture_output=True
    )
    images = re.findall('base64,([^"]*)', (tmp_path / "out/report.html").read_text())
    assert any(all(f">{name}</text>" in base64.b64decode(image).decode() for name in names) for image in images)


def test_help_groups_every_command_by_job_and_options_by_subject(cli):
    text = cli("--help").stdout
    assert all(text.count(f"\n  {name} ") == 1 for name in ["init", *COMMANDS])
    assert text.index("Work from stored runs:") < text.index("  attribute ") < text.index("Build the model's inputs:")
    text = cli("run", "--help-all").stdout
    assert text.index("Simulation:") < text.index("  --precision ") < text.index("Reading files:")


@pytest.mark.parametrize("name", [name for name, command in COMMANDS.items() if command.common])
def test_help_shows_a_dozen_flags_and_the_rest_on_request(cli, name):
    short, whole = (
        set(re.findall(r"^  (--[a-z-]+)", cli(name, how).stdout, re.MULTILINE)) for how in ("--help", "--help-all")
    )
    fields = COMMANDS[name].load_options().model_fields
    assert {flag(one) for one in COMMANDS[name].common.split()} < short < whole
    assert len(short) <= 13
    assert {flag(one) for one, field in fields.items() if field.description} < whole


def test_rerun_gives_its_verdict_first(cli):
    cli(*RUN, "--out", "stored")
    assert cli("rerun", "stored").stdout.startswith("The rerun matches its record.\n")
    record = json.loads(Path("stored/result.json").read_text())
    record["results"]["expected_loss"] += 1
    Path("stored/result.json").write_text(json.dumps(record))
    assert cli("rerun", "stored").stdout.startswith("The rerun does not match its record. It differs in expected_loss.")


def test_the_starters_curves_and_lines_added_to_the_end_of_its_config_are_cautions(cli, tmp_path):
    def cautions():
        arguments = ["run", "portfolio.csv", "--config", "irc-sim.toml", "--paths", 2048, "--sampling", "plain"]
        return " ".join(json.loads(cli(*arguments, "--json").stdout)["cautions"])

    cli("init")
    assert "curves are illustrative" in cautions()
    assert "no effect" not in cautions()
    config, curves = tmp_path / "irc-sim.toml", tmp_path / "curves.csv"
    config.write_text(config.read_text() + 'matrix = "mine.csv"\n')
    curves.write_text(curves.read_text().replace("3.75%", "3.8%"))
    assert "curves are illustrative" not in cautions()
    assert "some lines of the config have no effect" in cautions()
